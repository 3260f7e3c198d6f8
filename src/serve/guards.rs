//! The checks that keep other web sites from calling the daemon through an operator's browser.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::header::{AsHeaderName, CONTENT_TYPE, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tonic::Status;

use super::registry::NetworkRegistry;

/// A header that is not text counts as present and empty.
fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or(""))
}

/// With no tokens, refuses a request unless it names this host in a way that cannot be taken over.
///
/// Another site can point its own name at this address, and the browser will then take the daemon for that site.
pub async fn guard_host(State(registry): State<NetworkRegistry>, request: Request, next: Next) -> Response {
    let authority = header_text(request.headers(), HOST).and_then(|host| host.parse::<Authority>().ok());
    let host = authority.as_ref().map_or("", Authority::host);
    if !registry.credentials.tokens.is_open() || is_trusted_host(host, &registry.config.server.hosts) {
        return next.run(request).await;
    }
    let message = "this host name is not served; use the address, or add the name to server.hosts\n";
    (StatusCode::FORBIDDEN, message).into_response()
}

fn is_trusted_host(host: &str, configured_names: &[String]) -> bool {
    let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    is_address
        || host.eq_ignore_ascii_case("localhost")
        || configured_names.iter().any(|name| name.eq_ignore_ascii_case(host))
}

/// Refuses a request that comes from another site, or that is not JSON.
///
/// A browser says where each request comes from. It also will not send JSON to another site without asking first, and
/// the daemon never says yes.
pub fn guard_origin(headers: &HeaderMap) -> Result<(), Status> {
    if !is_same_origin(headers) {
        return Err(Status::permission_denied("requests from other sites are refused"));
    }
    let media_type = header_text(headers, CONTENT_TYPE).and_then(|value| value.split(';').next());
    let is_json = media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json"));
    if !is_json {
        return Err(Status::invalid_argument("send the request as application/json"));
    }
    Ok(())
}

fn is_same_origin(headers: &HeaderMap) -> bool {
    if let Some(site) = header_text(headers, "sec-fetch-site") {
        return site == "same-origin";
    }
    let Some(origin) = header_text(headers, ORIGIN) else { return true };
    let origin_host = origin.split_once("://").map(|(_scheme, host)| host);
    origin_host == header_text(headers, HOST)
}
