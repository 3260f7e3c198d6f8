//! `headwayd simulate`.

mod sinks;

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args, value_parser};
use jiff::civil;

use self::sinks::Sinks;
use super::built_in::{scratch_folder, unpack};
use super::console::{Outcome, complain, print, print_json};
use super::inputs::{parsed, source};
use crate::base::problem::{Findings, Problem};
use crate::config::simulation::{Conditions, Incident};
use crate::config::{Config, Topic};
use crate::formats::output::rounded;
use crate::formats::text_table::TextTable;
use crate::ingest::load::LoadedNetwork;
use crate::replay::files::write_json;
use crate::replay::progress_bar;
use crate::sim::compare::compare;
use crate::sim::towns;
use crate::sim::trial::{Policy, Trial, busiest_date};

#[derive(Args)]
#[command(group(ArgGroup::new("result").required(true).multiple(true).args(["out", "kafka_positions", "compare"])))]
pub struct Simulate {
    /// A TOML configuration file, whose [simulation] table describes the day [default: the demo's corridor]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The timetable: a GTFS zip, folder or URL
    #[arg(long, value_name = "SOURCE")]
    gtfs: Option<String>,
    /// A table of the signals that give buses priority
    #[arg(long, value_name = "FILE")]
    signals: Option<PathBuf>,
    /// Invent a city with this many buses
    #[arg(long, value_name = "BUSES", conflicts_with_all = ["config", "gtfs", "signals"], value_parser = value_parser!(u32).range(1..=90_000))]
    city: Option<u32>,

    /// Write the day's positions and taps to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Send the positions to kafka://BROKERS/TOPIC
    #[arg(long, value_name = "TOPIC", value_parser = parsed::<Topic>)]
    kafka_positions: Option<Topic>,
    /// Send the taps to kafka://BROKERS/TOPIC
    #[arg(long, value_name = "TOPIC", requires = "kafka_positions", value_parser = parsed::<Topic>)]
    kafka_taps: Option<Topic>,
    /// Send at this many times real speed [default: as fast as possible]
    #[arg(long, value_name = "FACTOR", requires = "kafka_positions", value_parser = value_parser!(u32).range(1..))]
    speed: Option<u32>,
    /// Compare policies in closed loop, in place of writing a day
    #[arg(long, conflicts_with_all = ["out", "kafka_positions"])]
    compare: bool,
    /// How the day is run, or the policies to compare [default: planned, or all]
    #[arg(long, value_delimiter = ',', value_parser = policy_parser())]
    policy: Vec<Policy>,
    /// How many seeds to compare on
    #[arg(long, default_value_t = 30, requires = "compare", value_parser = value_parser!(u32).range(1..=10_000))]
    seeds: u32,
    /// The seed, or the first of them
    #[arg(long, default_value_t = 1)]
    seed: u32,

    /// The service date [default: one of the timetable's busiest]
    #[arg(long, value_name = "YYYY-MM-DD")]
    date: Option<civil::Date>,
    /// When scoring starts; buses run from up to 90 minutes before
    #[arg(long, value_name = "HH:MM")]
    from: Option<civil::Time>,
    /// When scoring ends; buses run for up to 90 minutes more
    #[arg(long, value_name = "HH:MM")]
    until: Option<civil::Time>,
    /// The buses that there are [default: what the timetable needs]
    #[arg(long, value_name = "BUSES")]
    fleet: Option<u32>,
    /// The share of drivers who ignore plans and holds [default: 0.1]
    #[arg(long, value_name = "SHARE")]
    ignoring_share: Option<f64>,
    /// Leave out the configuration's incidents
    #[arg(long)]
    calm: bool,
    /// Leave out its incidents, its peaks, and all randomness in running times
    #[arg(long)]
    regular: bool,
    /// Add a surge, breakdown, slow_link or dead_signal, such as surge:T@07:40+45x1.5
    #[arg(long, value_name = "KIND:ID@HH:MM+MINUTES[xFACTOR]", value_parser = parsed::<Incident>)]
    incident: Vec<Incident>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn policy_parser() -> impl TypedValueParser<Value = Policy> {
    let names = Policy::ALL.map(|policy| PossibleValue::new(policy.name()).help(policy.meaning()));
    PossibleValuesParser::new(names)
        .try_map(|name| Policy::ALL.into_iter().find(|policy| policy.name() == name).ok_or("unknown"))
}

impl Simulate {
    /// Returns the configuration with the flags laid over it, or `None` if its file cannot be read at all.
    fn config(&self, scratch: &Path, findings: &mut Findings) -> Result<Option<Config>, Problem> {
        let config = match (&self.config, &self.gtfs) {
            (Some(path), _) => Config::read(path, findings),
            (None, Some(_)) => Some(Config::default()),
            (None, None) => {
                let town = self.city.map_or_else(towns::corridor, towns::city);
                let path = unpack(&town, self.out.as_deref().unwrap_or(scratch))?;
                Config::read(&path, findings)
            }
        };
        let Some(mut config) = config else { return Ok(None) };
        config.origin = self.config.clone();
        config.gtfs.source = source("--gtfs", self.gtfs.as_slice())?.or(config.gtfs.source);
        config.signals.source = self.signals.clone().or(config.signals.source);
        self.adjust(&mut config.simulation);
        Ok(Some(config))
    }

