//! Counts of the records that were used and rejected.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::rejection::Rejection;

/// What became of a stream's records.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub read: u64,
    pub used: u64,
    pub rejected: BTreeMap<Rejection, u64>,
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} read, {} used", self.read, self.used)?;
        self.rejected.iter().try_for_each(|(reason, count)| write!(f, ", {count} {}", reason.name()))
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

    /// The commonest fault, if faults outnumber the records used.
    pub fn dominant_fault(&self) -> Option<Rejection> {
        let faults = || self.rejected.iter().filter(|(reason, _)| !reason.is_ordinary());
        let commonest = faults().max_by_key(|(_, count)| **count).map(|(&reason, _)| reason);
        let ordinary = self.read - self.used - faults().map(|(_, count)| count).sum::<u64>();
        match commonest {
            Some(_) if self.read - ordinary > 2 * self.used => commonest,
            // Every fare action being unknown is no ordinary day.
            _ => self
                .rejected
                .contains_key(&Rejection::NotABoarding)
                .then_some(Rejection::NotABoarding)
                .filter(|_| self.used == 0),
        }
    }
}
