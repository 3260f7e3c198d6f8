//! Resolves the configuration's ids against a network.

use std::collections::BTreeMap;

use super::Config;
use super::simulation::{Conditions, Kind};
use crate::base::problem::{Findings, Problem, suggest};
use crate::engine::settings::{Corridor, Settings};
use crate::network::{Network, RouteIdx, StopIdx};

impl Config {
    pub fn settings(&self, network: &Network, findings: &mut Findings) -> Settings {
        let mut settings = Settings {
            tracking: self.tracking.clone(),
            demand: self.demand.clone(),
            costs: self.costs.clone(),
            planning: self.planning.clone(),
            holding: self.holding.clone(),
            corridors: self.resolve_corridors(network, findings),
            has_taps: self.taps.source.is_some(),
        };
        for (key, table) in [
            ("demand.boardings_per_hour_by_route", &mut settings.demand.boardings_per_hour_by_route),
            ("costs.capacity_by_route", &mut settings.costs.capacity_by_route),
        ] {
            let by_id = |(name, &value): (&String, &f64)| {
                Some((network[findings.keep(self.route(network, key, name))?].id.to_string(), value))
            };
            *table = table.iter().filter_map(by_id).collect();
        }
        let mut stop = |key: &str, id: &String| {
            Some(network[findings.keep(self.stop(network, key, id))?].id.to_string())
        };
        settings.planning.slack_stops = (self.planning.slack_stops.as_ref())
            .map(|ids| ids.iter().filter_map(|id| stop("planning.slack_stops", id)).collect());
        settings.holding.control_stops =
            self.holding.control_stops.iter().filter_map(|id| stop("holding.control_stops", id)).collect();
        settings
    }

    /// The simulation's settings, with each id as the timetable has it.
    pub fn conditions(&self, network: &Network, findings: &mut Findings) -> Conditions {
        let mut conditions = self.simulation.clone();
        let route =
            |key: &str, id: &str| self.route(network, key, id).map(|route| network[route].id.to_string());
        let stop = |key: &str, id: &str| self.stop(network, key, id).map(|stop| network[stop].id.to_string());
        let riders = self.simulation.riders_per_hour_by_route.iter();
        conditions.riders_per_hour_by_route = riders
            .filter_map(|(id, &riders)| {
                Some((findings.keep(route("simulation.riders_per_hour_by_route", id))?, riders))
            })
            .collect();
        conditions.rail_stations.retain(|id| findings.keep(stop("simulation.rail_stations", id)).is_some());
        for incident in &mut conditions.incidents {
            let (key, id) = ("simulation.incidents", &incident.target);
            let signals = || network.signals.iter().map(|signal| &*signal.id);
            let found = match incident.kind {
                Kind::Surge | Kind::Breakdown => route(key, id),
                Kind::SlowLink => stop(key, id),
                Kind::DeadSignal if signals().any(|signal| signal == id) => Ok(id.clone()),
                Kind::DeadSignal => Err(Problem::new(
                    self.place(key),
                    format_args!("there is no signal {id:?}"),
                    suggest(id, signals(), "use signal_id values from the signals file"),
                )),
            };
            incident.target = findings.keep(found).unwrap_or_default();
        }
        conditions
    }

    fn stop(&self, network: &Network, key: &str, id: &str) -> Result<StopIdx, Problem> {
        network.stop(id).ok_or_else(|| {
            let remedy =
                suggest(id, network.stops.iter().map(|stop| &*stop.id), "use stop_id values from stops.txt");
            Problem::new(self.place(key), format_args!("stop {id:?} is not in the timetable"), remedy)
        })
    }

    fn route(&self, network: &Network, key: &str, id: &str) -> Result<RouteIdx, Problem> {
        network.route(id).filter(|&route| !network[route].patterns.is_empty()).ok_or_else(|| {
            let remedy = suggest(
                id,
                network.bus_routes().map(|route| &*network[route].id),
                "use route_id values from routes.txt",
            );
            Problem::new(self.place(key), format_args!("the timetable has no bus route {id:?}"), remedy)
        })
    }

    fn resolve_corridors(&self, network: &Network, findings: &mut Findings) -> Vec<Corridor> {
        let whole_network = [super::Corridor { name: "all".to_owned(), ..super::Corridor::default() }];
        let mut owners = BTreeMap::new();
        let mut corridors = Vec::new();
        for (index, corridor) in
            if self.corridors.is_empty() { &whole_network[..] } else { &self.corridors }.iter().enumerate()
        {
            let key = format!("corridors[{index}].routes");
            let mut routes: Vec<_> = match &corridor.routes {
                Some(ids) => {
                    ids.iter().filter_map(|id| findings.keep(self.route(network, &key, id))).collect()
                }
                None => network.bus_routes().collect(),
            };
            routes.sort_by_key(|&route| &network[route].id);
            routes.dedup();
            if corridor.routes.as_ref().is_some_and(Vec::is_empty) {
                findings.error(Problem::new(
                    self.place(&key),
                    "is empty",
                    "list route ids, or leave the key out for all",
                ));
            }
            for (&route, owner) in
                routes.iter().filter_map(|route| Some((route, owners.insert(*route, &corridor.name)?)))
            {
                let fault = format!("route {} is already in corridor {owner:?}", network[route].id);
                findings.error(Problem::new(
                    self.place(&key),
                    fault,
                    "a route can follow only one corridor's plan",
                ));
            }
            let mode = self.mode.unwrap_or(corridor.mode);
            corridors.push(Corridor {
                name: corridor.name.as_str().into(),
                routes,
                spare_buses: corridor.spare_buses,
                mode,
            });
        }
        corridors
    }
}
