//! The HTTP routes.

use std::net::SocketAddr;

use axum::Router;
use axum::extract::{ConnectInfo, Path, Query, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use serde::Deserialize;

use super::api::history;
use super::auth::Caller;
use super::connections::BoundedListener;
use super::readiness::readiness;
use super::registry::NetworkRegistry;
use super::tls::TlsListener;
use super::{gateway, guards, metrics, page};
use crate::config::Scope;
use crate::proto::v1::GetReportRequest;

/// Serves requests until the daemon stops.
pub async fn serve(listener: BoundedListener, registry: NetworkRegistry) -> std::io::Result<()> {
    let stopped = registry.stopping.clone().cancelled_owned();
    let routes = Router::new()
        .route("/", get(page::file))
        .route("/driver", get(page::driver))
        .route("/corridors/{corridor}/report.html", get(report))
        .route("/page/{name}", get(page::file))
        .route("/api/{call}", post(gateway::call))
        .route_layer(from_fn_with_state(registry.clone(), guards::guard_host))
        .route("/metrics", get(scrape))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(report_readiness))
        .route("/corridors/{corridor}/trip-updates.pb", get(trip_updates))
        .route("/corridors/{corridor}/alerts.pb", get(alerts));
    let uses_tls = registry.config.server.tls.as_ref().is_some_and(|tls| tls.http);
    let certificates = registry.credentials.certificates.clone();
    let service = routes.with_state(registry).into_make_service_with_connect_info::<SocketAddr>();
    // Of the listeners that are not its own, axum gives callers' addresses only for those that are tapped.
    if uses_tls && let Some(certificates) = certificates {
        let listener = TlsListener::new(listener, certificates, b"http/1.1").tap_io(|_| ());
        axum::serve(listener, service).with_graceful_shutdown(stopped).await
    } else {
        axum::serve(listener.tap_io(|_| ()), service).with_graceful_shutdown(stopped).await
    }
}

async fn scrape(State(registry): State<NetworkRegistry>) -> Response {
    let text = tokio::task::block_in_place(|| metrics::render(&registry));
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}

async fn report_readiness(State(registry): State<NetworkRegistry>) -> (StatusCode, String) {
    match readiness(&registry) {
        Ok(faults) if faults.is_empty() => (StatusCode::OK, "ready\n".to_owned()),
        Ok(faults) => (StatusCode::OK, format!("ready, but {}\n", faults.join(" and "))),
        Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
    }
}

fn caller(headers: &HeaderMap, address: SocketAddr) -> Caller {
    let authorization = headers.get(AUTHORIZATION).map(|value| value.as_bytes().to_vec());
    Caller { authorization, address: Some(address) }
}

#[derive(Deserialize)]
struct ReportQuery {
    #[serde(default)]
    date: String,
}

async fn report(
    State(registry): State<NetworkRegistry>,
    ConnectInfo(address): ConnectInfo<SocketAddr>,
    Path(corridor): Path<String>,
    Query(ReportQuery { date }): Query<ReportQuery>,
    headers: HeaderMap,
) -> Response {
    let reply = async {
        registry.credentials.tokens.admit(&caller(&headers, address), "report.html", Scope::Read)?;
        let (api, view) = registry.find(&corridor)?;
        history::report(&api, view, GetReportRequest { corridor, date }).await
    };
    match reply.await {
        Ok(reply) => Html(reply.html).into_response(),
        Err(status) => gateway::error_response(&status),
    }
}

async fn trip_updates(
    State(registry): State<NetworkRegistry>,
    ConnectInfo(address): ConnectInfo<SocketAddr>,
    Path(corridor): Path<String>,
    headers: HeaderMap,
) -> Response {
    let reply = async {
        registry.credentials.tokens.admit(&caller(&headers, address), "trip-updates.pb", Scope::Read)?;
        let (api, view) = registry.find(&corridor)?;
        api.trip_updates(&view).await
    };
    feed(reply.await)
}

async fn alerts(
    State(registry): State<NetworkRegistry>,
    ConnectInfo(address): ConnectInfo<SocketAddr>,
    Path(corridor): Path<String>,
    headers: HeaderMap,
) -> Response {
    let reply = async {
        registry.credentials.tokens.admit(&caller(&headers, address), "alerts.pb", Scope::Read)?;
        let (api, view) = registry.find(&corridor)?;
        Ok(api.alerts(&view).await)
    };
    feed(reply.await)
}

fn feed(reply: Result<Vec<u8>, tonic::Status>) -> Response {
    match reply {
        Ok(feed) => ([(CONTENT_TYPE, "application/x-protobuf")], feed).into_response(),
        Err(status) => gateway::error_response(&status),
    }
}
