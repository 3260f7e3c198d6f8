//! A timetable and its signals as patterns, links and hubs. It is immutable, and indexed by type.

mod build;
mod calendar;
pub mod digest;
mod directions;
mod duplicates;
pub mod gtfs;
mod hubs;
mod id_index;
mod indices;
mod links;
mod pattern;
mod place;
pub mod ridership;
pub mod schedule;
pub mod shape;
mod signal_placement;
pub mod signals;
mod stint;
mod stop_placement;
mod stop_times;
pub mod transfers;
mod trip;
mod trip_builder;
pub mod vicinity;

use std::collections::BTreeSet;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

pub use self::calendar::Calendar;
pub use self::id_index::IdIndex;
pub use self::indices::{CallIdx, LinkIdx, PatternIdx, RouteIdx, ServiceIdx, SignalIdx, StopIdx, TripIdx};
pub use self::pattern::{Access, Call, Mark, MarkKind, Pattern};
pub use self::trip::{EmptyRun, Frequency, Listing, Stint, Trip, long_wait_secs};
use crate::base::geo::{Bounds, LatLon, Map, Point};
use crate::base::ids::{Key, RouteId, SignalId, StopId};
use crate::base::problem::Problem;

/// Depots and detours lie within this of the routes.
const AREA_MARGIN_M: f64 = 10_000.0;

/// Lets `network[stop]` take the index of a stop, and so on for each list.
macro_rules! indexed_by {
    ($($index:ident => $field:ident: $item:ty),*) => {$(
        impl std::ops::Index<$index> for Network {
            type Output = $item;
            fn index(&self, index: $index) -> &$item {
                &self.$field[index.get()]
            }
        }
    )*};
}

indexed_by!(
    StopIdx => stops: Stop,
    RouteIdx => routes: Route,
    PatternIdx => patterns: Pattern,
    TripIdx => trips: Trip,
    LinkIdx => links: Link,
    CallIdx => call_keys: Key,
    SignalIdx => signals: Signal,
    ServiceIdx => calendars: Calendar
);

/// A network is a GTFS feed and its signals, arranged for tracking and planning.
pub struct Network {
    /// Never empty.
    pub agencies: Vec<Agency>,
    pub zone: TimeZone,
    pub map: Map,
    pub bounds: Bounds,
    pub stops: Vec<Stop>,
    pub routes: Vec<Route>,
    pub patterns: Vec<Pattern>,
    /// Bus trips only.
    pub trips: Vec<Trip>,
    pub links: Vec<Link>,
    /// Each distinct key of the patterns' calls.
    pub call_keys: Vec<Key>,
    pub signals: Vec<Signal>,
    pub calendars: Vec<Calendar>,
    pub transfers: Vec<ListedTransfer>,
    /// Those that are in a block.
    pub empty_runs: Vec<EmptyRun>,
    /// Trips of other modes, which are counted but not kept.
    pub other_trips: usize,
    /// Equal for two networks in which every index means the same.
    pub fingerprint: Key,
    stop_ids: IdIndex<StopIdx>,
    route_ids: IdIndex<RouteIdx>,
    trip_ids: IdIndex<TripIdx>,
    /// The timetable's runs that carry nobody.
    empty_run_ids: IdIndex<()>,
    /// Bounding boxes of the patterns' shapes.
    roads: RTree<GeomWithData<Rectangle<[f64; 2]>, PatternIdx>>,
}

/// An agency is one row of `agency.txt`.
pub struct Agency {
    pub id: String,
    pub name: String,
    pub url: String,
}

/// A stop is one row of `stops.txt`.
pub struct Stop {
    pub id: StopId,
    pub name: String,
    /// Absent for entries with no coordinates, which no pattern uses.
    pub point: Option<Point>,
    /// Whether riders can change here to another bus route.
    pub is_hub: bool,
    /// Its `parent_station`.
    pub station: Option<StopIdx>,
    /// What calls here or, for a station, at any of its stops.
    pub has_buses: bool,
    pub has_other_modes: bool,
}

/// A route is one row of `routes.txt`. Only bus routes have patterns.
pub struct Route {
    pub id: RouteId,
    /// Its short name, if it has one.
    pub name: String,
    pub short_name: String,
    pub long_name: String,
    /// An index into the network's agencies.
    pub agency: usize,
    pub route_type: u32,
    pub is_bus: bool,
    /// Most used first.
    pub patterns: Vec<PatternIdx>,
}

/// A link is a stretch of road between two stops, shared by every pattern that drives it.
pub struct Link {
    pub key: Key,
    pub from: StopIdx,
    pub to: StopIdx,
    pub length_m: f64,
    /// The running time by the timetable, for when nothing has been measured.
    pub scheduled_secs: f64,
}

/// A listed transfer is a place where the agency says that riders change. A route that is absent stands for any.
#[derive(Clone, Copy, Debug)]
pub struct ListedTransfer {
    /// Each is a stop or a station.
    pub from_stop: StopIdx,
    pub to_stop: StopIdx,
    pub from_route: Option<RouteIdx>,
    pub to_route: Option<RouteIdx>,
    pub is_timed: bool,
    pub walk_secs: Option<f64>,
    /// Those who change from each arriving bus.
    pub riders_per_trip: Option<f64>,
}

