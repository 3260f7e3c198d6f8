//! Faults in the files that users bring, each with its place and its remedy.

use std::collections::HashMap;
use std::error::Error;
use std::fmt;

use serde::Serialize;

use super::text::printable;

/// Enough of one kind of fault to see the pattern.
const SHOWN_OF_A_KIND: usize = 5;
/// A name with more than one slip in this many characters is another name.
const CHARS_PER_TYPO: usize = 3;

/// A problem is one fault in a user's file: where it is, what is wrong and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    /// The file, and the line or key within it.
    pub place: String,
    pub fault: String,
    pub remedy: String,
}

impl Problem {
    pub fn new(place: impl fmt::Display, fault: impl fmt::Display, remedy: impl fmt::Display) -> Self {
        Self { place: place.to_string(), fault: fault.to_string(), remedy: remedy.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&printable(&format!("{}: {}; {}", self.place, self.fault, self.remedy)))
    }
}

impl Error for Problem {}

/// Returns the error at the bottom of a chain, which is often the only one that says what happened.
pub fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    let mut cause = error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    cause
}

/// Findings are all the problems found while loading. Errors stop a command, and warnings do not.
#[derive(Debug, Default, Serialize)]
pub struct Findings {
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
    /// Findings left out because enough of their kind are shown.
    pub not_shown: usize,
    #[serde(skip)]
    by_remedy: HashMap<String, usize>,
}

impl Findings {
    pub fn error(&mut self, problem: Problem) {
        if self.errors.is_empty() || self.admit(&problem) {
            self.errors.push(problem);
        }
    }

    pub fn warn(&mut self, problem: Problem) {
        if self.admit(&problem) {
            self.warnings.push(problem);
        }
    }

    /// Records the error, if there is one.
    pub fn keep<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(problem) => {
                self.error(problem);
                None
            }
        }
    }

    /// Counts a problem, and says whether it is among the first of its kind, which are shown.
    fn admit(&mut self, problem: &Problem) -> bool {
        let seen = self.by_remedy.entry(problem.remedy.clone()).or_default();
        *seen += 1;
        if *seen > SHOWN_OF_A_KIND {
            self.not_shown += 1;
            return false;
        }
        true
    }
}

impl From<Problem> for Findings {
    fn from(problem: Problem) -> Self {
        Self { errors: vec![problem], ..Self::default() }
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for problem in &self.warnings {
            writeln!(f, "warning: {problem}")?;
        }
        for problem in &self.errors {
            writeln!(f, "error: {problem}")?;
        }
        if self.not_shown > 0 {
            writeln!(f, "{} more of the same kinds are not shown", self.not_shown)?;
        }
        Ok(())
    }
}

/// "did you mean …?" if one of `known` is close to `given`, and otherwise `fallback`.
pub fn suggest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>, fallback: &str) -> String {
    let given = given.to_lowercase();
    let scored =
        known.into_iter().map(|name| (strsim::damerau_levenshtein(&given, &name.to_lowercase()), name));
    let max_distance = given.chars().count().div_ceil(CHARS_PER_TYPO);
    match scored.min() {
        Some((distance, name)) if distance <= max_distance && distance < name.len() => {
            format!("did you mean `{name}`?")
        }
        _ => fallback.to_owned(),
    }
}
