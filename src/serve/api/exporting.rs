//! The calls that give a plan as a GTFS feed.

use futures_util::{StreamExt, TryStreamExt, stream};
use tonic::Status;

use super::network_api::Api;
use super::own_plan;
use super::planning::search;
use super::watching::Replies;
use crate::control::planning::active_plan::{ActivePlan, PlanSource};
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::serve::export;
use crate::service::Attribution;

/// This is a quarter of what gRPC clients accept by default.
pub(super) const PART_BYTES: usize = 1 << 20;

/// Exports as GTFS the proposal that the request names, or else its routes, or else the plan in force.
pub async fn whole(
    api: &Api,
    view: CorridorView,
    request: v1::ExportPlanRequest,
) -> Result<v1::ExportPlanResponse, Status> {
    search(api, move |api, _| {
        let plan_state = api.plans.get(&view.corridor().name);
        let now = api.shared.now();
        let schedule = view.under(api.shared.schedule(&view, now), &plan_state.active);
        let context = view.context(&schedule, &plan_state.active, now);
        let active = if request.proposal_id != 0 {
            let proposal = plan_state.proposal_with(request.proposal_id, now)?;
            plan_state.with_terms(&context, &proposal.terms, PlanSource::Proposal, &Attribution::default())?
        } else if !request.routes.is_empty() {
            let terms = own_plan::terms(api, &view, &plan_state, request.routes, "")?;
            plan_state.with_terms(&context, &terms, PlanSource::Manual, &Attribution::default())?
        } else {
            ActivePlan::clone(&plan_state.active)
        };
        let gtfs_zip =
            export::gtfs_zip(&context.under(&active)).map_err(|error| Status::internal(error.to_string()))?;
        Ok(v1::ExportPlanResponse { gtfs_zip })
    })
    .await
}

/// Exports the same feed in parts that any client accepts.
pub fn in_parts(
    api: &Api,
    view: CorridorView,
    request: v1::StreamExportRequest,
) -> Replies<v1::StreamExportResponse> {
    let api = api.clone();
    let v1::StreamExportRequest { corridor, proposal_id, routes } = request;
    let parts = async move {
        let feed = whole(&api, view, v1::ExportPlanRequest { corridor, proposal_id, routes }).await?.gtfs_zip;
        let parts =
            feed.chunks(PART_BYTES).map(|part| Ok(v1::StreamExportResponse { gtfs_zip_part: part.to_vec() }));
        Ok::<_, Status>(stream::iter(parts.collect::<Vec<_>>()))
    };
    stream::once(parts).try_flatten().boxed()
}
