//! Puts any number of events in time order, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek};
use std::thread::JoinHandle;

use crate::base::time::Time;
use crate::event::Event;

/// About 60 MB. More than this goes to nameless temporary files; card ids are already hashed.
const EVENTS_IN_MEMORY: usize = if cfg!(test) { 100 } else { 500_000 };
const BUFFER_BYTES: usize = 64 << 10;

/// A run is a sequence of events that is already in time order.
type Run = Box<dyn Iterator<Item = io::Result<Event>> + Send>;

/// A sorter is an external merge sort of events.
#[derive(Default)]
pub struct Sorter {
    events: Vec<Event>,
    spilled: Vec<Run>,
    /// The thread that writes out one run while the next is read.
    spilling: Option<JoinHandle<io::Result<Run>>>,
}

/// Sorts events into a temporary file, and returns a run that reads them back.
fn spill(events: Vec<Event>) -> io::Result<Run> {
    let mut order: Vec<_> = events.iter().map(Event::time).zip(0_usize..).collect();
    order.sort();
    let mut writer = BufWriter::with_capacity(BUFFER_BYTES, tempfile::tempfile()?);
    for &(_, index) in &order {
        rmp_serde::encode::write(&mut writer, &events[index]).map_err(io::Error::other)?;
    }
    let mut file: File = writer.into_inner()?;
    file.rewind()?;
    let mut reader = rmp_serde::Deserializer::new(BufReader::with_capacity(BUFFER_BYTES, file));
    let read_event = move |_| serde::Deserialize::deserialize(&mut reader).map_err(io::Error::other);
    Ok(Box::new((0..order.len()).map(read_event)))
}

impl Sorter {
    pub fn push(&mut self, event: Event) -> io::Result<()> {
        self.events.push(event);
        if self.events.len() == EVENTS_IN_MEMORY {
            self.finish_spilling()?;
            let events = std::mem::replace(&mut self.events, Vec::with_capacity(EVENTS_IN_MEMORY));
            self.spilling = Some(std::thread::Builder::new().spawn(|| spill(events))?);
        }
        Ok(())
    }

    fn finish_spilling(&mut self) -> io::Result<()> {
        if let Some(thread) = self.spilling.take() {
            let run = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            self.spilled.push(run);
        }
        Ok(())
    }

    /// Events with equal times keep the order in which they were pushed.
    pub fn finish(mut self) -> io::Result<Sorted> {
        self.finish_spilling()?;
        self.events.sort_by_cached_key(Event::time);
        self.spilled.push(Box::new(self.events.into_iter().map(Ok)));
        let mut sorted = Sorted {
            heads: self.spilled.iter().map(|_| None).collect(),
            runs: self.spilled,
            order: BinaryHeap::new(),
        };
        for run in 0..sorted.runs.len() {
            sorted.refill(run)?;
        }
        Ok(sorted)
    }
}

/// This iterator merges the runs into one sequence in time order.
pub struct Sorted {
    runs: Vec<Run>,
    /// The next event of each run.
    heads: Vec<Option<Event>>,
    /// The time and the run of each head, earliest first.
    order: BinaryHeap<Reverse<(Time, usize)>>,
}

impl Sorted {
    fn refill(&mut self, run: usize) -> io::Result<()> {
        self.heads[run] = self.runs[run].next().transpose()?;
        if let Some(event) = &self.heads[run] {
            self.order.push(Reverse((event.time(), run)));
        }
        Ok(())
    }
}

impl Iterator for Sorted {
    type Item = io::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        let Reverse((_, run)) = self.order.pop()?;
        let event = self.heads[run].take()?;
        Some(self.refill(run).map(|()| event))
    }
}
