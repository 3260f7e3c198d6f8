//! Named bearer tokens.

use subtle::ConstantTimeEq;
use tonic::Status;

use crate::base::problem::{Findings, Problem};
use crate::config::{Config, Scope};

const MIN_SECRET_BYTES: usize = 16;

/// With no tokens, everyone may do everything.
pub struct Tokens(Vec<(String, String, Vec<Scope>)>);

impl Tokens {
    pub fn new(config: &Config, findings: &mut Findings) -> Self {
        let server = &config.server;
        let mut tokens = Vec::<(String, String, Vec<Scope>)>::new();
        for (index, token) in server.tokens.iter().enumerate() {
            let place = config.place(format_args!("server.tokens[{index}]"));
            let Some(secret) = findings.keep(token.secret.reveal(&place)) else { continue };
            if secret.len() < MIN_SECRET_BYTES || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                findings.error(Problem::new(
                    &place,
                    "the secret is too short, or is not plain ASCII",
                    "use `openssl rand -hex 32`",
                ));
            } else if tokens.iter().any(|(name, held, _)| *name == token.name || *held == secret) {
                findings.error(Problem::new(
                    &place,
                    "another token has this name or secret",
                    "give each its own",
                ));
            }
            tokens.push((token.name.clone(), secret, token.scopes.clone()));
        }
        let exposed = [("grpc", server.grpc), ("http", server.http)]
            .into_iter()
            .filter(|(_, address)| !address.ip().is_loopback());
        for (key, address) in exposed.filter(|_| server.tokens.is_empty() && !server.allow_unauthenticated) {
            let fault = format!("{address} is not a loopback address, and there are no tokens");
            findings.error(Problem::new(
                config.place(format_args!("server.{key}")),
                fault,
                "add [[server.tokens]], or pass --allow-unauthenticated",
            ));
        }
        Self(tokens)
    }

    pub fn is_open(&self) -> bool {
        self.0.is_empty()
    }

    /// The token's name, given the value of an `authorization` header.
    pub fn admit(&self, authorization: Option<&[u8]>, scope: Scope) -> Result<Option<&str>, Status> {
        if self.is_open() {
            return Ok(None);
        }
        let given = authorization
            .and_then(|value| value.split_at_checked("bearer ".len()))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "));
        let (_, given) =
            given.ok_or_else(|| Status::unauthenticated("send a token as `authorization: Bearer SECRET`"))?;
        // Every secret is compared, so that the time taken says nothing about any of them.
        let matching: Vec<_> =
            self.0.iter().filter(|(_, secret, _)| secret.as_bytes().ct_eq(given).into()).collect();
        match matching.first() {
            None => Err(Status::unauthenticated("the token is not known")),
            Some((name, _, scopes)) if scopes.contains(&scope) => Ok(Some(name)),
            Some((name, ..)) => Err(Status::permission_denied(format!(
                "token {name} lacks the {} scope",
                format!("{scope:?}").to_lowercase()
            ))),
        }
    }
}
