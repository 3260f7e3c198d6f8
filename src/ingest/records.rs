//! Reads files of positions and taps.

use std::collections::BTreeMap;
use std::hash::Hasher;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use siphasher::sip::SipHasher13;

use super::files;
use super::payload::{Decoder, MAX_MESSAGE_BYTES};
use super::sort::{Sorted, Sorter};
use crate::base::ids::Key;
use crate::base::problem::Problem;
use crate::config::{Feed, Format};
use crate::event::fields::{PING_COLUMNS, TAP_COLUMNS, Value};
use crate::event::{Record, Rejection, Stream, Tally};
use crate::formats::table::decode::{self, unreadable};
use crate::formats::table::{Column, Dialect, Table};

/// Pings and taps both have their time in this column.
const TIME_COLUMN: usize = 1;

/// A reading is what was understood of a file.
#[derive(Debug, Default)]
pub struct Reading {
    /// Each column that is read, with the file's name for it.
    pub columns: Vec<(&'static str, String)>,
    /// Says that the encoding had to be guessed, or that the file is empty.
    pub notice: Option<Problem>,
    /// The place of the first record with each fault.
    pub first_faults: BTreeMap<Rejection, String>,
    /// A digest of the file's bytes.
    pub contents: Key,
}

impl Reading {
    /// Returns the problem with a file whose records were mostly rejected.
    pub fn dominant_problem(&self, source: &dyn std::fmt::Display, tally: &Tally) -> Option<Problem> {
        let fault = tally.dominant_fault()?;
        let place = self.first_faults.get(&fault).cloned().unwrap_or_else(|| source.to_string());
        let count =
            format!("{} of {} records were rejected as {}", tally.rejected[&fault], tally.read, fault.name());
        Some(Problem::new(place, count, fault.meaning()))
    }
}

/// A record file is a file of positions or taps, with the settings for reading it.
pub struct RecordFile<'a> {
    pub path: &'a Path,
    pub feed: &'a Feed,
    pub decoder: Decoder,
}

impl RecordFile<'_> {
    /// Returns the configured format, or else the one that the file's name suggests.
    fn format(&self) -> Format {
        if let Some(format) = self.feed.format {
            return format;
        }
        let name = self.path.to_string_lossy().to_lowercase();
        let extension = name.trim_end_matches(".gz").trim_end_matches(".zip").rsplit('.').next();
        match extension {
            Some("pb" | "pbf") => Format::GtfsRealtime,
            Some("json" | "jsonl" | "ndjson") => Format::Json,
            _ => Format::Csv,
        }
    }

    /// Passes every record to `take`, in the file's order. `progress` is told of each lot of bytes read.
    pub fn read(
        &mut self,
        progress: &dyn Fn(usize),
        take: &mut dyn FnMut(Record) -> Result<(), Problem>,
    ) -> Result<Reading, Problem> {
        let name = self.path.display().to_string();
        let format = self.format();
        let mut digest = SipHasher13::new();
        let bytes = ObservedReader { bytes: files::open(self.path)?, progress, digest: &mut digest };
        let section = Some(self.decoder.stream.name());
        let dialect =
            Dialect { encoding: self.feed.encoding.as_deref(), columns: Some(&self.feed.columns), section };
        let decoder = &mut self.decoder;
        let mut is_empty = true;
        let take = &mut |record| {
            is_empty = false;
            take(record)
        };
        let mut reading = match (format, decoder.stream) {
            (Format::Csv, Stream::Positions) => {
                read_rows(&name, bytes, &PING_COLUMNS, &dialect, |values| decoder.reader.ping(values), take)?
            }
            (Format::Csv, Stream::Taps) => {
                read_rows(&name, bytes, &TAP_COLUMNS, &dialect, |values| decoder.reader.tap(values), take)?
            }
            (Format::Json, _) => {
                let (text, notice) = decode::text(&name, bytes, &dialect)?;
                read_messages(&name, text, decoder, true, take)?;
                Reading { notice, ..Reading::default() }
            }
            (Format::Protobuf | Format::GtfsRealtime, _) => {
                read_messages(&name, bytes, decoder, false, take)?;
                Reading::default()
            }
        };
        reading.contents = Key(digest.finish());
        if is_empty {
            reading.notice = Some(Problem::new(&name, "holds no records", "check the export"));
        }
        Ok(reading)
    }
}

