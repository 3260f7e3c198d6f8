//! The times at which a plan wants departures, and for how long.

use std::ops::Range;

use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::network::RouteIdx;
use crate::network::schedule::MAX_HEADWAY_SECS;
use crate::service::RouteServicePlan;

/// A plan is valued over this long, and so lasts no longer unless a person says that it should.
pub const PLAN_LIFE_SECS: f64 = 3.0 * HOUR_SECS;
/// A trip that is moved further than this is no longer the one that its riders and its driver know.
pub const MAX_MOVE_SECS: f64 = 10.0 * MINUTE_SECS;
/// While easing onto its offset, a gap differs from the headway by at most this share.
const EASING_SHARE: f64 = 0.2;
/// A plan made for one hour does not outlast a change of more than this in the printed headway.
const LIKE_SERVICE_SHARE: f64 = 1.0 / 3.0;

/// The timetable's last outward departure that a plan takes the place of. It comes within `span` and the plan's life,
/// and before the service breaks or changes.
pub fn last_replaced_start(
    context: &CorridorContext,
    route: RouteIdx,
    plan: &RouteServicePlan,
    span: &Range<Time>,
) -> Option<Time> {
    let end = plan.until.unwrap_or(span.start.plus_secs(PLAN_LIFE_SECS)).min(span.end);
    let leg = context.service.timetable.route(route).legs.first()?;
    let headway_now_secs = leg.headway_secs(span.start)?;
    let is_like_now = |secs: f64| (secs / headway_now_secs - 1.0).abs() <= LIKE_SERVICE_SHARE;
    let mut last = span.start;
    for run in leg.runs_within(span.start..end) {
        let is_after_break = run.start.secs_since(last) > MAX_HEADWAY_SECS;
        if is_after_break || !leg.headway_secs(run.start).is_some_and(is_like_now) {
            break;
        }
        last = run.start;
    }
    (last > span.start).then_some(last)
}

/// The departure after one at `previous`. It drifts later to find the offset, since buses can always wait.
pub fn departure_after(plan: &RouteServicePlan, previous: Time) -> Time {
    let headway_secs = plan.headway_secs();
    let early_secs = plan.anchor.secs_since(previous).rem_euclid(headway_secs);
    let max_change_secs = EASING_SHARE * headway_secs;
    let change_secs = if headway_secs - early_secs <= max_change_secs {
        early_secs - headway_secs
    } else {
        early_secs.min(max_change_secs)
    };
    previous.plus_secs(headway_secs + change_secs)
}
