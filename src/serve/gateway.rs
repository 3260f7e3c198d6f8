//! The calls that the page makes, as JSON over HTTP.

use std::net::SocketAddr;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{ConnectInfo, Path, State};
use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use prost::{Message, Name};
use tonic::metadata::MetadataMap;
use tonic::transport::server::TcpConnectInfo;
use tonic::{Code, Status};

use super::guards::guard_origin;
use super::json::{from_json, to_json};
use super::registry::{NetworkRegistry, OWNER_URL};
use crate::proto::v1::control_service_server::ControlService;

/// Makes a gRPC request of an HTTP one. Of its headers, only the token is passed on.
fn grpc_request<M: Message + Name + Default>(
    address: SocketAddr,
    headers: &HeaderMap,
    body: &[u8],
) -> Result<tonic::Request<M>, Status> {
    guard_origin(headers)?;
    let mut request = tonic::Request::new(from_json(body).map_err(Status::invalid_argument)?);
    let mut metadata = HeaderMap::new();
    if let Some(token) = headers.get(AUTHORIZATION) {
        metadata.insert(AUTHORIZATION, token.clone());
    }
    *request.metadata_mut() = MetadataMap::from_headers(metadata);
    request.extensions_mut().insert(TcpConnectInfo { local_addr: None, remote_addr: Some(address) });
    Ok(request)
}

/// Answers `POST /api/{name}` with the gRPC call of that name.
pub async fn call(
    State(registry): State<NetworkRegistry>,
    ConnectInfo(address): ConnectInfo<SocketAddr>,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    macro_rules! calls {
        ($($name:literal => $method:ident,)*) => {
            match name.as_str() {
                $($name => {
                    let response = registry.$method(grpc_request(address, &headers, &body)?).await?;
                    Ok(to_json(response.get_ref()))
                })*
                _ => Err(Status::not_found("this call is not served over HTTP")),
            }
        };
    }
    let reply = async {
        calls! {
            "ListCorridors" => list_corridors,
            "GetStatus" => get_status,
            "GetEfficiencyHistory" => get_efficiency_history,
            "ListLines" => list_lines,
            "ListHolds" => list_holds,
            "ListPredictions" => list_predictions,
            "ListPriorityMisses" => list_priority_misses,
            "ListIncidents" => list_incidents,
            "AcknowledgeIncident" => acknowledge_incident,
            "ListDriverAdvice" => list_driver_advice,
            "GetMap" => get_map,
            "ListDays" => list_days,
            "GetPlayback" => get_playback,
            "GetReport" => get_report,
            "GetPlan" => get_plan,
            "ListPlanHistory" => list_plan_history,
            "DismissIncident" => dismiss_incident,
            "ListTrips" => list_trips,
            "ListServiceChanges" => list_service_changes,
            "PreviewServiceChange" => preview_service_change,
            "ChangeService" => change_service,
            "ExtendServiceChange" => extend_service_change,
            "EndServiceChange" => end_service_change,
            "Optimize" => optimize,
            "ApproveProposal" => approve_proposal,
            "RejectProposal" => reject_proposal,
            "RevertToTimetable" => revert_to_timetable,
        }
    };
    match reply.await {
        Ok(reply) => Json(reply).into_response(),
        Err(status) => error_response(&status),
    }
}

pub fn error_response(status: &Status) -> Response {
    let code = match status.code() {
        Code::InvalidArgument => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::Aborted | Code::FailedPrecondition => StatusCode::CONFLICT,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    let mut response = (code, format!("{}\n", status.message())).into_response();
    if let Some(url) = status.metadata().clone().into_headers().remove(OWNER_URL) {
        response.headers_mut().insert(OWNER_URL, url);
    }
    response
}
