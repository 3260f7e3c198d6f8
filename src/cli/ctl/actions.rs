//! The commands that change the service, and the request that each makes.

use clap::Subcommand;

use super::signing::Signing;
use crate::proto::v1;
use crate::proto::v1::service_action::{self as asked, Kind};

#[derive(Subcommand)]
pub enum Action {
    /// Cancel trips, or the rest of a block
    Cancel {
        /// As `ctl trips` shows them
        #[arg(value_name = "TRIP", required_unless_present = "block")]
        trips: Vec<String>,
        /// Every trip of this block that has yet to start
        #[arg(long, value_name = "ID")]
        block: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Add a trip, on a block or with a spare bus
    AddTrip {
        /// The GTFS route_id
        route: String,
        /// When it leaves
        #[arg(value_name = "HH:MM")]
        start: String,
        /// The GTFS direction_id
        #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u32).range(0..=1))]
        direction: u32,
        /// The block whose bus makes it [default: a spare bus]
        #[arg(long, value_name = "ID")]
        block: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Move a trip, or give it slack at a stop
    Move {
        /// As `ctl trips` shows it
        trip: String,
        /// How many minutes later it leaves; negative for earlier
        #[arg(allow_negative_numbers = true, required_unless_present_any = ["to", "slack"])]
        minutes: Option<f64>,
        /// When it leaves
        #[arg(long, value_name = "HH:MM", conflicts_with = "minutes")]
        to: Option<String>,
        /// Have it wait this long at the stop given by --at
        #[arg(long, value_name = "MINUTES", requires = "at")]
        slack: Option<f64>,
        /// A GTFS stop_id
        #[arg(long, value_name = "STOP", requires = "slack")]
        at: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Turn a bus before the end of its trip, onto its trip back
    ShortTurn {
        /// As `ctl trips` shows it
        trip: String,
        /// The GTFS stop_id of its new last stop
        #[arg(long, value_name = "STOP")]
        at: String,
        #[command(flatten)]
        signing: Signing,
    },
    /// Have a trip pass the stops between two others
    Express {
        /// As `ctl trips` shows it
        trip: String,
        /// The GTFS stop_id of the last stop that it serves before
        #[arg(long, value_name = "STOP")]
        from: String,
        /// That of the first that it serves after
        #[arg(long, value_name = "STOP")]
        to: String,
        #[command(flatten)]
        signing: Signing,
    },
    /// Close stops, as for a diversion
    CloseStops {
        /// GTFS stop_id values
        #[arg(value_name = "STOP", required = true)]
        stops: Vec<String>,
        /// Only to this route; it can be given more than once [default: every route]
        #[arg(long, value_name = "ID")]
        route: Vec<String>,
        /// A local time, with its date if that is after the operating day [default: the end of that day]
        #[arg(long, value_name = "HH:MM")]
        until: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Put a bus on a block, or on some trips
    Assign {
        /// Its id in the feed
        bus: String,
        /// The block, of which it makes every trip that has yet to start
        #[arg(required_unless_present = "trip")]
        block: Option<String>,
        /// A trip that it makes; it can be given more than once
        #[arg(long, value_name = "TRIP")]
        trip: Vec<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Take a bus out of service, and cancel its trips until another is given them
    Withdraw {
        /// Its id in the feed
        bus: String,
        /// A trip that it was to make [default: the one that it names, and the rest of that block]
        #[arg(long, value_name = "TRIP")]
        trip: Vec<String>,
        /// When it is back [default: the end of the operating day]
        #[arg(long, value_name = "HH:MM")]
        until: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Run a date with another date's service
    RunAs {
        /// The date whose service is to run
        #[arg(value_name = "YYYY-MM-DD")]
        like: String,
        /// The date on which to run it [default: today]
        #[arg(long, value_name = "YYYY-MM-DD")]
        date: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
    /// Mark a place where buses lay over, so that they are not called stalled there
    MarkLayover {
        /// A GTFS stop_id
        #[arg(required_unless_present = "at")]
        stop: Option<String>,
        /// A place that is at no stop
        #[arg(long, num_args = 2, allow_negative_numbers = true, value_names = ["LATITUDE", "LONGITUDE"], conflicts_with = "stop")]
        at: Vec<f64>,
        /// When the mark lapses [default: in 90 days]
        #[arg(long, value_name = "YYYY-MM-DD")]
        until: Option<String>,
        #[command(flatten)]
        signing: Signing,
    },
}

impl Action {
    pub fn into_request(self) -> (v1::ServiceAction, Signing) {
        let text = Option::<String>::unwrap_or_default;
        let (kind, until, signing) = match self {
            Self::Cancel { trips, block, signing } => {
                (Kind::Cancel(asked::Cancel { trips, block_id: text(block) }), None, signing)
            }
            Self::AddTrip { route, start, direction, block, signing } => {
                let asked =
                    asked::AddTrip { route_id: route, direction_id: direction, start, block_id: text(block) };
                (Kind::AddTrip(asked), None, signing)
            }
            Self::Move { trip, minutes, to, slack, at, signing } => {
                let asked = asked::Move {
                    trip,
                    minutes: minutes.unwrap_or(0.0),
                    start: text(to),
                    slack_stop_id: text(at),
                    slack_minutes: slack.unwrap_or(0.0),
                };
                (Kind::Move(asked), None, signing)
            }
            Self::ShortTurn { trip, at, signing } => {
                (Kind::ShortTurn(asked::ShortTurn { trip, stop_id: at }), None, signing)
            }
            Self::Express { trip, from, to, signing } => {
                (Kind::Express(asked::Express { trip, from_stop_id: from, to_stop_id: to }), None, signing)
            }
            Self::CloseStops { stops, route, until, signing } => {
                (Kind::CloseStops(asked::CloseStops { stop_ids: stops, route_ids: route }), until, signing)
            }
            Self::Assign { bus, block, trip, signing } => (
                Kind::Assign(asked::Assign { vehicle_id: bus, block_id: text(block), trips: trip }),
                None,
                signing,
            ),
            Self::Withdraw { bus, trip, until, signing } => {
                (Kind::Withdraw(asked::Withdraw { vehicle_id: bus, trips: trip }), until, signing)
            }
            Self::RunAs { like, date, signing } => {
                (Kind::RunAs(asked::RunAs { like_date: like, date: text(date) }), None, signing)
            }
            Self::MarkLayover { stop, at, until, signing } => {
                let [latitude, longitude] = at.try_into().unwrap_or_default();
                (
                    Kind::MarkLayover(asked::MarkLayover { stop_id: text(stop), latitude, longitude }),
                    until,
                    signing,
                )
            }
        };
        (v1::ServiceAction { kind: Some(kind), until: text(until) }, signing)
    }
}
