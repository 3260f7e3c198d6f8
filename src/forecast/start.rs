//! From where a bus was last seen to its first step in the model.

use super::line::Line;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::track::location::{Location, Stage};
use crate::network::Pattern;

/// A bus that is standing needs this long to get going, and the longer it has stood, the longer it will.
const RESTART_SECS: f64 = 15.0;
const STANDING_SHARE: f64 = 0.3;
const MAX_STANDING_SECS: f64 = 5.0 * MINUTE_SECS;
/// The speed of a bus on its way to its first stop, in a straight line.
const POSITIONING_SPEED_MPS: f64 = 6.0;
/// Nearer to its first stop than this, a bus is on a stand beside it.
const STAND_M: f64 = 150.0;

/// A step is the next thing that happens to a bus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    /// It reaches its call.
    Arrive,
    /// It has served its call, and could leave.
    Leave,
    /// It is ready at a terminal, and needs a trip.
    TakeTrip,
    /// A bus that is not yet tracked comes into service, unless another has taken its trip.
    PullOut,
    /// It has left service.
    Gone,
}

/// A start is a bus's first step, and when that is in seconds from now.
pub(super) struct Start {
    pub step: Step,
    pub call: usize,
    pub secs: f64,
}

fn still_to_stand_secs(stood_secs: f64) -> f64 {
    RESTART_SECS + STANDING_SHARE * stood_secs.clamp(0.0, MAX_STANDING_SECS)
}

impl Start {
    pub fn of(location: &Location, pattern: &Pattern, line: &Line, now: Time) -> Self {
        let seen_secs = location.time.secs_since(now);
        let turned_secs = |arrived: Option<Time>, positioning_secs: f64| {
            if !line.is_dispatched {
                return seen_secs + positioning_secs + line.turnaround_secs;
            }
            arrived.map_or(0.0, |time| time.secs_since(now) + line.turnaround_secs).max(positioning_secs)
        };
        match location.stage {
            Stage::Waiting { away_m, arrived } => {
                let positioning_secs = (away_m - STAND_M).max(0.0) / POSITIONING_SPEED_MPS;
                Self { step: Step::TakeTrip, call: 0, secs: turned_secs(arrived, positioning_secs) }
            }
            Stage::Finished { arrived } => Self {
                step: Step::TakeTrip,
                call: pattern.last_call(),
                secs: turned_secs(Some(arrived), 0.0),
            },
            Stage::AtStop { call, arrived } => {
                let stood_secs = location.time.secs_since(arrived);
                let rest_secs = line.stops[call].segment(0.0).dwell_secs - stood_secs;
                Self {
                    step: Step::Leave,
                    call,
                    secs: seen_secs + rest_secs.max(still_to_stand_secs(stood_secs)),
                }
            }
            Stage::Driving { along_m, is_standing, left } => {
                let call = (pattern.call_before(along_m) + 1).min(pattern.last_call());
                let from_m = pattern.calls[call - 1].along_m;
                let share = ((along_m - from_m) / (pattern.calls[call].along_m - from_m)).clamp(0.0, 1.0);
                let running_secs = line.stops[call].segment(0.0).running_secs;
                let lost_secs =
                    left.map_or(0.0, |left| location.time.secs_since(left) - share * running_secs);
                let standing_secs = if is_standing { still_to_stand_secs(lost_secs) } else { 0.0 };
                Self {
                    step: Step::Arrive,
                    call,
                    secs: seen_secs + standing_secs + (1.0 - share) * running_secs,
                }
            }
        }
    }
}
