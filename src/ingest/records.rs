//! Reads files of records.

use std::collections::BTreeMap;
use std::fs::DirEntry;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::documents::{self, Document};
use super::payload::{Decoder, MAX_MESSAGE_BYTES};
use crate::base::ids::Key;
use crate::base::problem::Problem;
use crate::config::{Feed, Format, STANDARD_INPUT, Source};
use crate::event::columns::{PING_COLUMNS, SIGNAL_EVENT_COLUMNS, TAP_COLUMNS, Value};
use crate::event::{Record, Rejection, Stream, Tally};
use crate::formats::table::decode::{self, unreadable};
use crate::formats::table::{Column, Dialect, Table};

/// A folder may hold thousands of files with one fault.
const MAX_NOTICES: usize = 10;
/// Every stream has its time in this column.
const TIME_COLUMN: usize = 1;

/// A reading is what was understood of a source's files.
#[derive(Debug, Default)]
pub struct Reading {
    /// Each column that is read, with the file's name for it.
    pub columns: Vec<(&'static str, String)>,
    /// These say that a file was empty or skipped, and the like.
    pub notices: Vec<Problem>,
    /// The place of the first record with each fault.
    pub first_faults: BTreeMap<Rejection, String>,
    /// A digest of the files' bytes.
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

/// These are the files of one stream, with the settings for reading them.
#[derive(Clone)]
pub struct RecordFiles<'a> {
    pub paths: &'a [PathBuf],
    pub feed: &'a Feed,
    pub decoder: Decoder,
}

type Take<'a> = &'a mut dyn FnMut(Record) -> Result<(), Problem>;

/// A document reader adds one document after another to a reading.
struct DocumentReader<'a> {
    feed: &'a Feed,
    reading: Reading,
    take: Take<'a>,
    records: u64,
    /// The files of a folder or archive that are no table of records.
    skipped: Vec<Problem>,
}

impl RecordFiles<'_> {
    pub fn size_bytes(&self) -> u64 {
        documents::size_bytes(&self.own_paths())
    }

    /// A folder that has nothing but one for each stream, as an archive does, stands for this stream's.
    fn own_paths(&self) -> Vec<PathBuf> {
        let is_for_a_stream = |entry: io::Result<DirEntry>| {
            entry.is_ok_and(|entry| Stream::ALL.iter().any(|stream| entry.file_name() == stream.name()))
        };
        let own_path = |path: &PathBuf| {
            let own = path.join(self.decoder.stream.name());
            let is_archive =
                own.is_dir() && path.read_dir().is_ok_and(|mut entries| entries.all(is_for_a_stream));
            if is_archive { own } else { path.clone() }
        };
        self.paths.iter().map(own_path).collect()
    }

    /// Returns false if they include a pipe, such as standard input.
    pub fn can_be_read_twice(&self) -> bool {
        self.paths.iter().all(|path| path != Path::new(STANDARD_INPUT) && (path.is_file() || path.is_dir()))
    }

    /// Passes every record to `take`, in the files' order. `progress` is told of each lot of bytes read.
    pub fn read(&mut self, progress: &dyn Fn(usize), take: Take) -> Result<Reading, Problem> {
        let mut reader = DocumentReader {
            feed: self.feed,
            reading: Reading::default(),
            take,
            records: 0,
            skipped: Vec::new(),
        };
        let contents = documents::for_each(&self.own_paths(), progress, &mut |document| {
            reader.read(document, &mut self.decoder)
        })?;
        let DocumentReader { mut reading, records, skipped, .. } = reader;
        let source = Source::Files(self.paths.to_vec()).to_string();
        if records == 0 {
            if let Some(problem) = skipped.first() {
                return Err(problem.clone());
            }
            reading.notices.push(Problem::new(&source, "holds no records", "check the export"));
        }
        reading.notices.truncate(MAX_NOTICES);
        if skipped.len() > MAX_NOTICES {
            let fault = format!("{} files are skipped, and only the first are named", skipped.len());
            reading.notices.push(Problem::new(&source, fault, "keep only one kind of table in the folder"));
        }
        for problem in skipped.into_iter().take(MAX_NOTICES) {
            reading.notices.push(Problem { fault: format!("is skipped: {}", problem.fault), ..problem });
        }
        reading.notices.extend(self.decoder.reader.rounding.problems(&source));
        Ok(Reading { contents, ..reading })
    }
}

/// The format that a document's name or, failing that, its first bytes suggest.
fn format_of(document: &Document) -> Format {
    let name = document.name.to_lowercase();
    let extension = name.trim_end_matches(".gz").trim_end_matches(".zip").rsplit('.').next();
    let text: Vec<_> = document.start.iter().copied().filter(u8::is_ascii_graphic).take(2).collect();
    match (extension, document.start) {
        (Some("pb" | "pbf"), _) => Format::GtfsRealtime,
        (Some("json" | "jsonl" | "ndjson"), _) => Format::Json,
        // The message starts with its header, and that with a version such as 2.0.
        (_, [b'\n', _, b'\n', _, b'1'..=b'9', b'.', ..]) => Format::GtfsRealtime,
        _ if matches!(text[..], [b'{', b'"'] | [b'[', b'{']) => Format::Json,
        _ if text.starts_with(b"<") => Format::Siri,
        _ => Format::Csv,
    }
}

