//! Puts the records of some files in order of time.

use std::collections::BTreeMap;
use std::io;
use std::thread::Scope;

use super::interleave::{Interleaved, Interruption};
use super::records::{Reading, RecordFiles};
use super::sort::Sorter;
use crate::base::problem::Problem;
use crate::event::{Event, Record, Rejection, Stream};

/// A timeline is the records of some files: the unreadable ones first, then the events in time order.
pub struct Timeline<'a> {
    pub readings: BTreeMap<Stream, Reading>,
    pub records: u64,
    /// The pings that have not been taken yet.
    pub pings_left: u64,
    faults: BTreeMap<(Stream, Rejection), u64>,
    events: Box<dyn Iterator<Item = Result<Event, Problem>> + Send + 'a>,
}

fn no_room(error: io::Error) -> Problem {
    Problem::new(
        "the temporary folder",
        format_args!("cannot hold the records being sorted: {error}"),
        "free some space, or set TMPDIR",
    )
}

/// The first reading found the files in order, so only a change to them can put the second out of order.
fn second_reading_problem(interruption: Interruption) -> Problem {
    match interruption {
        Interruption::OutOfOrder => Problem::new("the files", "changed while they were read", "start again"),
        Interruption::Failed(problem) => problem,
    }
}

impl<'a> Timeline<'a> {
    /// Reads files twice if they are nearly in order, first to count their records. Otherwise it sorts them.
    pub fn read(scope: &'a Scope<'a, '_>, files: Vec<RecordFiles<'a>>) -> Result<Self, Problem> {
        if !files.iter().all(RecordFiles::can_be_read_twice) {
            return Self::sorted(files, &|_| ());
        }
        match Self::unsorted(scope, files.clone()) {
            Ok(timeline) => Ok(timeline),
            Err(Interruption::OutOfOrder) => Self::sorted(files, &|_| ()),
            Err(Interruption::Failed(problem)) => Err(problem),
        }
    }

    /// Reads files once, and sorts them through temporary files if they are large.
    pub fn sorted(files: Vec<RecordFiles>, progress: &dyn Fn(usize)) -> Result<Self, Problem> {
        let mut timeline = Self::empty();
        let mut sorter = Sorter::default();
        for mut file in files {
            let stream = file.decoder.stream;
            let reading = file.read(progress, &mut |record| {
                timeline.note(stream, &record);
                record.map_or(Ok(()), |event| sorter.push(event).map_err(no_room))
            })?;
            timeline.readings.insert(stream, reading);
        }
        let events = sorter.finish().map_err(no_room)?;
        timeline.events = Box::new(events.map(|event| event.map_err(no_room)));
        Ok(timeline)
    }

    fn unsorted(scope: &'a Scope<'a, '_>, files: Vec<RecordFiles<'a>>) -> Result<Self, Interruption> {
        let mut timeline = Self::empty();
        let mut first_reading = Interleaved::start(scope, files.clone(), &|_| ());
        for next in &mut first_reading {
            let (stream, record) = next?;
            timeline.note(stream, &record);
        }
        timeline.readings = first_reading.finish();
        let events = Interleaved::start(scope, files, &|_| ()).filter_map(|next| match next {
            Ok((_, record)) => record.ok().map(Ok),
            Err(interruption) => Some(Err(second_reading_problem(interruption))),
        });
        timeline.events = Box::new(events);
        Ok(timeline)
    }

    fn empty() -> Self {
        Self {
            readings: BTreeMap::new(),
            records: 0,
            pings_left: 0,
            faults: BTreeMap::new(),
            events: Box::new(std::iter::empty()),
        }
    }

    fn note(&mut self, stream: Stream, record: &Record) {
        self.records += 1;
        self.pings_left += u64::from(matches!(record, Ok(Event::Ping(_))));
        if let Err(fault) = record {
            *self.faults.entry((stream, *fault)).or_default() += 1;
        }
    }
}

impl Iterator for Timeline<'_> {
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
        let event = self.events.next()?;
        self.pings_left = self.pings_left.saturating_sub(u64::from(matches!(event, Ok(Event::Ping(_)))));
        Some(event.map(|event| (event.stream(), Ok(event))))
    }
}
