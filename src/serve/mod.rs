//! The gRPC API and the HTTP routes, and the views of the engine that they read.

pub mod api;
pub mod auth;
pub mod board;
pub mod desks;
mod export;
pub mod front;
mod gateway;
pub mod grpc;
pub mod http;
pub mod json;
mod metrics;
mod page;
mod trails;
pub mod wire;
