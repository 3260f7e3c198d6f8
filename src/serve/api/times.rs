//! The local times and dates that callers give. Each error starts with the request's field.

use jiff::ToSpan;
use jiff::civil::{Date, DateTime};
use tonic::Status;

use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::serve::errors::{invalid_field, shortened};

/// A time of day is when the clock next shows it, which must be within the operating day. A later one needs its date.
pub fn local_time(context: &CorridorContext, field: &str, text: &str) -> Result<Time, Status> {
    let refusal = |problem: &str| invalid_field(field, &format!("{:?} {problem}", shortened(text)));
    let zone = &context.network.zone;
    if let Ok(datetime) = text.trim().parse::<DateTime>() {
        return Ok(Time::local(datetime, zone));
    }
    let clock = jiff::civil::Time::strptime("%H:%M", text.trim())
        .map_err(|_| refusal("is not a time of day, as HH:MM or YYYY-MM-DD HH:MM"))?;
    let today = context.now.civil(zone).date();
    let times = [today, today.saturating_add(1.day())].map(|date| Time::local(date.to_datetime(clock), zone));
    let rest_of_day = context.now..=context.service.timetable.span.end;
    let found = times.into_iter().find(|time| rest_of_day.contains(time));
    found.ok_or_else(|| refusal("has passed today; for another day, write YYYY-MM-DD HH:MM"))
}

pub fn optional_time(context: &CorridorContext, field: &str, text: &str) -> Result<Option<Time>, Status> {
    if text.is_empty() { Ok(None) } else { local_time(context, field, text).map(Some) }
}

pub fn date(field: &str, text: &str) -> Result<Date, Status> {
    text.trim().parse().map_err(|_| invalid_field(field, "write it as YYYY-MM-DD"))
}
