//! The stretch of time that a file's records cover.

use std::fmt;

use jiff::ToSpan;

use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::network::Network;

/// A span is the first and last of some times, if there were any.
#[derive(Clone, Copy, Default)]
pub struct Span(pub Option<(Time, Time)>);

impl Span {
    pub fn include(&mut self, time: Option<Time>) {
        let Some(time) = time else { return };
        let (first, last) = self.0.unwrap_or((time, time));
        self.0 = Some((first.min(time), last.max(time)));
    }

    /// The problem with positions of this span, if the timetable has none of their dates.
    pub fn outside_timetable(self, network: &Network, place: impl fmt::Display) -> Option<Problem> {
        let (first, last) = network.dates()?;
        let (start, end) = self.0?;
        let from = start.civil(&network.zone).date();
        let to = end.civil(&network.zone).date();
        // The trips of the last date may run past midnight.
        if to >= first && from <= last.saturating_add(1.day()) {
            return None;
        }
        let fault =
            format!("the positions are from {from} to {to}, but the timetable runs from {first} to {last}");
        Some(Problem::new(place, fault, "use the GTFS that was in force on those dates"))
    }
}
