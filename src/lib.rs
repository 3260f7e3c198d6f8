//! `headwayd` watches bus corridors in real time, flags missed signal priority, and re-optimises headways and slacks.
//!
//! The library exports the cost [`model`], the planning methods in [`optimize`], the gRPC types in [`proto`], and
//! the command line as [`main`]. `docs/architecture.md` is a tour of the rest.

#![warn(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "nothing from outside may cause a panic"
)]

#[macro_use]
mod base;

#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod benchmarks;
pub mod model;
pub mod optimize;
pub mod proto;

mod blocking;
mod cli;
mod config;
mod control;
mod daemon;
mod engine;
mod event;
mod forecast;
mod formats;
mod ingest;
mod kafka;
mod log_limit;
mod network;
mod replay;
mod report;
mod retime;
mod runtime;
mod serve;
mod service;
mod sim;
mod store;
#[cfg(test)]
mod testkit;

pub use cli::main;
