//! The cells of one row, whichever kind of file they came from.

use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub const MAX_ROW_BYTES: usize = 64 << 10;
/// Workbooks and Parquet have their index at the end, so they are held in memory.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// From here up, a floating-point number has lost the last digits of an id.
const MAX_EXACT_NUMBER: f64 = 1e15;

/// These are the cells of one row, as text.
#[derive(Default)]
pub struct Cells {
    pub line: u64,
    /// All the cells, with nothing between them.
    pub text: String,
    pub ends: Vec<usize>,
    /// A row that is over the size limit has no cells.
    pub is_oversized: bool,
}

impl Cells {
    pub fn of(line: u64, cells: &[String]) -> Self {
        let mut row = Self { line, ..Self::default() };
        row.is_oversized = cells.iter().map(String::len).sum::<usize>() > MAX_ROW_BYTES;
        if !row.is_oversized {
            for cell in cells {
                row.text.push_str(cell);
                row.ends.push(row.text.len());
            }
        }
        row
    }

    pub fn as_written(&self, index: usize) -> &str {
        let Some(&end) = self.ends.get(index) else { return "" };
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        self.text.get(start..end).unwrap_or("")
    }

    /// A cell without the spaces around it. It is empty beyond the last.
    pub fn get(&self, index: usize) -> &str {
        let cell = self.as_written(index);
        let is_bare = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
        if is_bare(cell.as_bytes().first()) && is_bare(cell.as_bytes().last()) {
            return cell;
        }
        // A parser does not see the quotes of a cell that starts with a space.
        let cell = cell.trim();
        cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
    }

    pub fn to_vec(&self) -> Vec<String> {
        (0..self.ends.len()).map(|index| self.get(index).to_owned()).collect()
    }

    /// 0x1a ends files from old DOS tools.
    pub fn is_blank(&self) -> bool {
        !self.is_oversized && (0..self.ends.len()).all(|index| matches!(self.get(index), "" | "\x1a"))
    }
}

pub fn whole_file(bytes: impl Read) -> io::Result<Vec<u8>> {
    let mut whole = Vec::new();
    bytes.take(MAX_FILE_BYTES + 1).read_to_end(&mut whole)?;
    if whole.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is over the limit of 1 GiB; split it into several files"));
    }
    Ok(whole)
}

/// The libraries for workbooks and Parquet can panic on a damaged file.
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
