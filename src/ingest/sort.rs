//! Puts any number of events in time order, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek};

use crate::event::Event;
use crate::time::Time;

/// About 60 MB. More than this goes to nameless temporary files; card ids are already hashed.
const EVENTS_IN_MEMORY: usize = if cfg!(test) { 100 } else { 500_000 };

type Run = Box<dyn Iterator<Item = io::Result<Event>> + Send>;

#[derive(Default)]
pub struct Sorter {
    events: Vec<Event>,
    spilled: Vec<Run>,
}

impl Sorter {
    pub fn push(&mut self, event: Event) -> io::Result<()> {
        self.events.push(event);
        if self.events.len() < EVENTS_IN_MEMORY {
            return Ok(());
        }
        self.events.sort_by_cached_key(Event::time);
        let mut writer = BufWriter::new(tempfile::tempfile()?);
        for event in self.events.drain(..) {
            rmp_serde::encode::write(&mut writer, &event).map_err(io::Error::other)?;
        }
        let mut file: File = writer.into_inner()?;
        file.rewind()?;
        let mut reader = rmp_serde::Deserializer::new(BufReader::new(file));
        let events = (0..EVENTS_IN_MEMORY)
            .map(move |_| serde::Deserialize::deserialize(&mut reader).map_err(io::Error::other));
        self.spilled.push(Box::new(events));
        Ok(())
    }

    /// Events with equal times keep the order in which they were pushed.
    pub fn finish(mut self) -> io::Result<Sorted> {
        self.events.sort_by_cached_key(Event::time);
        self.spilled.push(Box::new(self.events.into_iter().map(Ok)));
        let mut sorted = Sorted {
            heads: self.spilled.iter().map(|_| None).collect(),
            runs: self.spilled,
            order: BinaryHeap::new(),
        };
        (0..sorted.runs.len()).try_for_each(|run| sorted.refill(run))?;
        Ok(sorted)
    }
}

pub struct Sorted {
    runs: Vec<Run>,
    heads: Vec<Option<Event>>,
    order: BinaryHeap<Reverse<(Time, usize)>>,
}

impl Sorted {
    fn refill(&mut self, run: usize) -> io::Result<()> {
        self.heads[run] = self.runs[run].next().transpose()?;
        self.order.extend(self.heads[run].as_ref().map(|event| Reverse((event.time(), run))));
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
