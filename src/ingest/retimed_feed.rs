//! Copies a GTFS feed, with new times in `stop_times.txt` and nothing else changed.

use std::error::Error;
use std::io::{self, Cursor, Read, Write};

use encoding_rs::{Encoding, UTF_8};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::files::{self, WholeFeed, is_named};
use crate::base::problem::Problem;
use crate::config::Gtfs;
use crate::formats::output::service_clock;
use crate::formats::table::times::service_secs;
use crate::formats::table::{Dialect, Field, Row, Table, optional, required};
use crate::retime::{CallTimes, Timetable};

const STOP_TIMES: &str = "stop_times.txt";

/// An original feed is the timetable as the agency gave it.
pub struct OriginalFeed<'a> {
    files: Box<dyn WholeFeed>,
    encoding: Option<&'a str>,
}

impl<'a> OriginalFeed<'a> {
    pub fn open(gtfs: &'a Gtfs) -> Result<Self, Problem> {
        let mut feeds = gtfs.source.iter().map(files::open_gtfs).next().transpose()?.unwrap_or_default();
        match feeds.pop() {
            Some(files) if feeds.is_empty() => Ok(Self { files, encoding: gtfs.encoding.as_deref() }),
            _ => Err(Problem::new(
                "gtfs",
                "is not one feed",
                "unpack the zip, and give the feed that has the buses",
            )),
        }
    }

    pub fn zip_with(mut self, timetable: &Timetable) -> Result<Vec<u8>, Problem> {
        let name = self.files.name();
        self.write_zip(timetable).map_err(|error| match error.downcast::<Problem>() {
            Ok(problem) => *problem,
            Err(error) => {
                Problem::new(name, format_args!("cannot be copied: {error}"), "check that it is whole")
            }
        })
    }

    fn write_zip(&mut self, timetable: &Timetable) -> Result<Vec<u8>, Box<dyn Error>> {
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        let has_changes = !timetable.changed.is_empty();
        self.files.for_each_file(&mut |name, bytes| {
            if !(has_changes && is_named(name, STOP_TIMES)) {
                zip.start_file(name, SimpleFileOptions::default())?;
                io::copy(bytes, &mut zip)?;
            }
            Ok(())
        })?;
        let path = format!("{}/{STOP_TIMES}", self.files.name());
        if has_changes && let Some(bytes) = self.files.open(STOP_TIMES)? {
            let text = stop_times(&path, bytes, self.encoding, timetable)?;
            // The other files are still in the feed's own encoding.
            let encoding =
                self.encoding.and_then(|label| Encoding::for_label(label.as_bytes())).unwrap_or(UTF_8);
            zip.start_file(STOP_TIMES, SimpleFileOptions::default())?;
            zip.write_all(&encoding.encode(&text).0)?;
        }
        Ok(zip.finish()?.into_inner())
    }
}

fn stop_times(
    path: &str,
    bytes: impl Read,
    encoding: Option<&str>,
    timetable: &Timetable,
) -> Result<String, Box<dyn Error>> {
    let columns = [
        required(&["trip_id"]),
        required(&["stop_sequence"]),
        optional(&["arrival_time"]),
        optional(&["departure_time"]),
    ];
    let dialect = Dialect { encoding, section: Some("gtfs"), ..Dialect::default() };
    let (mut table, fields) = Table::open(path, bytes, &columns, &dialect)?;
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    writer.write_record(&table.header)?;
    while let Some(row) = table.next_row()? {
        if row.is_oversized() {
            return Err(Problem::new(row.place(), "is too long to be copied", "mend the row").into());
        }
        writer.write_record(row.cells_with(&new_times(&row, fields, timetable)))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// The cells of a row that change. One that is blank stays so.
fn new_times(
    row: &Row,
    [trip, sequence, arrival, departure]: [Field; 4],
    timetable: &Timetable,
) -> Vec<(Field, String)> {
    let trip = timetable.network.trip(row.raw(trip)).filter(|trip| timetable.changed.contains_key(trip));
    let Some((trip, sequence)) = trip.zip(row.whole(sequence)) else { return Vec::new() };
    let calls = &timetable.pattern(trip).calls;
    let call = calls.partition_point(|call| call.sequence <= sequence).saturating_sub(1);
    let [old, new] = [timetable.as_published(trip, call), timetable.at(trip, call)];
    let mut cells = Vec::new();
    // Where a row has one time, drivers leave by it.
    for (field, is_departure) in [(arrival, row.text(departure).is_none()), (departure, true)] {
        let Some(secs) = service_secs(row.raw(field)).map(f64::from) else { continue };
        let new_secs = if calls[call].sequence == sequence {
            at_call(old, new, secs, is_departure)
        } else {
            // The network has no call for this row, which may be at a garage. It moves with the call before it.
            let moved_secs = secs + new.departure_secs - old.departure_secs;
            let is_between = calls[call].sequence < sequence && call + 1 < calls.len();
            if is_between { moved_secs.min(timetable.at(trip, call + 1).arrival_secs) } else { moved_secs }
        };
        if new_secs != secs {
            cells.push((field, service_clock(new_secs)));
        }
    }
    cells
}

/// Where a wait is written as two rows, the first row's departure is still the call's arrival.
fn at_call(old: CallTimes, new: CallTimes, secs: f64, is_departure: bool) -> f64 {
    let starts_a_wait = secs == old.arrival_secs && secs < old.departure_secs;
    if is_departure && !starts_a_wait { new.departure_secs } else { new.arrival_secs }
}
