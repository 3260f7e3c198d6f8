//! `headwayd.v1.ControlService`: admits each call, finds its corridor, and passes it to a handler in `api`.

use tonic::{Request, Response, Status, Streaming};

use super::api::watching::{self, Replies};
use super::api::{changing, lines, planning, predictions, reading};
use super::registry::NetworkRegistry;
use crate::config::Scope;
use crate::proto::v1::control_service_server::ControlService;
#[allow(clippy::wildcard_imports, reason = "every request and response is used")]
use crate::proto::v1::*;
use crate::runtime::commands::Reload;

impl NetworkRegistry {
    /// Checks a call's token, and returns its message with the name of the token that it came with.
    fn admit<T>(&self, request: Request<T>, scope: Scope) -> Result<(T, Option<String>), Status> {
        let authorization = request.metadata().get("authorization").map(|value| value.as_encoded_bytes());
        let name = self.tokens.admit(authorization, scope)?;
        Ok((request.into_inner(), name.map(str::to_owned)))
    }
}

type Reply<T> = Result<Response<T>, Status>;

/// Implements the service: each call checks its scope, finds its corridor, and goes to a handler.
macro_rules! service {
    (
        reading { $($read:ident($read_request:ty) -> $read_response:ty = $reader:path;)* }
        watching { $($watch:ident($watch_request:ty) -> $stream:ident<$watch_response:ty> = $watcher:path;)* }
        changing { $($change:ident($change_request:ty) -> $change_response:ident = $changer:path;)* }
    ) => {
        #[tonic::async_trait]
        impl ControlService for NetworkRegistry {
            $(async fn $read(&self, request: Request<$read_request>) -> Reply<$read_response> {
                let (request, _) = self.admit(request, Scope::Read)?;
                let (api, view) = self.find(&request.corridor)?;
                $reader(&api, view, request).await.map(Response::new)
            })*

            $(type $stream = Replies<$watch_response>;

            async fn $watch(&self, request: Request<$watch_request>) -> Reply<Self::$stream> {
                let (request, _) = self.admit(request, Scope::Read)?;
                let (api, view) = self.find(&request.corridor)?;
                Ok(Response::new($watcher(&api, view, request)))
            })*

            $(async fn $change(&self, request: Request<$change_request>) -> Reply<$change_response> {
                let (mut request, token) = self.admit(request, Scope::Control)?;
                let (api, view) = self.find(&request.corridor)?;
                let change = request.change.take();
                let plan = changing::carry_out(&api, view, change, token, move |api, view, plan_state| {
                    $changer(api, view, plan_state, request)
                })
                .await?;
                Ok(Response::new($change_response { plan: Some(plan) }))
            })*

            async fn list_corridors(&self, request: Request<ListCorridorsRequest>) -> Reply<ListCorridorsResponse> {
                self.admit(request, Scope::Read)?;
                let corridors = self.apis().flat_map(|api| reading::corridors(&api)).collect();
                Ok(Response::new(ListCorridorsResponse { corridors }))
            }

            async fn push_events(&self, request: Request<Streaming<PushEventsRequest>>) -> Reply<PushEventsResponse> {
                let (records, _) = self.admit(request, Scope::Ingest)?;
                changing::push(&self.push_target()?, records).await.map(Response::new)
            }

            async fn reload(&self, request: Request<ReloadRequest>) -> Reply<ReloadResponse> {
                self.admit(request, Scope::Control)?;
                let warnings = NetworkRegistry::reload(self, Reload::Checked).await?;
                Ok(Response::new(ReloadResponse { warnings }))
            }

            async fn force_reload(&self, request: Request<ForceReloadRequest>) -> Reply<ForceReloadResponse> {
                self.admit(request, Scope::Control)?;
                let warnings = NetworkRegistry::reload(self, Reload::Forced).await?;
                Ok(Response::new(ForceReloadResponse { warnings }))
            }
        }
    };
}

service! {
    reading {
        get_status(GetStatusRequest) -> GetStatusResponse = reading::status;
        get_efficiency_history(GetEfficiencyHistoryRequest) -> GetEfficiencyHistoryResponse = reading::efficiency_history;
        list_link_times(ListLinkTimesRequest) -> ListLinkTimesResponse = reading::link_times;
        list_demand(ListDemandRequest) -> ListDemandResponse = reading::demand;
        list_vehicles(ListVehiclesRequest) -> ListVehiclesResponse = reading::vehicles;
        list_lines(ListLinesRequest) -> ListLinesResponse = lines::lines;
        list_holds(ListHoldsRequest) -> ListHoldsResponse = lines::holds;
        list_predictions(ListPredictionsRequest) -> ListPredictionsResponse = predictions::list;
        list_priority_misses(ListPriorityMissesRequest) -> ListPriorityMissesResponse = reading::misses;
        get_plan(GetPlanRequest) -> GetPlanResponse = reading::plan;
        get_proposal(GetProposalRequest) -> GetProposalResponse = reading::proposal;
        list_plan_history(ListPlanHistoryRequest) -> ListPlanHistoryResponse = reading::plan_history;
        optimize(OptimizeRequest) -> OptimizeResponse = planning::optimize;
        evaluate(EvaluateRequest) -> EvaluateResponse = planning::evaluate;
        export_plan(ExportPlanRequest) -> ExportPlanResponse = planning::export;
    }
    watching {
        watch_status(WatchStatusRequest) -> WatchStatusStream<WatchStatusResponse> = watching::status;
        watch_plan(WatchPlanRequest) -> WatchPlanStream<WatchPlanResponse> = watching::plan;
        watch_holds(WatchHoldsRequest) -> WatchHoldsStream<WatchHoldsResponse> = watching::holds;
        watch_priority_misses(WatchPriorityMissesRequest) -> WatchPriorityMissesStream<WatchPriorityMissesResponse> = watching::misses;
    }
    changing {
        approve_proposal(ApproveProposalRequest) -> ApproveProposalResponse = changing::approve;
        reject_proposal(RejectProposalRequest) -> RejectProposalResponse = changing::reject;
        set_plan(SetPlanRequest) -> SetPlanResponse = changing::set;
        pin_route(PinRouteRequest) -> PinRouteResponse = changing::pin;
        revert_to_timetable(RevertToTimetableRequest) -> RevertToTimetableResponse = changing::revert;
    }
}
