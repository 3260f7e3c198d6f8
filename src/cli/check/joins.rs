//! Whether the ids and dates of the positions, the taps and the timetable will meet.

use std::collections::BTreeSet;

use crate::base::ids::VehicleId;
use crate::base::problem::{Findings, Problem, suggest};
use crate::event::{Event, Stream};
use crate::network::Network;
use crate::replay::Span;

const VEHICLES_KEPT: usize = 100_000;

#[derive(Default)]
pub struct Joins {
    /// For positions and taps.
    vehicles: [BTreeSet<VehicleId>; 2],
    spans: [Span; 2],
    trips: Names,
    routes: Names,
}

#[derive(Default)]
struct Names {
    given: u64,
    unknown: u64,
    first_unknown: Option<String>,
}

impl Names {
    fn count(&mut self, id: Option<&str>, is_known: impl Fn(&str) -> bool) {
        self.given += u64::from(id.is_some());
        if let Some(id) = id.filter(|id| !is_known(id)) {
            self.unknown += 1;
            self.first_unknown.get_or_insert_with(|| id.to_owned());
        }
    }

    /// A few unknown ids are depot runs and extra trips.
    fn fault(&self, kind: &str) -> Option<(String, &str)> {
        let (Self { given, unknown, .. }, example) = (self, self.first_unknown.as_deref()?);
        let fault =
            format!("{unknown} of {given} name a {kind} that the timetable lacks, such as {example:?}");
        (5 * unknown > *given).then_some((fault, example))
    }
}

impl Joins {
    pub fn add(&mut self, network: &Network, event: &Event) {
        let (vehicle, stream) = match event {
            Event::Ping(ping) => {
                self.trips.count(ping.trip.as_deref(), |id| network.trip(id).is_some());
                self.routes.count(ping.route.as_deref(), |id| network.route(id).is_some());
                (Some(&ping.vehicle), Stream::Positions as usize)
            }
            Event::Tap(tap) => (tap.vehicle.as_ref(), Stream::Taps as usize),
        };
        self.spans[stream].include(Some(event.time()));
        let vehicles = &mut self.vehicles[stream];
        vehicles.extend(vehicle.filter(|_| vehicles.len() < VEHICLES_KEPT).cloned());
    }

    pub fn span(&self, stream: Stream) -> Span {
        self.spans[stream as usize]
    }

    pub fn report(&self, network: &Network, findings: &mut Findings) {
        if let Some((fault, _)) = self.trips.fault("trip") {
            findings.warn(Problem::new(
                "positions",
                fault,
                "they are followed by route and position; check that the GTFS is current",
            ));
        }
        if let Some((fault, example)) = self.routes.fault("route") {
            let remedy = suggest(
                example,
                network.routes.iter().map(|route| &*route.id),
                "use route_id values from routes.txt",
            );
            findings.warn(Problem::new("positions", fault, remedy));
        }
        let [tracked, tapped] = &self.vehicles;
        let shared = tapped.intersection(tracked).count();
        if let Some((stray, known)) =
            tapped.difference(tracked).next().zip(tracked.first()).filter(|_| 2 * shared < tapped.len())
        {
            let fault = format!(
                "only {shared} of the vehicles that have taps are in the positions: {:?} is not, where {:?} is",
                &**stray, &**known
            );
            findings.warn(Problem::new(
                "taps",
                fault,
                "give both the same ids, or a machine table as taps.machines",
            ));
        }
        if let [Span(Some(pings)), Span(Some(taps))] = self.spans
            && (pings.1 < taps.0 || taps.1 < pings.0)
        {
            findings.warn(Problem::new(
                "taps",
                "they share no time with the positions",
                "export the same days, and check both time zones",
            ));
        }
    }
}
