//! The gRPC server, with reflection and health.

use std::error::Error;
use std::io;
use std::time::Duration;

use axum::routing::post;
use axum::serve::Listener;
use futures_util::{Stream, stream};
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::connections::BoundedListener;
use super::get_plan;
use super::readiness::readiness;
use super::registry::NetworkRegistry;
use super::tls::TlsListener;
use crate::proto::DESCRIPTORS;
use crate::proto::v1::control_service_server::ControlServiceServer;

const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);
const MAX_STREAMS_PER_CONNECTION: u32 = 2_000;
const HEALTH_INTERVAL: Duration = Duration::from_millis(100);
/// The empty name stands for the server as a whole.
const HEALTH_NAMES: [&str; 2] = ["", ControlServiceServer::<NetworkRegistry>::NAME];

/// Serves calls until the daemon stops.
pub async fn serve(
    listener: BoundedListener,
    registry: NetworkRegistry,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let status = serving_status(&registry);
    report(&reporter, status).await;
    let stopped = report_changes(registry.clone(), reporter, status);
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let certificates = registry.credentials.certificates.clone();
    let services = Routes::new(ControlServiceServer::new(registry.clone()))
        .add_service(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    let routes = services.into_axum_router().route(get_plan::PATH, post(get_plan::call).with_state(registry));
    let router = Server::builder()
        .http2_keepalive_interval(Some(KEEPALIVE_INTERVAL))
        .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
        .add_routes(routes.into());
    if let Some(certificates) = certificates {
        let listener = TlsListener::new(listener, certificates, b"h2");
        router.serve_with_incoming_shutdown(incoming(listener), stopped).await?;
    } else {
        router.serve_with_incoming_shutdown(incoming(listener), stopped).await?;
    }
    Ok(())
}

fn incoming<L: Listener>(listener: L) -> impl Stream<Item = io::Result<L::Io>> {
    stream::unfold(listener, |mut listener| async {
        let (connection, _) = listener.accept().await;
        Some((Ok(connection), listener))
    })
}

fn serving_status(registry: &NetworkRegistry) -> ServingStatus {
    if readiness(registry).is_ok() { ServingStatus::Serving } else { ServingStatus::NotServing }
}

async fn report(reporter: &HealthReporter, status: ServingStatus) {
    for name in HEALTH_NAMES {
        reporter.set_service_status(name, status).await;
    }
}

/// Keeps the health service up to date, and returns when the daemon is stopping.
async fn report_changes(registry: NetworkRegistry, reporter: HealthReporter, mut reported: ServingStatus) {
    loop {
        let is_stopping =
            registry.stopping.run_until_cancelled(tokio::time::sleep(HEALTH_INTERVAL)).await.is_none();
        let status = serving_status(&registry);
        if status != reported {
            report(&reporter, status).await;
            reported = status;
        }
        if is_stopping {
            return;
        }
    }
}
