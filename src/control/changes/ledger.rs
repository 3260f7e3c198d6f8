//! Puts changes in force, and ends them.

use std::sync::Arc;

use jiff::ToSpan;

use super::check::{OVERRUN_SECS, check};
use crate::base::time::{DAY_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::planning::active_plan::ActivePlan;
use crate::control::planning::refusal::Refusal;
use crate::formats::words::clock;
use crate::service::{Action, Attribution, ServiceChange};

pub const MAX_CHANGES: usize = 500;
/// Anything longer belongs in the timetable.
const MAX_DAYS: f64 = 366.0;
/// A layover's place is marked for about as long as a timetable lasts.
const LAYOVER_DAYS: f64 = 90.0;

/// A plan with one more change. `until` is for an action that is open-ended.
pub fn with_action(
    context: &CorridorContext,
    active: &ActivePlan,
    action: &Action,
    until: Option<Time>,
    by: &Attribution,
) -> Result<ActivePlan, Refusal> {
    if active.changes.len() >= MAX_CHANGES {
        return Err(Refusal::Unworkable(format!(
            "{MAX_CHANGES} changes are in force, which is the most; undo some"
        )));
    }
    check(&context.under(active), action)?;
    let id = active.changes_made + 1;
    let mut plan = ActivePlan { changes_made: id, ..active.clone() };
    let change =
        ServiceChange { id, action: action.clone(), by: by.clone(), made: context.now, end: context.now };
    Arc::make_mut(&mut plan.changes).push(change);
    let end = match until {
        Some(until) => checked_end(context, action, until)?,
        None => natural_end(&context.under(active), &context.under(&plan), action),
    };
    Ok(with_end(plan, id, end))
}

pub fn extended(
    context: &CorridorContext,
    active: &ActivePlan,
    id: u64,
    until: Time,
) -> Result<ActivePlan, Refusal> {
    let end = checked_end(context, &find(active, id)?.action, until)?;
    Ok(with_end(active.clone(), id, end))
}

pub fn find(active: &ActivePlan, id: u64) -> Result<&ServiceChange, Refusal> {
    active.changes.iter().find(|change| change.id == id).ok_or(Refusal::NotInForce(id))
}

/// Takes some changes out of a plan, and returns them.
pub fn remove(plan: &mut ActivePlan, is_over: impl Fn(&ServiceChange) -> bool) -> Vec<ServiceChange> {
    Arc::make_mut(&mut plan.changes).extract_if(.., |change| is_over(change)).collect()
}

/// Whether the timetable still has something for an action to work on. A new one may have taken that away.
pub fn still_fits(context: &CorridorContext, action: &Action) -> bool {
    let CorridorContext { network, service, .. } = *context;
    let calls_at = |trip, stop: &str| {
        service.trip(trip).is_none_or(|trip| network.call_at(&network[trip.pattern], stop, 0).is_some())
    };
    let has_its_trips = || action.trips().all(|trip| service.has_trip(trip));
    match action {
        Action::Cancel { trips } | Action::Assign { trips, .. } => {
            trips.iter().any(|trip| service.has_trip(trip))
        }
        Action::AddTrip { .. } => service.added_trip(action).is_some(),
        Action::Move { .. } => has_its_trips(),
        Action::ShortTurn { trip, last_stop, back } => {
            has_its_trips() && calls_at(trip, last_stop) && calls_at(&back.trip, &back.first_stop)
        }
        Action::Express { trip, from, to } => has_its_trips() && calls_at(trip, from) && calls_at(trip, to),
        Action::CloseStops { routes, stops } => {
            routes.iter().any(|id| network.route(id).is_some())
                && stops.iter().any(|id| network.stop(id).is_some())
        }
        Action::RunAs { like, .. } => !network.services_on(*like).is_empty(),
        Action::Withdraw { .. } | Action::MarkLayover { .. } => true,
    }
}

fn with_end(mut plan: ActivePlan, id: u64, end: Time) -> ActivePlan {
    for change in Arc::make_mut(&mut plan.changes).iter_mut().filter(|change| change.id == id) {
        change.end = end;
    }
    plan
}

fn checked_end(context: &CorridorContext, action: &Action, until: Time) -> Result<Time, Refusal> {
    let fault = if !action.is_open_ended() {
        "it ends by itself, and cannot be given another end".to_owned()
    } else if until <= context.now {
        format!("{} has passed", clock(until, &context.network.zone))
    } else if until.secs_since(context.now) > MAX_DAYS * DAY_SECS {
        format!("a change lasts {MAX_DAYS} days at most")
    } else {
        return Ok(until);
    };
    Err(Refusal::Unworkable(fault))
}

/// When an action has nothing more to say, given the service `before` it and `after`.
fn natural_end(before: &CorridorContext, after: &CorridorContext, action: &Action) -> Time {
    let day_end = before.service.timetable.span.end;
    match action {
        Action::CloseStops { .. } | Action::Withdraw { .. } => day_end,
        Action::MarkLayover { .. } => before.now.plus_secs(LAYOVER_DAYS * DAY_SECS),
        Action::RunAs { date, .. } => {
            let next_day = date.saturating_add(1.day()).to_datetime(before.settings.planning.day_starts());
            Time::local(next_day, &before.network.zone)
        }
        _ => {
            let named = action.trips().flat_map(|name| [before.service.trip(name), after.service.trip(name)]);
            let trips = named.chain([after.service.added_trip(action)]).flatten();
            trips.map(|trip| trip.end().plus_secs(OVERRUN_SECS)).max().unwrap_or(day_end)
        }
    }
}
