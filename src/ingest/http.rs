//! Polls a URL for positions, and downloads a timetable.

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::time::Duration;

use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Response, StatusCode, redirect};

use super::intake::{Batch, Input, Intake};
use super::payload::{Decoder, MAX_MESSAGE_BYTES, unreadable_reason};
use crate::base::problem::Problem;
use crate::blocking::block_on;
use crate::config::Config;
use crate::event::{Record, Rejection, Stream};

const TIMEOUT: Duration = Duration::from_secs(10);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_DOWNLOAD_BYTES: usize = 1 << 30;
const MAX_BACKOFF: Duration = Duration::from_secs(60);
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3_600);
const MAX_REDIRECTS: usize = 5;

/// A poller fetches vehicle positions from one URL at a fixed interval, and backs off while that fails.
pub struct Poller {
    client: Client,
    url: String,
    interval: Duration,
    decoder: Decoder,
    /// The headers that make the next request conditional, from the last good reply.
    conditions: HeaderMap,
}

/// A failure is a poll that gave no usable records.
struct Failure {
    fault: String,
    retry_after: Option<Duration>,
    /// Set when a body came, and so counts as a record.
    rejection: Option<Rejection>,
}

impl Failure {
    fn bad_body(fault: &str, rejection: Rejection) -> Self {
        Self { fault: fault.to_owned(), retry_after: None, rejection: Some(rejection) }
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a key.
        let error = error.without_url();
        let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source())
            .map(ToString::to_string);
        let fault = if error.is_timeout() {
            format!(
                "no whole reply within {} s, or {} s for a timetable",
                TIMEOUT.as_secs(),
                DOWNLOAD_TIMEOUT.as_secs()
            )
        } else {
            causes.collect::<Vec<_>>().join(": ")
        };
        Self { fault, retry_after: None, rejection: None }
    }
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

fn redirect_policy(has_headers: bool) -> redirect::Policy {
    redirect::Policy::custom(move |attempt| {
        let leaves_origin =
            attempt.previous().first().is_some_and(|first| first.origin() != attempt.url().origin());
        if attempt.previous().len() > MAX_REDIRECTS {
            attempt.error("too many redirects")
        } else if has_headers && leaves_origin {
            attempt.error("redirected to another host, which must not get the configured headers")
        } else {
            attempt.follow()
        }
    })
}

fn client(headers: HeaderMap, timeout: Duration) -> reqwest::Result<Client> {
    Client::builder()
        .user_agent(concat!("headwayd/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect_policy(!headers.is_empty()))
        .default_headers(headers)
        .timeout(timeout)
        .referer(false)
        .build()
}

/// Saves what a URL serves in a temporary file. The error does not hold the URL.
pub fn download(url: &str) -> Result<File, String> {
    let fetch = async {
        let request = client(HeaderMap::new(), DOWNLOAD_TIMEOUT)?.get(url);
        read_body(&mut request.send().await?.error_for_status()?, MAX_DOWNLOAD_BYTES).await
    };
    let body = block_on(fetch)?.map_err(|failure| failure.fault)?;
    let saved = tempfile::tempfile().and_then(|mut file| file.write_all(&body).map(|()| file));
    saved.map_err(|error| error.to_string())
}

impl Poller {
    pub fn new(config: &Config, url: &str, decoder: Decoder) -> Result<Self, Problem> {
        let client = client(headers(config)?, TIMEOUT).map_err(|error| {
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

async fn read_body(response: &mut Response, max_bytes: usize) -> Result<Vec<u8>, Failure> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > max_bytes {
            let fault = format!("the reply is over the limit of {} MiB", max_bytes >> 20);
            return Err(Failure::bad_body(&fault, Rejection::Oversized));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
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
