//! Splits UTF-8 into records and cells.
//!
//! A strict CSV parser lets one stray quote swallow the rest of a file, and buffers a record of any length. Here a
//! quote spans lines only if that gives a well-formed record, and a record has a size limit.

use std::io::{self, Read};

use memchr::{memchr, memchr_iter, memchr2};

pub const MAX_RECORD_BYTES: usize = 64 << 10;
const READ_BYTES: u64 = 256 << 10;

/// `Records` is a cursor over the records of a delimited text. It holds one record at a time.
pub struct Records<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    position: usize,
    exhausted: bool,
    delimiter: u8,
    expected_width: usize,
    lines_passed: u64,
    line: u64,
    /// The record's cells, with one byte between each and the next.
    text: String,
    cell_ends: Vec<usize>,
    oversized: bool,
}

impl<'a> Records<'a> {
    pub fn new(source: Box<dyn Read + 'a>) -> Self {
        Self {
            source,
            buffer: Vec::new(),
            position: 0,
            exhausted: false,
            delimiter: b',',
            expected_width: 0,
            lines_passed: 0,
            line: 0,
            text: String::new(),
            cell_ends: Vec::new(),
            oversized: false,
        }
    }

    /// The first records as they would be with `delimiter`, without consuming them.
    pub fn preview(&mut self, delimiter: u8, count: usize) -> io::Result<Vec<Vec<String>>> {
        self.fill()?;
        let mut copy = Records { delimiter, ..Records::new(Box::new(self.buffer.as_slice())) };
        let mut records = Vec::new();
        while records.len() < count && copy.advance()? {
            records.push((0..copy.width()).map(|index| copy.cell(index).to_owned()).collect());
        }
        Ok(records)
    }

    /// Consumes the records before the one that `preview` gave at `index`.
    pub fn start_at(&mut self, delimiter: u8, index: usize, width: usize) -> io::Result<()> {
        self.delimiter = delimiter;
        for _ in 0..index {
            self.advance()?;
        }
        self.expected_width = width;
        Ok(())
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn width(&self) -> usize {
        self.cell_ends.len()
    }

    /// Whether the record was over the size limit, and so has no cells.
    pub fn is_oversized(&self) -> bool {
        self.oversized
    }

    pub fn cell(&self, index: usize) -> &str {
        let Some(&end) = self.cell_ends.get(index) else { return "" };
        let start = if index == 0 { 0 } else { self.cell_ends[index - 1] + 1 };
        let cell = self.text.get(start..end).unwrap_or("");
        let bare = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
        if bare(cell.as_bytes().first()) && bare(cell.as_bytes().last()) { cell } else { cell.trim() }
    }

    /// Moves to the next record that has anything in it.
    pub fn advance(&mut self) -> io::Result<bool> {
        loop {
            self.fill()?;
            if self.position == self.buffer.len() {
                return Ok(false);
            }
            self.line = self.lines_passed + 1;
            self.read_record()?;
            // 0x1a ends files from old DOS tools.
            if self.oversized || (0..self.width()).any(|index| !matches!(self.cell(index), "" | "\x1a")) {
                return Ok(true);
            }
        }
    }

    /// Keeps more than a whole record in the buffer.
    fn fill(&mut self) -> io::Result<()> {
        if !self.exhausted && self.buffer.len() - self.position <= MAX_RECORD_BYTES + 1 {
            self.buffer.drain(..self.position);
            self.position = 0;
            let read_bytes = self.source.by_ref().take(READ_BYTES).read_to_end(&mut self.buffer)?;
            self.exhausted = (read_bytes as u64) < READ_BYTES;
        }
        Ok(())
    }

    fn line_length(&self) -> usize {
        let rest = &self.buffer[self.position..];
        memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())
    }

    fn read_record(&mut self) -> io::Result<()> {
        self.text.clear();
        self.cell_ends.clear();
        let mut length = self.line_length();
        self.oversized = length > MAX_RECORD_BYTES;
        if self.oversized {
            while self.position + length == self.buffer.len() && !self.exhausted {
                self.position += length;
                self.fill()?;
                length = self.line_length();
            }
        } else if memchr(b'"', &self.buffer[self.position..][..length]).is_none() {
            self.split_plain(length);
        } else {
            length = self.split_quoted(length);
        }
        let rest = &self.buffer[self.position + length..];
        let line_ending_bytes = if rest.starts_with(b"\r\n") { 2 } else { rest.len().min(1) };
        self.position += length + line_ending_bytes;
        self.lines_passed += 1;
        Ok(())
    }

    fn split_plain(&mut self, length: usize) {
        push_lossy(&mut self.text, &self.buffer[self.position..][..length]);
        // Cells are too short for a vectorised search to pay.
        for (end, byte) in self.text.bytes().enumerate() {
            if byte == self.delimiter {
                self.cell_ends.push(end);
            }
        }
        self.cell_ends.push(self.text.len());
    }

    /// Returns the length of the record, which is more than `line_length` if a quoted cell spans lines.
    fn split_quoted(&mut self, line_length: usize) -> usize {
        let rest = &self.buffer[self.position..];
        let rest = &rest[..rest.len().min(MAX_RECORD_BYTES)];
        let length = split(rest, self.delimiter, &mut self.text, &mut self.cell_ends);
        if length > line_length && self.cell_ends.len() != self.expected_width {
            return split(&rest[..line_length], self.delimiter, &mut self.text, &mut self.cell_ends);
        }
        self.lines_passed += memchr_iter(b'\n', &rest[..length]).count() as u64;
        length
    }
}

fn push_lossy(text: &mut String, bytes: &[u8]) {
    match std::str::from_utf8(bytes) {
        Ok(valid) => text.push_str(valid),
        Err(_) => text.push_str(&String::from_utf8_lossy(bytes)),
    }
}

/// Reads one record from the start of `bytes`, and returns its length.
fn split(bytes: &[u8], delimiter: u8, text: &mut String, cell_ends: &mut Vec<usize>) -> usize {
    text.clear();
    cell_ends.clear();
    let ends_cell = |byte: &u8| [delimiter, b'\n', b'\r'].contains(byte);
    let mut at = 0;
    loop {
        let rest = &bytes[at..];
        if let Some((inside, length)) = quoted(rest)
            && rest.get(length).is_none_or(ends_cell)
        {
            text.push_str(&String::from_utf8_lossy(inside).replace("\"\"", "\""));
            at += length;
        } else {
            let length = rest.iter().position(ends_cell).unwrap_or(rest.len());
            push_lossy(text, &rest[..length]);
            at += length;
        }
        cell_ends.push(text.len());
        if bytes.get(at) != Some(&delimiter) {
            return at;
        }
        text.push(delimiter.into());
        at += 1;
    }
}

/// What is inside the quotes that `bytes` starts with, and their whole length with any spaces around them.
fn quoted(bytes: &[u8]) -> Option<(&[u8], usize)> {
    let spaces = |from: usize| bytes[from..].iter().take_while(|&&byte| byte == b' ').count();
    let open = spaces(0);
    if bytes.get(open) != Some(&b'"') {
        return None;
    }
    let mut at = open + 1;
    loop {
        at += memchr(b'"', &bytes[at..])? + 1;
        if bytes.get(at) != Some(&b'"') {
            return Some((&bytes[open + 1..at - 1], at + spaces(at)));
        }
        at += 1;
    }
}
