//! The gRPC API and the HTTP routes, and the views of the engine that they read.

pub mod api;
pub mod auth;
pub mod board;
pub mod desks;
mod export;
pub mod grpc;
pub mod http;
pub mod json;
mod metrics;
pub mod wire;
