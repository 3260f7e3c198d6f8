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

pub type Client = ControlServiceClient<InterceptedService<Channel, Bearer>>;

pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.0.iter().for_each(|value| drop(request.metadata_mut().insert("authorization", value.clone())));
        Ok(request)
    }
}

pub async fn connect(args: &Ctl) -> Result<Client, Problem> {
    let read =
        |path: &Path| std::fs::read(path).map_err(|error| unreadable(&path.display().to_string(), &error));
    let failed = |error: tonic::transport::Error| {
        let cause = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source())
            .last()
            .map(ToString::to_string);
        Problem::new(
            &args.grpc,
            format_args!("cannot connect: {}", cause.unwrap_or_default()),
            "check that headwayd is running there, or pass --grpc",
        )
    };
    let scheme = if args.grpc.contains("://") {
        ""
    } else if args.ca.is_some() {
        "https://"
    } else {
        "http://"
    };
    let mut endpoint = Endpoint::from_shared(format!("{scheme}{}", args.grpc)).map_err(failed)?;
    if let Some(ca) = &args.ca {
        let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(ca)?));
        if let Some((certificate, key)) = args.certificate.as_ref().zip(args.key.as_ref()) {
            tls = tls.identity(Identity::from_pem(read(certificate)?, read(key)?));
        }
        endpoint = endpoint.tls_config(tls).map_err(failed)?;
    }
    let channel = endpoint
        .connect_timeout(Duration::from_secs(5))
        .timeout(Duration::from_secs(args.timeout_secs))
        .connect()
        .await
        .map_err(failed)?;
    let token = args.token.as_ref().map(|token| format!("Bearer {token}").parse()).transpose();
    let bearer =
        Bearer(token.map_err(|_| Problem::new("--token", "is not plain ASCII", "check the secret"))?);
    Ok(ControlServiceClient::with_interceptor(channel, bearer).max_decoding_message_size(MAX_REPLY_BYTES))
}
