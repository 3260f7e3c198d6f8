//! Checks the configuration's values, as far as that needs no timetable.

use std::ops::RangeInclusive;

use unicode_normalization::char::is_combining_mark;

use super::{Config, Format, STANDARD_INPUT, Source};
use crate::base::problem::{Findings, suggest};
use crate::event::Stream;
use crate::model::whole_steps;

/// Each corridor is a metric label and a folder name.
const MAX_CORRIDORS: usize = 1_000;

const MAX_NAME_CHARS: usize = 64;

const MONEY: RangeInclusive<f64> = 0.0..=1e9;
const RIDERS_PER_HOUR: RangeInclusive<f64> = 0.0..=1e5;
const BUS_CAPACITY: RangeInclusive<f64> = 1.0..=1e4;
const SPARE_BUSES: RangeInclusive<f64> = 0.0..=1e4;

impl Config {
    /// Reports every mistake that can be found without the network.
    pub fn check(&self, findings: &mut Findings) {
        self.check_numbers(findings);
        self.check_planning(findings);
        self.check_feeds(findings);
        if self.cluster.is_some() || !self.networks.is_empty() {
            let remedy = "give [cluster] and [[networks]] together, and only to `run` or `check`";
            findings.error(self.problem("cluster", "this is not one network's file", remedy));
        }
        self.check_corridors(findings);
    }

    fn check_planning(&self, findings: &mut Findings) {
        if whole_steps(self.planning.headway_step_minutes, self.planning.slack_step_minutes).is_none() {
            let fault = "does not divide headway_step_minutes";
            let remedy = "make the headway step a multiple of it";
            findings.error(self.problem("planning.slack_step_minutes", fault, remedy));
        }
        if self.planning.period_starts.is_empty() {
            let remedy = "give at least one local time, such as \"03:00\"";
            findings.error(self.problem("planning.period_starts", "is empty", remedy));
        }
    }

    fn check_feeds(&self, findings: &mut Findings) {
        let mut has_input_reader = false;
        for stream in Stream::ALL {
            self.check_feed(stream, findings);
            let feed = self.feed(stream);
            let key = format!("{}.source", stream.name());
            let is_realtime = matches!(feed.source, Some(Source::Http(_)))
                || matches!(feed.format, Some(Format::GtfsRealtime | Format::Siri));
            if is_realtime && stream != Stream::Positions {
                let fault = format!("GTFS-Realtime and SIRI-VM carry no {}", stream.name().replace('_', " "));
                findings.error(self.problem(&key, fault, "give a file, a Kafka topic, or grpc://"));
            }
            if matches!(&feed.source, Some(Source::Files(paths)) if paths.contains(&STANDARD_INPUT.into())) {
                if has_input_reader {
                    findings.error(self.problem(
                        &key,
                        "another stream comes from standard input too",
                        "give a file",
                    ));
                }
                has_input_reader = true;
            }
            if stream != Stream::Taps && (feed.machines.is_some() || !feed.actions.is_empty()) {
                let fault = "machines and actions are about taps";
                findings.error(self.problem(stream.name(), fault, "move them to [taps]"));
            }
        }
    }

    fn check_feed(&self, stream: Stream, findings: &mut Findings) {
        let feed = self.feed(stream);
        let known: Vec<_> = stream.columns().iter().map(|column| column.names[0]).collect();
        for name in feed.columns.keys() {
            if !known.contains(&name.as_str()) {
                let key = format!("{}.columns.{name}", stream.name());
                let remedy =
                    suggest(name, known.iter().copied(), &format!("the keys are {}", known.join(", ")));
                findings.error(self.problem(key, "no such column is read", remedy));
            }
        }
        if let Some(name) = &feed.time_zone
            && feed.zone().is_none()
        {
            let key = format!("{}.time_zone", stream.name());
            let remedy = "use an IANA name, such as UTC or Europe/Paris";
            findings.error(self.problem(key, format_args!("{name:?} is not a time zone"), remedy));
        }
        let is_live = matches!(feed.source, Some(Source::Kafka(_) | Source::Http(_)));
        if is_live && feed.format == Some(Format::Csv) {
            let key = format!("{}.format", stream.name());
            findings.error(self.problem(
                key,
                "csv is for files",
                "use json, protobuf, gtfs_realtime or siri",
            ));
        }
    }

