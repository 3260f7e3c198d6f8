//! What the engine is told of changes to the service, and the changes that it sees for itself.

use jiff::ToSpan;
use jiff::civil::Date;

use super::Engine;
use super::diversion::closures::Closures;
use super::diversion::found::Diversion;
use super::settings::Corridor;
use crate::network::RouteIdx;
use crate::network::schedule::Substitutes;
use crate::service::{ServiceChange, ServiceChanges, substitutes};

/// The date whose service buses are running is looked for this many days to either side.
const DAYS_SEARCHED: i32 = 366;

impl Engine {
    /// Takes the changes that are in force in a corridor. Returns whether they are news.
    pub fn handle_changes(&mut self, corridor: usize, changes: &ServiceChanges) -> bool {
        let known = self.changes.entry(corridor).or_default();
        if known == changes {
            return false;
        }
        *known = changes.clone();
        if self.schedule.as_ref().is_some_and(|schedule| schedule.substitutes != self.substitutes()) {
            self.schedule = self.state.next_minute.map(|minute| self.schedule_at(minute));
        }
        self.renew_closures();
        self.advised_interval = None;
        true
    }

    pub(super) fn changes_in_force(&self) -> impl Iterator<Item = &ServiceChange> {
        self.changes
            .values()
            .flat_map(|changes| changes.iter())
            .filter(|change| self.state.watermark < change.end)
    }

    pub(super) fn substitutes(&self) -> Substitutes {
        let by_corridor = self.changes.iter();
        by_corridor
            .flat_map(|(&index, changes)| substitutes(changes, &self.settings.corridors[index].routes))
            .collect()
    }

    pub(super) fn renew_closures(&mut self) {
        self.closures = Closures::new(&self.network, &self.state.diversions, self.changes_in_force());
    }

    pub(super) fn diversions_of(&self, corridor: &Corridor) -> Vec<(RouteIdx, Diversion)> {
        let mut diversions = Vec::new();
        for &route in &corridor.routes {
            let own = self.state.diversions.of_route(&self.network[route].id);
            diversions.extend(own.map(|diversion| (route, diversion.clone())));
        }
        diversions
    }

    /// The nearest date that has the services which most of a corridor's running routes are seen to run, if today lacks them.
    pub(super) fn seen_like(&self, corridor: &Corridor) -> Option<Date> {
        let today = self.schedule.as_ref()?.date(&self.network);
        let unlisted: Vec<_> =
            corridor.routes.iter().filter_map(|&route| self.unlisted_services.get(&(today, route))).collect();
        let in_view =
            corridor.routes.iter().filter(|&&route| self.state.timetable_fit.has_trips(today, route));
        if 2 * unlisted.len() <= in_view.count() {
            return None;
        }
        let has_them = |date: &Date| {
            unlisted.iter().copied().flatten().all(|&service| self.network[service].runs_on(*date))
        };
        let nearest_first = (1..=DAYS_SEARCHED).flat_map(|days| [-days, days]);
        nearest_first.map(|days| today.saturating_add(days.days())).find(has_them)
    }
}
