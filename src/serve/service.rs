//! `headwayd.v1.ControlService`: admits each call, finds its corridor, and passes it to a handler in `api`.

use futures_util::StreamExt;
use tonic::{Request, Response, Status, Streaming};

use super::api::watching::{self, Replies};
use super::api::{
    changing, drivers, exporting, history, incidents, lines, map, own_plan, planning, playback, predictions,
    reading, retiming, service_changes, trips,
};
use super::auth::Caller;
use super::registry::NetworkRegistry;
use crate::config::Scope;
use crate::proto::v1::control_service_server::ControlService;
#[allow(clippy::wildcard_imports, reason = "every request and response is used")]
use crate::proto::v1::*;
use crate::runtime::commands::Reload;

fn caller<T>(request: &Request<T>) -> Caller {
    let authorization =
        request.metadata().get("authorization").map(|value| value.as_encoded_bytes().to_vec());
    Caller { authorization, address: request.remote_addr() }
}

impl NetworkRegistry {
    /// Checks a call's token, and returns its message with the name of the token that it came with.
    pub(super) fn admit<T>(
        &self,
        call: &str,
        request: Request<T>,
        scope: Scope,
    ) -> Result<(T, Option<String>), Status> {
        let name = self.credentials.tokens.admit(&caller(&request), call, scope)?;
        Ok((request.into_inner(), name))
    }
}

/// Ends a stream with the refusal, if a reload takes its caller's token away.
fn until_revoked<T: Send + 'static>(
    replies: Replies<T>,
    revocation: impl Future<Output = Status> + Send + 'static,
) -> Replies<T> {
    let start = (replies, Box::pin(revocation));
    let guarded = futures_util::stream::try_unfold(start, |(mut replies, mut revocation)| async {
        let reply = tokio::select! {
            biased;
            refusal = &mut revocation => Err(refusal),
            reply = replies.next() => reply.transpose(),
        };
        Ok(reply?.map(|reply| (reply, (replies, revocation))))
    });
    guarded.boxed()
}

type Reply<T> = Result<Response<T>, Status>;

/// Implements the service: each call checks its scope, finds its corridor, and goes to a handler.
macro_rules! service {
    (
        reading { $($read:ident($read_request:ty) -> $read_response:ty = $reader:path;)* }
        watching { $($watch:ident($watch_request:ty) -> $watch_response:ty as $stream:ident = $watcher:path;)* }
        signed { $($signed:ident($signed_request:ty) -> $signed_response:ty = $signer:path;)* }
        changing { $($change:ident($change_request:ty) -> $change_response:ident = $changer:path;)* }
    ) => {
        #[tonic::async_trait]
        impl ControlService for NetworkRegistry {
            $(async fn $read(&self, request: Request<$read_request>) -> Reply<$read_response> {
                let (request, _) = self.admit(stringify!($read), request, Scope::Read)?;
                let (api, view) = self.find(&request.corridor)?;
                $reader(&api, view, request).await.map(Response::new)
            })*

            $(type $stream = Replies<$watch_response>;

            async fn $watch(&self, request: Request<$watch_request>) -> Reply<Replies<$watch_response>> {
                let revocation = self.credentials.tokens.revocation(caller(&request), Scope::Read);
                let (request, _) = self.admit(stringify!($watch), request, Scope::Read)?;
                let (api, view) = self.find(&request.corridor)?;
                Ok(Response::new(until_revoked($watcher(&api, view, request), revocation)))
            })*

            $(async fn $change(&self, request: Request<$change_request>) -> Reply<$change_response> {
                let (mut request, token) = self.admit(stringify!($change), request, Scope::Control)?;
                let (api, view) = self.find(&request.corridor)?;
                let change = request.change.take();
                let (_, plan) = changing::carry_out(&api, view, change, token, move |api, view, plan_state| {
                    $changer(api, view, plan_state, request)
                })
                .await?;
                Ok(Response::new($change_response { plan: Some(plan) }))
            })*

            async fn list_corridors(&self, request: Request<ListCorridorsRequest>) -> Reply<ListCorridorsResponse> {
                let can_control = self.credentials.tokens.allows(&caller(&request), Scope::Control);
                self.admit("list_corridors", request, Scope::Read)?;
                let corridors = self.apis().flat_map(|api| reading::corridors(&api)).collect();
                Ok(Response::new(ListCorridorsResponse { corridors, elsewhere: self.corridors_elsewhere(), can_control }))
            }

            async fn push_events(&self, request: Request<Streaming<PushEventsRequest>>) -> Reply<PushEventsResponse> {
                let revocation = self.credentials.tokens.revocation(caller(&request), Scope::Ingest);
                let (records, _) = self.admit("push_events", request, Scope::Ingest)?;
                let api = self.push_target()?;
                tokio::select! {
                    refusal = revocation => Err(refusal),
                    reply = changing::push(&api, records) => reply.map(Response::new),
                }
            }

            $(async fn $signed(&self, request: Request<$signed_request>) -> Reply<$signed_response> {
                let (request, token) = self.admit(stringify!($signed), request, Scope::Control)?;
                let (api, view) = self.find(&request.corridor)?;
                $signer(api, view, request, token).await.map(Response::new)
            })*

            async fn reload(&self, request: Request<ReloadRequest>) -> Reply<ReloadResponse> {
                self.admit("reload", request, Scope::Control)?;
                let warnings = NetworkRegistry::reload(self, Reload::Checked).await?;
                Ok(Response::new(ReloadResponse { warnings }))
            }

            async fn force_reload(&self, request: Request<ForceReloadRequest>) -> Reply<ForceReloadResponse> {
                self.admit("force_reload", request, Scope::Control)?;
                let warnings = NetworkRegistry::reload(self, Reload::Forced).await?;
                Ok(Response::new(ForceReloadResponse { warnings }))
            }
        }
    };
}

