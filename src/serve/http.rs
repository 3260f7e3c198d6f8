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

use super::registry::NetworkRegistry;
use super::{export, gateway, metrics, page};
use crate::config::Scope;

pub async fn serve(listener: TcpListener, registry: NetworkRegistry) -> std::io::Result<()> {
    let stopped = registry.stopping.clone().cancelled_owned();
    let routes = Router::new()
        .route("/", get(page::file))
        .route("/page/{name}", get(page::file))
        .route("/api/{call}", post(gateway::call))
        .route_layer(from_fn_with_state(registry.clone(), gateway::guard_host))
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
    match (
        registry.stopping.is_cancelled(),
        registry.apis().any(|api| api.shared.counters.is_checkpoint_failing.load(Ordering::Relaxed)),
    ) {
        (true, _) => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n"),
        (false, true) => (StatusCode::OK, "ready, but checkpoints are failing\n"),
        (false, false) => (StatusCode::OK, "ready\n"),
    }
}

async fn trip_updates(
    State(registry): State<NetworkRegistry>,
    Path(corridor): Path<String>,
    headers: HeaderMap,
) -> Response {
    let admitted =
        registry.tokens.admit(headers.get(AUTHORIZATION).map(|value| value.as_bytes()), Scope::Read);
    let feed = admitted.and_then(|_| registry.find(&corridor)).map(|(api, view)| {
        let (plan_state, now) = (api.plans.get(&view.corridor().name), api.shared.now());
        tokio::task::block_in_place(|| {
            export::trip_updates(&view.context(&api.shared.schedule(&view, now), now), &plan_state.active)
        })
    });
    feed.map_or_else(
        |status| gateway::refusal(&status),
        |bytes| ([(CONTENT_TYPE, "application/x-protobuf")], bytes).into_response(),
    )
}
