//! Turns the tables of a feed into patterns and trips.

use std::sync::Arc;

use indexmap::IndexSet;
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use rustc_hash::FxHashMap;

use super::gtfs::Feed;
use super::shape::Shape;
use super::signals::RawSignal;
use super::trip_builder::TripBuilder;
use super::{CallIdx, IdIndex, Network, PatternIdx, Stop, duplicates, hubs, links, signal_placement};
use crate::base::geo::{Bounds, LatLon, Map};
use crate::base::ids::Key;
use crate::base::problem::Findings;

impl Network {
    pub fn build(mut feed: Feed, raw_signals: Vec<RawSignal>, findings: &mut Findings) -> Self {
        let map = Map::centred_on(centre(&feed));
        feed.pair_directions(&map);
        feed.index_route_names();
        let stops = std::mem::take(&mut feed.stops).into_iter().map(|stop| Stop {
            id: stop.id,
            name: stop.name,
            point: stop.position.map(|position| map.point(position)),
            is_hub: false,
            station: stop.station,
            has_buses: false,
            has_other_modes: false,
        });
        let mut network = Self {
            agencies: feed.agencies,
            zone: feed.zone,
            map,
            bounds: Bounds::around([]),
            stops: stops.collect(),
            routes: feed.routes,
            patterns: Vec::new(),
            trips: Vec::new(),
            links: Vec::new(),
            call_keys: Vec::new(),
            signals: Vec::new(),
            calendars: feed.calendars,
            transfers: feed.transfers,
            empty_runs: Vec::new(),
            other_trips: 0,
            fingerprint: Key::default(),
            stop_ids: feed.stop_ids,
            route_ids: feed.route_ids,
            trip_ids: IdIndex::default(),
            empty_run_ids: IdIndex::default(),
            roads: RTree::new(),
        };
        let place = format!("{}/stop_times.txt", feed.name);
        let mut builder = TripBuilder::new(place, project_shapes(feed.shapes, &network.map), findings);
        // Sorted, so that the order of rows in the files changes no index.
        feed.trips.sort_by(|a, b| a.id.cmp(&b.id));
        for trip in feed.trips.into_iter().filter(|trip| !trip.is_repeated) {
            builder.add_trip(&mut network, trip);
        }
        network.arrange_patterns(&builder.finish());
        duplicates::warn(&network, &feed.name, findings);
        network.index_calls();
        network.index_roads();
        links::connect(&mut network);
        signal_placement::install(&mut network, raw_signals, findings);
        hubs::mark(&mut network);
        network.fingerprint = network.index_digest();
        network
    }

    fn index_calls(&mut self) {
        let mut keys = IndexSet::new();
        for call in self.patterns.iter_mut().flat_map(|pattern| &mut pattern.calls) {
            let (index, _) = keys.insert_full(call.key);
            call.index = CallIdx::new(index);
        }
        self.call_keys = keys.into_iter().collect();
    }

    fn index_roads(&mut self) {
        let mut roads = Vec::new();
        let mut corners = Vec::new();
        for (index, pattern) in self.patterns.iter().enumerate() {
            for chunk in pattern.shape.chunks() {
                let area = Rectangle::from_corners([chunk.low.0, chunk.low.1], [chunk.high.0, chunk.high.1]);
                roads.push(GeomWithData::new(area, PatternIdx::new(index)));
                corners.extend([chunk.low, chunk.high]);
            }
        }
        self.roads = RTree::bulk_load(roads);
        self.bounds = Bounds::around(corners);
    }
}

/// The feed's shapes on the map, without those that go nowhere.
fn project_shapes(shapes: FxHashMap<String, Vec<LatLon>>, map: &Map) -> FxHashMap<String, Arc<Shape>> {
    let mut projected = FxHashMap::default();
    for (id, positions) in shapes {
        let points = positions.into_iter().map(|position| map.point(position)).collect();
        if let Some(shape) = Shape::new(points) {
            projected.insert(id, Arc::new(shape));
        }
    }
    projected
}

/// The median of the stops, which a few misplaced ones do not move.
fn centre(feed: &Feed) -> LatLon {
    let median = |part: fn(LatLon) -> f64| {
        let mut values: Vec<_> = feed.stops.iter().filter_map(|stop| stop.position.map(part)).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied().unwrap_or(0.0)
    };
    LatLon { latitude: median(|at| at.latitude), longitude: median(|at| at.longitude) }
}
