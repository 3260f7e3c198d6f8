//! TLS for both servers, with certificates that a reload can replace.

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use axum::serve::Listener;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio::io::AsyncWriteExt;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::connections::{BoundedListener, Connection};
use crate::base::problem::Problem;
use crate::config::Config;
use crate::formats::table::decode::unreadable;
use crate::log_limit::LogLimit;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// A refused client is given this long to read why.
const LINGER: Duration = Duration::from_secs(1);

/// These are the certificates in force. A connection keeps those that it began with.
pub struct Certificates {
    settings: RwLock<ServerConfig>,
    log_limit: LogLimit<()>,
}

impl Certificates {
    pub fn new(settings: ServerConfig) -> Self {
        Self { settings: RwLock::new(settings), log_limit: LogLimit::default() }
    }

    pub fn replace(&self, settings: ServerConfig) {
        *self.settings.write().unwrap_or_else(PoisonError::into_inner) = settings;
    }

    fn acceptor(&self, protocol: &[u8]) -> TlsAcceptor {
        let mut settings = self.settings.read().unwrap_or_else(PoisonError::into_inner).clone();
        settings.alpn_protocols = vec![protocol.to_vec()];
        Arc::new(settings).into()
    }
}

/// Returns the cryptography for all TLS but Kafka's.
pub fn crypto_provider() -> CryptoProvider {
    #[allow(deprecated, reason = "ring builds with only a C compiler")]
    rustls::crypto::ring::default_provider()
}

/// Reads the files that `[server.tls]` names, if there is such a table.
pub fn read_settings(config: &Config) -> Result<Option<ServerConfig>, Problem> {
    let Some(tls) = &config.server.tls else { return Ok(None) };
    let refused = |fault: &dyn Display| {
        Problem::new(config.place("server.tls"), fault, "give a PEM certificate chain and its private key")
    };
    let read =
        |path: &Path| std::fs::read(path).map_err(|error| unreadable(&path.display().to_string(), &error));
    let read_certificates = |path: &Path| -> Result<Vec<_>, Problem> {
        CertificateDer::pem_slice_iter(&read(path)?)
            .collect::<Result<_, _>>()
            .map_err(|error| refused(&error))
    };
    let provider = Arc::new(crypto_provider());
    let verifier = match &tls.client_ca {
        Some(path) => {
            let mut authorities = RootCertStore::empty();
            authorities.add_parsable_certificates(read_certificates(path)?);
            WebPkiClientVerifier::builder_with_provider(Arc::new(authorities), provider.clone())
                .build()
                .map_err(|error| refused(&error))?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let chain = read_certificates(&tls.certificate)?;
    let key = PrivateKeyDer::from_pem_slice(&read(&tls.key)?).map_err(|error| refused(&error))?;
    let builder = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let settings = builder
        .map_err(|error| refused(&error))?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, key);
    settings.map(Some).map_err(|error| refused(&error))
}

/// A TLS listener gives the connections whose handshakes succeed. One that is slow holds up no other.
pub struct TlsListener {
    tcp: BoundedListener,
    certificates: Arc<Certificates>,
    /// The name that ALPN gives to what is served.
    protocol: &'static [u8],
    handshakes: JoinSet<Option<(TlsStream<Connection>, SocketAddr)>>,
}

impl TlsListener {
    pub fn new(tcp: BoundedListener, certificates: Arc<Certificates>, protocol: &'static [u8]) -> Self {
        Self { tcp, certificates, protocol, handshakes: JoinSet::new() }
    }
}

impl Listener for TlsListener {
    type Io = TlsStream<Connection>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                (stream, address) = self.tcp.accept() => {
                    self.handshakes.spawn(shake_hands(self.certificates.clone(), self.protocol, stream, address));
                }
                Some(outcome) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = outcome {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}

async fn shake_hands(
    certificates: Arc<Certificates>,
    protocol: &[u8],
    stream: Connection,
    address: SocketAddr,
) -> Option<(TlsStream<Connection>, SocketAddr)> {
    let handshake = certificates.acceptor(protocol).accept(stream).into_fallible();
    let (error, mut stream) = match timeout(HANDSHAKE_TIMEOUT, handshake).await.ok()? {
        Ok(stream) => return Some((stream, address)),
        Err(failure) => failure,
    };
    // A probe that only opens the port is no fault.
    if error.kind() != io::ErrorKind::UnexpectedEof && certificates.log_limit.allows(()) {
        tracing::warn!(from = %address, %error, "a TLS connection was refused");
    }
    // Closing with bytes unread would reset the connection, and the client would lose the alert.
    stream.shutdown().await.ok()?;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
    None
}
