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
mod named;

pub mod model;
pub mod optimize;
pub mod proto;

mod cli;
mod config;
mod control;
mod daemon;
mod efficiency;
mod engine;
mod estimate;
mod event;
mod grid;
mod ids;
mod ingest;
mod network;
mod priority;
mod problem;
mod replay;
mod serve;
mod settings;
mod sheet;
mod sim;
mod store;
mod table;
#[cfg(test)]
mod testkit;
mod time;
mod track;

pub use cli::main;
