//! What a state folder and a cluster's journal have in common.

use std::time::Duration;

use super::contents::Values;
use crate::base::problem::Problem;

/// A state store is somewhere to keep packed values by key.
pub trait StateStore: Send + Sync {
    /// Writes all the values or none, and returns once they are safe.
    fn put(&self, values: Values) -> Result<(), Problem>;

    /// Writes like `put`, for values that make up most of what is kept.
    fn checkpoint(&self, values: Values) -> Result<(), Problem>;

    /// Returns the least time between checkpoints.
    fn checkpoint_interval(&self) -> Duration;

    /// Gives the store up when the network stops running here.
    fn close(&self);
}
