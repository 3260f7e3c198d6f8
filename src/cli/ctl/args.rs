//! The arguments of `headwayd ctl`.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, Subcommand};

use super::actions::Action;
use super::signing::Signing;
use crate::cli::pin::{Pin, parse_pin};
use crate::optimize::Method;

#[derive(Args)]
pub struct Ctl {
    /// The daemon's gRPC address
    #[arg(
        long,
        global = true,
        env = "HEADWAYD_GRPC",
        value_name = "ADDR",
        default_value = "127.0.0.1:50051"
    )]
    pub grpc: String,
    /// The corridor; it can be left out if there is only one
    #[arg(
        long,
        global = true,
        env = "HEADWAYD_CORRIDOR",
        value_name = "NAME",
        default_value = "",
        hide_default_value = true
    )]
    pub corridor: String,
    /// A bearer token; prefer the variable, which other users cannot see
    #[arg(long, global = true, env = "HEADWAYD_TOKEN", hide_env_values = true, value_name = "SECRET")]
    pub token: Option<String>,
    /// Use TLS, trusting this PEM certificate
    #[arg(long, global = true, env = "HEADWAYD_CA", value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, global = true, value_name = "FILE", requires_all = ["ca", "key"])]
    pub certificate: Option<PathBuf>,
    /// Its private key
    #[arg(long, global = true, value_name = "FILE", requires = "certificate")]
    pub key: Option<PathBuf>,
    /// How long to wait for a reply
    #[arg(long, global = true, value_name = "SECS", default_value_t = 120, value_parser = clap::value_parser!(u64).range(1..86_400))]
    pub timeout_secs: u64,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Print every field and row, with ids and UTC times, in place of a summary
    #[arg(long, global = true, conflicts_with = "json")]
    pub full: bool,
    #[command(subcommand)]
    pub call: Call,
}

