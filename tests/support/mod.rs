//! The binary and the bundled sample, for tests that use them as a user does.

#![allow(dead_code, reason = "each test file uses a part")]

pub mod site;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

pub fn sample(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/sumo-corridor").join(file)
}

/// The command, untouched by the caller's own `HEADWAYD_*` settings.
pub fn headwayd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_headwayd"));
    std::env::vars()
        .filter(|(name, _)| name.starts_with("HEADWAYD_"))
        .for_each(|(name, _)| _ = command.env_remove(name));
    command
}

/// The header and the rows of a sample file whose time of day is before `until`, such as "07:00".
pub fn sample_until(file: &str, until: &str) -> String {
    let mut text = String::new();
    flate2::read::GzDecoder::new(fs::File::open(sample(file)).unwrap()).read_to_string(&mut text).unwrap();
    let is_kept = |line: &&str| line.split_once("-10T").is_none_or(|(_, clock)| clock < until);
    text.lines().filter(is_kept).collect::<Vec<_>>().join("\n") + "\n"
}

/// A copy of the sample's timetable that a test can edit.
pub fn copy_gtfs(into: &Path) -> PathBuf {
    let folder = into.join("gtfs");
    fs::create_dir_all(&folder).unwrap();
    fs::read_dir(sample("gtfs"))
        .unwrap()
        .map(Result::unwrap)
        .for_each(|file| _ = fs::copy(file.path(), folder.join(file.file_name())).unwrap());
    folder
}
