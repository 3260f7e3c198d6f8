//! Keeps the events that a daemon receives, as a file for each stream and operating day, within a bound on space.

mod rows;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::num::NonZeroU16;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use jiff::civil::Date;

use super::load::LoadedNetwork;
use crate::base::problem::Problem;
use crate::config::{self, Config, Feed, Source};
use crate::event::{Event, Stream};
use crate::formats::csv_writer::CsvWriter;
use crate::formats::output::unwritable;
use crate::formats::table::decode::unreadable;
use crate::network::schedule::operating_date;

/// This many of the latest days are read, unless the user says otherwise.
pub const DEFAULT_DAYS: NonZeroU16 = NonZeroU16::MIN.saturating_add(27);
const GIGABYTE: f64 = 1e9;
/// A file takes at least this much of a disk, however little is in it.
const BLOCK_BYTES: u64 = 4_096;
/// No row is longer than this.
const ROW_BYTES: u64 = 4_096;
/// Taps say where people go, so other users of the machine may not read them.
const FOLDER_MODE: u32 = 0o750;
const FILE_MODE: u32 = 0o640;

/// These are the sizes of an archive's files, in bytes.
type Sizes = BTreeMap<(Date, Stream), u64>;

/// An archive is a folder that is being written to.
pub struct Archive {
    folder: PathBuf,
    max_bytes: u64,
    sizes: Sizes,
}

fn path(folder: &Path, day: Date, stream: Stream) -> PathBuf {
    folder.join(stream.name()).join(format!("{day}.csv"))
}

/// Files with other names are not ours, and so are never counted, read or deleted.
fn sizes(folder: &Path) -> io::Result<Sizes> {
    let mut sizes = Sizes::new();
    for stream in Stream::ALL {
        let entries = match fs::read_dir(folder.join(stream.name())) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let day = entry.file_name().to_str().and_then(|name| name.strip_suffix(".csv")?.parse().ok());
            if let Some(day) = day.filter(|&day| path(folder, day, stream) == entry.path()) {
                sizes.insert((day, stream), entry.metadata()?.len());
            }
        }
    }
    Ok(sizes)
}

/// Makes an archive's latest days the sources of a configuration. How the live sources are read does not apply to them.
pub fn read_from(config: &mut Config, folder: &Path, days: NonZeroU16) -> Result<(), Problem> {
    let sizes = sizes(folder).map_err(|error| unreadable(&folder.display().to_string(), &error))?;
    let with_positions = sizes.keys().rev().filter(|(_, stream)| *stream == Stream::Positions);
    let latest: BTreeSet<_> = with_positions.map(|&(day, _)| day).take(days.get().into()).collect();
    if latest.is_empty() {
        return Err(Problem::new(
            folder.display(),
            "holds no archived positions",
            "give the folder of `run --archive`",
        ));
    }
    let feed = |stream: Stream| {
        let kept = latest.iter().filter(|&&day| sizes.contains_key(&(day, stream)));
        let paths: Vec<_> = kept.map(|&day| path(folder, day, stream)).collect();
        Feed { source: (!paths.is_empty()).then_some(Source::Files(paths)), ..Feed::default() }
    };
    config.positions = feed(Stream::Positions);
    config.taps = feed(Stream::Taps);
    config.signal_events =
        if config.signals.source.is_some() { feed(Stream::SignalEvents) } else { Feed::default() };
    Ok(())
}

impl Archive {
    /// `None` if none is to be kept.
    pub fn open(config: &config::Archive) -> Result<Option<Self>, Problem> {
        let Some(folder) = config.folder.clone() else { return Ok(None) };
        let failed = |error: io::Error| unwritable(&folder, &error);
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(&folder).map_err(failed)?;
        tempfile::tempfile_in(&folder).map_err(failed)?;
        let sizes = sizes(&folder).map_err(failed)?;
        Ok(Some(Self { folder, max_bytes: (config.max_gigabytes * GIGABYTE) as u64, sizes }))
    }

    /// Returns each lot of events that could not be kept: how many, and why.
    pub fn add<'a>(
        &mut self,
        loaded: &LoadedNetwork,
        events: impl Iterator<Item = &'a Event>,
    ) -> Vec<(usize, Problem)> {
        let mut by_file = BTreeMap::<_, Vec<_>>::new();
        for event in events {
            let day = operating_date(&loaded.network, event.time(), loaded.settings.planning.day_starts());
            by_file.entry((day, event.stream())).or_default().push(event);
        }
        let mut losses = Vec::new();
        for ((day, stream), events) in by_file {
            if let Err(problem) = self.add_to_file(day, stream, &events) {
                losses.push((events.len(), problem));
            }
        }
        losses
    }

    fn add_to_file(&mut self, day: Date, stream: Stream, events: &[&Event]) -> Result<(), Problem> {
        let path = path(&self.folder, day, stream);
        let mut bytes = Vec::new();
        let mut csv = CsvWriter::appending(path.clone(), &mut bytes);
        for event in events {
            rows::write(&mut csv, event, day)?;
        }
        csv.finish()?;
        self.make_room(day, bytes.len() as u64)?;
        let size = append(&path, rows::header(stream), &bytes).map_err(|error| unwritable(&path, &error))?;
        self.sizes.insert((day, stream), size);
        Ok(())
    }

    /// Deletes the oldest days, but none that is as late as the one that needs the room.
    fn make_room(&mut self, day: Date, bytes: u64) -> Result<(), Problem> {
        let space = |sizes: &Sizes, from: Date| {
            let kept = sizes.range((from, Stream::Positions)..);
            kept.map(|(_, size)| size.next_multiple_of(BLOCK_BYTES)).sum::<u64>() + bytes + BLOCK_BYTES
        };
        if space(&self.sizes, day) > self.max_bytes {
            let fault = format!("has no room for the records of {day}");
            return Err(Problem::new(self.folder.display(), fault, "raise archive.max_gigabytes"));
        }
        while space(&self.sizes, Date::MIN) > self.max_bytes
            && let Some(&(oldest, _)) = self.sizes.keys().next()
        {
            for stream in Stream::ALL {
                let path = path(&self.folder, oldest, stream);
                match fs::remove_file(&path) {
                    Err(error) if error.kind() != ErrorKind::NotFound => {
                        return Err(unwritable(&path, &error));
                    }
                    _ => self.sizes.remove(&(oldest, stream)),
                };
            }
        }
        Ok(())
    }
}

/// Returns the file's new size.
fn append(path: &Path, header: &str, rows: &[u8]) -> io::Result<u64> {
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(folder)?;
    }
    let mut file = OpenOptions::new().read(true).append(true).create(true).mode(FILE_MODE).open(path)?;
    if drop_cut_row(&file)? == 0 {
        writeln!(file, "{header}")?;
    }
    file.write_all(rows)?;
    Ok(file.metadata()?.len())
}

/// A crash or a full disk can cut the last row short, and it might then be read with a wrong value. Returns the size left.
fn drop_cut_row(file: &File) -> io::Result<u64> {
    let size = file.metadata()?.len();
    let start = size.saturating_sub(ROW_BYTES);
    let mut end = vec![0; (size - start) as usize];
    file.read_exact_at(&mut end, start)?;
    let whole = start + memchr::memrchr(b'\n', &end).map_or(0, |last| last as u64 + 1);
    if whole < size {
        file.set_len(whole)?;
    }
    Ok(whole)
}
