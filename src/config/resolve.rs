//! Resolves the configuration's ids against a network.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::Config;
use super::simulation::{Conditions, Kind};
use crate::base::problem::{Findings, suggest};
use crate::engine::settings::{Corridor, Settings};
use crate::network::{Network, RouteIdx};

impl Config {
    /// Returns the engine's settings, with each id as the timetable has it.
    pub fn settings(&self, network: &Network, findings: &mut Findings) -> Settings {
        let mut resolver = Resolver { config: self, network, findings };
        let corridors = resolver.corridors();
        let mut demand = self.demand.clone();
        demand.boardings_per_hour_by_route =
            resolver.by_route("demand.boardings_per_hour_by_route", &demand.boardings_per_hour_by_route);
        let mut costs = self.costs.clone();
        costs.capacity_by_route = resolver.by_route("costs.capacity_by_route", &costs.capacity_by_route);
        let mut planning = self.planning.clone();
        if let Some(ids) = &mut planning.slack_stops {
            *ids = ids.iter().filter_map(|id| resolver.stop_id("planning.slack_stops", id)).collect();
        }
        let turning = planning.short_turn_stops.iter();
        planning.short_turn_stops =
            turning.filter_map(|id| resolver.stop_id("planning.short_turn_stops", id)).collect();
        let mut holding = self.holding.clone();
        holding.control_stops = holding
            .control_stops
            .iter()
            .filter_map(|id| resolver.stop_id("holding.control_stops", id))
            .collect();
        let tracking = self.tracking.clone();
        Settings {
            tracking,
            demand,
            costs,
            planning,
            holding,
            corridors,
            corridors_by_route: OnceLock::new(),
            has_taps: self.taps.source.is_some(),
            ridership: Arc::default(),
            connections: Arc::default(),
        }
    }

    /// Returns the simulation's settings, with each id as the timetable has it.
    pub fn conditions(&self, network: &Network, findings: &mut Findings) -> Conditions {
        let mut resolver = Resolver { config: self, network, findings };
        let mut conditions = self.simulation.clone();
        conditions.riders_per_hour_by_route =
            resolver.by_route("simulation.riders_per_hour_by_route", &conditions.riders_per_hour_by_route);
        conditions.rail_stations.retain(|id| resolver.stop_id("simulation.rail_stations", id).is_some());
        for incident in &mut conditions.incidents {
            let key = "simulation.incidents";
            let target = match incident.kind {
                Kind::Surge | Kind::Breakdown => resolver.route_id(key, &incident.target),
                Kind::SlowLink => resolver.stop_id(key, &incident.target),
                Kind::DeadSignal => resolver.signal_id(key, &incident.target),
            };
            incident.target = target.unwrap_or_default();
        }
        conditions
    }
}

/// A resolver looks ids up in a network, and reports each unknown one under the key that it came from.
struct Resolver<'a> {
    config: &'a Config,
    network: &'a Network,
    findings: &'a mut Findings,
}

impl Resolver<'_> {
    fn report(&mut self, key: &str, fault: &str, remedy: &str) {
        self.findings.error(self.config.problem(key, fault, remedy));
    }

    fn stop_id(&mut self, key: &str, id: &str) -> Option<String> {
        let network = self.network;
        if let Some(stop) = network.stop(id) {
            return Some(network[stop].id.to_string());
        }
        let known = network.stops.iter().map(|stop| &*stop.id);
        let remedy = suggest(id, known, "use stop_id values from stops.txt");
        self.report(key, &format!("stop {id:?} is not in the timetable"), &remedy);
        None
    }

    fn signal_id(&mut self, key: &str, id: &str) -> Option<String> {
        let known: Vec<_> = self.network.signals.iter().map(|signal| &*signal.id).collect();
        if known.contains(&id) {
            return Some(id.to_owned());
        }
        let remedy = suggest(id, known, "use signal_id values from the signals file");
        self.report(key, &format!("there is no signal {id:?}"), &remedy);
        None
    }

    fn route(&mut self, key: &str, id: &str) -> Option<RouteIdx> {
        let network = self.network;
        if let Some(route) = network.route(id)
            && !network[route].patterns.is_empty()
        {
            return Some(route);
        }
        let known = network.bus_routes().map(|route| &*network[route].id);
        let remedy = suggest(id, known, "use route_id values from routes.txt");
        self.report(key, &format!("the timetable has no bus route {id:?}"), &remedy);
        None
    }

    fn route_id(&mut self, key: &str, id: &str) -> Option<String> {
        let route = self.route(key, id)?;
        Some(self.network[route].id.to_string())
    }

    /// Resolves the keys of a table that has a number for each route.
    fn by_route(&mut self, key: &str, table: &BTreeMap<String, f64>) -> BTreeMap<String, f64> {
        let mut resolved = BTreeMap::new();
        for (id, &value) in table {
            if let Some(id) = self.route_id(key, id) {
                resolved.insert(id, value);
            }
        }
        resolved
    }

    fn corridors(&mut self) -> Vec<Corridor> {
        let config = self.config;
        let whole_network = [super::Corridor { name: "all".to_owned(), ..super::Corridor::default() }];
        let configured = if config.corridors.is_empty() { &whole_network[..] } else { &config.corridors };
        let mut owners = BTreeMap::new();
        let mut corridors = Vec::new();
        for (index, corridor) in configured.iter().enumerate() {
            let key = format!("corridors[{index}].routes");
            let routes = self.corridor_routes(&key, corridor.routes.as_deref());
            for &route in &routes {
                if let Some(owner) = owners.insert(route, &corridor.name) {
                    let fault = format!("route {} is already in corridor {owner:?}", self.network[route].id);
                    self.report(&key, &fault, "a route can follow only one corridor's plan");
                }
            }
            corridors.push(Corridor {
                name: corridor.name.as_str().into(),
                routes,
                spare_buses: corridor.spare_buses,
                mode: config.mode.unwrap_or(corridor.mode),
            });
        }
        corridors
    }

    /// Returns the routes named, or every bus route if there is no list, in the order of their ids.
    fn corridor_routes(&mut self, key: &str, ids: Option<&[String]>) -> Vec<RouteIdx> {
        if let Some([]) = ids {
            self.report(key, "is empty", "list route ids, or leave the key out for all");
        }
        let mut routes: Vec<_> = match ids {
            Some(ids) => ids.iter().filter_map(|id| self.route(key, id)).collect(),
            None => self.network.bus_routes().collect(),
        };
        routes.sort_by_key(|&route| &self.network[route].id);
        routes.dedup();
        routes
    }
}