    /// Loads the network, and sets up the day to simulate.
    fn load(&self) -> Result<(Config, Trial), Findings> {
        let scratch = scratch_folder()?;
        let mut findings = Findings::default();
        let Some(config) = self.config(scratch.path(), &mut findings)? else { return Err(findings) };
        let (LoadedNetwork { network, settings, .. }, mut findings) = LoadedNetwork::load(&config, findings)?;
        let conditions = config.conditions(&network, &mut findings);
        let date = match self.date.or_else(|| busiest_date(&network)) {
            Some(date) if !network.trips.is_empty() => date,
            _ => {
                let remedy = "check routes.txt and calendar.txt";
                findings.error(Problem::new("the timetable", "has no bus trip to simulate", remedy));
                return Err(findings);
            }
        };
        if !findings.errors.is_empty() {
            return Err(findings);
        }
        complain(&findings);
        Ok((config, Trial::new(network, &settings, conditions, date)))
    }

    fn adjust(&self, conditions: &mut Conditions) {
        conditions.from = self.from.or(conditions.from);
        conditions.until = self.until.or(conditions.until);
        conditions.fleet = self.fleet.or(conditions.fleet);
        conditions.ignoring_share = self.ignoring_share.unwrap_or(conditions.ignoring_share);
        if self.calm || self.regular {
            conditions.incidents.clear();
        }
        if self.regular {
            conditions.peaks.clear();
            conditions.variability = 0.0;
        }
        conditions.incidents.extend(self.incident.iter().cloned());
    }
}

pub fn simulate(args: &Simulate) -> Outcome {
    if !args.compare && args.policy.len() > 1 {
        return Err(
            Problem::new("--policy", "a day is run under one policy", "name one, or pass --compare").into()
        );
    }
    let (config, trial) = args.load()?;
    if args.compare { compare_policies(args, &trial) } else { simulate_day(args, &config, &trial) }
}

fn compare_policies(args: &Simulate, trial: &Trial) -> Outcome {
    let policies = if args.policy.is_empty() { &Policy::ALL[..] } else { &args.policy };
    let first_seed = u64::from(args.seed);
    let seeds = first_seed..first_seed + u64::from(args.seeds);
    let bar = progress_bar(args.seeds.into(), "simulating");
    let comparison = compare(trial, policies, seeds, &|| bar.inc(1))?;
    bar.finish_and_clear();
    if args.json { print_json(&comparison) } else { print(&comparison) }
}

fn simulate_day(args: &Simulate, config: &Config, trial: &Trial) -> Outcome {
    let seed = u64::from(args.seed);
    let policy = args.policy.first().copied().unwrap_or(Policy::Planned);
    let topics = [args.kafka_positions.clone(), args.kafka_taps.clone()];
    let mut sinks = Sinks::new(config, &trial.network.zone, args.out.as_deref(), topics, args.speed)?;
    let warm_state = trial.warm_up(seed, &[policy])?;
    let score = trial.run(seed, policy, &warm_state, &mut |events| sinks.write(events))?;
    let [positions, taps] = sinks.finish()?;

    let mut summary = serde_json::json!({
        "date": trial.date,
        "policy": policy,
        "seed": seed,
        "positions": positions,
        "taps": taps,
        "journeys": score.journeys,
        "trips": score.trips,
        "stop_visits": score.stop_visits,
        "priority_passages": score.priority_passages,
    });
    for (name, value) in score.figures(&trial.settings.costs) {
        summary[name] = rounded(value, 1).into();
    }
    if let Some(out) = &args.out {
        write_json(&out.join("score.json"), &summary)?;
    }
    if args.json {
        return print_json(&summary);
    }
    let mut table = TextTable::default();
    for (name, value) in summary.as_object().into_iter().flatten() {
        table.row([name.clone(), value.as_str().map_or_else(|| value.to_string(), str::to_owned)]);
    }
    print(&format_args!("A simulated day\n{}", table.left_aligned()))
}
