//! Looks into a stream of bytes, and unpacks gzip.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

pub const ZIP_MAGIC: [u8; 4] = *b"PK\x03\x04";
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// Text packs about twentyfold at best, so this is only reached by a file made to explode.
const MAX_PACKING_RATIO: u64 = 500;
const ALWAYS_UNPACKED_BYTES: u64 = 64 << 20;

/// Fails if a file has unpacked to more than any real one of its size would.
pub fn check_unpacked(unpacked_bytes: u64, packed_bytes: u64) -> io::Result<()> {
    let max_bytes = packed_bytes.saturating_mul(MAX_PACKING_RATIO).saturating_add(ALWAYS_UNPACKED_BYTES);
    if unpacked_bytes <= max_bytes {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "it unpacks to over 64 MiB more than {MAX_PACKING_RATIO} times its packed size"
    )))
}

/// A `Gunzip` is a gzip decoder that fails when the data unpacks to an absurd size.
struct Gunzip<R> {
    /// What is left of the limit tells how much has been read.
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked_bytes: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.unpacked_bytes += count as u64;
        let packed_bytes = u64::MAX - self.decoder.get_ref().limit();
        check_unpacked(self.unpacked_bytes, packed_bytes)?;
        Ok(count)
    }
}

/// The first `count` bytes of a stream, and the whole stream again.
pub fn peek<'a>(mut bytes: impl Read + 'a, count: u64) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    let mut start = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(bytes)))
}

/// Unpacks a stream if it is gzip.
pub fn gunzipped<'a>(bytes: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let (magic, bytes) = peek(bytes, GZIP_MAGIC.len() as u64)?;
    if magic == GZIP_MAGIC {
        Ok(Box::new(Gunzip { decoder: MultiGzDecoder::new(bytes.take(u64::MAX)), unpacked_bytes: 0 }))
    } else {
        Ok(Box::new(bytes))
    }
}