impl<'a> DocumentReader<'a> {
    fn read(&mut self, document: Document, decoder: &mut Decoder) -> Result<(), Problem> {
        let feed: &'a Feed = self.feed;
        let dialect = Dialect {
            encoding: feed.encoding.as_deref(),
            columns: Some(&feed.columns),
            section: Some(decoder.stream.name()),
            may_lack_header: decoder.stream == Stream::SignalEvents,
            has_time_zone: feed.time_zone.is_some(),
        };
        match (feed.format.unwrap_or_else(|| format_of(&document)), decoder.stream) {
            (Format::Csv, Stream::Positions) => {
                self.read_rows(document, &PING_COLUMNS, &dialect, |values| decoder.reader.ping(values.into()))
            }
            (Format::Csv, Stream::Taps) => {
                self.read_rows(document, &TAP_COLUMNS, &dialect, |values| decoder.reader.tap(values.into()))
            }
            (Format::Csv, Stream::SignalEvents) => {
                self.read_rows(document, &SIGNAL_EVENT_COLUMNS, &dialect, |values| {
                    decoder.reader.signal_event(values.into())
                })
            }
            (Format::Json | Format::Siri, _) => {
                let text = decode::text(document.name, document.bytes, &dialect)?;
                self.read_messages(document.name, text, decoder, Some(&dialect))
            }
            (Format::Protobuf | Format::GtfsRealtime, _) => {
                self.read_messages(document.name, document.bytes, decoder, None)
            }
        }
    }

    fn add(&mut self, record: Record, place: impl FnOnce() -> String) -> Result<(), Problem> {
        if let Err(fault) = record {
            self.reading.first_faults.entry(fault).or_insert_with(place);
        }
        self.records += 1;
        (self.take)(record)
    }

    fn read_rows<const N: usize>(
        &mut self,
        document: Document,
        columns: &[Column; N],
        dialect: &Dialect,
        mut record: impl FnMut([Value; N]) -> Record,
    ) -> Result<(), Problem> {
        let (mut table, fields) = match Table::open(document.name, document.bytes, columns, dialect) {
            Err(problem) if document.is_member => {
                self.skipped.push(problem);
                return Ok(());
            }
            opened => opened?,
        };
        while let Some(row) = table.next_row()? {
            let record = if row.is_oversized() {
                Err(Rejection::Oversized)
            } else if row.overflows() {
                Err(Rejection::Malformed)
            } else {
                record(fields.map(|field| Value::Text(row.raw(field))))
            };
            if record == Err(Rejection::AmbiguousDate) {
                let section = dialect.section.unwrap_or_default();
                let fault = "has a date that could have its day and month either way round";
                let remedy = format!("set {section}.date_order to day_first or month_first");
                return Err(row.problem(fields[TIME_COLUMN], fault, &remedy));
            }
            self.add(record, || row.place())?;
        }
        self.reading.columns = table.understood;
        self.reading.notices.extend(table.notice);
        Ok(())
    }

    /// A file is one message or, if it is JSON that is not spread over lines, one message a line. Only text has a dialect.
    fn read_messages(
        &mut self,
        name: &str,
        bytes: impl Read,
        decoder: &mut Decoder,
        dialect: Option<&Dialect>,
    ) -> Result<(), Problem> {
        let failed = |error: io::Error| unreadable(name, &error);
        let mut bytes = BufReader::new(bytes);
        let is_lines = dialect.is_some() && !is_spread_over_lines(bytes.fill_buf().map_err(failed)?);
        let mut message = Vec::new();
        let mut records = Vec::new();
        for line in 1_usize.. {
            message.clear();
            let mut limited = bytes.by_ref().take(MAX_MESSAGE_BYTES as u64 + 1);
            let length = if is_lines {
                limited.read_until(b'\n', &mut message).map_err(failed)?
            } else {
                limited.read_to_end(&mut message).map_err(failed)?
            };
            if length == 0 {
                break;
            }
            if length > MAX_MESSAGE_BYTES {
                return Err(Problem::new(name, "holds a message of over 32 MiB", "write one record a line"));
            }
            if let Some(dialect) = dialect
                && let Err(error) = str::from_utf8(&message)
            {
                let lines_before = memchr::memchr_iter(b'\n', &message[..error.valid_up_to()]).count();
                return Err(decode::not_text(name, line + lines_before, dialect));
            }
            if !message.trim_ascii().is_empty() {
                decoder.decode(&message, &mut records);
            }
            for record in records.drain(..) {
                self.add(record, || name.to_owned())?;
            }
        }
        Ok(())
    }
}

/// Whether text is XML, a JSON list, or an object that has been laid out for people.
fn is_spread_over_lines(start: &[u8]) -> bool {
    let text = start.trim_ascii_start();
    let first_line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
    matches!(text, [b'[' | b'<', ..]) || first_line.trim_ascii_end() == b"{"
}
