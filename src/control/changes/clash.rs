//! Which actions cannot be in force together.

use crate::service::{Action, ServiceChange};

/// The first of the changes in force that a new action contradicts or repeats.
pub fn first<'a>(in_force: &'a [ServiceChange], new: &Action) -> Option<&'a ServiceChange> {
    in_force.iter().find(|old| clashes(&old.action, new, in_force))
}

fn clashes(old: &Action, new: &Action, in_force: &[ServiceChange]) -> bool {
    use Action::{
        AddTrip, Assign, Cancel, CloseStops, Express, MarkLayover, Move, RunAs, ShortTurn, Withdraw,
    };
    let share_a_trip = old.trips().any(|trip| new.trips().any(|other| other == trip));
    match (old, new) {
        (Withdraw { vehicle, .. }, Withdraw { vehicle: other, .. } | Assign { vehicle: other, .. }) => {
            vehicle == other
        }
        // A bus that has been withdrawn no longer holds the trips that it was given.
        (Assign { vehicle, .. }, Assign { .. }) => {
            let withdraws_it = |change: &ServiceChange| matches!(&change.action, Withdraw { vehicle: other, .. } if other == vehicle);
            share_a_trip && !in_force.iter().any(withdraws_it)
        }
        (Cancel { .. }, Assign { .. } | Cancel { .. } | Move { .. } | ShortTurn { .. } | Express { .. })
        | (Move { .. }, Move { .. })
        | (ShortTurn { .. }, Cancel { .. })
        | (ShortTurn { .. } | Express { .. }, ShortTurn { .. } | Express { .. }) => share_a_trip,
        (CloseStops { routes, stops }, CloseStops { routes: new_routes, stops: new_stops }) => {
            new_routes.iter().all(|route| routes.contains(route))
                && new_stops.iter().all(|stop| stops.contains(stop))
        }
        (RunAs { date, .. }, RunAs { date: other, .. }) => date == other,
        (AddTrip { .. }, AddTrip { .. }) | (MarkLayover { .. }, MarkLayover { .. }) => old == new,
        _ => false,
    }
}
