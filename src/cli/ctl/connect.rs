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
use crate::base::problem::Problem;
use crate::formats::table::decode::unreadable;
use crate::proto::v1::control_service_client::ControlServiceClient;

const MAX_REPLY_BYTES: usize = 256 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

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
    let failed = |error| cannot_connect(&args.grpc, &error);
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
fn cannot_connect(address: &str, error: &tonic::transport::Error) -> Problem {
    let mut cause: &dyn Error = error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    let remedy = "check that headwayd is running there, or pass --grpc";
    Problem::new(address, format_args!("cannot connect: {cause}"), remedy)
}
