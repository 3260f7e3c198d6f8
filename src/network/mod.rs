//! A timetable and its signals as patterns, links and hubs. It is immutable, and indexed by type.

mod build;
mod calendar;
pub mod digest;
mod directions;
mod duplicates;
pub mod gtfs;
mod hubs;
mod id_index;
mod links;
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
mod trip_builder;
pub mod vicinity;

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use serde::{Deserialize, Serialize};

pub use self::calendar::Calendar;
pub use self::id_index::IdIndex;
use self::shape::Shape;
use crate::base::geo::{Bounds, LatLon, Map, Point};
use crate::base::ids::{BlockId, Key, PieceId, RouteId, RunId, SignalId, StopId, TripId};
use crate::base::problem::Problem;
use crate::base::time::Time;

/// Depots and detours lie within this of the routes.
const AREA_MARGIN_M: f64 = 10_000.0;
const LONG_WAIT_SECS: f64 = 120.0;

/// The wait between a call's printed times, if that is longer than riders could need, as for a relief.
pub fn long_wait_secs((arrival_secs, departure_secs): (i32, i32)) -> Option<f64> {
    Some(f64::from(departure_secs - arrival_secs)).filter(|&secs| secs >= LONG_WAIT_SECS)
}

/// Defines an index type for each list of a [`Network`], so that `network[stop]` takes only the index of a stop.
macro_rules! indices {
    ($($index:ident => $field:ident: $item:ty),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $index(u32);

        impl $index {
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub fn get(self) -> usize {
                self.0 as usize
            }
        }

        impl std::ops::Index<$index> for Network {
            type Output = $item;
            fn index(&self, index: $index) -> &$item {
                &self.$field[index.get()]
            }
        }
    )*};
}

indices!(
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

/// A pattern is a sequence of stops on a road, which trips of one route share.
pub struct Pattern {
    pub route: RouteIdx,
    /// 0 or 1: the feed's `direction_id`, or inferred from the geometry.
    pub direction: u8,
    /// Names the route and direction.
    pub leg_key: Key,
    pub shape: Arc<Shape>,
    /// Whether `shape` is only straight lines between the stops.
    pub is_sketched: bool,
    pub calls: Vec<Call>,
    /// Everything that a bus passes, in order from the first call to the last.
    pub marks: Vec<Mark>,
    /// By departure time.
    pub trips: Vec<TripIdx>,
}

/// A call is one visit of a pattern to a stop. A loop calls twice at its terminal.
pub struct Call {
    pub stop: StopIdx,
    /// The feed's `stop_sequence`.
    pub sequence: u32,
    pub point: Point,
    pub along_m: f64,
    /// How far the stop is from the shape.
    pub offset_m: f64,
    /// Names the route, direction and stop, and so is shared with the route's other patterns.
    pub key: Key,
    /// The place of that key in the network's list.
    pub index: CallIdx,
    /// Whether the timetable's time here is exact, and not an estimate.
    pub has_exact_time: bool,
    /// Whether drivers are meant to keep time here. A feed whose times are all exact by default does not say where.
    pub is_timepoint: bool,
    pub pickup: Access,
    pub drop_off: Access,
    /// The index in `marks`.
    pub mark: usize,
}

/// This is a value of `pickup_type` or `drop_off_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Regular = 0,
    None = 1,
    ByPhone = 2,
    ByAskingDriver = 3,
}

impl Access {
    pub fn is_open(self) -> bool {
        self != Self::None
    }
}

