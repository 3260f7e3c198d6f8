//! The gRPC API and the HTTP routes, and the views of the engine that they read.

pub mod api;
mod auth;
pub mod connections;
pub mod credentials;
mod errors;
mod export;
mod gateway;
mod get_plan;
pub mod grpc;
mod guards;
pub mod http;
pub mod json;
mod metrics;
mod page;
mod readiness;
pub mod registry;
mod service;
pub mod tls;
pub mod wire;
