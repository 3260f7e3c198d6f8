//! Notices the marks that a spreadsheet leaves on ids and times.

use std::collections::BTreeSet;

use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::formats::table::{ROUNDED_REMEDY, rounded_digits};

/// A spreadsheet keeps this many digits of a number, and writes zeros for the rest.
const KEPT_DIGITS: usize = 15;
/// This many values that all look rounded are no coincidence.
const MIN_EVIDENCE: u64 = 50;

/// Whether an id may have had its last digits replaced by zeros.
pub fn may_be_cut(id: &str) -> bool {
    is_long_number(id) && id.as_bytes()[KEPT_DIGITS..].iter().all(|&digit| digit == b'0')
}

fn is_long_number(id: &str) -> bool {
    id.len() > KEPT_DIGITS && id.bytes().all(|byte| byte.is_ascii_digit())
}

/// This is the evidence that one source's values have been rounded.
#[derive(Clone, Default)]
pub struct Rounding {
    /// The columns that had ids such as `2.02603E+14`.
    columns: BTreeSet<&'static str>,
    cut_ids: Evidence,
    whole_minutes: Evidence,
}

/// Evidence is how many values there were, and how many of them looked rounded.
#[derive(Clone, Copy, Default)]
struct Evidence {
    values: u64,
    rounded: u64,
}

impl Evidence {
    fn add(&mut self, is_rounded: bool) {
        self.values += 1;
        self.rounded += u64::from(is_rounded);
    }

    fn is_clear(self) -> bool {
        self.values >= MIN_EVIDENCE && self.rounded == self.values
    }
}

impl Rounding {
    /// Returns whether an id is too rounded to be of use.
    pub fn note_id(&mut self, column: &'static str, id: &str) -> bool {
        if is_long_number(id) {
            self.cut_ids.add(may_be_cut(id));
        }
        let is_rounded = rounded_digits(id).is_some();
        if is_rounded {
            self.columns.insert(column);
        }
        is_rounded
    }

    pub fn note_time(&mut self, time: Time) {
        self.whole_minutes.add(time.millis() % 60_000 == 0);
    }

    pub fn problems(&self, source: &str) -> Vec<Problem> {
        let mut problems = Vec::new();
        for column in &self.columns {
            let fault = format!(
                "{column} has values such as 2.02603E+14, which many may share, so they are not used"
            );
            problems.push(Problem::new(source, fault, ROUNDED_REMEDY));
        }
        if self.cut_ids.is_clear() {
            let fault = format!(
                "every long id has only zeros after its first {KEPT_DIGITS} digits, so some may be shared"
            );
            problems.push(Problem::new(source, fault, ROUNDED_REMEDY));
        }
        if self.whole_minutes.is_clear() {
            let fault = "every time is a whole minute, so stop times are rough, and only one position a minute is used";
            problems.push(Problem::new(
                source,
                fault,
                "if a spreadsheet has dropped the seconds, export the file again",
            ));
        }
        problems
    }
}
