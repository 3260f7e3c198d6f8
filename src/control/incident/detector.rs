//! Gathers a minute's troubles, and tells a fault of the feed from faults of the buses.

use rustc_hash::FxHashSet;

use super::buses;
use super::changes;
use super::log::IncidentLog;
use super::minute::Minute;
use super::priority;
use super::record::{Incident, Kind, Trouble};
use super::spacing::{self, UnevenHeadways};
use super::trips::{self, ByRoute, Departure, MissedTrip};
use crate::base::ids::{RouteId, VehicleId};
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::engine::output::{Absence, CorridorSnapshot};
use crate::engine::status::{BusStatus, Condition};
use crate::engine::track::observation::Visit;

/// A detector is what must be remembered from minute to minute in order to see troubles.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Detector {
    /// Since when positions have come without a break. This is absent during one.
    pub feed_since: Option<Time>,
    pub headways: UnevenHeadways,
    pub departures: ByRoute<Departure>,
    pub missed_trips: ByRoute<MissedTrip>,
}

impl Detector {
    /// `gaps_secs` is the gap ahead of the bus with the timetable's, if both are known.
    pub fn handle_visit(
        &mut self,
        context: &CorridorContext,
        vehicle: &VehicleId,
        visit: &Visit,
        gaps_secs: Option<(f64, f64)>,
    ) {
        if visit.ordinal == 1 {
            trips::handle_first_visit(&mut self.departures, context.network, visit);
        }
        if let Some((secs, scheduled_secs)) = gaps_secs {
            spacing::handle_departure(&mut self.headways, context, (vehicle, visit), secs, scheduled_secs);
        } else if visit.ordinal == 1 {
            self.headways.remove(vehicle);
        }
    }

    /// Brings the log up to a snapshot's minute, and returns the incidents that have closed.
    pub fn handle_snapshot(
        &mut self,
        context: &CorridorContext,
        snapshot: &CorridorSnapshot,
        log: &mut IncidentLog,
    ) -> Vec<Incident> {
        let minute = Minute::new(*context, snapshot);
        let mut troubles = match self.outage(&minute, log) {
            Some(outage) => {
                *self = Self::default();
                // Nothing can be seen to end meanwhile, so a bus that had stalled is not named again afterwards.
                let open = log.open.iter().map(|incident| &incident.trouble);
                let kept = open.filter(|trouble| trouble.kind.is_about_a_bus());
                kept.map(|trouble| Trouble { rider_minutes_per_hour: None, ..trouble.clone() })
                    .chain([outage])
                    .collect()
            }
            None => self.service_troubles(&minute, log),
        };
        troubles.extend(priority::troubles(&minute));
        troubles.extend(changes::troubles(&minute));
        log.update(snapshot.time, troubles)
    }

    /// Opens an incident for positions that have stopped altogether, which stops the minutes too.
    pub fn handle_silence(&mut self, last_position: Time, log: &mut IncidentLog) {
        self.feed_since = None;
        log.start(last_position, stale_positions(last_position));
        log.sort();
    }

    /// Whether [`Self::handle_silence`] would add nothing.
    pub fn knows_of_silence(&self, log: &IncidentLog) -> bool {
        self.feed_since.is_none() && log.open.iter().any(|incident| incident.trouble.kind == Kind::FeedStale)
    }

    fn service_troubles(&mut self, minute: &Minute, log: &mut IncidentLog) -> Vec<Trouble> {
        let feed_since = *self.feed_since.get_or_insert(minute.now());
        let routes_of = |troubles: &[Trouble]| -> Vec<RouteId> {
            troubles.iter().filter_map(|trouble| trouble.route.clone()).collect()
        };
        let mut troubles = buses::troubles(minute, &log.open, feed_since);
        let explained = routes_of(&troubles);
        let trips =
            trips::judge(minute, &mut self.departures, &mut self.missed_trips, feed_since, &explained);
        troubles.extend(trips.troubles);
        log.resolve(Kind::MissedTrip, &trips.recovered);

        // A bus that is in doubt leaves what looks like a gap, some minutes before it is named.
        let network = minute.context.network;
        let in_doubt = minute.snapshot.buses.iter().filter(|bus| bus.is_under_way && bus.is_in_doubt());
        let mut missing = routes_of(&troubles);
        missing.extend(in_doubt.map(|bus| network[network[bus.location.pattern].route].id.clone()));
        // A bus that is missing its trips is still missing during what would have been its layover.
        for incident in log.open.iter().filter(|incident| incident.trouble.kind == Kind::MissedTrip) {
            if let Some(route) = &incident.trouble.route
                && !missing.contains(route)
            {
                missing.push(route.clone());
            }
        }
        let mut uneven = spacing::troubles(minute, &mut self.headways, missing);
        let named: FxHashSet<_> = troubles.iter().map(|trouble| &trouble.vehicle).collect();
        uneven.retain(|headway| !named.contains(&headway.vehicle));
        troubles.extend(uneven);

        if minute.snapshot.measurement.as_ref().err() == Some(&Absence::TapsSilent) {
            let summary = "Fare taps have stopped arriving, so there is no efficiency rate.".to_owned();
            let remedy = "Check the fare system's feed. Holds and incidents still work.".to_owned();
            troubles.push(Trouble::new(Kind::FeedStale, minute.now(), summary, remedy));
        }
        troubles
    }

    /// Returns the trouble with the positions, if most of the buses on the road have gone quiet together.
    fn outage(&self, minute: &Minute, log: &IncidentLog) -> Option<Trouble> {
        let is_named = |bus: &BusStatus| {
            let mut troubles = log.open.iter().map(|incident| &incident.trouble);
            troubles.any(|trouble| {
                trouble.kind.is_about_a_bus() && trouble.vehicle.as_ref() == Some(&bus.vehicle)
            })
        };
        let known = log
            .open
            .iter()
            .find(|incident| incident.trouble.kind == Kind::FeedStale && self.feed_since.is_none());
        let is_unheard =
            |bus: &BusStatus| bus.is_unheard || known.is_some_and(|known| bus.heard <= known.start);
        let buses = &minute.snapshot.buses;
        let is_on_the_road = |bus: &BusStatus| bus.is_under_way && bus.condition != Condition::OutOfService;
        let quiet: Vec<_> =
            buses.iter().filter(|bus| is_unheard(bus) && is_on_the_road(bus) && !is_named(bus)).collect();
        // It is enough to know whether as many are heard.
        let heard =
            buses.iter().filter(|bus| !is_unheard(bus) && is_on_the_road(bus)).take(quiet.len()).count();
        let are_most_quiet = quiet.len() > heard.max(1);
        // After an hour the buses count as withdrawn, and only the timetable says that they should be there.
        let is_service_unseen = minute.snapshot.measurement.as_ref().err() == Some(&Absence::PositionsStale)
            && buses.iter().all(|bus| is_unheard(bus) || !bus.is_running())
            && (known.is_some() || buses.iter().any(is_unheard));
        if !are_most_quiet && !is_service_unseen {
            return None;
        }
        let last_heard = quiet.iter().map(|bus| bus.heard).max().or(buses.iter().map(|bus| bus.heard).max());
        Some(stale_positions(known.map(|known| known.start).or(last_heard)?))
    }
}

fn stale_positions(since: Time) -> Trouble {
    let summary = "Bus positions have stopped arriving, so other troubles cannot be seen.".to_owned();
    let remedy =
        "Check the positions feed. Until it is back, drivers should keep to the plan's times.".to_owned();
    Trouble::new(Kind::FeedStale, since, summary, remedy)
}
