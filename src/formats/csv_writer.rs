//! Writes CSV that is safe to open in a spreadsheet, and JSON.

use std::fmt::{Display, Write as _};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::base::problem::Problem;

pub fn unwritable(path: &Path, error: &dyn Display) -> Problem {
    Problem::new(
        path.display(),
        format_args!("cannot be written: {error}"),
        "check the folder's permissions and free space",
    )
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<(), Problem> {
    let write = || {
        let mut file = BufWriter::new(File::create(path)?);
        serde_json::to_writer_pretty(&mut file, value)?;
        writeln!(file)?;
        file.flush()
    };
    write().map_err(|error| unwritable(path, &error))
}

/// Shows a value, or nothing.
pub struct Maybe<T>(pub Option<T>);

impl<T: Display> Display for Maybe<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.as_ref().map_or(Ok(()), |value| value.fmt(f))
    }
}

/// A number to so many decimal places.
pub fn rounded(value: f64, places: i32) -> f64 {
    // Adding zero turns −0 into 0.
    (value * 10_f64.powi(places)).round() / 10_f64.powi(places) + 0.0
}

pub struct CsvWriter {
    path: PathBuf,
    writer: csv::Writer<File>,
    cell: String,
    pub rows: u64,
}

impl CsvWriter {
    /// `header` is the column names with commas between.
    pub fn create(path: PathBuf, header: &str) -> Result<Self, Problem> {
        let mut writer = csv::WriterBuilder::new()
            .buffer_capacity(1 << 16)
            .from_path(&path)
            .map_err(|error| unwritable(&path, &error))?;
        writer.write_record(header.split(',')).map_err(|error| unwritable(&path, &error))?;
        Ok(Self { path, writer, cell: String::new(), rows: 0 })
    }

    pub fn row(&mut self, cells: &[&dyn Display]) -> Result<(), Problem> {
        self.rows += 1;
        for cell in cells {
            self.cell.clear();
            write!(self.cell, "{cell}").map_err(|error| unwritable(&self.path, &error))?;
            // A spreadsheet would run this as a formula; the apostrophe makes it text.
            if self.cell.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r'])
                && self.cell.parse::<f64>().is_err()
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
