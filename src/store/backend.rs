//! What a state folder and a cluster's journal have in common.

use std::time::Duration;

use super::contents::Values;
use crate::base::problem::Problem;

/// Somewhere to keep packed values.
pub trait StateStore: Send + Sync {
    /// Writes all the values or none, and returns once they are safe.
    fn put(&self, values: Values) -> Result<(), Problem>;

    /// The same, for values that make up most of what is kept.
    fn checkpoint(&self, values: Values) -> Result<(), Problem>;

    /// The least time between checkpoints.
    fn checkpoint_interval(&self) -> Duration;

    fn close(&self);
}
