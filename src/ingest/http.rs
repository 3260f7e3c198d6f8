//! Polls a GTFS-Realtime URL.

use std::error::Error;
use std::time::Duration;

use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Response, StatusCode, redirect};

use super::intake::{Batch, Input, Intake};
use super::payload::{Decoder, MAX_MESSAGE_BYTES};
use crate::base::problem::Problem;
use crate::config::Config;
use crate::event::{Record, Rejection, Stream};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BACKOFF: Duration = Duration::from_secs(60);
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3_600);
const MAX_REDIRECTS: usize = 5;

pub struct Poller {
    client: Client,
    url: String,
    interval: Duration,
    decoder: Decoder,
    /// The conditions for the next request, from the last good reply.
    conditions: HeaderMap,
}

struct Failure {
    fault: String,
    retry_after: Option<Duration>,
    /// Set when a body came, and so counts as a record.
    rejection: Option<Rejection>,
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a key.
        let error = error.without_url();
        let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source())
            .map(ToString::to_string);
        let fault = if error.is_timeout() {
            format!("no whole reply within {} s", TIMEOUT.as_secs())
        } else {
            causes.collect::<Vec<_>>().join(": ")
        };
        Self { fault, retry_after: None, rejection: None }
    }
}

pub fn headers(config: &Config) -> Result<HeaderMap, Problem> {
    let header = |(name, secret): (&String, &crate::config::secret::Secret)| {
        let place = config.place(format_args!("positions.headers.{name}"));
        let parsed = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(secret.reveal(&place)?).ok());
        let (name, mut value) =
            parsed.ok_or_else(|| Problem::new(place, "is not a valid HTTP header", "use printable ASCII"))?;
        value.set_sensitive(true);
        Ok((name, value))
    };
    config.positions.headers.iter().map(header).collect()
}

impl Poller {
    pub fn new(config: &Config, url: &str, decoder: Decoder) -> Result<Self, Problem> {
        let headers = headers(config)?;
        let has_keys = !headers.is_empty();
        let redirects = redirect::Policy::custom(move |attempt| {
            let leaves_origin =
                attempt.previous().first().is_some_and(|first| first.origin() != attempt.url().origin());
            match attempt.previous().len() {
                hops if hops > MAX_REDIRECTS => attempt.error("too many redirects"),
                _ if has_keys && leaves_origin => {
                    attempt.error("redirected to another host, which must not get the configured headers")
                }
                _ => attempt.follow(),
            }
        });
        let client = Client::builder()
            .user_agent(concat!("headwayd/", env!("CARGO_PKG_VERSION")))
            .default_headers(headers);
        let client = client.timeout(TIMEOUT).redirect(redirects).referer(false).build();
        let client = client.map_err(|error| {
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
                    (rejection.map(Err).into_iter().collect(), pause.max(retry_after.unwrap_or_default()))
                }
            };
            if intake.inputs.send(Input::Records(Batch::of(Stream::Positions, records))).await.is_err() {
                return;
            }
            tokio::time::sleep(wait).await;
        }
    }

    async fn fetch(&mut self) -> Result<Vec<Record>, Failure> {
        let mut response = self.client.get(&self.url).headers(self.conditions.clone()).send().await?;
        match response.status() {
            StatusCode::NOT_MODIFIED => return Ok(Vec::new()),
            status if status.is_success() => {}
            status => {
                return Err(Failure {
                    fault: format!("the server answered {status}"),
                    retry_after: retry_after(&response),
                    rejection: None,
                });
            }
        }
        let refuse = |fault: &str, rejection| Failure {
            fault: fault.to_owned(),
            retry_after: None,
            rejection: Some(rejection),
        };
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > MAX_MESSAGE_BYTES {
                return Err(refuse("the reply is over the limit of 32 MiB", Rejection::Oversized));
            }
            body.extend_from_slice(&chunk);
        }
        let mut records = Vec::new();
        self.decoder.decode(&body, &mut records);
        if records == [Err(Rejection::Malformed)] {
            let fault = match body.trim_ascii_start().first() {
                None => "the reply is empty, and not even a GTFS-Realtime header",
                Some(b'<') => "the reply is HTML or XML, not GTFS-Realtime; check the URL and the key",
                Some(_) => "the reply is not GTFS-Realtime VehiclePositions",
            };
            return Err(refuse(fault, Rejection::Malformed));
        }
        let validators =
            [(header::ETAG, header::IF_NONE_MATCH), (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE)];
        self.conditions = validators
            .into_iter()
            .filter_map(|(given, asked)| Some((asked, response.headers().get(given)?.clone())))
            .collect();
        // A feed lists its vehicles in any order, and some with very old fixes.
        records.sort_by_key(|record| record.as_ref().ok().map(|event| event.time()));
        Ok(records)
    }
}

/// Either seconds or an HTTP date.
fn retry_after(response: &Response) -> Option<Duration> {
    let text = response.headers().get(header::RETRY_AFTER)?.to_str().ok()?;
    let until_date = || {
        jiff::fmt::rfc2822::parse(text)
            .ok()?
            .timestamp()
            .duration_since(jiff::Timestamp::now())
            .try_into()
            .ok()
    };
    text.trim()
        .parse()
        .ok()
        .map(Duration::from_secs)
        .or_else(until_date)
        .map(|wait: Duration| wait.min(MAX_RETRY_AFTER))
}
