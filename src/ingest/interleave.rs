//! Interleaves files that are nearly in order of time, as they are read and with no temporary files.

use std::collections::BTreeMap;
use std::sync::mpsc::{IntoIter, SyncSender, sync_channel};
use std::thread::{Scope, ScopedJoinHandle};

use super::records::{Reading, RecordFiles};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::event::{Event, Record, Stream};

/// A record may come this many places later than its time would put it. That is five minutes of a city's pings.
const WINDOW_RECORDS: usize = if cfg!(test) { 10 } else { 65_536 };
/// Records go to the engine in parts of about this many, which is few enough to still be in the processor's cache.
const PART_RECORDS: usize = if cfg!(test) { 3 } else { 2_048 };
/// A list of records grows by at most this many times its length at once.
const MAX_GROWTH: usize = 16;
const QUEUED_PARTS: usize = 8;

/// An interruption is why the records of some files stop before their end.
#[derive(Debug)]
pub enum Interruption {
    /// A record is too far from its place, so the files must be sorted.
    OutOfOrder,
    Failed(Problem),
}

impl From<Problem> for Interruption {
    fn from(problem: Problem) -> Self {
        Self::Failed(problem)
    }
}

/// These are records in order, with a list for each time.
type ByTime = Vec<Vec<Record>>;

/// A part is the next records of one stream.
type Part = Result<ByTime, Interruption>;

/// This iterator gives the events of some files in the order of a [`Timeline`](super::timeline::Timeline), with the
/// unreadable records among them.
pub struct Interleaved<'scope>(Vec<Lane<'scope>>);

/// A lane is one stream's records, and the thread that reads them.
struct Lane<'scope> {
    stream: Stream,
    /// The lists that are left of the latest part, and the records that are left of the latest list.
    lists: std::vec::IntoIter<Vec<Record>>,
    records: std::vec::IntoIter<Record>,
    parts: IntoIter<Part>,
    reader: ScopedJoinHandle<'scope, Reading>,
}

/// An unreadable record has no time, and so goes before any other.
fn time_of(record: &Record) -> Option<Time> {
    record.as_ref().ok().map(Event::time)
}

impl<'scope> Interleaved<'scope> {
    /// `progress` is told of each lot of bytes read.
    pub fn start(
        scope: &'scope Scope<'scope, '_>,
        files: Vec<RecordFiles<'scope>>,
        progress: &'scope (dyn Fn(usize) + Sync),
    ) -> Self {
        let mut lanes = Vec::new();
        for files in files {
            let (sender, parts) = sync_channel(QUEUED_PARTS);
            lanes.push(Lane {
                stream: files.decoder.stream,
                lists: Vec::new().into_iter(),
                records: Vec::new().into_iter(),
                parts: parts.into_iter(),
                reader: scope.spawn(move || read(files, progress, &sender)),
            });
        }
        Self(lanes)
    }

    /// Returns what was understood of each stream's files. Every record must have been taken.
    pub fn finish(self) -> BTreeMap<Stream, Reading> {
        let mut readings = BTreeMap::new();
        for lane in self.0 {
            let reading = lane.reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            readings.insert(lane.stream, reading);
        }
        readings
    }

    fn take_earliest(&mut self) -> Result<Option<(Stream, Record)>, Interruption> {
        let mut earliest = None;
        for (index, lane) in self.0.iter_mut().enumerate() {
            if let Some(record) = lane.peek()? {
                let place = (time_of(record), index);
                earliest = Some(earliest.map_or(place, |held| place.min(held)));
            }
        }
        let Some((_, index)) = earliest else { return Ok(None) };
        let lane = &mut self.0[index];
        Ok(lane.records.next().map(|record| (lane.stream, record)))
    }
}

impl Iterator for Interleaved<'_> {
    type Item = Result<(Stream, Record), Interruption>;

    fn next(&mut self) -> Option<Self::Item> {
        self.take_earliest().transpose()
    }
}

impl Lane<'_> {
    fn peek(&mut self) -> Result<Option<&Record>, Interruption> {
        while self.records.as_slice().is_empty() {
            if let Some(list) = self.lists.next() {
                self.records = list.into_iter();
            } else if let Some(part) = self.parts.next() {
                self.lists = part?.into_iter();
            } else {
                break;
            }
        }
        Ok(self.records.as_slice().first())
    }
}

