//! Fetches a URL within limits, and keeps it out of every message.

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::{Client, Response, redirect};

use crate::blocking::block_on;
use crate::event::Rejection;

pub const POLL_TIMEOUT: Duration = Duration::from_secs(10);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_DOWNLOAD_BYTES: usize = 1 << 30;
const MAX_REDIRECTS: usize = 5;

/// A failure is a request that gave nothing usable.
pub struct Failure {
    pub fault: String,
    pub retry_after: Option<Duration>,
    /// Set when a body came, and so counts as a record.
    pub rejection: Option<Rejection>,
}

impl Failure {
    pub fn bad_body(fault: &str, rejection: Rejection) -> Self {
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
                POLL_TIMEOUT.as_secs(),
                DOWNLOAD_TIMEOUT.as_secs()
            )
        } else {
            causes.collect::<Vec<_>>().join(": ")
        };
        Self { fault, retry_after: None, rejection: None }
    }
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

pub fn client(headers: HeaderMap, timeout: Duration) -> reqwest::Result<Client> {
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

pub async fn read_body(response: &mut Response, max_bytes: usize) -> Result<Vec<u8>, Failure> {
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
