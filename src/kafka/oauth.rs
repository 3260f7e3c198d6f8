//! Gets the tokens for SASL/OAUTHBEARER.
//!
//! librdkafka's own client for this needs libcurl's headers to build, so its settings are read here instead.

use std::time::Duration;

use oauth2::basic::BasicClient;
use oauth2::{
    ClientId, ClientSecret, HttpRequest, HttpResponse, RequestTokenError, Scope, TokenResponse, TokenUrl,
};
use rdkafka::client::OAuthToken;
use reqwest::redirect;

use crate::base::problem::{Problem, root_cause};
use crate::blocking::block_on;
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
    Endpoint(Box<Grant>),
}

pub struct Grant {
    url: TokenUrl,
    client_id: ClientId,
    client_secret: ClientSecret,
    scope: Option<Scope>,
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
        Ok(Some(Self::Endpoint(Box::new(Grant {
            url: TokenUrl::new(required(ENDPOINT)?)
                .map_err(|_| problem(ENDPOINT, "is not a URL", "mend it"))?,
            client_id: ClientId::new(required(CLIENT_ID)?),
            client_secret: ClientSecret::new(required(CLIENT_SECRET)?),
            scope: config.kafka_setting(SCOPE)?.map(Scope::new),
        }))))
    }

    #[expect(clippy::disallowed_methods, reason = "a token expires in real time")]
    pub fn token(&self) -> Result<OAuthToken, String> {
        let (token, life_secs) = match self {
            Self::Given(secret) => {
                (secret.reveal(TOKEN).map_err(|problem| problem.to_string())?, DEFAULT_LIFE_SECS)
            }
            Self::Endpoint(grant) => block_on(grant.ask())??,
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
    /// Returns the token, and its life in seconds.
    async fn ask(&self) -> Result<(String, u32), String> {
        let client = BasicClient::new(self.client_id.clone())
            .set_client_secret(self.client_secret.clone())
            .set_token_uri(self.url.clone());
        let request = client.exchange_client_credentials().add_scopes(self.scope.clone());
        let reply = request.request_async(&send).await.map_err(|error| match error {
            RequestTokenError::Request(error) => {
                format!("the token endpoint: {}", root_cause(&error.without_url()))
            }
            _ => "the token endpoint gave no access_token and token_type".to_owned(),
        })?;
        let life_secs = reply.expires_in().and_then(|life| u32::try_from(life.as_secs()).ok());
        Ok((reply.access_token().secret().clone(), life_secs.unwrap_or(DEFAULT_LIFE_SECS).max(1)))
    }
}

async fn send(request: HttpRequest) -> reqwest::Result<HttpResponse> {
    let client =
        reqwest::Client::builder().timeout(REQUEST_TIMEOUT).redirect(redirect::Policy::none()).build()?;
    let mut response = client.execute(request.try_into()?).await?.error_for_status()?;
    let mut body = Vec::new();
    while body.len() < MAX_REPLY_BYTES
        && let Some(chunk) = response.chunk().await?
    {
        body.extend_from_slice(&chunk);
    }
    Ok(HttpResponse::new(body))
}