#[derive(Subcommand)]
pub enum Call {
    /// List the corridors
    Corridors,
    /// How the corridor is doing, and why
    Status,
    /// What needs attention, the most urgent first
    Incidents {
        /// Add those that have closed today
        #[arg(long)]
        with_closed: bool,
    },
    /// Say that you have taken an incident in hand
    Acknowledge {
        /// As `ctl incidents` shows it
        incident_id: String,
        /// Who is taking it
        #[arg(long, env = "USER", default_value = "", hide_default_value = true)]
        author: String,
    },
    /// Say that an incident is false, which takes it off the lists
    Dismiss {
        /// As `ctl incidents` shows it
        incident_id: String,
        /// Who says so
        #[arg(long, env = "USER", default_value = "", hide_default_value = true)]
        author: String,
    },
    /// The trips that are under way or soon to start
    Trips {
        /// GTFS route_id values [default: all]
        route_ids: Vec<String>,
        /// Only this block
        #[arg(long, value_name = "ID")]
        block: Option<String>,
        /// How far ahead to look
        #[arg(long, default_value_t = 120)]
        horizon_minutes: u32,
    },
    #[command(flatten)]
    Change(Action),
    /// The changes to the service that are in force
    Changes,
    /// Give a closure, a withdrawal or a layover's place another end
    Extend {
        /// As `ctl changes` shows it
        change_id: u64,
        /// A local time, with its date if that is after the operating day
        #[arg(long, value_name = "HH:MM")]
        until: String,
        #[command(flatten)]
        signing: Signing,
    },
    /// End a change now
    Undo {
        /// As `ctl changes` shows it
        change_id: u64,
        #[command(flatten)]
        signing: Signing,
    },
    /// The figures of today and of the last 90 days
    Days,
    /// Write a day's report as one HTML file
    Report {
        /// The file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The day [default: the latest]
        #[arg(long, value_name = "YYYY-MM-DD")]
        date: Option<String>,
    },
    /// The efficiency rate of every minute of the period
    Efficiency,
    /// The running time of each link
    Links,
    /// Riders at each call
    Demand,
    /// The buses on a trip
    Vehicles,
    /// When each bus at or near a terminal or control stop should leave
    Holds,
    /// When each bus will reach the stops ahead of it
    Predictions {
        /// GTFS route_id values [default: all]
        route_ids: Vec<String>,
        /// Only this GTFS stop_id
        #[arg(long = "stop", value_name = "ID")]
        stop_id: Option<String>,
        /// Only this bus
        #[arg(long = "vehicle", value_name = "ID")]
        vehicle_id: Option<String>,
        /// How far ahead to look, up to 90
        #[arg(long, default_value_t = 30)]
        horizon_minutes: u32,
        /// About how many to show; a bus's predictions are never split
        #[arg(long, default_value_t = 10_000)]
        page_size: u32,
        /// The next_page_token of the page before
        #[arg(long, default_value = "", hide_default_value = true)]
        page_token: String,
    },
    /// Each direction of the routes, with its stops, signals and buses
    Lines {
        /// GTFS route_id values [default: all]
        route_ids: Vec<String>,
        /// Include the trips of the last hour
        #[arg(long)]
        with_trails: bool,
    },
    /// The latest priority misses
    Misses {
        /// How many to show
        #[arg(long, default_value_t = 20)]
        page_size: u32,
        /// From the page before
        #[arg(long, default_value = "", hide_default_value = true)]
        page_token: String,
    },
    /// The plan in force, with its next departures
    Plan {
        /// How far ahead to list departures
        #[arg(long, default_value_t = 60)]
        horizon_minutes: u32,
    },
    /// The proposal that awaits a decision
    Proposal,
    /// Who changed the plan, when and why
    History,
    /// Plan the next hour, changing nothing
    Optimize {
        /// One method in place of all five
        #[arg(long, value_parser = PossibleValuesParser::new(Method::ALL.iter().map(|method| method.name())))]
        method: Option<String>,
        /// What if there were this many buses?
        #[arg(long, value_name = "BUSES")]
        fleet: Option<u32>,
        /// What if a route ran at this headway, and left at this offset?
        #[arg(long, value_name = "ROUTE=HEADWAY[@OFFSET]", value_parser = parse_pin)]
        pin: Vec<Pin>,
        /// What if demand were this many times the forecast?
        #[arg(long, value_name = "FACTOR")]
        demand_factor: Option<f64>,
    },
    /// Price a plan of your own, changing nothing
    Evaluate {
        #[command(flatten)]
        plan: OwnPlan,
        /// Time the transfers by the offsets
        #[arg(long)]
        coordinated: bool,
    },
    /// Put a proposal in force
    Approve {
        /// As `ctl proposal` shows it
        proposal_id: u64,
        #[command(flatten)]
        signing: Signing,
    },
    /// Discard a proposal
    Reject {
        /// As `ctl proposal` shows it
        proposal_id: u64,
        #[command(flatten)]
        signing: Signing,
    },
    /// Put a plan of your own in force
    Set {
        #[command(flatten)]
        plan: OwnPlan,
        /// The local time from which the plan starts no trip [default: in three hours]
        #[arg(long, value_name = "HH:MM")]
        until: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Make proposals hold a route at a headway or, with none, leave it alone
    Pin {
        /// The GTFS route_id
        route_id: String,
        /// The headway to hold
        headway_minutes: Option<f64>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Free a pinned route
    Unpin {
        /// The GTFS route_id
        route_id: String,
        #[command(flatten)]
        signing: Signing,
    },
    /// Go back to the timetable
    Revert {
        #[command(flatten)]
        signing: Signing,
    },
    /// Print the status whenever it changes
    WatchStatus,
    /// Print each version of the plan
    WatchPlan {
        /// Skip the first plan if it has this version
        #[arg(long, default_value_t = 0)]
        after_version: u64,
        /// How far ahead to list departures
        #[arg(long, default_value_t = 60)]
        horizon_minutes: u32,
    },
    /// Print the open incidents whenever they change
    WatchIncidents,
    /// Print the holding advice whenever it changes
    WatchHolds,
    /// Print each priority miss as it is found
    WatchMisses {
        /// Start with the kept misses after this one
        #[arg(long)]
        after_sequence: Option<u64>,
    },
    /// Write the plan in force, a proposal or your own plan as a GTFS zip
    Export {
        /// The zip to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The open proposal to export
        #[arg(long, default_value_t = 0, hide_default_value = true)]
        proposal_id: u64,
        #[command(flatten)]
        plan: OwnPlan,
    },
    /// Send records: one PushEventsRequest a line of standard input, as JSON
    Push,
    /// Read the timetable, signals, tokens and certificates again
    Reload {
        /// Take a timetable whose area the running buses are not in
        #[arg(long)]
        force: bool,
    },
}

#[derive(Args)]
pub struct OwnPlan {
    /// In minutes; routes left out run as they do now
    #[arg(value_name = "ROUTE=HEADWAY[@OFFSET]", value_parser = parse_pin)]
    pub routes: Vec<Pin>,
    /// Slack at a call of one of those routes
    #[arg(long, value_name = "ROUTE=MINUTES@CALL", value_parser = parse_slack, requires = "routes")]
    pub slack: Vec<SlackAt>,
}

/// This is the argument `ROUTE=MINUTES@CALL`: the slack that a route has at one of its calls.
#[derive(Clone)]
pub struct SlackAt {
    pub route: String,
    pub minutes: f64,
    pub call: u32,
}

fn parse_slack(text: &str) -> Result<SlackAt, &'static str> {
    let parse = || {
        let (route, rest) = text.rsplit_once('=')?;
        let (minutes, call) = rest.split_once('@')?;
        Some(SlackAt { route: route.to_owned(), minutes: minutes.parse().ok()?, call: call.parse().ok()? })
    };
    parse().ok_or("write ROUTE=MINUTES@CALL, such as T=1.5@6")
}
