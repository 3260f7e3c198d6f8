//! Says what was understood of a timetable.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::base::ids::{CorridorId, RouteId};
use crate::ingest::load::LoadedNetwork;

#[derive(Serialize)]
pub struct NetworkReport {
    pub routes: usize,
    pub stops: usize,
    pub trips: usize,
    pub bus_routes: usize,
    bus_trips: usize,
    pub patterns: usize,
    pub links: usize,
    pub hubs: usize,
    pub signals: usize,
    pub time_zone: String,
    pub first_date: Option<jiff::civil::Date>,
    pub last_date: Option<jiff::civil::Date>,
    pub corridors: BTreeMap<CorridorId, Vec<RouteId>>,
}

impl NetworkReport {
    pub fn of(LoadedNetwork { network, settings, .. }: &LoadedNetwork) -> Self {
        let dates = || network.calendars.iter().flat_map(|calendar| calendar.landmarks());
        let route_ids = |routes: &[_]| {
            routes.iter().map(|&route: &crate::network::RouteIdx| network[route].id.clone()).collect()
        };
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
            first_date: dates().min(),
            last_date: dates().max(),
            corridors: settings
                .corridors
                .iter()
                .map(|corridor| (corridor.name.clone(), route_ids(&corridor.routes)))
                .collect(),
        }
    }
}
