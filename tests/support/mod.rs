//! The binary and the bundled sample, for tests that use them as a user does.

#![allow(dead_code, reason = "each test file uses a part")]

pub mod daemon;
pub mod kafka;
pub mod metrics;
pub mod site;

use std::fs;
use std::io::{Cursor, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;
use zip::write::SimpleFileOptions;

pub const PINGS: &str = "vehicle_locations.csv.gz";
pub const TAPS: &str = "fare_transactions.csv.gz";

/// Long enough for a busy machine. Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);
const LOOK_EVERY: Duration = Duration::from_millis(50);

/// A path within `tests/data`.
pub fn data(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(path)
}

pub fn sample(file: &str) -> PathBuf {
    data("sumo-corridor").join(file)
}

/// The command, untouched by the caller's own `HEADWAYD_*` settings.
pub fn headwayd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_headwayd"));
    for (name, _) in std::env::vars() {
        if name.starts_with("HEADWAYD_") {
            command.env_remove(name);
        }
    }
    command
}

/// What a command prints. It must succeed.
pub fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Tries until `attempt` succeeds. If it never does, the test fails with its last complaint.
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(complaint) => assert!(Instant::now() < deadline, "{complaint}"),
        }
        std::thread::sleep(LOOK_EVERY);
    }
}

pub fn gunzip(path: &Path) -> Vec<u8> {
    let file = fs::File::open(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(file).read_to_end(&mut bytes).unwrap();
    bytes
}

/// The header and the rows of a sample file whose time of day is before `until`, such as "07:00".
pub fn sample_until(file: &str, until: &str) -> String {
    sample_between(file, "00:00", until)
}

fn sample_between(file: &str, since: &str, until: &str) -> String {
    let text = String::from_utf8(gunzip(&sample(file))).unwrap();
    let is_kept =
        |line: &&str| line.split_once("-10T").is_none_or(|(_, clock)| (since..until).contains(&clock));
    text.lines().filter(is_kept).collect::<Vec<_>>().join("\n") + "\n"
}

/// The rows of a sample file between two times of day, as TIDES JSON, in the order in which they were delivered.
pub fn sample_records(file: &str, since: &str, until: &str) -> Vec<Value> {
    let text = sample_between(file, since, until);
    let (header, rows) = text.split_once('\n').unwrap();
    rows.lines().map(|row| header.split(',').zip(row.split(',')).collect()).collect()
}

/// Lines of configuration that name the sample's timetable and signals. Tables must come after them.
pub fn sample_network() -> String {
    format!(
        "gtfs.source = '{}'\nsignals.source = '{}'\n",
        sample("gtfs").display(),
        sample("signals.csv").display()
    )
}

/// A copy of the sample's timetable that a test can edit.
pub fn copy_gtfs(into: &Path) -> PathBuf {
    let folder = into.join("gtfs");
    fs::create_dir_all(&folder).unwrap();
    for file in fs::read_dir(sample("gtfs")).unwrap() {
        let file = file.unwrap();
        fs::copy(file.path(), folder.join(file.file_name())).unwrap();
    }
    folder
}

pub fn zipped(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(&bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}
