//! What the detectors look at.

use super::record::{Kind, Trouble};
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::engine::estimate::measurement::RouteMeasure;
use crate::engine::output::{CorridorSnapshot, RouteStatus};
use crate::engine::status::BusStatus;
use crate::network::{PatternIdx, RouteIdx};

/// A place is a pattern, and a distance along its shape in metres.
pub(super) type Place = (PatternIdx, f64);

/// A minute is a corridor's snapshot, with the service that is meant to run.
pub(super) struct Minute<'a> {
    pub context: CorridorContext<'a>,
    pub snapshot: &'a CorridorSnapshot,
    /// These are by route, for every route of the network.
    buses: Vec<Vec<&'a BusStatus>>,
    measures: Vec<Option<&'a RouteMeasure>>,
}

impl<'a> Minute<'a> {
    pub fn new(context: CorridorContext<'a>, snapshot: &'a CorridorSnapshot) -> Self {
        let network = context.network;
        let mut buses = vec![Vec::new(); network.routes.len()];
        for bus in &snapshot.buses {
            buses[network[bus.location.pattern].route.get()].push(bus);
        }
        let mut measures = vec![None; network.routes.len()];
        for measure in snapshot.measurement.iter().flat_map(|measurement| &measurement.routes) {
            measures[measure.route.get()] = Some(measure);
        }
        Self { context, snapshot, buses, measures }
    }

    pub fn buses_of(&self, route: RouteIdx) -> &[&'a BusStatus] {
        &self.buses[route.get()]
    }

    pub fn place(&self, bus: &BusStatus) -> Place {
        (bus.location.pattern, bus.location.along_m(&self.context.network[bus.location.pattern]))
    }

    pub fn now(&self) -> Time {
        self.snapshot.time
    }

    pub fn bus(&self, vehicle: &str) -> Option<&'a BusStatus> {
        let index = self.snapshot.buses.binary_search_by(|bus| (*bus.vehicle).cmp(vehicle)).ok()?;
        self.snapshot.buses.get(index)
    }

    pub fn routes(&self) -> impl Iterator<Item = (RouteIdx, &'a RouteStatus)> {
        self.context.corridor.routes.iter().copied().zip(&self.snapshot.routes)
    }

    /// This is absent while the route's demand is unknown.
    pub fn measure(&self, route: RouteIdx) -> Option<&'a RouteMeasure> {
        self.measures[route.get()]
    }

    pub fn headway_secs(&self, pattern: PatternIdx) -> Option<f64> {
        self.context.headway_secs(pattern)
    }

    /// Returns a trouble at a place on a pattern. `describe` is given the words for the route and for the nearest stop.
    pub fn trouble_at(
        &self,
        kind: Kind,
        since: Time,
        (pattern, along_m): Place,
        describe: impl FnOnce(&str, &str) -> (String, String),
    ) -> Trouble {
        let network = self.context.network;
        let pattern = &network[pattern];
        let stop = &network[pattern.calls[pattern.nearest_call(along_m)].stop];
        let destination = network.destination(pattern);
        let route = &network[pattern.route];
        let (summary, remedy) = describe(&format!("route {} toward {destination}", route.name), stop.label());
        Trouble {
            route: Some(route.id.clone()),
            stop: Some(stop.id.clone()),
            position: Some(network.map.lat_lon(pattern.shape.point_at(along_m))),
            ..Trouble::new(kind, since, summary, remedy)
        }
    }
}
