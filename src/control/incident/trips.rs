//! Finds the planned trips that nobody has run.
//!
//! A bus that is merely late makes a gap. So a trip is missed only if no bus left in its place, and its route is short
//! of buses or its own bus is failing to make it.

use std::collections::BTreeMap;

use super::cost;
use super::minute::Minute;
use super::record::{Kind, Trouble};
use crate::base::ids::{RouteId, TripId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::output::RouteStatus;
use crate::engine::status::BusStatus;
use crate::engine::track::observation::Visit;
use crate::formats::words::clock;
use crate::network::schedule::Leg;
use crate::network::{Network, RouteIdx};

/// A trip is judged one headway after its time, within these bounds.
const LEAST_WAIT_SECS: f64 = 6.0 * MINUTE_SECS;
const MOST_WAIT_SECS: f64 = 12.0 * MINUTE_SECS;
/// A departure stands in for a trip if it is within half a headway of it, and no more than this.
const MAX_STAND_IN_SECS: f64 = 15.0 * MINUTE_SECS;
/// A route with no bus heard for this long is not in the feed, or not yet.
const IN_FEED_SECS: f64 = HOUR_SECS;
/// This is longer than a trip takes to be judged, and then to be found running late.
const DEPARTURES_KEPT_SECS: f64 = 1.5 * HOUR_SECS;

/// A departure is the start of a trip that was seen to run.
#[derive(Clone, Debug, PartialEq)]
pub struct Departure {
    pub direction: u8,
    /// If the bus was first seen further on, this is worked back from there.
    pub time: Time,
    pub trip: Option<TripId>,
}

/// A missed trip is remembered until it would have ended.
#[derive(Clone, Debug, PartialEq)]
pub struct MissedTrip {
    pub direction: u8,
    pub start: Time,
    pub end: Time,
    /// This is absent unless the id names one journey.
    pub trip: Option<TripId>,
}

pub(super) type ByRoute<T> = BTreeMap<RouteId, Vec<T>>;

/// Takes the first visit of a run.
pub(super) fn handle_first_visit(departures: &mut ByRoute<Departure>, network: &Network, visit: &Visit) {
    let pattern = &network[visit.pattern];
    let trip = visit.trip.map(|trip| &network[trip]);
    let due_secs =
        pattern.due_secs(trip.unwrap_or(network.typical_trip(pattern)), pattern.calls[visit.call].along_m);
    departures.entry(network[pattern.route].id.clone()).or_default().push(Departure {
        direction: pattern.direction,
        time: visit.time.plus_secs(-due_secs),
        trip: trip.map(|trip| trip.id.clone()),
    });
}

/// These are one minute's findings.
#[derive(Default)]
pub(super) struct Findings {
    /// One for each route that has missed trips.
    pub troubles: Vec<Trouble>,
    /// The routes that have none, and that have either found their last or have all their buses.
    pub recovered: Vec<RouteId>,
}

/// Brings `missed` up to date.
///
/// Trips from before `feed_since` may have left unseen, and those of the routes in `explained` are put down to a bus
/// that has an incident of its own.
pub(super) fn judge(
    minute: &Minute,
    departures: &mut ByRoute<Departure>,
    missed: &mut ByRoute<MissedTrip>,
    feed_since: Time,
    explained: &[RouteId],
) -> Findings {
    let now = minute.now();
    departures.retain(|_, seen| {
        seen.retain(|departure| now.secs_since(departure.time) <= DEPARTURES_KEPT_SECS);
        !seen.is_empty()
    });
    let mut earlier = std::mem::take(missed);
    let mut findings = Findings::default();
    for (route, status) in minute.routes() {
        let evidence = RouteEvidence {
            minute,
            route,
            status,
            buses: minute.buses_of(route),
            departures: departures.get(&status.route).map_or(&[], Vec::as_slice),
        };
        let mut trips = earlier.remove(&status.route).unwrap_or_default();
        if !explained.contains(&status.route) {
            for trip in evidence.newly_missed(feed_since) {
                if !trips.contains(&trip) && !evidence.has_run(&trip) {
                    trips.push(trip);
                }
            }
        }
        let found = trips.extract_if(.., |trip| evidence.has_run(trip)).count();
        trips.retain(|trip| now <= trip.end);
        if !trips.is_empty() {
            findings.troubles.extend(evidence.trouble(&trips));
            missed.insert(status.route.clone(), trips);
        } else if found > 0 || !evidence.is_short() {
            findings.recovered.push(status.route.clone());
        }
    }
    findings
}

/// This is what has been seen of one route.
struct RouteEvidence<'a> {
    minute: &'a Minute<'a>,
    route: RouteIdx,
    status: &'a RouteStatus,
    buses: &'a [&'a BusStatus],
    departures: &'a [Departure],
}

