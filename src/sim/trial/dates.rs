//! Chooses the dates to simulate.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};

use crate::network::Network;

/// The busiest date is looked for in this many days from each of the earliest starts of a calendar.
const DAYS_SEARCHED: i32 = 14;
const CALENDAR_STARTS_SEARCHED: usize = 20;
/// Days like a given one are looked for this far back.
const LOOK_BACK_DAYS: i32 = 21;

/// How many bus trips run on a date.
fn trips_on(network: &Network, date: Date) -> usize {
    let is_running: Vec<_> = network.calendars.iter().map(|calendar| calendar.runs_on(date)).collect();
    let trips = network.trips.iter().filter(|trip| is_running[trip.service.get()]);
    trips.map(|trip| trip.starts_secs().count()).sum()
}

/// A date early in the timetable with the most trips, on a Thursday if it can be, so that like days come before it.
pub fn busiest_date(network: &Network) -> Option<Date> {
    let mut starts: Vec<_> =
        network.calendars.iter().filter_map(|calendar| calendar.bounding_dates().min()).collect();
    starts.sort();
    starts.dedup();
    starts.truncate(CALENDAR_STARTS_SEARCHED);
    // The last of equals wins, which is the latest date after the earliest start.
    let mut dates = Vec::new();
    for start in starts.iter().rev() {
        dates.extend((0..DAYS_SEARCHED).map(|days| start.saturating_add(days.days())));
    }
    dates.into_iter().max_by_key(|&date| (trips_on(network, date), date.weekday() == Weekday::Thursday))
}

/// The recent dates before `date` that have as many trips as it has, latest first.
pub(super) fn like_days_before(network: &Network, date: Date) -> impl Iterator<Item = Date> {
    let trips = trips_on(network, date);
    let earlier = (1..=LOOK_BACK_DAYS).map(move |days| date.saturating_sub(days.days()));
    earlier.filter(move |&earlier| trips_on(network, earlier) == trips)
}
