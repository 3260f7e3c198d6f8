//! The parts of a day, each of which is retimed as a whole.

use std::fmt;

use crate::base::time::HOUR_SECS;

/// The ends of the morning peak, the midday, the afternoon peak and the evening.
const ENDS_HOURS: [u32; 4] = [9, 15, 18, 21];

/// A period is the part of the service day in which a trip starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period(usize);

impl Period {
    pub fn at(service_secs: f64) -> Self {
        Self(ENDS_HOURS.partition_point(|&hours| f64::from(hours) * HOUR_SECS <= service_secs))
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            0 => write!(f, "before {:02}:00", ENDS_HOURS[0]),
            index if index == ENDS_HOURS.len() => write!(f, "from {:02}:00", ENDS_HOURS[index - 1]),
            index => write!(f, "{:02}:00 to {:02}:00", ENDS_HOURS[index - 1], ENDS_HOURS[index]),
        }
    }
}
