//! Reads a table of counts, and averages its rows.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use super::counts::{DayKind, Period, Ridership, StopFlow};
use super::rows::{COLUMNS, Count, Points, RowReader};
use crate::base::ids::{Key, TripId};
use crate::base::problem::{Findings, Problem};
use crate::base::time::{DAY_HOURS, HOUR_SECS};
use crate::formats::table::dates::DateOrder;
use crate::formats::table::times::TimeReader;
use crate::formats::table::{Dialect, Table};
use crate::network::{Network, Pattern, RouteIdx, StopIdx};

/// The rows of trips are held until the whole table has been read, so this bounds memory.
const MAX_ROWS: usize = 10_000_000;
/// A stop lies within this of the shapes that serve it.
const STOP_OFFSET_M: f64 = 200.0;

/// A group is the counts that are averaged together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Group {
    route: RouteIdx,
    direction: Option<u8>,
    day: Option<DayKind>,
    period: Period,
}

/// These are a group's riders, and the trips or days that they were counted on.
#[derive(Default)]
struct Totals {
    riders: BTreeMap<Option<StopIdx>, (f64, f64)>,
    samples: BTreeSet<Key>,
}

/// An averager gathers counts into groups.
#[derive(Default)]
struct Averager(BTreeMap<Group, Totals>);

pub fn read(
    name: &str,
    bytes: impl Read,
    network: &Network,
    date_order: Option<DateOrder>,
    findings: &mut Findings,
) -> Result<Ridership, Problem> {
    let (mut table, fields) = Table::open(name, bytes, &COLUMNS, &Dialect::default())?;
    if let Some(notice) = table.notice.take() {
        findings.warn(notice);
    }
    let times = TimeReader::new(network.zone.clone(), date_order);
    let mut reader = RowReader { network, times, points: Points::default() };
    let mut averager = Averager::default();
    let mut trips = BTreeMap::<(String, TripId), Vec<Count>>::new();
    let mut rows = 0;
    while let Some(row) = table.next_row()? {
        rows += 1;
        if rows > MAX_ROWS {
            return Err(Problem::new(name, format_args!("has over {MAX_ROWS} rows"), "give fewer days"));
        }
        match reader.read(&row, fields) {
            Ok(Some(count)) => match (count.trip.clone(), count.route) {
                (Some(trip), _) => trips.entry((count.day_name.clone(), trip)).or_default().push(count),
                (None, Some(route)) => averager.add_period(route, &count),
                (None, None) => {
                    findings.warn(Problem::new(row.place(), "names no route or trip", "add a route_id"));
                }
            },
            Ok(None) => {}
            Err(problem) => findings.warn(problem),
        }
    }
    if let Some(problem) = reader.points.problem() {
        return Err(problem);
    }
    for ((_, trip), counts) in &trips {
        if averager.add_trip(network, trip, counts).is_none() {
            let fault = format!(
                "trip {:?} is not in the timetable, and its rows do not tell its route and hour",
                &**trip
            );
            findings.warn(Problem::new(
                name,
                fault,
                "use counts of this timetable's trips, or add a route_id and a time",
            ));
        }
    }
    if averager.0.is_empty() {
        return Err(Problem::new(
            name,
            "has no count that can be used",
            "mend any rows that are warned of, and give a route_id and boardings in each",
        ));
    }
    Ok(averager.finish())
}

impl Averager {
    fn add_period(&mut self, route: RouteIdx, count: &Count) {
        let period = count.hour.map_or(Period::Day, Period::Hour);
        self.add(Group { route, direction: count.direction, day: None, period }, count, 0);
    }

