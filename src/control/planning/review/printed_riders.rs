//! Rollouts take every rider to come at random. This puts in those who come for a printed time.

use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::control::planning::claim::CLAIM_SECS;
use crate::control::planning::transition::may_take_turns;
use crate::engine::estimate::measurement::RouteMeasure;
use crate::engine::settings::RIDER_EARLY_SECS;
use crate::forecast::rollout::{Outcome, SETTLED_SHARE};
use crate::network::{PatternIdx, RouteIdx};

/// These are the riders of one route who come for its printed times.
pub(super) struct PrintedRiders {
    route: RouteIdx,
    share: f64,
    per_trip: f64,
    /// The printed starts within a rollout, in seconds from its own.
    starts_secs: Vec<(PatternIdx, f64)>,
}

impl PrintedRiders {
    /// `None` if the route has none. Where the agency runs it by headways, its riders are taken to go by those.
    pub fn of(context: &CorridorContext, measure: &RouteMeasure) -> Option<Self> {
        let CorridorContext { network, settings, service, now, .. } = *context;
        let (trip, _) = measure.service.legs.first()?;
        let share = settings.planning.printed_share(&network[*trip], measure.service.headway_secs);
        if share == 0.0
            || (settings.planning.min_layover_minutes.is_some() && may_take_turns(context, measure.route))
        {
            return None;
        }
        let riders_per_sec = measure.calls.iter().map(|call| call.boardings).sum::<f64>() / MINUTE_SECS;
        let runs = service.printed_runs(measure.route, &(now..now.plus_secs(CLAIM_SECS)));
        Some(Self {
            route: measure.route,
            share,
            per_trip: share * riders_per_sec * measure.service.headway_secs
                / measure.service.legs.len() as f64,
            starts_secs: runs.map(|run| (network[run.trip].pattern, run.start.secs_since(now))).collect(),
        })
    }

    /// Replaces their share of the route's waiting. Each is taken to wait for as long as the start of their trip does,
    /// and then for the next bus if theirs leaves them behind.
    pub fn reprice(&self, outcome: &mut Outcome) {
        let settled_secs = (1.0 - SETTLED_SHARE) * CLAIM_SECS;
        for (times, from_secs) in [(&mut outcome.routes, f64::MIN), (&mut outcome.settled, settled_secs)] {
            let Some(time) = times.get_mut(&self.route) else { continue };
            time.waiting_secs -=
                self.share * (time.waiting_secs - time.connecting_secs - time.left_behind_secs);
            for (pattern, printed_secs) in &self.starts_secs {
                let came_secs = printed_secs - RIDER_EARLY_SECS;
                let starts_secs = outcome.starts_secs.get(pattern).into_iter().flatten().copied();
                let left_secs = starts_secs.filter(|&secs| secs >= came_secs).fold(CLAIM_SECS, f64::min);
                time.waiting_secs += self.per_trip * (left_secs - came_secs.max(from_secs)).max(0.0);
            }
        }
    }
}
