//! Checks the configuration's values, and resolves its ids against a network.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::simulation::{Conditions, Kind};
use super::{Config, Format, Source};
use crate::base::problem::{Findings, Problem, suggest};
use crate::engine::settings::{Corridor, Settings};
use crate::event::Stream;
use crate::event::fields::{PING_COLUMNS, TAP_COLUMNS};
use crate::model::whole_steps;
use crate::network::{Network, RouteIdx, StopIdx};

/// Each corridor is a metric label and a folder name.
const MAX_CORRIDORS: usize = 1_000;
const MAX_NAME_CHARS: usize = 64;

impl Config {
    /// The checks that need no network.
    pub fn check(&self, findings: &mut Findings) {
        for (key, value, range) in self.numbers() {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                let remedy = format!("give a number from {} to {}", range.start(), range.end());
                findings.error(Problem::new(
                    self.place(key),
                    format_args!("{value} is out of range"),
                    remedy,
                ));
            }
        }
        let mut refuse = |key: &str, fault: &str, remedy: &str| {
            findings.error(Problem::new(self.place(key), fault, remedy))
        };
        if whole_steps(self.planning.headway_step_minutes, self.planning.slack_step_minutes).is_none() {
            refuse(
                "planning.slack_step_minutes",
                "does not divide headway_step_minutes",
                "make the headway step a multiple of it",
            );
        }
        if self.planning.period_starts.is_empty() {
            refuse("planning.period_starts", "is empty", "give at least one local time, such as \"03:00\"");
        }
        if matches!(self.taps.source, Some(Source::Http(_))) || self.taps.format == Some(Format::GtfsRealtime)
        {
            refuse("taps.source", "GTFS-Realtime carries no taps", "give a file, a Kafka topic, or grpc://");
        }
        for (stream, columns) in
            [(Stream::Positions, PING_COLUMNS.as_slice()), (Stream::Taps, TAP_COLUMNS.as_slice())]
        {
            let (feed, known) = (self.feed(stream), || columns.iter().map(|column| column.names[0]));
            for name in feed.columns.keys().filter(|name| !known().any(|known| known == *name)) {
                let remedy = suggest(
                    name,
                    known(),
                    &format!("the keys are {}", known().collect::<Vec<_>>().join(", ")),
                );
                refuse(&format!("{}.columns.{name}", stream.name()), "no such column is read", &remedy);
            }
            if feed.format == Some(Format::Csv)
                && matches!(feed.source, Some(Source::Kafka(_) | Source::Http(_)))
            {
                refuse(
                    &format!("{}.format", stream.name()),
                    "csv is for files",
                    "use json, protobuf or gtfs_realtime",
                );
            }
        }
        if self.positions.machines.is_some() || !self.positions.actions.is_empty() {
            refuse("positions", "machines and actions are about taps", "move them to [taps]");
        }
        if self.cluster.is_some() || !self.networks.is_empty() {
            refuse(
                "cluster",
                "this is not one network's file",
                "give [cluster] and [[networks]] together, and only to `run` or `check`",
            );
        }
        if self.corridors.len() > MAX_CORRIDORS {
            refuse("corridors", "there are over 1000", "join some of them");
        }
        for (index, corridor) in self.corridors.iter().enumerate() {
            let (name, key) = (&corridor.name, format!("corridors[{index}].name"));
            let is_plain = name.chars().all(|c| c.is_alphanumeric() || "-_ ".contains(c));
            if !is_plain || name.trim().is_empty() || name.chars().count() > MAX_NAME_CHARS {
                refuse(
                    &key,
                    &format!("{name:?} cannot be a name"),
                    "use up to 64 letters, digits, spaces, - and _",
                );
            } else if self.corridors[..index].iter().any(|earlier| earlier.name == *name) {
                refuse(&key, &format!("{name:?} is used twice"), "give each corridor its own name");
            }
        }
    }

    fn numbers(&self) -> Vec<(String, Option<f64>, RangeInclusive<f64>)> {
        let Self { tracking, demand, costs, planning, holding, simulation, .. } = self;
        const MONEY: RangeInclusive<f64> = 0.0..=1e9;
        const RIDERS: RangeInclusive<f64> = 0.0..=1e5;
        const SEATS: RangeInclusive<f64> = 1.0..=1e4;
        let fixed = [
            ("positions.poll_secs", Some(self.positions.poll_secs), 0.1..=3_600.0),
            ("positions.stale_secs", self.positions.stale_secs, 0.5..=86_400.0),
            ("taps.stale_secs", self.taps.stale_secs, 0.5..=86_400.0),
            ("tracking.max_offset_m", Some(tracking.max_offset_m), 10.0..=500.0),
            ("tracking.silence_secs", Some(tracking.silence_secs), 240.0..=1_800.0),
            ("tracking.reorder_secs", Some(tracking.reorder_secs), 0.0..=180.0),
            ("tracking.default_dwell_secs", Some(tracking.default_dwell_secs), 0.0..=600.0),
            ("tracking.min_coverage", Some(tracking.min_coverage), 0.0..=1.0),
            ("tracking.max_vehicles", Some(tracking.max_vehicles as f64), 1.0..=1e7),
            ("demand.boardings_per_hour", demand.boardings_per_hour, RIDERS),
            ("demand.tap_share", Some(demand.tap_share), 0.01..=1.0),
            ("demand.boarding_secs", demand.boarding_secs, 0.0..=60.0),
            ("demand.alighting_secs", demand.alighting_secs, 0.0..=60.0),
            ("demand.transfer_window_minutes", Some(demand.transfer_window_minutes), 0.0..=600.0),
            ("demand.transfer_walk_m", Some(demand.transfer_walk_m), 0.0..=5_000.0),
            ("demand.tap_silence_minutes", Some(demand.tap_silence_minutes), 5.0..=1_440.0),
            ("demand.max_tap_lateness_hours", Some(demand.max_tap_lateness_hours), 0.5..=48.0),
            ("demand.max_cards", Some(demand.max_cards as f64), 1.0..=1e9),
            ("costs.wait_value", Some(costs.wait_value), MONEY),
            ("costs.boarding_delay_value", Some(costs.boarding_delay_value), MONEY),
            ("costs.in_vehicle_value", Some(costs.in_vehicle_value), MONEY),
            ("costs.vehicle_cost", Some(costs.vehicle_cost), MONEY),
            ("costs.seat_cost", Some(costs.seat_cost), MONEY),
            ("costs.capacity", Some(costs.capacity), SEATS),
            ("planning.headway_step_minutes", Some(planning.headway_step_minutes), 0.25..=15.0),
            ("planning.slack_step_minutes", Some(planning.slack_step_minutes), 0.25..=15.0),
            ("planning.headway_range", Some(planning.headway_range), 0.0..=0.9),
            ("planning.max_slack_minutes", Some(planning.max_slack_minutes), 0.0..=30.0),
            ("planning.printed_headway_minutes", Some(planning.printed_headway_minutes), 0.0..=1_440.0),
            ("planning.min_layover_minutes", planning.min_layover_minutes, 0.0..=45.0),
            ("planning.review_minutes", Some(planning.review_minutes), 5.0..=1_440.0),
            ("planning.min_gain", Some(planning.min_gain), 0.0..=1.0),
            ("planning.min_plan_life_minutes", Some(planning.min_plan_life_minutes), 0.0..=1_440.0),
            ("planning.proposal_life_minutes", Some(planning.proposal_life_minutes), 1.0..=60.0),
            ("holding.max_hold_secs", Some(holding.max_hold_secs), 0.0..=900.0),
            ("holding.max_terminal_hold_secs", Some(holding.max_terminal_hold_secs), 0.0..=1_800.0),
            ("holding.min_layover_secs", Some(holding.min_layover_secs), 0.0..=1_800.0),
            ("simulation.riders_per_trip", Some(simulation.riders_per_trip), 0.0..=1_000.0),
            ("simulation.peak_factor", Some(simulation.peak_factor), 1.0..=10.0),
            ("simulation.transfer_share", Some(simulation.transfer_share), 0.0..=1.0),
            ("simulation.variability", Some(simulation.variability), 0.0..=4.0),
            ("simulation.boarding_secs", Some(simulation.boarding_secs), 0.0..=20.0),
            ("simulation.alighting_secs", Some(simulation.alighting_secs), 0.0..=20.0),
            ("simulation.ping_secs", Some(simulation.ping_secs.into()), 1.0..=300.0),
            ("simulation.ignoring_share", Some(simulation.ignoring_share), 0.0..=1.0),
            ("simulation.fleet", simulation.fleet.map(f64::from), 1.0..=1e5),
        ];
        let mut numbers: Vec<_> =
            fixed.into_iter().map(|(key, value, range)| (key.to_owned(), value, range)).collect();
        for (key, table, range) in [
            ("demand.boardings_per_hour_by_route", &demand.boardings_per_hour_by_route, RIDERS),
            ("costs.capacity_by_route", &costs.capacity_by_route, SEATS),
            ("simulation.riders_per_hour_by_route", &simulation.riders_per_hour_by_route, RIDERS),
        ] {
            numbers.extend(
                table.iter().map(|(route, &value)| (format!("{key}.{route}"), Some(value), range.clone())),
            );
        }
        let spares = self
            .corridors
            .iter()
            .enumerate()
            .map(|(index, corridor)| (index, Some(corridor.spare_buses.into())));
        numbers.extend(
            spares.map(|(index, spares)| (format!("corridors[{index}].spare_buses"), spares, 0.0..=1e4)),
        );
        numbers
    }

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
