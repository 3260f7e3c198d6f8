//! A setting that may be kept out of the configuration file.

use std::path::PathBuf;

use serde::Deserialize;

use crate::base::problem::Problem;

/// A secret is a value given in place, in a file or in an environment variable. It is never printed.
#[derive(Clone, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "text, { file = \"PATH\" } or { env = \"NAME\" }")]
pub enum Secret {
    Text(String),
    Number(i64),
    Flag(bool),
    File { file: PathBuf },
    Variable { env: String },
}

impl Secret {
    /// Returns the value. `place` names the setting in any message.
    pub fn reveal(&self, place: &str) -> Result<String, Problem> {
        match self {
            Self::Text(text) => Ok(text.clone()),
            Self::Number(number) => Ok(number.to_string()),
            Self::Flag(flag) => Ok(flag.to_string()),
            Self::File { file } => match std::fs::read_to_string(file) {
                Ok(text) => Ok(text.trim().to_owned()),
                Err(error) => {
                    let fault = format!("{} cannot be read: {error}", file.display());
                    Err(Problem::new(place, fault, "check the path"))
                }
            },
            Self::Variable { env } => std::env::var(env)
                .map_err(|_| Problem::new(place, format_args!("the variable {env} is not set"), "set it")),
        }
    }

    pub(super) fn path_mut(&mut self) -> Option<&mut PathBuf> {
        if let Self::File { file } = self { Some(file) } else { None }
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Secret")
    }
}
