//! The stretch of time that a file's records cover.

use std::fmt;

use jiff::ToSpan;

use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::network::Network;

/// The first and last of some times.
#[derive(Clone, Copy, Default)]
pub struct Span(pub Option<(Time, Time)>);

impl Span {
    pub fn include(&mut self, time: Option<Time>) {
        if let Some(time) = time {
            self.0 = Some(self.0.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
        }
    }

    /// The problem with positions that lie wholly outside the timetable's dates.
    pub fn outside_timetable(self, network: &Network, place: impl fmt::Display) -> Option<Problem> {
        let dates = || network.calendars.iter().flat_map(|calendar| calendar.landmarks());
        let (first, last) = (dates().min()?, dates().max()?);
        let (from, to) =
            self.0.map(|(from, to)| (from.civil(&network.zone).date(), to.civil(&network.zone).date()))?;
        let fault =
            format!("the positions are from {from} to {to}, but the timetable runs from {first} to {last}");
        (to < first || from > last.saturating_add(1.day()))
            .then(|| Problem::new(place, fault, "use the GTFS that was in force on those dates"))
    }
}
