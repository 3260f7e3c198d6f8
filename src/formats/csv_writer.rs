//! Writes CSV that is safe to open in a spreadsheet.

use std::fmt::{Display, Write as _};
use std::io::Write;
use std::path::PathBuf;

use super::output::unwritable;
use crate::base::problem::Problem;

pub struct CsvWriter<W: Write> {
    /// Names the destination in messages.
    path: PathBuf,
    writer: csv::Writer<W>,
    cell: String,
    pub rows: u64,
}

impl<W: Write> CsvWriter<W> {
    /// `header` is the column names with commas between.
    pub fn new(path: PathBuf, destination: W, header: &str) -> Result<Self, Problem> {
        let mut csv = Self::appending(path, destination);
        csv.writer.write_record(header.split(',')).map_err(|error| unwritable(&csv.path, &error))?;
        Ok(csv)
    }

    /// For rows that go after a header that is already there.
    pub fn appending(path: PathBuf, destination: W) -> Self {
        let writer = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(destination);
        Self { path, writer, cell: String::new(), rows: 0 }
    }

    pub fn row(&mut self, cells: &[&dyn Display]) -> Result<(), Problem> {
        self.rows += 1;
        for cell in cells {
            self.cell.clear();
            write!(self.cell, "{cell}").map_err(|error| unwritable(&self.path, &error))?;
            // A spreadsheet would run this as a formula; the apostrophe makes it text.
            if matches!(
                self.cell.bytes().find(|&byte| byte != b' '),
                Some(b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r')
            ) && self.cell.parse::<f64>().is_err()
            {
                self.cell.insert(0, '\'');
            }
            self.writer.write_field(&self.cell).map_err(|error| unwritable(&self.path, &error))?;
        }
        self.writer.write_record(None::<&[u8]>).map_err(|error| unwritable(&self.path, &error))
    }

    /// Returns the number of rows.
    pub fn finish(mut self) -> Result<u64, Problem> {
        self.writer.flush().map(|()| self.rows).map_err(|error| unwritable(&self.path, &error))
    }
}
