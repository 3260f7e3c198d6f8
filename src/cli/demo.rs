//! `headwayd demo`.

use std::net::SocketAddr;

use clap::{Args, value_parser};

use super::built_in::{scratch_folder, unpack};
use super::console::{Outcome, print};
use super::inputs::parsed;
use super::serving::Serving;
use crate::base::problem::Findings;
use crate::config::simulation::Incident;
use crate::config::{Config, Corridor, Source};
use crate::daemon::{Daemon, Demo, Role};
use crate::engine::settings::Planning;
use crate::ingest::load::LoadedNetwork;
use crate::sim::towns;
use crate::sim::trial::Trial;

const FIRST_MORNING: jiff::civil::Date = jiff::civil::date(2026, 3, 9);
/// Time runs fast, and a person needs a minute or so to read a proposal.
const PROPOSAL_LIFE_MINUTES: f64 = 40.0;
/// Spare buses give the operator something to do about the peak.
const SPARE_BUSES: u32 = 2;

#[derive(Args)]
pub struct DemoArgs {
    #[command(flatten)]
    serving: Serving,
    /// How many times faster than life the buses run
    #[arg(long, value_name = "FACTOR", default_value_t = 24, value_parser = value_parser!(u32).range(1..=10_000))]
    speed: u32,
    /// Another seed brings other riders and traffic
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Leave out the morning's incidents
    #[arg(long)]
    calm: bool,
    /// Add an incident, such as breakdown:A@07:30+60
    #[arg(long, value_name = "KIND:ID@HH:MM+MINUTES[xFACTOR]", value_parser = parsed::<Incident>)]
    incident: Vec<Incident>,
}

pub fn demo(args: &DemoArgs) -> Outcome {
    let daemon = Daemon::new()?;
    args.serving.start_logging()?;
    // A reload reads these files again, so they stay until the daemon stops.
    let folder = scratch_folder()?;
    let config_path = unpack(&towns::corridor(), folder.path())?;
    let mut findings = Findings::default();
    let Some(mut config) = Config::read(&config_path, &mut findings) else { return Err(findings) };
    adapt_for_demo(args, &mut config);
    let (loaded, mut findings) = LoadedNetwork::load(&config, findings)?;
    let conditions = config.conditions(&loaded.network, &mut findings);
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    let trial = Trial::new(loaded.network.clone(), &loaded.settings, conditions, FIRST_MORNING);
    // The demo goes on even if nobody is reading this.
    let greet = |grpc, http| drop(print(&greeting(args, &trial.conditions.incidents, grpc, http)));
    let demo = Demo { trial: trial.clone(), seed: args.seed, speed: args.speed };
    daemon.run(config, Role::Alone(loaded, Some(Box::new(demo))), greet)
}

fn adapt_for_demo(args: &DemoArgs, config: &mut Config) {
    args.serving.apply(config);
    config.origin = None;
    config.is_simulated = true;
    config.positions.source = Some(Source::Push);
    config.taps.source = Some(Source::Push);
    config.planning.proposal_life_minutes = PROPOSAL_LIFE_MINUTES;
    config.planning.min_gain = Planning::default().min_gain;
    config.corridors =
        vec![Corridor { name: "all".to_owned(), spare_buses: SPARE_BUSES, ..Corridor::default() }];
    if args.calm {
        config.simulation.incidents.clear();
    }
    config.simulation.incidents.extend(args.incident.iter().cloned());
}

fn greeting(args: &DemoArgs, incidents: &[Incident], grpc: SocketAddr, http: SocketAddr) -> String {
    let schedule: String = if incidents.is_empty() {
        "  nothing goes wrong\n".to_owned()
    } else {
        incidents.iter().map(|incident| format!("  {incident}\n")).collect()
    };
    format!(
        "headwayd is watching a SIMULATED corridor: a trunk with signal priority, two feeders and a rail station.\n\
         It plays a morning from 07:05, Shanghai time, at {speed} times real speed, over and over. In it:\n{schedule}\n\
         Open http://{http}/ and approve a proposal: the buses will follow it. Or try\n  \
         headwayd ctl --grpc {grpc} status\n  \
         headwayd ctl --grpc {grpc} holds\n  \
         headwayd ctl --grpc {grpc} watch-misses\n  \
         curl -s http://{http}/metrics\n\n\
         Ctrl-C stops it.\n",
        speed = args.speed
    )
}
