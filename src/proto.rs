//! The gRPC API, generated from `proto/`.
//!
//! Messages gain fields as the API grows, so build them with `..Default::default()`.

/// Package `headwayd.v1`.
#[allow(missing_docs, clippy::all, reason = "generated")]
pub mod v1 {
    tonic::include_proto!("headwayd.v1");
}

pub(crate) const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
