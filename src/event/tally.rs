//! Counts of the records that were used and rejected.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::rejection::Rejection;

/// A tally is the count of what became of a stream's records.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub read: u64,
    pub used: u64,
    pub rejected: BTreeMap<Rejection, u64>,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} read, {} used", self.read, self.used)?;
        for (reason, count) in &self.rejected {
            write!(f, ", {count} {}", reason.name())?;
        }
        Ok(())
    }
}

impl Tally {
    pub fn count(&mut self, outcome: Result<(), Rejection>) {
        self.read += 1;
        match outcome {
            Ok(()) => self.used += 1,
            Err(reason) => *self.rejected.entry(reason).or_default() += 1,
        }
    }

    /// The commonest fault, if faults outnumber the sound records.
    pub fn dominant_fault(&self) -> Option<Rejection> {
        let faults = || self.rejected.iter().filter(|(reason, _)| !reason.is_ordinary());
        let fault_count: u64 = faults().map(|(_, count)| count).sum();
        // Most of a controller's log is about other things, and is sound.
        let sound_count = self.used + self.rejected.get(&Rejection::NotPriority).unwrap_or(&0);
        if fault_count > sound_count {
            return faults().max_by_key(|(_, count)| **count).map(|(&reason, _)| reason);
        }
        // Every fare action being unknown is no ordinary day.
        if self.used == 0 && self.rejected.contains_key(&Rejection::NotABoarding) {
            return Some(Rejection::NotABoarding);
        }
        // A city's log has many signals that give no priority, but some must be ours.
        if sound_count == 0 && self.rejected.contains_key(&Rejection::UnknownSignal) {
            return Some(Rejection::UnknownSignal);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_bad_rows_do_not_condemn_a_log_that_has_no_requests() {
        let log = |malformed: u64| {
            let rejected = [(Rejection::NotPriority, 100), (Rejection::Malformed, malformed)].into();
            Tally { read: 100 + malformed, used: 0, rejected }
        };
        assert_eq!(log(4).dominant_fault(), None);
        assert_eq!(log(101).dominant_fault(), Some(Rejection::Malformed));
    }
}
