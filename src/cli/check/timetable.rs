//! Says what was understood of a timetable.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::base::ids::{CorridorId, RouteId};
use crate::base::text::printable;
use crate::formats::output::Maybe;
use crate::ingest::load::LoadedNetwork;

const MAX_ROUTES_SHOWN: usize = 12;

/// A network report is the size, dates and corridors of a loaded timetable.
#[derive(Serialize)]
pub struct NetworkReport {
    routes: usize,
    stops: usize,
    trips: usize,
    bus_routes: usize,
    bus_trips: usize,
    patterns: usize,
    links: usize,
    hubs: usize,
    signals: usize,
    time_zone: String,
    first_date: Option<jiff::civil::Date>,
    last_date: Option<jiff::civil::Date>,
    corridors: BTreeMap<CorridorId, Vec<RouteId>>,
}

impl NetworkReport {
    pub fn of(LoadedNetwork { network, settings, .. }: &LoadedNetwork) -> Self {
        let mut corridors = BTreeMap::new();
        for corridor in &settings.corridors {
            let route_ids = corridor.routes.iter().map(|&route| network[route].id.clone()).collect();
            corridors.insert(corridor.name.clone(), route_ids);
        }
        Self {
            routes: network.routes.len(),
            stops: network.stops.len(),
            trips: network.trips.len() + network.other_trips,
            bus_routes: network.bus_routes().count(),
            bus_trips: network.trips.len(),
            patterns: network.patterns.len(),
            links: network.links.len(),
            hubs: network.stops.iter().filter(|stop| stop.is_hub).count(),
            signals: network.signals.len(),
            time_zone: network.zone.iana_name().unwrap_or_default().to_owned(),
            first_date: network.dates().map(|(first, _)| first),
            last_date: network.dates().map(|(_, last)| last),
            corridors,
        }
    }
}

impl fmt::Display for NetworkReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { routes, stops, trips, time_zone, .. } = self;
        let first = Maybe(self.first_date);
        let last = Maybe(self.last_date);
        writeln!(
            f,
            "timetable  {routes} routes, {stops} stops, {trips} trips, {first} to {last}, {time_zone}"
        )?;
        let Self { bus_routes, patterns, links, hubs, signals, .. } = self;
        writeln!(
            f,
            "buses      {bus_routes} routes, {patterns} patterns, {links} links, {hubs} hub stops, {signals} priority signals"
        )?;
        for (name, routes) in &self.corridors {
            let shown: Vec<_> = routes.iter().take(MAX_ROUTES_SHOWN).map(|route| &**route).collect();
            let more = if shown.len() < routes.len() { ", …" } else { "" };
            writeln!(f, "corridor   {name}: {}{more}", printable(&shown.join(", ")))?;
        }
        Ok(())
    }
}
