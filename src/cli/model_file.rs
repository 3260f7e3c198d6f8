//! Reads the JSON files of scenarios and plans.

use std::fs::File;
use std::path::Path;

use crate::base::problem::Problem;
use crate::formats::archive::read_text;
use crate::model::InvalidInput;

const MAX_FILE_BYTES: u64 = 256 << 20;

pub fn read<T>(path: &Path, parse: fn(&str) -> Result<T, InvalidInput>) -> Result<T, Problem> {
    let text = read_text(path, File::open(path), MAX_FILE_BYTES)?;
    parse(&text).map_err(|error| invalid(path, &error))
}

pub fn invalid(path: &Path, error: &InvalidInput) -> Problem {
    Problem::new(
        format_args!("{}, {}", path.display(), error.field),
        &error.problem,
        "docs/model.md describes the fields",
    )
}
