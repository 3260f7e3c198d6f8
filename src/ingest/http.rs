//! Polls a URL for positions.

use std::time::Duration;

use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Response, StatusCode};

use super::fetch::{Failure, POLL_TIMEOUT, client, read_body};
use super::intake::{Batch, Input, Intake};
use super::payload::{Decoder, MAX_MESSAGE_BYTES, unreadable_reason};
use crate::base::problem::Problem;
use crate::blocking::block_on;
use crate::config::Config;
use crate::event::{Record, Rejection, Stream};

const MAX_BACKOFF: Duration = Duration::from_secs(60);
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3_600);

/// A poller fetches vehicle positions from one URL at a fixed interval, and backs off while that fails.
pub struct Poller {
    client: Client,
    url: String,
    interval: Duration,
    decoder: Decoder,
    /// The headers that make the next request conditional, from the last good reply.
    conditions: HeaderMap,
}

/// Returns the configured headers, marked as sensitive so that they are never logged.
pub fn headers(config: &Config) -> Result<HeaderMap, Problem> {
    let mut headers = HeaderMap::new();
    for (name, secret) in &config.positions.headers {
        // A name that is not valid may be a whole header, with its key.
        let name = HeaderName::try_from(name).map_err(|_| {
            let fault = "has a name that is not an HTTP header's";
            Problem::new(config.place("positions.headers"), fault, "write each as NAME = \"VALUE\"")
        })?;
        let place = config.place(format_args!("positions.headers.{name}"));
        let mut value = HeaderValue::try_from(secret.reveal(&place)?)
            .map_err(|_| Problem::new(place, "is not a valid HTTP header", "use printable ASCII"))?;
        value.set_sensitive(true);
        headers.append(name, value);
    }
    Ok(headers)
}

impl Poller {
    pub fn new(config: &Config, url: &str, decoder: Decoder) -> Result<Self, Problem> {
        let client = client(headers(config)?, POLL_TIMEOUT).map_err(|error| {
            Problem::new("positions", Failure::from(error).fault, "install the system's CA certificates")
        })?;
        Ok(Self {
            client,
            url: url.to_owned(),
            interval: Duration::from_secs_f64(config.positions.poll_secs),
            decoder,
            conditions: HeaderMap::new(),
        })
    }

    /// Runs until the engine has stopped.
    pub async fn run(mut self, intake: Intake) {
        let mut pause = self.interval;
        loop {
            let (records, wait) = match self.fetch().await {
                Ok(records) => {
                    intake.health.recover(Stream::Positions);
                    pause = self.interval;
                    (records, pause)
                }
                Err(Failure { fault, retry_after, rejection }) => {
                    intake.health.fail(Stream::Positions, fault);
                    pause = (pause * 2).min(MAX_BACKOFF).max(self.interval);
                    let records = rejection.into_iter().map(Err).collect();
                    (records, pause.max(retry_after.unwrap_or_default()))
                }
            };
            if intake.inputs.send(Input::Records(Batch::of(Stream::Positions, records))).await.is_err() {
                return;
            }
            tokio::time::sleep(wait).await;
        }
    }

    /// Fetches the feed once, to see whether it can be read.
    pub fn sample(mut self) -> Result<Vec<Record>, String> {
        block_on(self.fetch())?.map_err(|failure| failure.fault)
    }

    async fn fetch(&mut self) -> Result<Vec<Record>, Failure> {
        let mut response = self.client.get(&self.url).headers(self.conditions.clone()).send().await?;
        let status = response.status();
        if status == StatusCode::NOT_MODIFIED {
            return Ok(Vec::new());
        }
        if !status.is_success() {
            let fault = format!("the server answered {status}");
            return Err(Failure { fault, retry_after: retry_after(&response), rejection: None });
        }
        let body = read_body(&mut response, MAX_MESSAGE_BYTES).await?;
        let mut records = Vec::new();
        self.decoder.decode(&body, &mut records);
        if let Some(rejection) = unreadable_reason(&records) {
            return Err(Failure::bad_body(&describe_unreadable(&body, rejection), rejection));
        }
        self.conditions = conditional_headers(&response);
        // A feed lists its vehicles in any order, and some with very old fixes.
        records.sort_by_key(|record| record.as_ref().ok().map(|event| event.time()));
        Ok(records)
    }
}

fn describe_unreadable(body: &[u8], rejection: Rejection) -> String {
    let fault = match (body.trim_ascii_start().first(), rejection) {
        (None, _) => "is empty, and not even a GTFS-Realtime header",
        (Some(b'<'), Rejection::Malformed) => {
            "is HTML, an error, or XML that is not SIRI-VM; check the URL and the key"
        }
        (Some(b'{'), Rejection::Malformed | Rejection::NoVehicle) => {
            "is JSON that names no vehicle, as an error would be; check the URL and the key"
        }
        (_, Rejection::Oversized) => "is over the limit of 4 MiB of JSON, or of 200,000 vehicles",
        _ => return format!("the reply has no usable position: {}", rejection.meaning()),
    };
    format!("the reply {fault}")
}

/// Returns the headers that ask for a body only if it differs from this reply's.
fn conditional_headers(response: &Response) -> HeaderMap {
    let mut headers = HeaderMap::new();
    if let Some(tag) = response.headers().get(header::ETAG) {
        headers.insert(header::IF_NONE_MATCH, tag.clone());
    }
    if let Some(date) = response.headers().get(header::LAST_MODIFIED) {
        headers.insert(header::IF_MODIFIED_SINCE, date.clone());
    }
    headers
}

/// Reads the `Retry-After` header, which is either seconds or an HTTP date.
fn retry_after(response: &Response) -> Option<Duration> {
    let text = response.headers().get(header::RETRY_AFTER)?.to_str().ok()?;
    let wait = match text.trim().parse() {
        Ok(secs) => Duration::from_secs(secs),
        Err(_) => time_until(text)?,
    };
    Some(wait.min(MAX_RETRY_AFTER))
}

#[expect(clippy::disallowed_methods, reason = "the server's date is compared with real time")]
fn time_until(http_date: &str) -> Option<Duration> {
    let then = jiff::fmt::rfc2822::parse(http_date).ok()?.timestamp();
    then.duration_since(jiff::Timestamp::now()).try_into().ok()
}