service! {
    reading {
        get_status(GetStatusRequest) -> GetStatusResponse = reading::status;
        get_efficiency_history(GetEfficiencyHistoryRequest) -> GetEfficiencyHistoryResponse = history::rates;
        list_link_times(ListLinkTimesRequest) -> ListLinkTimesResponse = reading::link_times;
        list_demand(ListDemandRequest) -> ListDemandResponse = reading::demand;
        list_vehicles(ListVehiclesRequest) -> ListVehiclesResponse = reading::vehicles;
        list_lines(ListLinesRequest) -> ListLinesResponse = lines::lines;
        list_holds(ListHoldsRequest) -> ListHoldsResponse = lines::holds;
        list_predictions(ListPredictionsRequest) -> ListPredictionsResponse = predictions::list;
        list_priority_misses(ListPriorityMissesRequest) -> ListPriorityMissesResponse = reading::misses;
        list_incidents(ListIncidentsRequest) -> ListIncidentsResponse = incidents::list;
        list_driver_advice(ListDriverAdviceRequest) -> ListDriverAdviceResponse = drivers::advice;
        get_map(GetMapRequest) -> GetMapResponse = map::map;
        list_days(ListDaysRequest) -> ListDaysResponse = history::days;
        get_playback(GetPlaybackRequest) -> GetPlaybackResponse = playback::playback;
        get_report(GetReportRequest) -> GetReportResponse = history::report;
        get_plan(GetPlanRequest) -> GetPlanResponse = reading::plan;
        get_proposal(GetProposalRequest) -> GetProposalResponse = reading::proposal;
        list_plan_history(ListPlanHistoryRequest) -> ListPlanHistoryResponse = reading::plan_history;
        optimize(OptimizeRequest) -> OptimizeResponse = planning::optimize;
        evaluate(EvaluateRequest) -> EvaluateResponse = planning::evaluate;
        preview_plan(PreviewPlanRequest) -> PreviewPlanResponse = own_plan::preview;
        list_trips(ListTripsRequest) -> ListTripsResponse = trips::list;
        list_service_changes(ListServiceChangesRequest) -> ListServiceChangesResponse = service_changes::list;
        preview_service_change(PreviewServiceChangeRequest) -> PreviewServiceChangeResponse = service_changes::preview;
        export_plan(ExportPlanRequest) -> ExportPlanResponse = exporting::whole;
    }
    watching {
        watch_status(WatchStatusRequest) -> WatchStatusResponse as WatchStatusStream = watching::status;
        watch_plan(WatchPlanRequest) -> WatchPlanResponse as WatchPlanStream = watching::plan;
        watch_holds(WatchHoldsRequest) -> WatchHoldsResponse as WatchHoldsStream = watching::holds;
        watch_priority_misses(WatchPriorityMissesRequest) -> WatchPriorityMissesResponse as WatchPriorityMissesStream = watching::misses;
        watch_incidents(WatchIncidentsRequest) -> WatchIncidentsResponse as WatchIncidentsStream = watching::incidents;
        stream_export(StreamExportRequest) -> StreamExportResponse as StreamExportStream = exporting::in_parts;
        retime(RetimeRequest) -> RetimeResponse as RetimeStream = retiming::retime;
    }
    signed {
        acknowledge_incident(AcknowledgeIncidentRequest) -> AcknowledgeIncidentResponse = incidents::acknowledge;
        dismiss_incident(DismissIncidentRequest) -> DismissIncidentResponse = incidents::dismiss;
        change_service(ChangeServiceRequest) -> ChangeServiceResponse = service_changes::make;
    }
    changing {
        extend_service_change(ExtendServiceChangeRequest) -> ExtendServiceChangeResponse = service_changes::extend;
        end_service_change(EndServiceChangeRequest) -> EndServiceChangeResponse = service_changes::end;
        approve_proposal(ApproveProposalRequest) -> ApproveProposalResponse = changing::approve;
        reject_proposal(RejectProposalRequest) -> RejectProposalResponse = changing::reject;
        set_plan(SetPlanRequest) -> SetPlanResponse = changing::set;
        pin_route(PinRouteRequest) -> PinRouteResponse = changing::pin;
        revert_to_timetable(RevertToTimetableRequest) -> RevertToTimetableResponse = changing::revert;
    }
}
