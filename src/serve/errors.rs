//! The daemon's errors as gRPC statuses.

use tonic::Status;

use crate::base::problem::Problem;
use crate::control::plan_state::Refusal;
use crate::engine::output::Absence;
use crate::model::InvalidInput;

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::StaleVersion { .. } => Self::aborted(refusal.to_string()),
            Refusal::NotOpen(_) | Refusal::NothingToRun => Self::failed_precondition(refusal.to_string()),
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

pub fn invalid(error: impl std::borrow::Borrow<InvalidInput>) -> Status {
    Status::invalid_argument(error.borrow().to_string())
}

pub fn stopping<E>(_: E) -> Status {
    Status::unavailable("the daemon is stopping")
}

pub fn too_little_data(absence: Absence) -> Status {
    Status::failed_precondition(format!("{}: {}", absence.name(), absence.meaning()))
}
