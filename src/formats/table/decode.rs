//! From a file's bytes to text: UTF-8, or what a byte-order mark or the user says.

use std::fmt::Display;
use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::binary;
use super::columns::Dialect;
use crate::base::problem::Problem;
use crate::formats::unpack::{gunzipped, peek};

pub fn unreadable(place: &str, error: &io::Error) -> Problem {
    Problem::new(
        place,
        format_args!("cannot be read: {error}"),
        "check that the file is there, whole and readable",
    )
}

/// The problem with a line that is not in the encoding that it was read in.
pub fn not_text(name: &str, line: impl Display, dialect: &Dialect) -> Problem {
    let fault = format!("is not {} text", dialect.encoding.unwrap_or("UTF-8"));
    Problem::new(format_args!("{name} line {line}"), fault, dialect.encoding_remedy())
}

/// Unpacks and transcodes a stream. UTF-8 is passed on as it is, for the caller to check.
pub fn text<'a>(name: &str, bytes: impl Read + 'a, dialect: &Dialect) -> Result<impl Read + 'a, Problem> {
    let failed = |error: io::Error| unreadable(name, &error);
    let encoding = Encoding::for_label(dialect.encoding.unwrap_or("utf-8").as_bytes()).ok_or_else(|| {
        let fault = format!("{:?} is not an encoding", dialect.encoding.unwrap_or_default());
        Problem::new(name, fault, dialect.encoding_remedy())
    })?;
    let (magic, bytes) =
        gunzipped(bytes).and_then(|bytes| peek(bytes, binary::JUDGED_BYTES)).map_err(failed)?;
    binary::refuse_known(name, &magic)?;
    let text = DecodeReaderBytesBuilder::new()
        .encoding((encoding != UTF_8).then_some(encoding))
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes);
    let (start, text) = peek(text, binary::JUDGED_BYTES).map_err(failed)?;
    binary::refuse_unknown(name, &start, dialect)?;
    Ok(text)
}

/// The whole text of a small file, such as a configuration or a scenario.
pub fn whole_text(name: &str, bytes: impl Read, max_bytes: u64) -> Result<String, Problem> {
    let dialect = Dialect::default();
    let mut whole = Vec::new();
    let mut text = text(name, bytes, &dialect)?.take(max_bytes + 1);
    text.read_to_end(&mut whole).map_err(|error| unreadable(name, &error))?;
    if whole.len() as u64 > max_bytes {
        let fault = format!("is over the limit of {} MiB", max_bytes >> 20);
        return Err(Problem::new(name, fault, "check that it is the right file"));
    }
    String::from_utf8(whole).map_err(|error| {
        let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        not_text(name, before.split(|&byte| byte == b'\n').count(), &dialect)
    })
}