    /// `None` if nothing says which route the trip is of, or when it ran.
    fn add_trip(&mut self, network: &Network, id: &str, counts: &[Count]) -> Option<()> {
        let timetabled = network.trip(id).map(|trip| &network[trip]);
        let pattern = match timetabled {
            Some(trip) => Some(&network[trip.pattern]),
            None => likeliest_pattern(network, counts),
        };
        let route = pattern.map(|pattern| pattern.route).or(counts[0].route)?;
        let direction = pattern.map(|pattern| pattern.direction).or(counts[0].direction);
        let mut printed_hours = BTreeSet::new();
        for start_secs in timetabled.iter().flat_map(|trip| trip.starts_secs()) {
            printed_hours.insert((start_secs / HOUR_SECS as u32 % DAY_HOURS) as u8);
        }
        let may_recur = !counts[0].has_date || timetabled.is_some_and(|trip| !trip.frequencies.is_empty());
        let journeys = if may_recur { journeys(counts, pattern) } else { vec![counts.iter().collect()] };
        for (number, journey) in journeys.iter().enumerate() {
            let counted_hour = journey.iter().filter_map(|count| count.hour).min();
            let hours = counted_hour.map_or_else(|| printed_hours.clone(), |hour| [hour].into());
            hours.first()?;
            for hour in hours {
                for count in journey {
                    self.add(
                        Group { route, direction, day: None, period: Period::Trip(hour) },
                        count,
                        number,
                    );
                }
            }
        }
        Some(())
    }

    /// Adds a count to `group`, on each of its kinds of day. `journey` tells apart those that share a trip and a day.
    fn add(&mut self, group: Group, count: &Count, journey: usize) {
        let any_day = count.days.is_empty().then_some(None);
        for day in count.days.iter().copied().map(Some).chain(any_day) {
            let totals = self.0.entry(Group { day, ..group }).or_default();
            totals
                .samples
                .insert(Key::of(&[&count.day_name, count.trip.as_deref().unwrap_or_default()], journey));
            let (boardings, alightings) = totals.riders.entry(count.stop).or_default();
            *boardings += count.boardings;
            *alightings += count.alightings;
        }
    }

    fn finish(self) -> Ridership {
        let mut ridership = Ridership::default();
        for (Group { route, direction, day, period }, totals) in self.0 {
            let samples = totals.samples.len() as f64;
            let flows = totals.riders.into_iter().map(|(stop, (boardings, alightings))| StopFlow {
                direction,
                stop,
                boardings: boardings / samples,
                alightings: alightings / samples,
            });
            let counts = ridership.routes.entry(route).or_default().entry(direction).or_default();
            counts.insert((day, period), flows.collect());
        }
        ridership
    }
}

/// Parts the rows of a trip that was counted more than once. A call's first row is of the first journey, and so on.
fn journeys<'a>(counts: &'a [Count], pattern: Option<&Pattern>) -> Vec<Vec<&'a Count>> {
    let mut rows_seen = BTreeMap::<_, usize>::new();
    let mut journeys = Vec::new();
    for count in counts {
        let calls = pattern.iter().flat_map(|pattern| &pattern.calls);
        let calls_here = calls.filter(|call| Some(call.stop) == count.stop).count();
        let rows_a_journey = if count.sequence.is_some() { 1 } else { calls_here.max(1) };
        let seen = rows_seen.entry((count.stop, count.sequence)).or_default();
        let number = *seen / rows_a_journey;
        *seen += 1;
        journeys.resize(journeys.len().max(number + 1), Vec::new());
        journeys[number].push(count);
    }
    journeys
}

/// TIDES names a trip by an id of its own. Its pattern is the shortest of those that have most of its stops in order.
fn likeliest_pattern<'a>(network: &'a Network, counts: &[Count]) -> Option<&'a Pattern> {
    let stops: Vec<_> = counts.iter().filter_map(|count| count.stop).collect();
    let middle = network[*stops.get(stops.len() / 2)?].point?;
    let nearby = network.patterns_near(middle, STOP_OFFSET_M).into_iter().map(|pattern| &network[pattern]);
    let candidates = nearby.filter(|pattern| counts[0].route.is_none_or(|route| route == pattern.route));
    let scored = candidates.map(|pattern| (stops_in_order(pattern, &stops), pattern));
    let (found, pattern) = scored.max_by_key(|&(found, pattern)| (found, Reverse(pattern.calls.len())))?;
    (2 * found > stops.len()).then_some(pattern)
}

fn stops_in_order(pattern: &Pattern, stops: &[StopIdx]) -> usize {
    let mut ahead = pattern.calls.as_slice();
    let mut found = 0;
    for &stop in stops {
        if let Some(index) = ahead.iter().position(|call| call.stop == stop) {
            ahead = &ahead[index + 1..];
            found += 1;
        }
    }
    found
}
