//! Faults in the files that users bring, each with its place and its mend.

use std::collections::HashMap;
use std::fmt;

use serde::Serialize;

/// Enough of one kind of fault to see the pattern.
const SHOWN_OF_A_KIND: usize = 5;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    /// The file, and the line or key within it.
    pub place: String,
    pub fault: String,
    #[serde(rename = "mend")]
    pub remedy: String,
}

impl Problem {
    pub fn new(place: impl fmt::Display, fault: impl fmt::Display, remedy: impl fmt::Display) -> Self {
        Self { place: place.to_string(), fault: fault.to_string(), remedy: remedy.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}; {}", self.place, self.fault, self.remedy)
    }
}

impl std::error::Error for Problem {}

/// Everything found wrong while loading. Errors stop a command, and warnings do not.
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
        if self.errors.is_empty() || self.has_room_for(&problem) {
            self.errors.push(problem);
        }
    }

    pub fn warn(&mut self, problem: Problem) {
        if self.has_room_for(&problem) {
            self.warnings.push(problem);
        }
    }

    /// Records the error, if there is one.
    pub fn keep<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.error(problem)).ok()
    }

    fn has_room_for(&mut self, problem: &Problem) -> bool {
        let seen = self.by_remedy.entry(problem.remedy.clone()).or_default();
        *seen += 1;
        self.not_shown += usize::from(*seen > SHOWN_OF_A_KIND);
        *seen <= SHOWN_OF_A_KIND
    }
}

impl From<Problem> for Findings {
    fn from(problem: Problem) -> Self {
        Self { errors: vec![problem], ..Self::default() }
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.warnings.iter().try_for_each(|problem| writeln!(f, "warning: {problem}"))?;
        self.errors.iter().try_for_each(|problem| writeln!(f, "error: {problem}"))?;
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
    match scored.min() {
        Some((distance, name)) if distance <= given.chars().count().div_ceil(3) && distance < name.len() => {
            format!("did you mean `{name}`?")
        }
        _ => fallback.to_owned(),
    }
}
