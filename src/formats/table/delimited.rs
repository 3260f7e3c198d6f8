//! Splits text into rows and cells.
//!
//! The CSV parser is given one line at a time. Left to itself, it would let one stray quote swallow the rest of a file.

use std::io::{self, Read};
use std::ops::Range;

use csv_core::{ReadRecordResult, ReaderBuilder};
use memchr::memchr2;

use super::cells::{Cells, MAX_ROW_BYTES};

const READ_BYTES: u64 = 256 << 10;
/// A quote that is still open after this many lines is a stray one.
const MAX_LINES_IN_ROW: u64 = 100;

/// This is an iterator over the rows of a delimited text. A line that is not UTF-8 is an error, with its number.
pub struct Delimited<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    position: usize,
    is_exhausted: bool,
    lines_passed: u64,
    delimiter: u8,
    /// The number of cells in the header.
    width: usize,
    parser: csv_core::Reader,
}

/// This is why the rows ended early.
pub enum Unsplit {
    Unreadable(io::Error),
    NotText { line: u64 },
}

/// These are the cells that the parser has put out so far.
#[derive(Default)]
struct Parsed {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl<'a> Delimited<'a> {
    pub fn new(source: impl Read + 'a, delimiter: u8, width: usize) -> Self {
        Self {
            source: Box::new(source),
            buffer: Vec::new(),
            position: 0,
            is_exhausted: false,
            lines_passed: 0,
            delimiter,
            width,
            parser: ReaderBuilder::new().delimiter(delimiter).build(),
        }
    }

    /// Keeps more than a whole row in the buffer.
    fn fill(&mut self) -> Result<(), Unsplit> {
        if !self.is_exhausted && self.buffer.len() - self.position <= MAX_ROW_BYTES + 1 {
            self.buffer.drain(..self.position);
            self.position = 0;
            let read = self.source.by_ref().take(READ_BYTES).read_to_end(&mut self.buffer);
            self.is_exhausted = (read.map_err(Unsplit::Unreadable)? as u64) < READ_BYTES;
        }
        Ok(())
    }

    /// The line that starts at a place in the buffer, without its ending.
    fn line_at(&self, start: usize) -> Range<usize> {
        start..memchr2(b'\n', b'\r', &self.buffer[start..]).map_or(self.buffer.len(), |length| start + length)
    }

    fn start_after(&self, line: &Range<usize>) -> usize {
        let rest = &self.buffer[line.end..];
        line.end + if rest.starts_with(b"\r\n") { 2 } else { rest.len().min(1) }
    }

    fn read_row(&mut self) -> Result<Option<Cells>, Unsplit> {
        self.fill()?;
        if self.position == self.buffer.len() {
            return Ok(None);
        }
        let mut line = self.line_at(self.position);
        let mut cells = Cells { line: self.lines_passed + 1, ..Cells::default() };
        if line.len() > MAX_ROW_BYTES {
            cells.is_oversized = true;
            while line.end + 1 >= self.buffer.len() && !self.is_exhausted {
                self.position = line.end;
                self.fill()?;
                line = self.line_at(self.position);
            }
        } else if !line.is_empty() {
            let parsed = self.parse(&mut line).unwrap_or_else(|| self.split_at_delimiters(line.clone()));
            cells.text =
                String::from_utf8(parsed.bytes).map_err(|_| Unsplit::NotText { line: cells.line })?;
            cells.ends = parsed.ends;
        }
        self.position = self.start_after(&line);
        self.lines_passed += 1;
        Ok(Some(cells))
    }

    /// Parses the row that starts with `line`, and moves that to its last. `None` if it opens a stray quote.
    fn parse(&mut self, line: &mut Range<usize>) -> Option<Parsed> {
        self.parser.reset();
        let mut parsed = Parsed::default();
        let mut last = line.clone();
        let mut more_lines = 0;
        while !parsed.add_line(&mut self.parser, &self.buffer[last.clone()]) {
            last = self.line_at(self.start_after(&last));
            more_lines += 1;
            if more_lines == MAX_LINES_IN_ROW || last.end - line.start > MAX_ROW_BYTES {
                return None;
            }
        }
        if more_lines > 0
            && (parsed.ends.len() != self.width || self.has_swallowed_a_row(line.clone(), &parsed))
        {
            return None;
        }
        *line = last;
        self.lines_passed += more_lines;
        Some(parsed)
    }

    /// Whether a row's first line is whole by itself, and its quotes hold enough delimiters for another.
    fn has_swallowed_a_row(&self, first_line: Range<usize>, parsed: &Parsed) -> bool {
        let cells_in = |bytes: &[u8]| bytes.split(|&byte| byte == self.delimiter).count();
        cells_in(&self.buffer[first_line]) >= self.width && cells_in(&parsed.bytes) >= self.width
    }

    fn split_at_delimiters(&self, line: Range<usize>) -> Parsed {
        let mut parsed = Parsed::default();
        for cell in self.buffer[line].split(|&byte| byte == self.delimiter) {
            let unquoted = cell.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
            parsed.bytes.extend(unquoted.unwrap_or(cell));
            parsed.ends.push(parsed.bytes.len());
        }
        parsed
    }
}

impl Parsed {
    /// Returns false if the line ends inside quotes.
    fn add_line(&mut self, parser: &mut csv_core::Reader, line: &[u8]) -> bool {
        let mut written = self.bytes.len();
        let mut ended = self.ends.len();
        self.bytes.resize(written + line.len() + 2, 0);
        self.ends.resize(ended + line.len() + 2, 0);
        let mut outcome = ReadRecordResult::InputEmpty;
        // To the parser, an empty input is the end of the file.
        for input in [line, b"\n"].into_iter().filter(|input| !input.is_empty()) {
            let (result, _, bytes, ends) =
                parser.read_record(input, &mut self.bytes[written..], &mut self.ends[ended..]);
            outcome = result;
            written += bytes;
            ended += ends;
        }
        self.bytes.truncate(written);
        self.ends.truncate(ended);
        outcome == ReadRecordResult::Record
    }
}

impl Iterator for Delimited<'_> {
    type Item = Result<Cells, Unsplit>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_row().transpose()
    }
}
