//! The Rust that is generated from the protos. `buf breaking` guards the protos, but not how they are compiled.

use headwayd::proto::v1::control_service_client::ControlServiceClient;
use headwayd::proto::v1::control_service_server::{ControlService, ControlServiceServer};
use headwayd::proto::v1::*;
use prost::Name;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Request, Response, Status, Streaming};

use crate::snapshot::{Items, assert_kept};

const GENERATED: &str = include_str!(concat!(env!("OUT_DIR"), "/headwayd.v1.rs"));

type Reply<T> = Result<Response<T>, Status>;

/// A service such as another program might write, for a stand-in or a proxy. Never add a method to it: a new call
/// must come with a default, or that program stops compiling.
struct OutsideService;

/// Implements each released call with an empty reply, and makes each with the generated client.
macro_rules! released_calls {
    (
        unary { $($call:ident($request:ty) -> $reply:ty;)* }
        watching { $($watch:ident($watch_request:ty) -> $stream:ident<$watch_reply:ty>;)* }
    ) => {
        #[tonic::async_trait]
        impl ControlService for OutsideService {
            $(async fn $call(&self, _: Request<$request>) -> Reply<$reply> {
                Ok(Response::new(<$reply>::default()))
            })*

            $(type $stream = tokio_stream::Once<Result<$watch_reply, Status>>;

            async fn $watch(&self, _: Request<$watch_request>) -> Reply<Self::$stream> {
                Ok(Response::new(tokio_stream::once(Ok(<$watch_reply>::default()))))
            })*

            async fn push_events(&self, request: Request<Streaming<PushEventsRequest>>) -> Reply<PushEventsResponse> {
                let mut reply = PushEventsResponse::default();
                let mut batches = request.into_inner();
                while let Some(batch) = batches.message().await? {
                    reply.received += batch.positions.len() as u64;
                }
                Ok(Response::new(reply))
            }
        }

        async fn make_each_call(client: &mut ControlServiceClient<Channel>) {
            $(let reply: Reply<$reply> = client.$call(<$request>::default()).await;
            assert_eq!(reply.unwrap().into_inner(), <$reply>::default());)*

            $(let replies: Reply<Streaming<$watch_reply>> = client.$watch(<$watch_request>::default()).await;
            assert_eq!(replies.unwrap().into_inner().message().await.unwrap(), Some(<$watch_reply>::default()));)*
        }
    };
}

released_calls! {
    unary {
        list_corridors(ListCorridorsRequest) -> ListCorridorsResponse;
        get_status(GetStatusRequest) -> GetStatusResponse;
        get_efficiency_history(GetEfficiencyHistoryRequest) -> GetEfficiencyHistoryResponse;
        list_link_times(ListLinkTimesRequest) -> ListLinkTimesResponse;
        list_demand(ListDemandRequest) -> ListDemandResponse;
        list_vehicles(ListVehiclesRequest) -> ListVehiclesResponse;
        list_lines(ListLinesRequest) -> ListLinesResponse;
        list_holds(ListHoldsRequest) -> ListHoldsResponse;
        list_priority_misses(ListPriorityMissesRequest) -> ListPriorityMissesResponse;
        optimize(OptimizeRequest) -> OptimizeResponse;
        evaluate(EvaluateRequest) -> EvaluateResponse;
        get_plan(GetPlanRequest) -> GetPlanResponse;
        get_proposal(GetProposalRequest) -> GetProposalResponse;
        approve_proposal(ApproveProposalRequest) -> ApproveProposalResponse;
        reject_proposal(RejectProposalRequest) -> RejectProposalResponse;
        set_plan(SetPlanRequest) -> SetPlanResponse;
        pin_route(PinRouteRequest) -> PinRouteResponse;
        revert_to_timetable(RevertToTimetableRequest) -> RevertToTimetableResponse;
        list_plan_history(ListPlanHistoryRequest) -> ListPlanHistoryResponse;
        export_plan(ExportPlanRequest) -> ExportPlanResponse;
        reload(ReloadRequest) -> ReloadResponse;
    }
    watching {
        watch_status(WatchStatusRequest) -> WatchStatusStream<WatchStatusResponse>;
        watch_holds(WatchHoldsRequest) -> WatchHoldsStream<WatchHoldsResponse>;
        watch_priority_misses(WatchPriorityMissesRequest) -> WatchPriorityMissesStream<WatchPriorityMissesResponse>;
        watch_plan(WatchPlanRequest) -> WatchPlanStream<WatchPlanResponse>;
    }
}

#[tokio::test]
async fn an_outside_service_answers_the_generated_client() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let server = Server::builder().add_service(ControlServiceServer::new(OutsideService));
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));

    let mut client = ControlServiceClient::connect(format!("http://{address}")).await.unwrap();
    make_each_call(&mut client).await;
    let batch = PushEventsRequest { positions: vec![VehicleLocation::default(); 2], ..Default::default() };
    let reply: Reply<PushEventsResponse> = client.push_events(tokio_stream::once(batch)).await;
    assert_eq!(reply.unwrap().into_inner().received, 2);
}

#[test]
fn messages_know_their_names_and_enums_their_values() {
    assert_eq!(Plan::full_name(), "headwayd.v1.Plan");
    assert_eq!(Method::Resilient.as_str_name(), "METHOD_RESILIENT");
    assert_eq!(PlanSource::from_str_name("PLAN_SOURCE_MANUAL"), Some(PlanSource::Manual));
    assert_eq!(Plan { source: 2, ..Default::default() }.source(), PlanSource::Proposal);
}

/// Items are like `Plan { pub version: u64 }` and `Method { Resilient = 5 }`.
#[test]
fn fields_keep_their_names_and_rust_types() {
    let mut items = Items::new();
    let mut lines = GENERATED.lines();
    while let Some(line) = lines.next() {
        let Some(declaration) = line.strip_prefix("pub struct ").or(line.strip_prefix("pub enum ")) else {
            continue;
        };
        let name = declaration.split(' ').next().unwrap();
        items.insert(name.to_owned());
        if declaration.ends_with('{') {
            let body = lines.by_ref().take_while(|line| *line != "}");
            items.extend(members(body).iter().map(|member| format!("{name} {{ {member} }}")));
        }
    }
    assert_kept("generated.txt", &items);
}

/// The fields or variants in a type's body, each on one line and without the paths to standard types.
fn members<'a>(body: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut members = Vec::new();
    let mut member = String::new();
    for line in body.map(str::trim).filter(|line| !line.starts_with("///") && !line.starts_with("#[")) {
        member += line;
        let is_whole = member.matches('<').count() == member.matches('>').count();
        if is_whole {
            let mut text = member.trim_end_matches(',').replace(",>", ">").replace(", ", ",");
            for path in ["::prost::alloc::", "string::", "vec::", "collections::", "::core::option::"] {
                text = text.replace(path, "");
            }
            members.push(text);
            member.clear();
        }
    }
    members
}