    fn check_corridors(&self, findings: &mut Findings) {
        if self.corridors.len() > MAX_CORRIDORS {
            let fault = format!("there are over {MAX_CORRIDORS}");
            findings.error(self.problem("corridors", fault, "join some of them"));
        }
        for (index, corridor) in self.corridors.iter().enumerate() {
            let name = &corridor.name;
            let key = format!("corridors[{index}].name");
            let is_plain =
                name.chars().all(|c| c.is_alphanumeric() || is_combining_mark(c) || "-_ ".contains(c));
            if !is_plain || name.trim().is_empty() || name.chars().count() > MAX_NAME_CHARS {
                let remedy = format!("use up to {MAX_NAME_CHARS} letters, digits, spaces, - and _");
                findings.error(self.problem(key, format!("{name:?} cannot be a name"), remedy));
            } else if self.corridors[..index].iter().any(|earlier| earlier.name == *name) {
                let remedy = "give each corridor its own name";
                findings.error(self.problem(key, format!("{name:?} is used twice"), remedy));
            }
        }
    }

    fn check_numbers(&self, findings: &mut Findings) {
        let mut check = |key: &str, value: f64, range: &RangeInclusive<f64>| {
            if !range.contains(&value) {
                let remedy = format!("give a number from {} to {}", range.start(), range.end());
                findings.error(self.problem(key, format_args!("{value} is out of range"), remedy));
            }
        };
        for (key, value, range) in self.numbers() {
            if let Some(value) = value {
                check(key, value, &range);
            }
        }
        for (key, by_route, range) in [
            ("demand.boardings_per_hour_by_route", &self.demand.boardings_per_hour_by_route, RIDERS_PER_HOUR),
            ("costs.capacity_by_route", &self.costs.capacity_by_route, BUS_CAPACITY),
            (
                "simulation.riders_per_hour_by_route",
                &self.simulation.riders_per_hour_by_route,
                RIDERS_PER_HOUR,
            ),
        ] {
            for (route, &value) in by_route {
                check(&format!("{key}.{route}"), value, &range);
            }
        }
        for (index, corridor) in self.corridors.iter().enumerate() {
            check(&format!("corridors[{index}].spare_buses"), corridor.spare_buses.into(), &SPARE_BUSES);
        }
    }

    /// Returns each key that holds one number, with its value and the range allowed.
    fn numbers(&self) -> Vec<(&'static str, Option<f64>, RangeInclusive<f64>)> {
        let Self { tracking, demand, costs, planning, holding, simulation, .. } = self;
        vec![
            ("positions.poll_secs", Some(self.positions.poll_secs), 0.1..=3_600.0),
            ("positions.stale_secs", self.positions.stale_secs, 0.5..=86_400.0),
            ("taps.stale_secs", self.taps.stale_secs, 0.5..=86_400.0),
            ("signal_events.stale_secs", self.signal_events.stale_secs, 0.5..=86_400.0),
            ("archive.max_gigabytes", Some(self.archive.max_gigabytes), 0.000_1..=1e6),
            ("tracking.max_offset_m", Some(tracking.max_offset_m), 10.0..=500.0),
            ("tracking.silence_secs", Some(tracking.silence_secs), 240.0..=1_800.0),
            ("tracking.reorder_secs", Some(tracking.reorder_secs), 0.0..=180.0),
            ("tracking.default_dwell_secs", Some(tracking.default_dwell_secs), 0.0..=600.0),
            ("tracking.min_coverage", Some(tracking.min_coverage), 0.0..=1.0),
            ("tracking.max_vehicles", Some(tracking.max_vehicles as f64), 1.0..=1e7),
            ("demand.boardings_per_hour", demand.boardings_per_hour, RIDERS_PER_HOUR),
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
            ("costs.capacity", Some(costs.capacity), BUS_CAPACITY),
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
            ("holding.max_hub_hold_secs", Some(holding.max_hub_hold_secs), 0.0..=1_800.0),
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
        ]
    }
}
