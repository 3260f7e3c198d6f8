//! The arguments that every change takes.

use clap::Args;

#[derive(Args)]
pub struct Signing {
    /// Fail unless this version is in force [default: whichever is]
    #[arg(long, value_name = "VERSION")]
    pub expect_version: Option<u64>,
    /// Who is asking, for the history
    #[arg(long, env = "USER", default_value = "", hide_default_value = true)]
    pub author: String,
    /// Why, for the history
    #[arg(long, default_value = "", hide_default_value = true)]
    pub reason: String,
    /// At a terminal, do not show the effect and ask first
    #[arg(long, short)]
    pub yes: bool,
    /// Makes a retry harmless
    #[arg(long, default_value = "", hide_default_value = true)]
    pub request_id: String,
}
