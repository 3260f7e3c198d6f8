//! Creates the files of an output folder.

use std::fs::{self, File};
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::base::problem::Problem;
use crate::formats::csv_writer::CsvWriter;
use crate::formats::output::unwritable;

pub type CsvFile = CsvWriter<File>;

/// `header` is the column names with commas between.
pub fn create_csv(path: PathBuf, header: &str) -> Result<CsvFile, Problem> {
    let file = File::create(&path).map_err(|error| unwritable(&path, &error))?;
    CsvWriter::new(path, file, header)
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

/// Removes what an earlier replay wrote into the folder, so that it cannot pass for this one's.
pub fn remove_stale(path: &Path) -> Result<(), Problem> {
    match fs::remove_file(path) {
        Err(error) if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Err(unwritable(path, &error))
        }
        _ => Ok(()),
    }
}
