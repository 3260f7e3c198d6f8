//! Named bearer tokens.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use subtle::ConstantTimeEq;
use tokio::sync::watch;
use tonic::Status;

use crate::base::problem::{Findings, Problem};
use crate::config::{Config, Scope};
use crate::log_limit::LogLimit;

const MIN_SECRET_BYTES: usize = 16;
const BEARER_PREFIX: &[u8] = b"bearer ";

/// These are the tokens in force, which a reload can replace. They log the calls that they refuse.
pub struct Tokens {
    list: watch::Sender<TokenList>,
    refusals: AtomicU64,
    log_limit: LogLimit<tonic::Code>,
}

/// A token list is the tokens that callers may present. With none, everyone may do everything.
pub struct TokenList(Vec<Token>);

/// A caller is what is known of whoever makes a call.
pub struct Caller {
    /// The value of the `authorization` header.
    pub authorization: Option<Vec<u8>>,
    pub address: Option<SocketAddr>,
}

struct Token {
    name: String,
    secret: String,
    scopes: Vec<Scope>,
}

impl Tokens {
    pub fn new(list: TokenList) -> Self {
        Self { list: watch::Sender::new(list), refusals: AtomicU64::new(0), log_limit: LogLimit::default() }
    }

    pub fn replace(&self, list: TokenList) {
        self.list.send_replace(list);
    }

    pub fn is_open(&self) -> bool {
        self.list.borrow().is_open()
    }

    pub fn refusals(&self) -> u64 {
        self.refusals.load(Ordering::Relaxed)
    }

    /// Checks a caller's token, and returns its name. With no tokens there is no name.
    pub fn admit(&self, caller: &Caller, call: &str, scope: Scope) -> Result<Option<String>, Status> {
        let admitted = self.list.borrow().admit(caller.authorization.as_deref(), scope);
        if let Err(status) = &admitted {
            let refusals = self.refusals.fetch_add(1, Ordering::Relaxed) + 1;
            if self.log_limit.allows(status.code()) {
                let from = caller.address.map(tracing::field::display);
                tracing::warn!(call, from, reason = status.message(), refusals, "a call was refused");
            }
        }
        admitted
    }

    /// Whether a call would be admitted. Asking is no refusal.
    pub fn allows(&self, caller: &Caller, scope: Scope) -> bool {
        self.list.borrow().admit(caller.authorization.as_deref(), scope).is_ok()
    }

    /// Waits until a reload takes the caller's right away, and returns the refusal.
    pub fn revocation(&self, caller: Caller, scope: Scope) -> impl Future<Output = Status> + use<> {
        let mut lists = self.list.subscribe();
        async move {
            loop {
                if let Err(status) = lists.borrow_and_update().admit(caller.authorization.as_deref(), scope) {
                    return status;
                }
                if lists.changed().await.is_err() {
                    return std::future::pending().await;
                }
            }
        }
    }
}

impl TokenList {
    /// Reads the secrets, and adds to `findings` whatever is unsafe about them or about having none.
    pub fn read(config: &Config, findings: &mut Findings) -> Self {
        let server = &config.server;
        let mut tokens = Vec::<Token>::new();
        for (index, token) in server.tokens.iter().enumerate() {
            let place = config.place(format_args!("server.tokens[{index}]"));
            let Some(secret) = findings.keep(token.secret.reveal(&place)) else { continue };
            if secret.len() < MIN_SECRET_BYTES || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                findings.error(Problem::new(
                    &place,
                    "the secret is too short, or is not plain ASCII",
                    "use `openssl rand -hex 32`",
                ));
            } else if tokens.iter().any(|other| other.name == token.name || other.secret == secret) {
                findings.error(Problem::new(
                    &place,
                    "another token has this name or secret",
                    "give each its own",
                ));
            }
            tokens.push(Token { name: token.name.clone(), secret, scopes: token.scopes.clone() });
        }
        if server.tokens.is_empty() && !server.allow_unauthenticated {
            require_loopback(config, findings);
        }
        Self(tokens)
    }

    pub fn is_open(&self) -> bool {
        self.0.is_empty()
    }

    fn admit(&self, authorization: Option<&[u8]>, scope: Scope) -> Result<Option<String>, Status> {
        if self.is_open() {
            return Ok(None);
        }
        let Some(secret) = authorization.and_then(bearer_secret) else {
            return Err(Status::unauthenticated("send a token as `authorization: Bearer SECRET`"));
        };
        // Every secret is compared, so that the time taken says nothing about any of them.
        let matching: Vec<_> =
            self.0.iter().filter(|token| token.secret.as_bytes().ct_eq(secret).into()).collect();
        let Some(token) = matching.first() else {
            return Err(Status::unauthenticated("the token is not known"));
        };
        if !token.scopes.contains(&scope) {
            let scope = format!("{scope:?}").to_lowercase();
            return Err(Status::permission_denied(format!("token {} lacks the {scope} scope", token.name)));
        }
        Ok(Some(token.name.clone()))
    }
}

fn bearer_secret(authorization: &[u8]) -> Option<&[u8]> {
    let (scheme, secret) = authorization.split_at_checked(BEARER_PREFIX.len())?;
    scheme.eq_ignore_ascii_case(BEARER_PREFIX).then_some(secret)
}

fn require_loopback(config: &Config, findings: &mut Findings) {
    for (key, address) in [("grpc", config.server.grpc), ("http", config.server.http)] {
        if !address.ip().is_loopback() {
            findings.error(Problem::new(
                config.place(format_args!("server.{key}")),
                format!("{address} is not a loopback address, and there are no tokens"),
                "add [[server.tokens]], or pass --allow-unauthenticated",
            ));
        }
    }
}
