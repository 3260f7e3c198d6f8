//! Reads JSON input, and names the field that is wrong with it.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

/// An invalid input is a field of a scenario, plan or constraint that is malformed or makes no sense.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
#[non_exhaustive]
pub struct InvalidInput {
    /// The path to the field, such as `routes[1].calls[0].run`.
    pub field: String,
    /// What is wrong with it.
    pub problem: String,
}

impl InvalidInput {
    pub(crate) fn new(field: impl Display, problem: impl Display) -> Self {
        Self { field: field.to_string(), problem: problem.to_string() }
    }

    pub(super) fn under(self, parent: impl Display) -> Self {
        Self { field: format!("{parent}.{}", self.field), ..self }
    }
}

pub(super) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, InvalidInput> {
    const TOP: &str = "top level";
    let mut json = serde_json::Deserializer::from_str(text.trim_start_matches('\u{feff}'));
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        // A syntax error where a key should be has `?` for that key.
        let path = error.path().to_string();
        let path = path.trim_end_matches(['?', '.']);
        InvalidInput::new(if path.is_empty() { TOP } else { path }, error.inner())
    })?;
    json.end().map_err(|error| InvalidInput::new(TOP, error))?;
    Ok(value)
}

/// A count or an index, which a spreadsheet or a data frame may have written as `4.0`.
pub(super) fn whole<'de, D: Deserializer<'de>, T: TryFrom<u64>>(deserializer: D) -> Result<T, D::Error> {
    to_whole(f64::deserialize(deserializer)?)
}

pub(super) fn optional_whole<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u32>, D::Error> {
    Option::deserialize(deserializer)?.map(to_whole).transpose()
}

fn to_whole<T: TryFrom<u64>, E: serde::de::Error>(value: f64) -> Result<T, E> {
    match T::try_from(value as u64) {
        Ok(whole) if value >= 0.0 && value.fract() == 0.0 => Ok(whole),
        _ => Err(E::custom(format_args!("{value} is not a whole number in range"))),
    }
}

pub(super) fn within(
    field: impl Display,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<(), InvalidInput> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(InvalidInput::new(field, format_args!("is {value}, but must be from {low} to {high}")))
}
