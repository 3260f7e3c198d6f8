//! What the readers of workbooks and of Parquet share. Each turns its rows into CSV, so that one set of rules reads all tables.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Both kinds of file have their index at the end, so they are held in memory.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// From here up, a floating-point number has lost the last digits of an id.
const MAX_EXACT_NUMBER: f64 = 1e15;

pub fn whole_file(bytes: impl Read) -> io::Result<Vec<u8>> {
    let mut whole = Vec::new();
    bytes.take(MAX_FILE_BYTES + 1).read_to_end(&mut whole)?;
    if whole.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is over the limit of 1 GiB; split it into several files"));
    }
    Ok(whole)
}

/// The libraries for these formats can panic on a damaged file.
pub fn guarded<T>(read: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(io::Error::other("it is damaged")))
}

/// A number too large to be exact is written as a spreadsheet would, so that it is known for a rounded one.
pub fn number_text(number: f64) -> String {
    if number.abs() < MAX_EXACT_NUMBER {
        number.to_string()
    } else {
        format!("{number:.14E}").replace('E', "E+")
    }
}

/// `H:MM:SS.mmm`, with as many hours as there are.
pub fn clock_text(millis: i64) -> String {
    let secs = millis / 1_000;
    let clock = format!("{:02}:{:02}:{:02}", secs / 3_600, secs / 60 % 60, secs % 60);
    if millis % 1_000 == 0 { clock } else { format!("{clock}.{:03}", millis % 1_000) }
}

/// Writes a row as one line.
pub fn push_row(csv: &mut Vec<u8>, cells: &[String]) {
    for (index, cell) in cells.iter().enumerate() {
        if index > 0 {
            csv.push(b',');
        }
        if cell.contains([',', '"', '\n', '\r']) {
            csv.extend(format!("\"{}\"", cell.replace('"', "\"\"").replace(['\n', '\r'], " ")).bytes());
        } else {
            csv.extend(cell.bytes());
        }
    }
    csv.push(b'\n');
}