/// A signal is a set of traffic lights that gives priority to some routes.
pub struct Signal {
    pub id: SignalId,
    /// The routes that have priority.
    pub routes: Vec<RouteIdx>,
    /// The length of the signal's cycle, which is the paper's T.
    pub cycle_secs: f64,
    /// The length of the priority window, which is the paper's T_G.
    pub window_secs: f64,
    /// If this is set, a bus asks for priority only when it reached the stop before later than this.
    pub min_lateness_secs: Option<f64>,
}

impl Signal {
    /// Whether a bus is known to be late enough to ask.
    pub fn is_open_to(&self, late_secs: Option<f64>) -> bool {
        self.min_lateness_secs.is_none_or(|rule_secs| late_secs.is_some_and(|secs| secs > rule_secs))
    }

    /// The mean wait of a bus that has no priority, and comes at a random point of the cycle.
    pub fn mean_wait_secs(&self) -> f64 {
        let red_secs = self.cycle_secs - self.window_secs;
        red_secs * red_secs / (2.0 * self.cycle_secs)
    }
}

impl Stop {
    /// What people call it.
    pub fn label(&self) -> &str {
        if self.name.trim().is_empty() { &self.id } else { &self.name }
    }
}

impl Network {
    pub fn stop(&self, id: &str) -> Option<StopIdx> {
        self.stop_ids.get(id)
    }

    /// The route with this id or, failing that, this name.
    pub fn route(&self, id: &str) -> Option<RouteIdx> {
        self.route_ids.get(id)
    }

    pub fn trip(&self, id: &str) -> Option<TripIdx> {
        self.trip_ids.get(id)
    }

    pub fn signal(&self, id: &str) -> Option<SignalIdx> {
        self.signals.binary_search_by(|signal| (*signal.id).cmp(id)).ok().map(SignalIdx::new)
    }

    pub fn is_empty_run(&self, trip_id: &str) -> bool {
        self.empty_run_ids.get(trip_id).is_some()
    }

    /// The stop or station with this id, if a rider who taps in there must be waiting for a bus.
    pub fn bus_gate(&self, id: &str) -> Option<StopIdx> {
        self.stop(id).filter(|&stop| self[stop].has_buses && !self[stop].has_other_modes)
    }

    /// Whether a position is among the routes, or their depots and detours.
    pub fn covers(&self, position: LatLon) -> bool {
        self.bounds.holds(self.map.point(position), AREA_MARGIN_M)
    }

    /// The first and last dates of any service.
    pub fn dates(&self) -> Option<(Date, Date)> {
        let dates = || self.calendars.iter().flat_map(Calendar::bounding_dates);
        dates().min().zip(dates().max())
    }

    pub fn services_on(&self, date: Date) -> BTreeSet<ServiceIdx> {
        (0..self.calendars.len())
            .map(ServiceIdx::new)
            .filter(|&service| self[service].runs_on(date))
            .collect()
    }

    /// What people call the stop with this id.
    pub fn stop_label<'a>(&'a self, id: &'a str) -> &'a str {
        self.stop(id).map_or(id, |stop| self[stop].label())
    }

    /// The first of a pattern's calls, from some call on, that is at the stop with this id.
    pub fn call_at(&self, pattern: &Pattern, stop: &str, from: usize) -> Option<usize> {
        (from..pattern.calls.len()).find(|&call| *self[pattern.calls[call].stop].id == *stop)
    }

    /// The problem with using the timetable on a date, if it has expired by then or has not begun.
    pub fn date_problem(&self, today: Date) -> Option<Problem> {
        let (first, last) = self.dates()?;
        let (fault, remedy) = if today > last {
            ("has expired", "download the agency's current GTFS")
        } else if today < first {
            ("has not begun", "use the GTFS that is in force until then")
        } else {
            return None;
        };
        let fault = format!("{fault}: it runs from {first} to {last}, and today is {today}");
        Some(Problem::new("the timetable", fault, remedy))
    }

    pub fn bus_routes(&self) -> impl Iterator<Item = RouteIdx> {
        (0..self.routes.len()).map(RouteIdx::new).filter(|&route| !self[route].patterns.is_empty())
    }

    /// The name of a pattern's last stop.
    pub fn destination(&self, pattern: &Pattern) -> &str {
        self[pattern.calls[pattern.last_call()].stop].label()
    }

    /// A trip whose times stand for the pattern's.
    pub fn typical_trip(&self, pattern: &Pattern) -> &Trip {
        &self[pattern.trips[pattern.trips.len() / 2]]
    }

    /// The patterns that may come within `within_m` of a point, in order.
    pub fn patterns_near(&self, point: Point, within_m: f64) -> Vec<PatternIdx> {
        let area = AABB::from_corners(
            [point.0 - within_m, point.1 - within_m],
            [point.0 + within_m, point.1 + within_m],
        );
        let mut near: Vec<_> =
            self.roads.locate_in_envelope_intersecting(area).map(|road| road.data).collect();
        near.sort_unstable();
        near.dedup();
        near
    }
}

#[cfg(test)]
mod tests;
