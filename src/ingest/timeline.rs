//! Puts the records of some files in order of time.

use std::collections::BTreeMap;
use std::io;

use super::records::{Reading, RecordFiles};
use super::sort::{Sorted, Sorter};
use crate::base::problem::Problem;
use crate::event::{Event, Record, Rejection, Stream};

/// A timeline is the records of some files: the unreadable ones first, then the events in time order.
pub struct Timeline {
    pub readings: BTreeMap<Stream, Reading>,
    pub records: u64,
    /// The pings that have not been taken yet.
    pub pings_left: u64,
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
    pub fn read(files: Vec<RecordFiles>, progress: &dyn Fn(usize)) -> Result<Self, Problem> {
        let mut sorter = Sorter::default();
        let mut faults = BTreeMap::new();
        let mut readings = BTreeMap::new();
        let mut records = 0;
        let mut pings_left = 0;
        for mut file in files {
            let stream = file.decoder.stream;
            let reading = file.read(progress, &mut |record| {
                records += 1;
                pings_left += u64::from(matches!(record, Ok(Event::Ping(_))));
                match record {
                    Ok(event) => sorter.push(event).map_err(no_room)?,
                    Err(fault) => *faults.entry((stream, fault)).or_default() += 1,
                }
                Ok(())
            })?;
            readings.insert(stream, reading);
        }
        Ok(Self { readings, records, pings_left, faults, events: sorter.finish().map_err(no_room)? })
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
        let event = self.events.next()?;
        self.pings_left -= u64::from(matches!(event, Ok(Event::Ping(_))));
        Some(event.map(|event| (event.stream(), Ok(event))).map_err(no_room))
    }
}