fn read_rows<const N: usize>(
    name: &str,
    bytes: impl Read,
    columns: &[Column; N],
    dialect: &Dialect,
    mut record: impl FnMut([Value; N]) -> Record,
    take: &mut dyn FnMut(Record) -> Result<(), Problem>,
) -> Result<Reading, Problem> {
    let (mut table, fields) = Table::open(name, bytes, columns, dialect)?;
    let mut first_faults = BTreeMap::new();
    while let Some(row) = table.next_row()? {
        let record = if row.is_oversized() {
            Err(Rejection::Oversized)
        } else if row.overflows() {
            Err(Rejection::Malformed)
        } else {
            record(fields.map(|field| Value::Text(row.raw(field))))
        };
        match record {
            Err(Rejection::AmbiguousDate) => {
                let section = dialect.section.unwrap_or_default();
                let fault = "could have its day and month either way round";
                let remedy = format!("set {section}.date_order to day_first or month_first");
                return Err(row.problem(fields[TIME_COLUMN], fault, &remedy));
            }
            Err(fault) => {
                first_faults.entry(fault).or_insert_with(|| row.place());
            }
            Ok(_) => {}
        }
        take(record)?;
    }
    Ok(Reading { columns: table.understood, notice: table.notice, first_faults, ..Reading::default() })
}

/// A file is one message or, if `may_be_lines` and it does not start a list, one message a line.
fn read_messages(
    name: &str,
    bytes: impl Read,
    decoder: &mut Decoder,
    may_be_lines: bool,
    take: &mut dyn FnMut(Record) -> Result<(), Problem>,
) -> Result<(), Problem> {
    let failed = |error: io::Error| unreadable(name, &error);
    let mut bytes = BufReader::new(bytes);
    let is_lines = may_be_lines && !bytes.fill_buf().map_err(failed)?.trim_ascii_start().starts_with(b"[");
    let mut message = Vec::new();
    let mut records = Vec::new();
    loop {
        message.clear();
        let mut limited = bytes.by_ref().take(MAX_MESSAGE_BYTES as u64 + 1);
        let length = if is_lines {
            limited.read_until(b'\n', &mut message).map_err(failed)?
        } else {
            limited.read_to_end(&mut message).map_err(failed)?
        };
        if length == 0 {
            return Ok(());
        }
        if length > MAX_MESSAGE_BYTES {
            return Err(Problem::new(name, "holds a message of over 32 MiB", "write one record a line"));
        }
        if !message.trim_ascii().is_empty() {
            decoder.decode(&message, &mut records);
        }
        for record in records.drain(..) {
            take(record)?;
        }
    }
}

/// This reader hashes the bytes that pass through it, and reports their number.
struct ObservedReader<'a, R> {
    bytes: R,
    digest: &'a mut SipHasher13,
    progress: &'a dyn Fn(usize),
}

impl<R: Read> Read for ObservedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.digest.write(&buffer[..count]);
        (self.progress)(count);
        Ok(count)
    }
}

/// A timeline is the records of some files: the unreadable ones first, then the events in time order.
pub struct Timeline {
    pub readings: BTreeMap<Stream, Reading>,
    pub records: u64,
    faults: BTreeMap<(Stream, Rejection), u64>,
    events: Sorted,
}

fn no_room(error: io::Error) -> Problem {
    Problem::new(
        "the temporary folder",
        format_args!("cannot hold the records being sorted: {error}"),
        "free some space, or set TMPDIR",
    )
}

impl Timeline {
    pub fn read(files: Vec<RecordFile>, progress: &dyn Fn(usize)) -> Result<Self, Problem> {
        let mut sorter = Sorter::default();
        let mut faults = BTreeMap::new();
        let mut readings = BTreeMap::new();
        let mut records = 0;
        for mut file in files {
            let stream = file.decoder.stream;
            let reading = file.read(progress, &mut |record| {
                records += 1;
                match record {
                    Ok(event) => sorter.push(event).map_err(no_room)?,
                    Err(fault) => *faults.entry((stream, fault)).or_default() += 1,
                }
                Ok(())
            })?;
            readings.insert(stream, reading);
        }
        Ok(Self { readings, records, faults, events: sorter.finish().map_err(no_room)? })
    }
}

impl Iterator for Timeline {
    type Item = Result<(Stream, Record), Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(mut entry) = self.faults.first_entry() {
            let (stream, fault) = *entry.key();
            *entry.get_mut() -= 1;
            if *entry.get() == 0 {
                entry.remove();
            }
            return Some(Ok((stream, Err(fault))));
        }
        Some(self.events.next()?.map(|event| (event.stream(), Ok(event))).map_err(no_room))
    }
}
