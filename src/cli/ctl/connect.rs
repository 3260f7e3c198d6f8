//! Opens the gRPC connection to a daemon.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use super::args::Ctl;
use crate::base::problem::{Problem, root_cause};
use crate::formats::table::decode::unreadable;
use crate::proto::v1::control_service_client::ControlServiceClient;

const MAX_REPLY_BYTES: usize = 256 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Words in the cause of a failed connection, each with what to do. The TLS errors reach here only as text.
const REMEDIES: [(&str, &str); 9] = [
    ("UnknownIssuer", "--ca is not the authority that signed the daemon's certificate"),
    ("BadSignature", "--ca is not the authority that signed the daemon's certificate"),
    ("not valid for name", "give --grpc a name that the daemon's certificate has"),
    ("certificate expired", "renew the daemon's certificate, and reload it"),
    ("CertificateRequired", "the daemon asks for a client certificate, so pass --certificate and --key"),
    (
        "received fatal alert",
        "the daemon refuses this client certificate; check it against server.tls.client_ca",
    ),
    ("corrupt message", "the daemon does not use TLS on this port, so leave out --ca"),
    ("Connection refused", "check that headwayd is running there, or pass --grpc"),
    ("lookup", "check the host name in --grpc"),
];
const OTHER_REMEDY: &str =
    "check that headwayd is running there; if it uses TLS, pass --ca, and --certificate if it asks for one";

pub type Client = ControlServiceClient<InterceptedService<Channel, Bearer>>;

/// This interceptor adds the bearer token, if there is one, to every request.
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

pub async fn connect(args: &Ctl) -> Result<Client, Problem> {
    let failed = |error: tonic::transport::Error| connection_problem(&args.grpc, &error);
    let mut endpoint = Endpoint::from_shared(url(args)).map_err(failed)?;
    if let Some(ca) = &args.ca {
        endpoint = endpoint.tls_config(tls_config(args, ca)?).map_err(failed)?;
    }
    let endpoint = endpoint.connect_timeout(CONNECT_TIMEOUT).timeout(Duration::from_secs(args.timeout_secs));
    let channel = endpoint.connect().await.map_err(failed)?;
    let client = ControlServiceClient::with_interceptor(channel, bearer(args.token.as_deref())?);
    Ok(client.max_decoding_message_size(MAX_REPLY_BYTES))
}

fn url(args: &Ctl) -> String {
    if args.grpc.contains("://") {
        return args.grpc.clone();
    }
    let scheme = if args.ca.is_some() { "https" } else { "http" };
    format!("{scheme}://{}", args.grpc)
}

fn tls_config(args: &Ctl, ca: &Path) -> Result<ClientTlsConfig, Problem> {
    let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_file(ca)?));
    if let (Some(certificate), Some(key)) = (&args.certificate, &args.key) {
        tls = tls.identity(Identity::from_pem(read_file(certificate)?, read_file(key)?));
    }
    Ok(tls)
}

fn read_file(path: &Path) -> Result<Vec<u8>, Problem> {
    std::fs::read(path).map_err(|error| unreadable(&path.display().to_string(), &error))
}

fn bearer(token: Option<&str>) -> Result<Bearer, Problem> {
    let Some(token) = token else { return Ok(Bearer(None)) };
    match format!("Bearer {token}").parse() {
        Ok(value) => Ok(Bearer(Some(value))),
        Err(_) => Err(Problem::new("--token", "is not plain ASCII", "check the secret")),
    }
}

/// Reports the root cause, since tonic's own message is only "transport error".
pub fn connection_problem(place: &str, error: &(dyn Error + 'static)) -> Problem {
    let cause = root_cause(error).to_string();
    let known = REMEDIES.iter().find(|(words, _)| cause.contains(words));
    Problem::new(
        place,
        format_args!("cannot connect: {cause}"),
        known.map_or(OTHER_REMEDY, |(_, remedy)| remedy),
    )
}
