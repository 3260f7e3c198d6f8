//! Reads the tokens and the certificates, at the start and again on a reload.

use std::sync::Arc;

use super::auth::{TokenList, Tokens};
use super::tls::{self, Certificates};
use crate::base::problem::{Findings, Problem};
use crate::config::Config;

/// The credentials are how the servers know their callers, and how they are known.
#[derive(Clone)]
pub struct Credentials {
    pub tokens: Arc<Tokens>,
    /// This is absent without TLS.
    pub certificates: Option<Arc<Certificates>>,
}

impl Credentials {
    pub fn read(config: &Config, findings: &mut Findings) -> Self {
        let tokens = Arc::new(Tokens::new(TokenList::read(config, findings)));
        let settings = findings.keep(tls::read_settings(config)).flatten();
        Self { tokens, certificates: settings.map(|settings| Arc::new(Certificates::new(settings))) }
    }

    /// Puts in force what the configuration file now says of both, or else changes nothing.
    ///
    /// `running` is the configuration that the daemon started with.
    pub fn reload(&self, running: &Config) -> Result<(), Findings> {
        let mut findings = Findings::default();
        let mut config = running.clone();
        // A pipe cannot be read twice, but the files that it named can.
        if let Some(path) = running.origin.as_ref().filter(|path| path.is_file())
            && let Some(edited) = Config::read(path, &mut findings)
        {
            config.server.tokens = edited.server.tokens;
            config.server.tls = edited.server.tls;
        }
        let mut needs_restart = |key: &str, fault: &str| {
            findings.error(Problem::new(config.place(key), fault, "that takes a restart"));
        };
        if config.server.tokens.is_empty() && !self.tokens.is_open() {
            needs_restart("server.tokens", "there are none left, which would let everyone in");
        }
        let covers_http = |config: &Config| config.server.tls.as_ref().map(|tls| tls.http);
        if covers_http(&config) != covers_http(running) {
            needs_restart("server.tls", "TLS has been turned on or off for a port");
        }
        let tokens = TokenList::read(&config, &mut findings);
        let settings = findings.keep(tls::read_settings(&config)).flatten();
        if !findings.errors.is_empty() {
            return Err(findings);
        }
        self.tokens.replace(tokens);
        if let (Some(certificates), Some(settings)) = (&self.certificates, settings) {
            certificates.replace(settings);
        }
        Ok(())
    }
}
