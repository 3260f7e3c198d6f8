//! The records of a network's partition, and what they add up to.
//!
//! A member takes a network by appending a *claim*, whose offset is then its *epoch*. Whatever an earlier epoch
//! writes after that is void. So Kafka's order alone decides who owned the network when.

use serde::{Deserialize, Serialize};

use super::contents::Values;
use super::format::lease_secs_of_format_1;

/// A record key says who wrote a record and what it is, and is stored as JSON. The record's payload is a part of an
/// entry, or empty.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordKey {
    pub network: String,
    /// The writer's gRPC address.
    pub owner: String,
    /// The URL of its pages. Formats 1 and 2 have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner_url: Option<String>,
    /// How long the writer may go on serving after it sent this. 0 says that it has stopped for good.
    #[serde(default = "lease_secs_of_format_1")]
    pub lease_secs: u32,
    #[serde(flatten)]
    pub kind: RecordKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum RecordKind {
    Claim,
    Heartbeat {
        epoch: i64,
    },
    /// An entry counts only once all its parts are there. A whole one has every value, and the others only changes.
    Part {
        epoch: i64,
        entry: u64,
        part: usize,
        parts: usize,
        is_whole: bool,
    },
}

impl RecordKind {
    /// Returns the writer's epoch. A claim names none, because its own offset is the new epoch.
    pub fn epoch(self) -> Option<i64> {
        match self {
            Self::Claim => None,
            Self::Heartbeat { epoch } | Self::Part { epoch, .. } => Some(epoch),
        }
    }
}

/// Encodes an entry: each key and each value, with its length before it.
pub fn join<'a>(values: impl IntoIterator<Item = (&'a String, &'a Vec<u8>)>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for field in values.into_iter().flat_map(|(key, value)| [key.as_bytes(), value]) {
        bytes.extend((field.len() as u64).to_le_bytes());
        bytes.extend(field);
    }
    bytes
}

/// Decodes what [`join`] wrote, or returns `None` if it is damaged.
fn split(mut bytes: &[u8]) -> Option<Values> {
    let mut values = Values::new();
    while !bytes.is_empty() {
        let key = String::from_utf8(take_field(&mut bytes)?).ok()?;
        let value = take_field(&mut bytes)?;
        values.insert(key, value);
    }
    Some(values)
}

fn take_field(bytes: &mut &[u8]) -> Option<Vec<u8>> {
    let (length, rest) = bytes.split_first_chunk()?;
    let length = u64::from_le_bytes(*length).try_into().ok()?;
    let (field, rest) = rest.split_at_checked(length)?;
    *bytes = rest;
    Some(field.to_vec())
}

/// An entry reader takes a partition's records in order, and rebuilds the values that they store.
#[derive(Default)]
pub struct EntryReader {
    /// This is absent until a whole entry has been read.
    pub values: Option<Values>,
    epoch: i64,
    pending: PendingEntry,
}

/// A pending entry is the one whose parts are being put together.
#[derive(Default)]
struct PendingEntry {
    number: u64,
    parts_read: usize,
    bytes: Vec<u8>,
}

impl EntryReader {
    /// Takes the next record, and returns `None` if it is damaged.
    pub fn read(&mut self, offset: i64, kind: RecordKind, payload: &[u8]) -> Option<()> {
        match kind.epoch() {
            None => self.start_epoch(offset),
            Some(epoch) if epoch > self.epoch => self.start_epoch(epoch),
            Some(_) => {}
        }
        let RecordKind::Part { epoch, entry, part, parts, is_whole } = kind else { return Some(()) };
        if epoch != self.epoch {
            return Some(());
        }
        if entry > self.pending.number {
            self.pending = PendingEntry { number: entry, ..PendingEntry::default() };
        }
        // A producer that retries can write a part twice.
        if entry != self.pending.number || part != self.pending.parts_read {
            return Some(());
        }
        self.pending.parts_read += 1;
        self.pending.bytes.extend(payload);
        if self.pending.parts_read == parts {
            let values = split(&std::mem::take(&mut self.pending.bytes))?;
            self.apply(values, is_whole);
        }
        Some(())
    }

    fn start_epoch(&mut self, epoch: i64) {
        self.epoch = epoch;
        self.pending = PendingEntry::default();
    }

    fn apply(&mut self, values: Values, is_whole: bool) {
        if is_whole {
            self.values = Some(values);
        } else if let Some(known) = &mut self.values {
            known.extend(values);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(version: u8) -> Vec<u8> {
        join(&Values::from([("plan".to_owned(), vec![version])]))
    }

    fn entry(epoch: i64, entry: u64) -> (RecordKind, Vec<u8>) {
        (RecordKind::Part { epoch, entry, part: 0, parts: 1, is_whole: entry == 1 }, plan(entry as u8))
    }

    fn version(records: impl IntoIterator<Item = (RecordKind, Vec<u8>)>) -> Option<u8> {
        let mut reader = EntryReader::default();
        for (offset, (kind, payload)) in (0..).zip(records) {
            reader.read(offset, kind, &payload).unwrap();
        }
        Some(reader.values?["plan"][0])
    }

    #[test]
    fn what_an_old_owner_writes_after_a_claim_is_void() {
        let claim = || (RecordKind::Claim, Vec::new());
        assert_eq!(version([claim(), entry(0, 1), entry(0, 2), claim(), entry(0, 3)]), Some(2));
    }

    #[test]
    fn a_repeat_and_half_an_entry_change_nothing() {
        let half = |part: usize| {
            (
                RecordKind::Part { epoch: 0, entry: 4, part, parts: 2, is_whole: true },
                plan(4).chunks(11).nth(part).unwrap().to_vec(),
            )
        };
        let start = [entry(0, 1), entry(0, 2), entry(0, 3), entry(0, 2), half(0), half(0)];
        assert_eq!(version(start.clone()), Some(3));
        assert_eq!(version(start.into_iter().chain([half(1)])), Some(4));
    }

    #[test]
    fn changes_with_no_whole_entry_before_them_are_no_state() {
        assert_eq!(version([entry(0, 2)]), None);
    }
}
