//! The daemon's errors as gRPC statuses.

use std::borrow::Borrow;

use tonic::Status;

use crate::base::problem::Problem;
use crate::control::planning::refusal::Refusal;
use crate::engine::output::Absence;
use crate::model::InvalidInput;

const MAX_QUOTED_CHARS: usize = 80;

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::StaleVersion { .. } => Self::aborted(refusal.to_string()),
            Refusal::NotInForce(_) => Self::not_found(refusal.to_string()),
            Refusal::NotOpen(_)
            | Refusal::NothingToRun
            | Refusal::BeyondBlocks { .. }
            | Refusal::Unworkable(_)
            | Refusal::Clash { .. } => Self::failed_precondition(refusal.to_string()),
        }
    }
}

impl From<Problem> for Status {
    fn from(problem: Problem) -> Self {
        // A write that failed may still have landed.
        Self::unavailable(format!(
            "the change is unconfirmed, so send it again with the same request_id: {problem}"
        ))
    }
}

pub fn invalid(error: impl Borrow<InvalidInput>) -> Status {
    Status::invalid_argument(error.borrow().to_string())
}

/// Says what is wrong with one field of a request.
pub fn invalid_field(field: &str, problem: &str) -> Status {
    Status::invalid_argument(format!("{field}: {problem}"))
}

/// Cuts a caller's text to a length that can be quoted in an error.
pub fn shortened(text: &str) -> String {
    text.chars().take(MAX_QUOTED_CHARS).collect()
}

pub fn stopping() -> Status {
    Status::unavailable("the daemon is stopping")
}

pub fn too_little_data(absence: Absence) -> Status {
    Status::failed_precondition(format!("{}: {}", absence.name(), absence.meaning()))
}
