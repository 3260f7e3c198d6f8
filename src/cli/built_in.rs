//! Writes a built-in network to disk, where `demo` and `simulate` load it like any other.

use std::fs;
use std::path::{Path, PathBuf};

use crate::base::problem::Problem;
use crate::formats::output::unwritable;
use crate::sim::towns::BuiltIn;

const CONFIG_FILE: &str = "simulated.toml";

/// Writes a built-in network into a folder, and returns the path of its configuration.
pub fn unpack(town: &BuiltIn, folder: &Path) -> Result<PathBuf, Problem> {
    let files = town.blueprint.files().map_err(|error| unwritable(folder, &error))?;
    let config = (CONFIG_FILE, town.config.to_owned());
    fs::create_dir_all(folder.join("gtfs")).map_err(|error| unwritable(folder, &error))?;
    for (name, text) in files.into_iter().chain([config]) {
        let path = folder.join(name);
        fs::write(&path, text).map_err(|error| unwritable(&path, &error))?;
    }
    Ok(folder.join(CONFIG_FILE))
}

pub fn scratch_folder() -> Result<tempfile::TempDir, Problem> {
    tempfile::tempdir()
        .map_err(|error| Problem::new("the temporary folder", error, "free some space, or set TMPDIR"))
}
