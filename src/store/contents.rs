//! Stored values by key.
//!
//! Each value is MessagePack with named fields, gzipped. The gzip checksum catches damage.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::problem::Problem;

/// Values are packed bytes by key.
pub type Values = BTreeMap<String, Vec<u8>>;

/// The contents are everything that a store held when it was opened.
#[derive(Default)]
pub struct Contents {
    /// Names the store in messages.
    pub place: String,
    pub values: Values,
}

impl Contents {
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Problem> {
        let Some(packed) = self.values.get(key) else { return Ok(None) };
        unpack(packed).map(Some).map_err(|error| damaged(&self.place, &format_args!("{key}: {error}")))
    }

    pub fn set(&mut self, key: &str, value: &impl Serialize) -> Result<(), Problem> {
        self.values.insert(key.to_owned(), pack(value)?);
        Ok(())
    }
}

pub fn pack(value: &impl Serialize) -> Result<Vec<u8>, Problem> {
    let write = || {
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&rmp_serde::to_vec_named(value).map_err(io::Error::other)?)?;
        packer.finish()
    };
    write().map_err(|error| Problem::new("the state", error, "report this as a bug"))
}

fn unpack<T: DeserializeOwned>(packed: &[u8]) -> io::Result<T> {
    let mut bytes = Vec::new();
    GzDecoder::new(packed).read_to_end(&mut bytes)?;
    rmp_serde::from_slice(&bytes).map_err(io::Error::other)
}

pub fn damaged(place: impl Display, error: &dyn Display) -> Problem {
    Problem::new(
        place,
        format_args!("is damaged: {error}"),
        "restore it from a backup, or move it away to start afresh",
    )
}
