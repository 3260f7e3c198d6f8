//! Who drives each trip.

use jiff::civil::Date;

use super::{Network, Stint, TripIdx};
use crate::base::ids::RunId;

impl Stint {
    pub fn is_same_piece(&self, other: &Self) -> bool {
        self.run == other.run && self.piece == other.piece
    }
}

impl Network {
    /// A trip's stints on a service date, in order.
    pub fn stints(&self, trip: TripIdx, date: Date) -> impl Iterator<Item = &Stint> {
        let is_worked = move |stint: &&Stint| stint.service.is_none_or(|service| self[service].runs_on(date));
        self[trip].stints.iter().filter(is_worked)
    }

    /// The run whose driver takes a trip away from one of its calls.
    pub fn run_leaving(&self, trip: TripIdx, date: Date, call: usize) -> Option<&RunId> {
        let leaving_secs = f64::from(self[trip].start_secs) + self[trip].due_secs(call);
        let begun = self.stints(trip, date).take_while(|stint| f64::from(stint.start_secs) <= leaving_secs);
        begun.last().or_else(|| self.stints(trip, date).next()).map(|stint| &stint.run)
    }
}
