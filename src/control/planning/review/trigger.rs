//! Decides when to look for a better plan.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::incident::{Incident, IncidentLog};
use crate::control::planning::losses::Losses;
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
    /// The buses that each route was without then.
    pub buses_out: BTreeMap<RouteId, u32>,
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
        level: Level,
        incidents: &IncidentLog,
    ) -> bool {
        let buses_out = Losses::of(context, state).buses_out;
        let is_due = buses_out != self.buses_out || self.is_due(context, plan_state, level, incidents);
        if is_due {
            self.buses_out = buses_out;
            self.last = Some((context.now, level));
            self.misses = 0;
        }
        is_due
    }

    fn is_due(
        &self,
        context: &CorridorContext,
        plan_state: &PlanState,
        level: Level,
        incidents: &IncidentLog,
    ) -> bool {
        if plan_state.open_proposal(context.now).is_some() || !is_forecast_minute(context.now) {
            return false;
        }
        let has_remedies = !context.settings.planning.remedies().is_empty();
        self.last.is_none_or(|(time, level_then)| {
            let is_new = |incident: &Incident| incident.trouble.kind.has_remedies() && incident.start > time;
            level > level_then
                || (has_remedies && incidents.open.iter().any(is_new))
                || self.misses >= MISSES_FOR_EARLY_REVIEW
                || context.now.secs_since(time) >= context.settings.planning.review_minutes * MINUTE_SECS
        })
    }
}
