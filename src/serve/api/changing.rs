//! The calls that change something.

use std::sync::Arc;

use tonic::{Status, Streaming};

use super::network_api::{Api, blocking};
use super::own_plan;
use super::validation::{check_headway, check_route};
use crate::control::planning::plan_state::{Command, Pin, PlanState};
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::serve::errors::{stopping, too_little_data};
use crate::serve::wire;
use crate::service::{Attribution, DAEMON};

const MAX_TEXT_BYTES: usize = 1_000;

/// Says who made a change and why. `token` is the name of the token that the call came with.
fn attribution(change: v1::ChangeRequest, token: Option<String>) -> Result<Attribution, Status> {
    let v1::ChangeRequest { author, reason, request_id, .. } = change;
    for (field, text) in [("author", &author), ("reason", &reason), ("request_id", &request_id)] {
        if text.len() > MAX_TEXT_BYTES {
            return Err(Status::invalid_argument(format!("change.{field}: is over {MAX_TEXT_BYTES} bytes")));
        }
    }
    let author = signature(author, token)?;
    Ok(Attribution { author, reason, request_id })
}

/// Joins the name that a caller gives with that of their token.
pub(super) fn signature(author: String, token: Option<String>) -> Result<String, Status> {
    let author = match token {
        Some(token) if author.is_empty() => token,
        Some(token) => format!("{token} ({author})"),
        None if author.is_empty() => "anonymous".to_owned(),
        None => author,
    };
    if author == DAEMON {
        return Err(Status::invalid_argument("change.author: that name is the daemon's own"));
    }
    Ok(author)
}

/// Applies the command that `decide` makes, and returns the plan state and its message once that is on disk.
pub async fn carry_out(
    api: &Api,
    view: CorridorView,
    change: Option<v1::ChangeRequest>,
    token: Option<String>,
    decide: impl FnOnce(&Api, &CorridorView, &PlanState) -> Result<Command, Status> + Send + 'static,
) -> Result<(Arc<PlanState>, v1::Plan), Status> {
    let change = change.filter(|change| change.expected_version > 0 || change.any_version);
    let change = change.ok_or_else(|| {
        Status::invalid_argument("change.expected_version: give the version of the plan that you saw")
    })?;
    let expected_version = change.expected_version;
    let by = attribution(change, token)?;
    let api = api.clone();
    blocking(move || {
        let plan_state = api.plans.change(&view.corridor().name, |plan_state| {
            if plan_state.has_handled(&by) {
                return Ok::<_, Status>(None);
            }
            if expected_version > 0 {
                plan_state.expect_version(expected_version)?;
            }
            let command = decide(&api, &view, plan_state)?;
            Ok(Some(
                api.in_context(&view, &plan_state.active, |context| plan_state.after(context, &command, by))?,
            ))
        })?;
        let plan = api.plan(&view, &plan_state, wire::DEFAULT_HORIZON_MINUTES).into_message();
        Ok((plan_state, plan))
    })
    .await
}

pub fn approve(
    api: &Api,
    view: &CorridorView,
    _: &PlanState,
    request: v1::ApproveProposalRequest,
) -> Result<Command, Status> {
    api.shared.rate(view).map_err(too_little_data)?;
    Ok(Command::Approve { proposal: request.proposal_id })
}

pub fn reject(
    _: &Api,
    _: &CorridorView,
    _: &PlanState,
    request: v1::RejectProposalRequest,
) -> Result<Command, Status> {
    Ok(Command::Reject { proposal: request.proposal_id })
}

pub fn set(
    api: &Api,
    view: &CorridorView,
    plan_state: &PlanState,
    request: v1::SetPlanRequest,
) -> Result<Command, Status> {
    own_plan::terms(api, view, plan_state, request.routes, &request.until).map(Command::Set)
}

pub fn pin(
    _: &Api,
    view: &CorridorView,
    _: &PlanState,
    request: v1::PinRouteRequest,
) -> Result<Command, Status> {
    check_route(view, "route_id", &request.route_id)?;
    if let Some(minutes) = request.headway_minutes {
        check_headway(view, "headway_minutes", &request.route_id, minutes)?;
    }
    let pin = if request.unpin {
        None
    } else {
        Some(request.headway_minutes.map_or(Pin::Departures, Pin::Headway))
    };
    Ok(Command::Pin(request.route_id.as_str().into(), pin))
}

pub fn revert(
    _: &Api,
    _: &CorridorView,
    _: &PlanState,
    _: v1::RevertToTimetableRequest,
) -> Result<Command, Status> {
    Ok(Command::Revert)
}

/// Passes a client's records to the engine, and answers once they are all in a checkpoint.
pub async fn push(
    api: &Api,
    mut requests: Streaming<v1::PushEventsRequest>,
) -> Result<v1::PushEventsResponse, Status> {
    let mut session = api.engine.start_push();
    loop {
        let next = api.stopping.run_until_cancelled(requests.message()).await.ok_or_else(stopping)?;
        let Some(request) = next? else { break };
        if !request.taps.is_empty() && api.shared.config.taps.source.is_none() {
            return Err(Status::failed_precondition(
                "taps are not in use; start the daemon with --taps grpc://",
            ));
        }
        if !request.signal_events.is_empty() && api.shared.config.signal_events.source.is_none() {
            return Err(Status::failed_precondition(
                "signal events are not in use; start the daemon with --signal-events grpc://",
            ));
        }
        session.send(&request).await.map_err(|_| stopping())?;
    }
    let saved = session.save().await.map_err(|_| stopping())?;
    saved.map_err(|problem| {
        Status::unavailable(format!("the records were used, but are not on disk: {problem}"))
    })?;
    Ok(v1::PushEventsResponse { received: session.received })
}
