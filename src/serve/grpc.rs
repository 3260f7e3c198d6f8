//! The gRPC server, with reflection and health.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};

use super::registry::NetworkRegistry;
use crate::base::problem::Problem;
use crate::config::Config;
use crate::formats::table::decode::unreadable;
use crate::proto::DESCRIPTORS;
use crate::proto::v1::control_service_server::ControlServiceServer;

const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);
const TLS_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_STREAMS_PER_CONNECTION: u32 = 2_000;

/// Configures the server and reads its TLS files, without listening.
pub fn server(config: &Config) -> Result<Server, Problem> {
    let server = Server::builder()
        .http2_keepalive_interval(Some(KEEPALIVE_INTERVAL))
        .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION);
    let Some(tls) = &config.server.tls else { return Ok(server) };
    let read =
        |path: &Path| std::fs::read(path).map_err(|error| unreadable(&path.display().to_string(), &error));
    let mut settings = ServerTlsConfig::new()
        .identity(Identity::from_pem(read(&tls.certificate)?, read(&tls.key)?))
        .timeout(TLS_HANDSHAKE_TIMEOUT);
    if let Some(path) = &tls.client_ca {
        settings = settings.client_ca_root(Certificate::from_pem(read(path)?));
    }
    server.tls_config(settings).map_err(|error| {
        let fault = error.source().map_or_else(|| error.to_string(), ToString::to_string);
        Problem::new(config.place("server.tls"), fault, "give a PEM certificate chain and its private key")
    })
}

/// Serves calls until the daemon stops.
pub async fn serve(
    mut server: Server,
    listener: TcpListener,
    registry: NetworkRegistry,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<ControlServiceServer<NetworkRegistry>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let stopping = registry.stopping.clone();
    let stopped = async move {
        stopping.cancelled().await;
        reporter.set_not_serving::<ControlServiceServer<NetworkRegistry>>().await;
    };
    let router = server
        .add_service(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .add_service(ControlServiceServer::new(registry));
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    router.serve_with_incoming_shutdown(incoming, stopped).await?;
    Ok(())
}
