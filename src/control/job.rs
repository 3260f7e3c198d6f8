//! The slow work that a controller gives to its shell, so that gauges and holds never wait for a search.
//!
//! Replay and the simulator run each job at once. The daemon runs it on another thread, and the controller goes on without it.

use super::gauge::{Timing, TimingSearch};
use super::planning::plan_update::{PlanUpdate, Review};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::engine::output::Output;
use crate::engine::settings::{Mode, Settings};

/// A larger corridor's reviews take seconds, and change no rate unless it adopts their plans.
const MAX_AWAITED_BUSES: usize = 500;

/// A job owns all that it needs, so it can run on any thread. A corridor has at most one of each kind out.
pub enum Job {
    Review(Box<Review>),
    TimingSearch(TimingSearch),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum JobKind {
    Review,
    TimingSearch,
}

/// An outcome is what a job has found.
pub enum Outcome {
    Nothing,
    Update(Box<PlanUpdate>),
    Timing(Timing),
}

/// A ticket stands for a job while it is out.
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    pub kind: JobKind,
    /// The minute that the job is for.
    pub time: Time,
    /// Whether a backlog must wait for the outcome, if it is to bring the rates that replay does.
    pub is_awaited: bool,
}

impl Job {
    pub fn ticket(&self) -> Ticket {
        match self {
            Self::Review(review) => {
                let is_small = review.state.buses.len() <= MAX_AWAITED_BUSES;
                let is_awaited = is_small || review.view.corridor().mode == Mode::Auto;
                Ticket { kind: JobKind::Review, time: review.state.time, is_awaited }
            }
            Self::TimingSearch(search) => {
                Ticket { kind: JobKind::TimingSearch, time: search.time, is_awaited: true }
            }
        }
    }

    /// A job that fails has found nothing, and its controller must still be told so.
    pub fn run(self) -> Result<Outcome, Problem> {
        let found = match self {
            Self::Review(review) => review.run()?.map(|update| Outcome::Update(Box::new(update))),
            Self::TimingSearch(search) => search.run().map(Outcome::Timing),
        };
        Ok(found.unwrap_or(Outcome::Nothing))
    }
}

impl Ticket {
    /// If an output of the job's corridor needs its outcome: how long after the job a live feed would bring that output.
    pub fn needed_after_secs(&self, output: &Output, settings: &Settings) -> Option<f64> {
        if !self.is_awaited {
            return None;
        }
        match (self.kind, output) {
            (JobKind::Review, Output::ServiceState(state)) => Some(state.time.secs_since(self.time)),
            // A review starts at the engine's clock, and a snapshot is of the watermark, which is further behind.
            (JobKind::Review, Output::CorridorSnapshot(snapshot)) => {
                Some(snapshot.time.secs_since(self.time) + settings.tracking.reorder_secs)
            }
            (JobKind::TimingSearch, Output::CorridorSnapshot(snapshot)) => {
                Some(snapshot.time.secs_since(self.time))
            }
            _ => None,
        }
    }
}
