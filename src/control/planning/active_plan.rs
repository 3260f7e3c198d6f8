//! The plan in force.

use crate::base::time::Time;
use crate::service::Layouts;

/// The plan in force is a corridor's changes to its timetable, with their version and their life.
#[derive(Clone, Debug, PartialEq)]
pub struct ActivePlan {
    pub version: u64,
    pub source: PlanSource,
    pub start: Option<Time>,
    /// When its last change, or else the service period, ends. Absent when there is nothing but the timetable.
    pub end: Option<Time>,
    pub layouts: Layouts,
}

/// This says where a plan came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlanSource {
    Timetable,
    Proposal,
    Manual,
}

impl Default for ActivePlan {
    fn default() -> Self {
        Self { version: 1, source: PlanSource::Timetable, start: None, end: None, layouts: Layouts::new() }
    }
}
