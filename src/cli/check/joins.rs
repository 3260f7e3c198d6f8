//! Whether the ids and dates of the positions, the taps and the timetable will meet.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::ids::VehicleId;
use crate::base::problem::{Findings, Problem, suggest};
use crate::engine::timetable_fit::TimetableFit;
use crate::event::{Event, Ping, Stream};
use crate::ingest::span::Span;
use crate::network::{Network, TripIdx};

const MAX_VEHICLES: usize = 100_000;
/// One id in this many may be unknown without a warning, since depot runs and extra trips have such ids.
const IDS_PER_TOLERATED_UNKNOWN: u64 = 5;

/// Joins are the ids and times seen in the records, by which the streams and the timetable are matched.
#[derive(Default)]
pub struct Joins {
    /// The vehicles of each stream, indexed by [`Stream`].
    vehicles: [BTreeSet<VehicleId>; Stream::ALL.len()],
    spans: [Span; Stream::ALL.len()],
    trips: IdCounts,
    routes: IdCounts,
    /// The trip that each vehicle last named.
    latest_trips: BTreeMap<VehicleId, TripIdx>,
    pub timetable_fit: TimetableFit,
}

/// Id counts say how many records named a trip or a route, and how many named one that the timetable lacks.
#[derive(Default)]
struct IdCounts {
    given: u64,
    unknown: u64,
    first_unknown: Option<String>,
}

impl IdCounts {
    fn count(&mut self, id: Option<&str>, is_known: impl Fn(&str) -> bool) {
        let Some(id) = id else { return };
        self.given += 1;
        if !is_known(id) {
            self.unknown += 1;
            self.first_unknown.get_or_insert_with(|| id.to_owned());
        }
    }

    /// Returns a message and an example, if too many ids are unknown.
    fn fault(&self, kind: &str) -> Option<(String, &str)> {
        let Self { given, unknown, first_unknown } = self;
        if IDS_PER_TOLERATED_UNKNOWN * unknown <= *given {
            return None;
        }
        let example = first_unknown.as_deref()?;
        let fault =
            format!("{unknown} of {given} name a {kind} that the timetable lacks, such as {example:?}");
        Some((fault, example))
    }
}

impl Joins {
    pub fn add(&mut self, network: &Network, event: &Event) {
        let (vehicle, stream) = match event {
            Event::Ping(ping) => {
                self.trips
                    .count(ping.trip.as_deref(), |id| network.trip(id).is_some() || network.is_empty_run(id));
                self.routes.count(ping.route.as_deref(), |id| network.route(id).is_some());
                self.add_trip(network, ping);
                (Some(&ping.vehicle), Stream::Positions as usize)
            }
            Event::Tap(tap) => (tap.vehicle.as_ref(), Stream::Taps as usize),
            Event::Signal(_) => (None, Stream::SignalEvents as usize),
        };
        self.spans[stream].include(Some(event.time()));
        let vehicles = &mut self.vehicles[stream];
        if let Some(vehicle) = vehicle
            && vehicles.len() < MAX_VEHICLES
        {
            vehicles.insert(vehicle.clone());
        }
    }

    fn add_trip(&mut self, network: &Network, ping: &Ping) {
        let Some(trip) = ping.trip.as_deref().and_then(|id| network.trip(id)) else { return };
        let before = self.latest_trips.get(&ping.vehicle).copied();
        if before != Some(trip) && self.latest_trips.len() < MAX_VEHICLES {
            self.latest_trips.insert(ping.vehicle.clone(), trip);
            self.timetable_fit.add(network, trip, ping.time, before.is_some());
        }
    }

    pub fn span(&self, stream: Stream) -> Span {
        self.spans[stream as usize]
    }

    /// Warns of each join that will mostly fail.
    pub fn report(&self, network: &Network, findings: &mut Findings) {
        if let Some((fault, _)) = self.trips.fault("trip") {
            let remedy = "they are followed by route and position; check that the GTFS is current";
            findings.warn(Problem::new("positions", fault, remedy));
        }
        if let Some((fault, example)) = self.routes.fault("route") {
            let route_ids = network.routes.iter().map(|route| &*route.id);
            let remedy = suggest(example, route_ids, "use route_id values from routes.txt");
            findings.warn(Problem::new("positions", fault, remedy));
        }
        if let Some(fault) = self.vehicle_fault() {
            let remedy = "give both the same ids, or a machine table as taps.machines";
            findings.warn(Problem::new("taps", fault, remedy));
        }
        if self.are_times_disjoint() {
            let remedy = "export the same days, and check both time zones";
            findings.warn(Problem::new("taps", "they share no time with the positions", remedy));
        }
    }

    /// Returns a message if under half of the vehicles that have taps also have positions.
    fn vehicle_fault(&self) -> Option<String> {
        let [tracked, tapped, _] = &self.vehicles;
        let shared = tapped.intersection(tracked).count();
        if 2 * shared >= tapped.len() {
            return None;
        }
        let stray: &str = tapped.difference(tracked).next()?;
        let known: &str = tracked.first()?;
        Some(format!(
            "only {shared} of the vehicles that have taps are in the positions: {stray:?} is not, where {known:?} is"
        ))
    }

    fn are_times_disjoint(&self) -> bool {
        let [Span(Some((first_ping, last_ping))), Span(Some((first_tap, last_tap))), _] = self.spans else {
            return false;
        };
        last_ping < first_tap || last_tap < first_ping
    }
}
