//! The parts of a day, each of which is retimed as a whole.

use std::collections::BTreeSet;
use std::fmt;

use crate::formats::table::times::service_secs;

/// The ends of the morning peak, the morning, the midday, the afternoon peak and the evening.
const USUAL_BOUNDS_HOURS: [u32; 5] = [9, 12, 15, 18, 21];
const MAX_BOUNDS: usize = 48;

/// These are the times of the service day, in seconds, at which one period ends and the next starts.
#[derive(Clone)]
pub struct Periods(BTreeSet<u32>);

/// A period is the part of the service day in which a trip starts. The first has no start, and the last no end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period {
    start_secs: Option<u32>,
    end_secs: Option<u32>,
}

impl Default for Periods {
    fn default() -> Self {
        Self(USUAL_BOUNDS_HOURS.into_iter().map(|hours| hours * 3_600).collect())
    }
}

impl Periods {
    /// From times such as `09:30`, in any order. With none, the periods are the usual ones. The error is a remedy.
    pub fn parse(bounds: &[String]) -> Result<Self, String> {
        if bounds.is_empty() {
            return Ok(Self::default());
        }
        let secs: Option<_> = bounds.iter().map(|text| service_secs(text.trim())).collect();
        match secs {
            Some(secs) if bounds.len() <= MAX_BOUNDS => Ok(Self(secs)),
            _ => Err(format!("give up to {MAX_BOUNDS} times of day, such as 09:30")),
        }
    }

    pub fn at(&self, service_secs: f64) -> Period {
        let secs = service_secs as u32;
        Period {
            start_secs: self.0.range(..=secs).next_back().copied(),
            end_secs: self.0.range(secs + 1..).next().copied(),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let clock = |secs: u32| format!("{:02}:{:02}", secs / 3_600, secs / 60 % 60);
        match (self.start_secs.map(clock), self.end_secs.map(clock)) {
            (Some(start), Some(end)) => write!(f, "{start} to {end}"),
            (Some(start), None) => write!(f, "from {start}"),
            (None, Some(end)) => write!(f, "before {end}"),
            (None, None) => f.write_str("all day"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trip_that_starts_at_a_bound_is_in_the_later_period() {
        let periods = Periods::parse(&["15:00".to_owned(), " 9:30".to_owned()]).unwrap();
        let names = [34_199.0, 34_200.0, 90_000.0].map(|secs| periods.at(secs).to_string());
        assert_eq!(names, ["before 09:30", "09:30 to 15:00", "from 15:00"]);
        assert!(Periods::parse(&["noon".to_owned()]).is_err());
    }
}
