//! Decides when to look for a better plan.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::holding::compliance::Compliance;
use crate::control::planning::fleet::Census;
use crate::control::planning::plan_state::PlanState;
use crate::engine::service_state::ServiceState;
use crate::engine::snapshot::is_forecast_minute;
use crate::model::Level;

/// This many misses since the last review bring the next one forward.
const MISSES_FOR_EARLY_REVIEW: u32 = 3;

/// A reviewer decides when a corridor's plan is next reviewed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reviewer {
    /// The time of the last review, and the level then.
    pub last: Option<(Time, Level)>,
    /// The buses that have missed priority since then.
    pub misses: u32,
    /// Each route's working buses at the last look.
    pub working: BTreeMap<RouteId, u32>,
    /// Whether the last review knew that drivers follow holds.
    pub counted_on_holds: bool,
}

impl Reviewer {
    pub fn count_miss(&mut self) {
        self.misses += 1;
    }

    /// Whether a review is due. Once this has said so, the review counts as done.
    pub fn take_turn(
        &mut self,
        context: &CorridorContext,
        plan_state: &PlanState,
        state: &ServiceState,
        compliance: &Compliance,
        level: Level,
    ) -> bool {
        let has_fleet_changed = self.note_fleet(context, state);
        let counts_on_holds = compliance.clear_share().is_some();
        let runs_by_gaps = context.corridor.routes.iter().any(|&route| context.runs_by_gaps(route));
        let has_test_ended = counts_on_holds && !self.counted_on_holds && runs_by_gaps;
        let is_due = has_fleet_changed || has_test_ended || self.is_due(context, plan_state, level);
        if is_due {
            self.counted_on_holds = counts_on_holds;
            self.last = Some((context.now, level));
            self.misses = 0;
        }
        is_due
    }

    fn is_due(&self, context: &CorridorContext, plan_state: &PlanState, level: Level) -> bool {
        let planning = &context.settings.planning;
        let minutes_since = |time: Time| context.now.secs_since(time) / MINUTE_SECS;
        // A rejection puts off the next review for as long as a change does.
        let is_young = plan_state
            .last_decided()
            .is_some_and(|time| minutes_since(time) < planning.min_plan_life_minutes);
        if is_young || plan_state.open_proposal(context.now).is_some() || !is_forecast_minute(context.now) {
            return false;
        }
        self.last.is_none_or(|(time, level_then)| {
            level > level_then
                || self.misses >= MISSES_FOR_EARLY_REVIEW
                || minutes_since(time) >= planning.review_minutes
        })
    }

    /// Returns whether a route has lost or gained a bus, other than as its plan or timetable meant it to.
    fn note_fleet(&mut self, context: &CorridorContext, state: &ServiceState) -> bool {
        let census = Census::of(state);
        let mut has_changed = false;
        let earlier = std::mem::take(&mut self.working);
        for &route in &context.corridor.routes {
            let id = &context.network[route].id;
            let fleet = census.fleet(context, route);
            let working = fleet.working;
            self.working.insert(id.clone(), working);
            let Some(&before) = earlier.get(id) else { continue };
            let planned = context.plan(route).map(|plan| plan.running_vehicles());
            let is_loss = working < before && fleet.missing() > 0;
            let is_gain = working > before && planned.is_some_and(|planned| working > planned);
            has_changed |= is_loss || is_gain;
        }
        has_changed
    }
}
