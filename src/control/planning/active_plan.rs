//! The plan in force.

use crate::base::time::Time;
use crate::network::Network;
use crate::network::schedule::Schedule;
use crate::service::{Layouts, ServiceChanges, ServiceDay};

/// The plan in force is a corridor's changes to its timetable, with their version and their life.
#[derive(Clone, Debug, PartialEq)]
pub struct ActivePlan {
    pub version: u64,
    pub source: PlanSource,
    pub start: Option<Time>,
    /// When its last layout, or else the service period, ends. Absent when there is nothing but the timetable.
    pub end: Option<Time>,
    pub layouts: Layouts,
    /// Each has a life of its own, whatever becomes of the layouts.
    pub changes: ServiceChanges,
    pub changes_made: u64,
}

/// This says where a plan came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlanSource {
    Timetable,
    Proposal,
    Manual,
}

impl ActivePlan {
    pub fn service<'a>(&'a self, network: &'a Network, timetable: &'a Schedule) -> ServiceDay<'a> {
        ServiceDay::new(network, timetable, &self.layouts).with_changes(&self.changes)
    }
}

impl Default for ActivePlan {
    fn default() -> Self {
        Self {
            version: 1,
            source: PlanSource::Timetable,
            start: None,
            end: None,
            layouts: Layouts::new(),
            changes: ServiceChanges::default(),
            changes_made: 0,
        }
    }
}
