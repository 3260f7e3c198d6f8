//! The HTTP routes.

use std::sync::atomic::Ordering;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tokio::net::TcpListener;
use tonic::{Code, Status};

use super::registry::NetworkRegistry;
use super::{export, gateway, guards, metrics, page};
use crate::config::Scope;
use crate::engine::service_state::MAX_FORECAST_SECS;

/// Serves requests until the daemon stops.
pub async fn serve(listener: TcpListener, registry: NetworkRegistry) -> std::io::Result<()> {
    let stopped = registry.stopping.clone().cancelled_owned();
    let routes = Router::new()
        .route("/", get(page::file))
        .route("/page/{name}", get(page::file))
        .route("/api/{call}", post(gateway::call))
        .route_layer(from_fn_with_state(registry.clone(), guards::guard_host))
        .route("/metrics", get(scrape))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(readiness))
        .route("/corridors/{corridor}/trip-updates.pb", get(trip_updates));
    axum::serve(listener, routes.with_state(registry)).with_graceful_shutdown(stopped).await
}

async fn scrape(State(registry): State<NetworkRegistry>) -> Response {
    let text = tokio::task::block_in_place(|| metrics::render(&registry));
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}

/// A stale feed does not make the daemon unready: dispatch still needs the plan.
async fn readiness(State(registry): State<NetworkRegistry>) -> (StatusCode, &'static str) {
    if registry.stopping.is_cancelled() {
        (StatusCode::SERVICE_UNAVAILABLE, "stopping\n")
    } else if registry.apis().any(|api| api.shared.counters.is_checkpoint_failing.load(Ordering::Relaxed)) {
        (StatusCode::OK, "ready, but checkpoints are failing\n")
    } else {
        (StatusCode::OK, "ready\n")
    }
}

async fn trip_updates(
    State(registry): State<NetworkRegistry>,
    Path(corridor): Path<String>,
    headers: HeaderMap,
) -> Response {
    match trip_updates_feed(&registry, &corridor, &headers).await {
        Ok(feed) => ([(CONTENT_TYPE, "application/x-protobuf")], feed).into_response(),
        Err(status) => gateway::error_response(&status),
    }
}

async fn trip_updates_feed(
    registry: &NetworkRegistry,
    corridor: &str,
    headers: &HeaderMap,
) -> Result<Vec<u8>, Status> {
    let authorization = headers.get(AUTHORIZATION).map(|value| value.as_bytes());
    registry.tokens.admit(authorization, Scope::Read)?;
    let (api, view) = registry.find(corridor)?;
    let plan_state = api.plans.get(&view.corridor().name);
    // While positions are stale nothing is predicted, but the plan's new and deleted trips still hold.
    let predictions = match api.predictions(&view, &plan_state.active, MAX_FORECAST_SECS).await {
        Err(status) if status.code() == Code::FailedPrecondition => None,
        other => Some(other?),
    };
    let trips = predictions.as_ref().map_or(&[][..], |cached| &cached.value.trips);
    let now = api.shared.now();
    tokio::task::block_in_place(|| {
        let schedule = api.shared.schedule(&view, now);
        Ok(export::trip_updates(&view.context(&schedule, now), &plan_state.active, trips))
    })
}
