//! A validated scenario: everything that the model knows.

use serde::{Serialize, Serializer};

use super::input::{self, InvalidInput};
pub(crate) use super::series::{Pick, Series};
pub(crate) use super::spec::{
    Call, CallName, CallRef, Ends, Parameters, Route, Signal, Spec, Transfer, default,
};
use super::validate;

/// A scenario is a set of routes and transfers over equal time slices. A value of this type has passed
/// validation.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) spec: Spec,
    /// The ends of each of `spec.transfers`, with route ids resolved.
    pub(crate) ends: Vec<Ends>,
}

impl Scenario {
    /// Reads a scenario file's text.
    ///
    /// # Errors
    /// Names the first field that is malformed or makes no sense.
    pub fn from_json(text: &str) -> Result<Self, InvalidInput> {
        Self::new(input::parse(text)?)
    }

    /// The number of time slices.
    pub fn slices(&self) -> usize {
        self.spec.slices
    }

    /// The length of each slice.
    pub fn slice_minutes(&self) -> f64 {
        self.spec.slice_minutes
    }

    pub(crate) fn new(spec: Spec) -> Result<Self, InvalidInput> {
        let ends = validate::scenario(&spec)?;
        Ok(Self { spec, ends })
    }

    pub(crate) fn route_index(&self, id: &str) -> Option<usize> {
        self.spec.routes.iter().position(|route| route.id == id)
    }

    pub(crate) fn transfers(&self) -> impl Iterator<Item = (&Transfer, Ends)> {
        self.spec.transfers.iter().zip(self.ends.iter().copied())
    }
}

impl Serialize for Scenario {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.spec.serialize(serializer)
    }
}
