//! Who drives each trip.

use jiff::civil::Date;

use super::{Network, ServiceIdx, TripIdx};
use crate::base::ids::{PieceId, RunId};

/// A stint is one driver's time on one trip, which is all of it unless they are relieved on the way.
#[derive(Clone, Debug, PartialEq)]
pub struct Stint {
    /// The driver's work for the day.
    pub run: RunId,
    /// The part of that which they do without leaving the bus. It is empty if the feed does not say.
    pub piece: PieceId,
    /// A run's dates may differ from its trips'. It is absent if the timetable's calendars do not have them.
    pub service: Option<ServiceIdx>,
    /// In seconds of the service day.
    pub start_secs: u32,
}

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
