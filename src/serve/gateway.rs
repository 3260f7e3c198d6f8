//! The calls that the page makes, as JSON over HTTP, and the guards that keep other sites from making them.

use std::net::IpAddr;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use prost::{Message, Name};
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};

use super::json::{from_json, to_json};
use super::registry::NetworkRegistry;
use crate::proto::v1::control_service_server::ControlService;

fn text(headers: &HeaderMap, name: impl axum::http::header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or(""))
}

/// Another site can point its own name at this address, and the browser will then take us for that site. So with no
/// tokens, only names that cannot be taken over are served.
pub async fn guard_host(State(registry): State<NetworkRegistry>, request: Request, next: Next) -> Response {
    let authority = text(request.headers(), HOST).and_then(|host| host.parse::<Authority>().ok());
    let host = authority.as_ref().map_or("", Authority::host);
    let mut names = registry.config.server.hosts.iter().map(String::as_str).chain(["localhost"]);
    if !registry.tokens.is_open()
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || names.any(|name| name.eq_ignore_ascii_case(host))
    {
        return next.run(request).await;
    }
    (
        StatusCode::FORBIDDEN,
        "this host name is not served; use the address, or add the name to server.hosts\n",
    )
        .into_response()
}

/// A browser will not send JSON to another site without asking first, and is never told yes. It also says where each
/// request comes from.
fn guard_origin(headers: &HeaderMap) -> Result<(), Status> {
    let is_ours = match (text(headers, "sec-fetch-site"), text(headers, ORIGIN)) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => origin.split_once("://").map(|(_, host)| host) == text(headers, HOST),
        (None, None) => true,
    };
    let kind = text(headers, CONTENT_TYPE).and_then(|kind| kind.split(';').next());
    match (is_ours, kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json"))) {
        (false, _) => Err(Status::permission_denied("requests from other sites are refused")),
        (true, false) => Err(Status::invalid_argument("send the request as application/json")),
        (true, true) => Ok(()),
    }
}

fn request<M: Message + Name + Default>(
    headers: &HeaderMap,
    body: &[u8],
) -> Result<tonic::Request<M>, Status> {
    guard_origin(headers)?;
    let mut request = tonic::Request::new(from_json(body).map_err(Status::invalid_argument)?);
    *request.metadata_mut() = MetadataMap::from_headers(
        headers.get(AUTHORIZATION).map(|value| (AUTHORIZATION, value.clone())).into_iter().collect(),
    );
    Ok(request)
}

pub async fn call(
    State(registry): State<NetworkRegistry>,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    macro_rules! calls {
        ($($name:literal => $method:ident,)*) => {
            match name.as_str() {
                $($name => registry.$method(request(&headers, &body)?).await.map(|reply| to_json(reply.get_ref())),)*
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
            "ListPriorityMisses" => list_priority_misses,
            "GetPlan" => get_plan,
            "ListPlanHistory" => list_plan_history,
            "Optimize" => optimize,
            "ApproveProposal" => approve_proposal,
            "RejectProposal" => reject_proposal,
            "RevertToTimetable" => revert_to_timetable,
        }
    };
    reply.await.map_or_else(|status| refusal(&status), |reply| Json(reply).into_response())
}

pub fn refusal(status: &tonic::Status) -> Response {
    let code = match status.code() {
        Code::InvalidArgument => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::Aborted | Code::FailedPrecondition => StatusCode::CONFLICT,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    (code, format!("{}\n", status.message())).into_response()
}