/// A mark is a place on a pattern where a bus is timed: a stop or a signal.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub along_m: f64,
    pub kind: MarkKind,
    /// The link that ends here.
    pub link: Option<LinkIdx>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MarkKind {
    Call(usize),
    /// Another route's stop, which this pattern drives past.
    Skipped,
    Signal {
        signal: SignalIdx,
        has_priority: bool,
    },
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

/// A trip is a timetabled journey along a pattern, which runs on each date of its service.
pub struct Trip {
    pub id: TripId,
    pub pattern: PatternIdx,
    pub service: ServiceIdx,
    pub block: Option<BlockId>,
    /// Who drives it, in order of time. It is empty if the feed has no runs.
    pub stints: Vec<Stint>,
    /// The first departure, in seconds of the service day.
    pub start_secs: u32,
    /// Arrival and departure at each call, in seconds after `start_secs`.
    pub times: Arc<[(i32, i32)]>,
    /// If there are any, the trip is a template that runs at these intervals.
    pub frequencies: Vec<Frequency>,
    pub listing: Arc<Listing>,
}

/// A stint is one driver's time on one trip, which is all of it unless they are relieved on the way.
#[derive(Clone, Debug, PartialEq)]
pub struct Stint {
    /// The driver's work for the day.
    pub run: RunId,
    /// The part of that which they do without leaving the bus. It is empty if the feed does not say.
    pub piece: PieceId,
    /// A run's dates may differ from its trips'. It is absent if the timetable's calendars do not have them.
    pub service: Option<ServiceIdx>,
    /// In seconds of the service day.
    pub start_secs: u32,
}

/// A listing is how the feed shows a trip to riders, and so how what we publish must name it. Many trips share one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Listing {
    /// Of two routes that were paired into a line, this is the trip's own.
    pub route: RouteIdx,
    pub direction: Option<u8>,
    pub headsign: String,
    pub shape: Option<String>,
    /// How long before the trip's first open stop the feed has it start, as from a garage.
    pub lead_secs: u32,
    /// How long after its last open stop the feed has it end.
    pub tail_secs: u32,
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

/// An empty run is a trip of the feed that carries nobody, such as one from the garage.
pub struct EmptyRun {
    pub block: BlockId,
    pub service: ServiceIdx,
    /// In seconds of the service day.
    pub start_secs: u32,
    pub end_secs: u32,
}

/// A frequency is one row of `frequencies.txt`: a trip repeats at this headway between two times.
#[derive(Clone, Copy, Debug)]
pub struct Frequency {
    pub start_secs: u32,
    pub end_secs: u32,
    pub headway_secs: u32,
    /// Whether the runs keep to times, and not only to the interval.
    pub has_exact_times: bool,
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

impl Frequency {
    fn starts_secs(&self) -> impl Iterator<Item = u32> + use<> {
        (self.start_secs..self.end_secs).step_by(self.headway_secs as usize)
    }
}

impl Trip {
    /// The block whose bus makes it. The runs of a repeating trip take many buses, whatever its block says.
    pub fn own_block(&self) -> Option<&BlockId> {
        if self.frequencies.is_empty() { self.block.as_ref() } else { None }
    }

    pub fn duration_secs(&self) -> f64 {
        self.times.last().map_or(0.0, |&(arrival, _)| f64::from(arrival))
    }

    /// Seconds after its start at which it is due to leave a call, or to reach the last.
    pub fn due_secs(&self, call: usize) -> f64 {
        let (arrival_secs, departure_secs) = self.times[call];
        f64::from(if call + 1 == self.times.len() { arrival_secs } else { departure_secs })
    }

    /// How long after its timetabled arrival at a call a time is. A trip that runs by frequency has no such time.
    pub fn late_secs(&self, call: usize, service_date: Date, zone: &TimeZone, time: Time) -> Option<f64> {
        if !self.frequencies.is_empty() {
            return None;
        }
        let &(arrival_secs, departure_secs) = self.times.get(call)?;
        let due_secs = if call == 0 { departure_secs } else { arrival_secs };
        let start = Time::service_origin(service_date, zone).plus_secs(self.start_secs.into());
        Some(time.secs_since(start) - f64::from(due_secs))
    }

    /// False if it runs at a frequency, with no printed times.
    pub fn has_exact_times(&self) -> bool {
        self.frequencies.iter().all(|frequency| frequency.has_exact_times)
    }

    /// When each run of the trip departs, in seconds of the service day.
    pub fn starts_secs(&self) -> impl Iterator<Item = u32> {
        let single = self.frequencies.is_empty().then_some(self.start_secs);
        self.frequencies.iter().flat_map(Frequency::starts_secs).chain(single)
    }

    /// The paper's T0, which is the timetable's dwell where that is positive.
    pub fn dwell_secs(&self, call: usize, default_secs: f64) -> f64 {
        let (arrival, departure) = self.times[call];
        if departure > arrival { f64::from(departure - arrival) } else { default_secs }
    }
}

impl Pattern {
    /// The signals between a call and the next that give this pattern priority.
    pub fn priority_signals_after(&self, call: usize) -> impl Iterator<Item = SignalIdx> {
        self.marks_after(call).iter().filter_map(|mark| match mark.kind {
            MarkKind::Signal { signal, has_priority: true } => Some(signal),
            _ => None,
        })
    }

    pub fn last_call(&self) -> usize {
        self.calls.len() - 1
    }

    /// The last call at or before a place, or the first.
    pub fn call_before(&self, along_m: f64) -> usize {
        self.calls.partition_point(|call| call.along_m <= along_m).saturating_sub(1)
    }

    pub fn nearest_call(&self, along_m: f64) -> usize {
        let before = self.call_before(along_m);
        let is_next_nearer = |next: &Call| next.along_m - along_m < along_m - self.calls[before].along_m;
        before + usize::from(self.calls.get(before + 1).is_some_and(is_next_nearer))
    }

    /// From the first stop to the last.
    pub fn length_m(&self) -> f64 {
        self.calls[self.last_call()].along_m - self.calls[0].along_m
    }

    /// The marks after one call, up to and including the next.
    pub fn marks_after(&self, call: usize) -> &[Mark] {
        self.calls.get(call + 1).map_or(&[], |next| &self.marks[self.calls[call].mark + 1..=next.mark])
    }

    /// Seconds after its start at which a trip of this pattern is due at a place.
    pub fn due_secs(&self, trip: &Trip, along_m: f64) -> f64 {
        let call = self.call_before(along_m).min(self.last_call() - 1);
        let from_m = self.calls[call].along_m;
        let share = (along_m - from_m) / (self.calls[call + 1].along_m - from_m);
        let (_, departure_secs) = trip.times[call];
        let (arrival_secs, _) = trip.times[call + 1];
        f64::from(departure_secs) + share.clamp(0.0, 1.0) * f64::from(arrival_secs - departure_secs)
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
