//! What has been released stays. Each test fails, and names the item, when something that users may rely on is gone.
//!
//! `tests/data/released/README.md` says how to extend the snapshots at a release.

#[path = "../support/mod.rs"]
mod support;

mod command_line;
mod configuration;
mod files;
mod generated;
mod library;
mod serving;
mod snapshot;
