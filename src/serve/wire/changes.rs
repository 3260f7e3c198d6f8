//! The messages that describe a change to the service.

use std::collections::BTreeSet;

use super::trips::trip_name;
use super::units::timestamp;
use crate::base::time::Time;
use crate::network::Network;
use crate::proto::v1;
use crate::proto::v1::service_action::{self as wire, Kind};
use crate::service::{Action, ServiceChange, TripName};

pub fn service_change(network: &Network, change: &ServiceChange) -> v1::ServiceChange {
    let ServiceChange { id, action, by, made, end } = change;
    let until = if action.is_open_ended() { local_time(network, *end) } else { String::new() };
    v1::ServiceChange {
        id: *id,
        kind: action.kind().to_owned(),
        summary: action.summary(network),
        action: Some(v1::ServiceAction { until, ..service_action(network, action) }),
        author: by.author.clone(),
        reason: by.reason.clone(),
        create_time: timestamp(*made),
        end_time: timestamp(*end),
        is_open_ended: action.is_open_ended(),
        route_ids: texts(BTreeSet::from_iter(action.routes())),
    }
}

/// The request that would make an action.
pub(super) fn service_action(network: &Network, action: &Action) -> v1::ServiceAction {
    let name = |trip: &TripName| trip_name(network, trip);
    let names = |trips: &[TripName]| trips.iter().map(name).collect();
    let kind = match action {
        Action::Cancel { trips } => Kind::Cancel(wire::Cancel { trips: names(trips), ..Default::default() }),
        Action::AddTrip { route, direction, start, block } => Kind::AddTrip(wire::AddTrip {
            route_id: route.to_string(),
            direction_id: (*direction).into(),
            start: local_time(network, *start),
            block_id: block.as_deref().unwrap_or_default().to_owned(),
        }),
        Action::Move { trip, start, slack } => {
            let (stop, slack_minutes) = slack.clone().unwrap_or_default();
            let start = local_time(network, *start);
            Kind::Move(wire::Move {
                trip: name(trip),
                minutes: 0.0,
                start,
                slack_stop_id: stop.to_string(),
                slack_minutes,
            })
        }
        Action::ShortTurn { trip, last_stop, .. } => {
            Kind::ShortTurn(wire::ShortTurn { trip: name(trip), stop_id: last_stop.to_string() })
        }
        Action::Express { trip, from, to } => Kind::Express(wire::Express {
            trip: name(trip),
            from_stop_id: from.to_string(),
            to_stop_id: to.to_string(),
        }),
        Action::CloseStops { routes, stops } => {
            Kind::CloseStops(wire::CloseStops { stop_ids: texts(stops), route_ids: texts(routes) })
        }
        Action::Assign { vehicle, trips } => Kind::Assign(wire::Assign {
            vehicle_id: vehicle.to_string(),
            trips: names(trips),
            ..Default::default()
        }),
        Action::Withdraw { vehicle, trips } => {
            Kind::Withdraw(wire::Withdraw { vehicle_id: vehicle.to_string(), trips: names(trips) })
        }
        Action::RunAs { date, like } => {
            Kind::RunAs(wire::RunAs { like_date: like.to_string(), date: date.to_string() })
        }
        Action::MarkLayover { position, .. } => Kind::MarkLayover(wire::MarkLayover {
            latitude: position.latitude,
            longitude: position.longitude,
            ..Default::default()
        }),
    };
    v1::ServiceAction { kind: Some(kind), until: String::new() }
}

pub(super) fn texts(ids: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    ids.into_iter().map(|id| id.to_string()).collect()
}

fn local_time(network: &Network, time: Time) -> String {
    time.civil(&network.zone).strftime("%Y-%m-%d %H:%M:%S").to_string()
}
