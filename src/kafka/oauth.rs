//! Gets the tokens for SASL/OAUTHBEARER.
//!
//! librdkafka's own client for this needs libcurl's headers to build, so its settings are read here instead.

use std::time::Duration;

use rdkafka::client::OAuthToken;
use reqwest::redirect;
use serde_json::Value;

use crate::base::problem::{Problem, root_cause};
use crate::config::Config;
use crate::config::secret::Secret;

const METHOD: &str = "sasl.oauthbearer.method";
const TOKEN: &str = "sasl.oauthbearer.token";
const ENDPOINT: &str = "sasl.oauthbearer.token.endpoint.url";
const CLIENT_ID: &str = "sasl.oauthbearer.client.id";
const CLIENT_SECRET: &str = "sasl.oauthbearer.client.secret";
const SCOPE: &str = "sasl.oauthbearer.scope";
const EXTENSIONS: &str = "sasl.oauthbearer.extensions";

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 1 << 20;
/// A token whose life is not stated is fetched again within this time.
const DEFAULT_LIFE_SECS: u32 = 30;

/// A token source is where a client gets each new token.
pub enum TokenSource {
    /// Another program keeps the token fresh, usually in a file.
    Given(Secret),
    /// The token is asked for with the client credentials grant of RFC 6749, section 4.4.
    Endpoint(Grant),
}

pub struct Grant {
    url: String,
    client_id: String,
    client_secret: String,
    scope: Option<String>,
}

impl TokenSource {
    /// These settings are not passed on to librdkafka.
    pub const KEYS: [&str; 6] = [METHOD, TOKEN, ENDPOINT, CLIENT_ID, CLIENT_SECRET, SCOPE];

    pub fn new(config: &Config) -> Result<Option<Self>, Problem> {
        let problem = |key: &str, fault: &str, remedy: &str| {
            Problem::new(config.place(format_args!("kafka.settings.{key}")), fault, remedy)
        };
        if config.kafka.settings.contains_key(EXTENSIONS) {
            return Err(problem(EXTENSIONS, "SASL extensions cannot be sent", "use another mechanism"));
        }
        if let Some(secret) = config.kafka.settings.get(TOKEN) {
            config.kafka_setting(TOKEN)?;
            return Ok(Some(Self::Given(secret.clone())));
        }
        if [ENDPOINT, CLIENT_ID, CLIENT_SECRET].iter().all(|&key| !config.kafka.settings.contains_key(key)) {
            return Ok(None);
        }
        let required = |key: &str| {
            config.kafka_setting(key)?.ok_or_else(|| problem(key, "is needed to ask for a token", "set it"))
        };
        Ok(Some(Self::Endpoint(Grant {
            url: required(ENDPOINT)?,
            client_id: required(CLIENT_ID)?,
            client_secret: required(CLIENT_SECRET)?,
            scope: config.kafka_setting(SCOPE)?,
        })))
    }

    #[expect(clippy::disallowed_methods, reason = "a token expires in real time")]
    pub fn token(&self) -> Result<OAuthToken, String> {
        let (token, life_secs) = match self {
            Self::Given(secret) => {
                (secret.reveal(TOKEN).map_err(|problem| problem.to_string())?, DEFAULT_LIFE_SECS)
            }
            Self::Endpoint(grant) => grant.ask_blocking()?,
        };
        Ok(OAuthToken {
            token,
            // The broker takes the principal from the token itself.
            principal_name: "headwayd".to_owned(),
            lifetime_ms: jiff::Timestamp::now().as_millisecond() + 1_000 * i64::from(life_secs),
        })
    }
}

impl Grant {
    /// Asks on a thread of its own, since a runtime cannot be started on one that is already in another.
    fn ask_blocking(&self) -> Result<(String, u32), String> {
        let ask = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.map_err(|error| error.to_string())?.block_on(self.ask())
        };
        std::thread::scope(|scope| scope.spawn(ask).join()).map_err(|_| "the request panicked".to_owned())?
    }

    /// Returns the token, and its life in seconds.
    async fn ask(&self) -> Result<(String, u32), String> {
        let failed =
            |error: reqwest::Error| format!("the token endpoint: {}", root_cause(&error.without_url()));
        let client =
            reqwest::Client::builder().timeout(REQUEST_TIMEOUT).redirect(redirect::Policy::none()).build();
        let mut form = vec![("grant_type", "client_credentials")];
        form.extend(self.scope.as_deref().map(|scope| ("scope", scope)));
        let request = client.map_err(failed)?.post(&self.url).form(&form);
        let mut response =
            request.basic_auth(&self.client_id, Some(&self.client_secret)).send().await.map_err(failed)?;
        if !response.status().is_success() {
            return Err(format!("the token endpoint answered {}", response.status()));
        }
        let mut body = Vec::new();
        while body.len() < MAX_REPLY_BYTES
            && let Some(chunk) = response.chunk().await.map_err(failed)?
        {
            body.extend_from_slice(&chunk);
        }
        let reply: Value = serde_json::from_slice(&body).unwrap_or_default();
        let token = reply["access_token"].as_str().ok_or("the token endpoint gave no access_token")?;
        let life_secs = reply["expires_in"].as_u64().and_then(|secs| u32::try_from(secs).ok());
        Ok((token.to_owned(), life_secs.unwrap_or(DEFAULT_LIFE_SECS).max(1)))
    }
}
