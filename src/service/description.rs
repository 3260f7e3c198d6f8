//! An action in words, for the history and for whoever is asked to confirm it.

use super::action::Action;
use super::trip_name::TripName;
use crate::formats::words::{clock, listed, with_noun};
use crate::network::Network;

impl Action {
    pub fn summary(&self, network: &Network) -> String {
        let stop = |id| network.stop_label(id);
        match self {
            Self::Cancel { trips } => format!("cancel {}", some_trips(network, trips)),
            Self::AddTrip { route, start, block, .. } => {
                let bus = block.as_ref().map_or("a spare bus".to_owned(), |block| format!("block {block}"));
                format!("add a trip at {} on route {route}, with {bus}", clock(*start, &network.zone))
            }
            Self::Move { trip, start, slack } => {
                let mut words =
                    format!("start {} at {}", one_trip(network, trip), clock(*start, &network.zone));
                if let Some((at, minutes)) = slack {
                    words += &format!(", with {minutes} min of slack at {}", stop(at));
                }
                words
            }
            Self::ShortTurn { trip, last_stop, .. } => {
                format!("turn {} short at {}", one_trip(network, trip), stop(last_stop))
            }
            Self::Express { trip, from, to } => {
                format!("run {} express from {} to {}", one_trip(network, trip), stop(from), stop(to))
            }
            Self::CloseStops { routes, stops } => {
                let noun = if routes.len() == 1 { "route" } else { "routes" };
                let names = listed(stops.iter().map(|id| network.stop_label(id)));
                format!("close {names} to {noun} {}", listed(routes.iter().map(|id| &**id)))
            }
            Self::Assign { vehicle, trips } => {
                format!("put {} on {}", with_noun("bus", vehicle), some_trips(network, trips))
            }
            Self::Withdraw { vehicle, trips } => {
                let cancelled = trips
                    .first()
                    .map(|first| format!(", and cancel its trips from {}", one_trip(network, first)));
                format!("withdraw {}{}", with_noun("bus", vehicle), cancelled.unwrap_or_default())
            }
            Self::RunAs { date, like } => {
                format!("run {date} with the service of {}", like.strftime("%A %Y-%m-%d"))
            }
            Self::MarkLayover { name, .. } => format!("let buses lay over near {name}"),
        }
    }
}

fn one_trip(network: &Network, trip: &TripName) -> String {
    format!("the {} of route {}", clock(trip.start, &network.zone), trip.route)
}

fn some_trips(network: &Network, trips: &[TripName]) -> String {
    match trips {
        [] => "no trip".to_owned(),
        [only] => one_trip(network, only),
        [first, ..] => format!("{} trips from {}", trips.len(), one_trip(network, first)),
    }
}
