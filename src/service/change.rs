//! A change that a person has made to the service, or has approved.

use std::sync::Arc;

use super::action::Action;
use super::attribution::Attribution;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::network::RouteIdx;
use crate::network::schedule::Substitutes;

/// The owner of a change that lasts this long is reminded of it, this long before its end.
const LONG_SECS: f64 = HOUR_SECS;
const REMINDER_SECS: f64 = 30.0 * MINUTE_SECS;

/// These are a corridor's changes in force, oldest first.
pub type ServiceChanges = Arc<Vec<ServiceChange>>;

/// A service change is one action, with its author, its reason and its end.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceChange {
    /// It rises with each of the corridor's changes.
    pub id: u64,
    pub action: Action,
    pub by: Attribution,
    pub made: Time,
    pub end: Time,
}

impl ServiceChange {
    /// From when its owner should be asked whether it is still needed, if they should be at all.
    pub fn reminder(&self, day_end: Time) -> Option<Time> {
        // A bus that is withdrawn for the rest of the day is meant to be back the next.
        let ends_with_the_day = matches!(self.action, Action::Withdraw { .. }) && self.end == day_end;
        let is_long = self.end.secs_since(self.made) >= LONG_SECS;
        (self.action.is_open_ended() && is_long && !ends_with_the_day)
            .then(|| self.end.plus_secs(-REMINDER_SECS))
    }
}

/// The other dates' services that a corridor's changes have its routes run.
pub fn substitutes(changes: &[ServiceChange], routes: &[RouteIdx]) -> Substitutes {
    let mut substitutes = Substitutes::new();
    for change in changes {
        if let Action::RunAs { date, like } = change.action {
            for &route in routes {
                substitutes.entry(route).or_default().insert(date, like);
            }
        }
    }
    substitutes
}