impl RouteEvidence<'_> {
    fn network(&self) -> &Network {
        self.minute.context.network
    }

    fn legs(&self) -> &[Leg] {
        &self.minute.context.service.timetable.route(self.route).legs
    }

    fn leg(&self, direction: u8) -> Option<&Leg> {
        self.legs().iter().find(|leg| self.network()[leg.pattern].direction == direction)
    }

    fn headway_secs(&self, direction: u8) -> f64 {
        self.leg(direction).and_then(|leg| self.minute.headway_secs(leg.pattern)).unwrap_or(HOUR_SECS)
    }

    fn is_short(&self) -> bool {
        let context = self.minute.context;
        let left_out = context.plan(self.route).map_or(0, |plan| plan.missing_vehicles);
        self.status.tracked_buses + left_out < context.service.buses(self.route, context.now)
    }

    /// Returns the trips whose time to be judged has come, and that nothing could be on its way to run.
    fn newly_missed(&self, feed_since: Time) -> Vec<MissedTrip> {
        let context = self.minute.context;
        let now = self.minute.now();
        if self.buses.iter().all(|bus| now.secs_since(bus.heard) > IN_FEED_SECS) {
            return Vec::new();
        }
        let is_short = self.is_short();
        let mut trips = Vec::new();
        for leg in self.legs() {
            let direction = self.network()[leg.pattern].direction;
            let wait_secs = self.headway_secs(direction).clamp(LEAST_WAIT_SECS, MOST_WAIT_SECS);
            // The span overlaps the last minute's, in case the headway has changed.
            let from =
                now.plus_secs(-wait_secs - 2.0 * MINUTE_SECS).max(feed_since.plus_secs(MAX_STAND_IN_SECS));
            for planned in context.service.trips(self.route, &(from..now.plus_secs(-wait_secs))) {
                let printed = planned.printed_as().map(|trip| &self.network()[trip]);
                let trip = MissedTrip {
                    direction,
                    start: planned.start,
                    end: planned.end(),
                    trip: printed.filter(|trip| trip.frequencies.is_empty()).map(|trip| trip.id.clone()),
                };
                if planned.direction(self.network()) == direction
                    && self.own_bus(&trip).map_or(is_short, |bus| Self::is_failing(bus, &trip))
                {
                    trips.push(trip);
                }
            }
        }
        trips
    }

    /// Returns the bus that is on a trip, or that is to make it next.
    fn own_bus(&self, trip: &MissedTrip) -> Option<&BusStatus> {
        let index = self.network().trip(trip.trip.as_ref()?)?;
        let is_its_own = |bus: &&BusStatus| {
            bus.next_trip.or(bus.location.trip).is_some_and(|own| self.network().are_alike(own, index))
        };
        self.buses.iter().copied().find(is_its_own)
    }

    /// A bus that is running is only late, unless it has been heard at the terminal since it should have gone.
    fn is_failing(bus: &BusStatus, trip: &MissedTrip) -> bool {
        let is_staying =
            bus.is_about_to_start && bus.heard.secs_since(trip.start) >= LEAST_WAIT_SECS - MINUTE_SECS;
        is_staying || !(bus.is_running() || bus.is_in_doubt())
    }

    fn has_run(&self, trip: &MissedTrip) -> bool {
        let reach_secs = (self.headway_secs(trip.direction) / 2.0).min(MAX_STAND_IN_SECS);
        let stands_in = |departure: &Departure| {
            let is_in_its_place = departure.direction == trip.direction
                && departure.time.secs_since(trip.start).abs() <= reach_secs;
            is_in_its_place || (trip.trip.is_some() && departure.trip == trip.trip)
        };
        // Its feed says so, even where its pings are too few to be followed.
        let is_seen_on_it = |bus: &BusStatus| {
            let names_it = bus.next_trip.is_none() || bus.next_trip == bus.location.trip;
            names_it && !bus.is_about_to_start && bus.heard > trip.start
        };
        self.departures.iter().any(stands_in) || self.own_bus(trip).is_some_and(is_seen_on_it)
    }

    fn trouble(&self, trips: &[MissedTrip]) -> Option<Trouble> {
        let latest = trips.iter().max_by_key(|trip| trip.start)?;
        let since = trips.iter().map(|trip| trip.start).min()?;
        let network = self.network();
        let named_pattern =
            latest.trip.as_ref().and_then(|id| network.trip(id)).map(|trip| network[trip].pattern);
        let pattern = named_pattern.unwrap_or(self.leg(latest.direction)?.pattern);
        let bus = self.own_bus(latest).filter(|bus| bus.is_running() && bus.is_about_to_start);
        let due = clock(latest.start, &network.zone);
        let place = (pattern, network[pattern].calls[0].along_m);
        let others = match trips.len() {
            1 => String::new(),
            count => format!(" In all, {count} of the route's trips are missing."),
        };
        let trouble = self.minute.trouble_at(Kind::MissedTrip, since, place, |route, stop| {
            let summary = format!("The {due} from {stop}, on {route}, has not been seen to leave.{others}");
            let remedy = match bus {
                Some(bus) => format!("Ask the driver of {}, who has signed on to it, to leave.", bus.name()),
                None => format!(
                    "Check that its bus is reporting. If there is none, send a spare to {stop} or spread the others."
                ),
            };
            (summary, remedy)
        });
        let each = |route| cost::of_missing_bus(route, self.headway_secs(latest.direction));
        Some(Trouble {
            vehicle: bus.map(|bus| bus.vehicle.clone()),
            rider_minutes_per_hour: self
                .minute
                .measure(self.route)
                .map(|route| trips.len() as f64 * each(route)),
            ..trouble
        })
    }
}
