//! The dates on which a service runs.

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::Date;

const DAYS_COMPARED: usize = 366;

/// A calendar is a weekly pattern of service with its exceptions.
#[derive(Clone, Debug, Default)]
pub struct Calendar {
    /// Whether the service runs on each weekday from Monday, with its first and last date.
    pub weekly: Option<([bool; 7], Date, Date)>,
    /// Dates added (true) or removed (false).
    pub exceptions: BTreeMap<Date, bool>,
}

impl Calendar {
    pub fn runs_on(&self, date: Date) -> bool {
        let weekly = |(days, first, last): ([bool; 7], Date, Date)| {
            (first..=last).contains(&date) && days[date.weekday().to_monday_zero_offset() as usize]
        };
        self.exceptions.get(&date).copied().unwrap_or_else(|| self.weekly.is_some_and(weekly))
    }

    /// Whether both services run on some date, within a year of when the later begins.
    pub fn overlaps(&self, other: &Self) -> bool {
        let Some(first) = self.bounding_dates().min().max(other.bounding_dates().min()) else { return false };
        first.series(1.day()).take(DAYS_COMPARED).any(|date| self.runs_on(date) && other.runs_on(date))
    }

    /// The ends of the weekly pattern and the added dates. No service runs before the least or after the greatest.
    pub fn bounding_dates(&self) -> impl Iterator<Item = Date> {
        let added = self.exceptions.iter().filter(|(_, added)| **added).map(|(&date, _)| date);
        self.weekly.into_iter().flat_map(|(_, first, last)| [first, last]).chain(added)
    }
}