/// Sends the files' records in order, until they end or are interrupted, or the receiver goes.
fn read(mut files: RecordFiles, progress: &dyn Fn(usize), parts: &SyncSender<Part>) -> Reading {
    let mut window = Window::default();
    let read = files.read(progress, &mut |record| {
        let Some(part) = window.push(record).transpose() else { return Ok(()) };
        let is_in_order = part.is_ok();
        if parts.send(part).is_ok() && is_in_order {
            return Ok(());
        }
        // Only an error can stop the reading. Nobody is left to see this one.
        Err(Problem::new("the files", "were not read to their end", "run the command again"))
    });
    let (last, reading) = match read {
        Ok(reading) => (Ok(window.take_all_but(0)), reading),
        Err(problem) => (Err(Interruption::Failed(problem)), Reading::default()),
    };
    // The receiver may have gone.
    let _ = parts.send(last);
    reading
}

/// A window holds the latest records back, in case earlier ones follow.
#[derive(Default)]
struct Window {
    by_time: BTreeMap<Option<Time>, Vec<Record>>,
    record_count: usize,
    /// The time of the last event that was given out.
    passed: Option<Time>,
    /// How many records that time had, as a guess at how many a later one will.
    passed_count: usize,
}

impl Window {
    /// Takes a record, and gives out the earliest ones if there are now enough.
    fn push(&mut self, record: Record) -> Result<Option<ByTime>, Interruption> {
        let time = time_of(&record);
        if time.is_some() && time < self.passed {
            return Err(Interruption::OutOfOrder);
        }
        let list = self.by_time.entry(time).or_insert_with(|| Vec::with_capacity(1));
        // A city has hundreds of records at each time, which growing by doubles would copy again and again.
        if list.len() == list.capacity() {
            list.reserve(self.passed_count.min(MAX_GROWTH * list.len()));
        }
        list.push(record);
        self.record_count += 1;
        let is_full = self.record_count == WINDOW_RECORDS + PART_RECORDS;
        Ok(is_full.then(|| self.take_all_but(WINDOW_RECORDS)))
    }

    /// Gives out the records of the earliest times, until no more than this many are left.
    fn take_all_but(&mut self, kept: usize) -> ByTime {
        let mut part = Vec::new();
        while self.record_count > kept
            && let Some((time, records)) = self.by_time.pop_first()
        {
            self.record_count -= records.len();
            self.passed = self.passed.max(time);
            self.passed_count = records.len();
            part.push(records);
        }
        part
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::{at, ping};

    /// Returns the times of the records as they come out of a window.
    fn through_window(times_secs: &[u32]) -> Result<Vec<Option<Time>>, Interruption> {
        let mut window = Window::default();
        let mut records = Vec::new();
        for &secs in times_secs {
            let record = Ok(Event::Ping(ping("bus", at(secs.into()), (0.0, 0.0))));
            records.extend(window.push(record)?.unwrap_or_default());
        }
        records.extend(window.take_all_but(0));
        Ok(records.iter().flatten().map(time_of).collect())
    }

    #[test]
    fn a_record_may_be_a_window_late_or_any_amount_early() {
        let in_order: Vec<_> = (0..100).collect();
        let expected = through_window(&in_order).unwrap();
        assert!(expected.len() == 100 && expected.is_sorted());
        for place in 0..100 - WINDOW_RECORDS {
            let mut late = in_order.clone();
            late[place..=place + WINDOW_RECORDS].rotate_left(1);
            assert_eq!(through_window(&late).unwrap(), expected);
            let mut early = in_order.clone();
            early[place..].rotate_right(1);
            assert_eq!(through_window(&early).unwrap(), expected);
        }
    }

    #[test]
    fn a_record_whose_turn_has_passed_is_an_interruption() {
        let times_secs: Vec<_> = (1..100).chain([0]).collect();
        assert!(matches!(through_window(&times_secs), Err(Interruption::OutOfOrder)));
    }
}
