//! Dates and times as GTFS writes them.

use jiff::civil::Date;

use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::formats::output::service_clock;
use crate::network::Network;

pub fn service_date(context: &CorridorContext) -> Date {
    context.service.timetable.span.start.civil(&context.network.zone).date()
}

pub fn format_date(date: Date) -> String {
    date.strftime("%Y%m%d").to_string()
}

/// Formats a time as `HH:MM:SS` into a service date, past 24:00 if need be.
pub fn format_time(network: &Network, date: Date, time: Time) -> String {
    service_clock(time.secs_since(Time::service_origin(date, &network.zone)))
}
