//! Tells a user who gave a binary file what it is.

use super::columns::Dialect;
use crate::base::problem::Problem;

const SAVE_AS_TABLE: &str = "export it as CSV, .xlsx or Parquet";
const UNPACK: &str = "unpack it, or pack it with gzip or zip instead";
/// Each kind of file, by its first bytes, with what to do about it.
const KINDS: [(&[u8], &str, &str); 11] = [
    (
        b"PK\x03\x04",
        "a zip of several files, or an office document that cannot be read here",
        "give one file as text",
    ),
    (b"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", "save it as .xlsx or CSV"),
    (b"PAR1", "a Parquet table", "give this file as text"),
    (b"ARROW1", "an Arrow or Feather table", SAVE_AS_TABLE),
    (b"Obj\x01", "an Avro file", SAVE_AS_TABLE),
    (b"SQLite format", "an SQLite database", SAVE_AS_TABLE),
    (b"%PDF", "a PDF document", SAVE_AS_TABLE),
    (b"\xfd7zXZ", "packed with xz", UNPACK),
    (b"BZh9", "packed with bzip2", UNPACK),
    (b"\x28\xb5\x2f\xfd", "packed with Zstandard", UNPACK),
    (b"7z\xbc\xaf", "packed with 7-Zip", UNPACK),
];
/// A file is binary if, in this much of its start, over one byte in this many is a control character.
pub(super) const JUDGED_BYTES: u64 = 4_096;
const BYTES_PER_CONTROL: usize = 20;

pub(super) fn refuse_known(name: &str, start: &[u8]) -> Result<(), Problem> {
    match KINDS.iter().find(|(magic, ..)| start.starts_with(magic)) {
        Some((_, kind, remedy)) => {
            Err(Problem::new(name, format_args!("this binary file is {kind}"), remedy))
        }
        None => Ok(()),
    }
}

/// `start` has been decoded. UTF-16 with no byte-order mark looks binary too.
pub(super) fn refuse_unknown(name: &str, start: &[u8], dialect: &Dialect) -> Result<(), Problem> {
    if !is_binary(start) {
        return Ok(());
    }
    let remedy = format!("{SAVE_AS_TABLE}; if it is text, {}", dialect.encoding_remedy());
    Err(Problem::new(name, "this is a binary file of a kind that cannot be read", remedy))
}

/// A file that starts with a header is a table, however damaged its rows are.
fn is_binary(start: &[u8]) -> bool {
    let controls = |bytes: &[u8]| {
        bytes.iter().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()).count()
    };
    let first_line = start.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let has_header = controls(first_line) == 0 && first_line.iter().any(|byte| b",;|\t".contains(byte));
    // One may be the end mark of an old DOS tool.
    !has_header && controls(start) > 1 + start.len() / BYTES_PER_CONTROL
}
