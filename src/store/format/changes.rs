//! People's changes to the service, as they are stored.

use jiff::civil::Date;

use super::events::LatLon;
use super::scalars::{Id, Millis};
use super::stored::{Stored, stored_type, stored_types};
use crate::service;

stored_types! {
    struct ServiceChange for service::ServiceChange {
        "id" => id: u64,
        "action" => action: ServiceAction,
        "by" => by: Attribution,
        "made" => made: Millis,
        "end" => end: Millis,
    }

    struct Attribution for service::Attribution {
        "author" => author: String,
        "reason" => reason: String,
        "request_id" => request_id: String,
    }

    enum ServiceAction for service::Action {
        "cancel" => Cancel {
            "trips" => trips: Vec<TripName>,
        },
        "add_trip" => AddTrip {
            "route" => route: Id,
            "direction" => direction: u8,
            "start" => start: Millis,
            "block" => block: Option<Id>,
        },
        "move" => Move {
            "trip" => trip: TripName,
            "start" => start: Millis,
            "slack" => slack: Option<(Id, f64)>,
        },
        "short_turn" => ShortTurn {
            "trip" => trip: TripName,
            "last_stop" => last_stop: Id,
            "back" => back: TurnBack,
        },
        "express" => Express {
            "trip" => trip: TripName,
            "from" => from: Id,
            "to" => to: Id,
        },
        "close_stops" => CloseStops {
            "routes" => routes: Vec<Id>,
            "stops" => stops: Vec<Id>,
        },
        "assign" => Assign {
            "vehicle" => vehicle: Id,
            "trips" => trips: Vec<TripName>,
        },
        "withdraw" => Withdraw {
            "vehicle" => vehicle: Id,
            "trips" => trips: Vec<TripName>,
        },
        "run_as" => RunAs {
            "date" => date: Date,
            "like" => like: Date,
        },
        "mark_layover" => MarkLayover {
            "position" => position: LatLon,
            "name" => name: String,
        },
    }

    struct TurnBack for service::TurnBack {
        "trip" => trip: TripName,
        "first_stop" => first_stop: Id,
    }

    struct TripName for service::TripName {
        "route" => route: Id,
        "id" => id: Id,
        "start" => start: Millis,
    }
}
