//! Chooses the dates to simulate.

use jiff::ToSpan;
use jiff::civil::Date;

use crate::network::Network;

/// How many bus trips run on a date.
pub(super) fn trips_on(network: &Network, date: Date) -> usize {
    let running: Vec<_> = network.calendars.iter().map(|calendar| calendar.runs_on(date)).collect();
    network
        .trips
        .iter()
        .filter(|trip| running[trip.service.get()])
        .map(|trip| trip.starts_secs().count())
        .sum()
}

/// An early date with the most trips, on a Thursday if it can be, so that like days come before it.
pub fn busiest_date(network: &Network) -> Option<Date> {
    let mut firsts: Vec<_> =
        network.calendars.iter().filter_map(|calendar| calendar.landmarks().min()).collect();
    firsts.sort();
    firsts.dedup();
    let dates =
        firsts.iter().take(20).flat_map(|first| (0..14).rev().map(|days| first.saturating_add(days.days())));
    dates
        .rev()
        .max_by_key(|&date| (trips_on(network, date), date.weekday() == jiff::civil::Weekday::Thursday))
}
