//! The records of a network's partition, and what they add up to.
//!
//! A member takes a network by appending a *claim*, whose offset is then its *epoch*. Whatever an earlier epoch
//! writes after that is void. So Kafka's order alone decides who owned the network when.

use serde::{Deserialize, Serialize};

use super::contents::Values;

/// A record's key, as JSON. Its payload is a part of an entry, or empty.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub network: String,
    /// The writer's gRPC address.
    pub owner: String,
    #[serde(flatten)]
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Kind {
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

/// Each key and value with its length before it.
pub fn join<'a>(values: impl IntoIterator<Item = (&'a String, &'a Vec<u8>)>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for field in values.into_iter().flat_map(|(key, value)| [key.as_bytes(), value]) {
        bytes.extend((field.len() as u64).to_le_bytes());
        bytes.extend(field);
    }
    bytes
}

fn split(mut bytes: &[u8]) -> Option<Values> {
    let field = |bytes: &mut &[u8]| {
        let (length, rest) = bytes.split_first_chunk()?;
        let (field, rest) = rest.split_at_checked(u64::from_le_bytes(*length).try_into().ok()?)?;
        let field = field.to_vec();
        *bytes = rest;
        Some(field)
    };
    let mut values = Values::new();
    while !bytes.is_empty() {
        values.insert(String::from_utf8(field(&mut bytes)?).ok()?, field(&mut bytes)?);
    }
    Some(values)
}

#[derive(Default)]
pub struct Ledger {
    /// Absent until a whole entry has been read.
    pub values: Option<Values>,
    epoch: i64,
    /// The entry being put together: its number, its parts so far, and their bytes.
    pending: (u64, usize, Vec<u8>),
}

impl Ledger {
    /// Takes the next record. `None` if it is damaged.
    pub fn read(&mut self, offset: i64, kind: Kind, payload: &[u8]) -> Option<()> {
        let (Kind::Heartbeat { epoch } | Kind::Part { epoch, .. }) = kind else {
            (self.epoch, self.pending) = (offset, Default::default());
            return Some(());
        };
        if epoch > self.epoch {
            (self.epoch, self.pending) = (epoch, Default::default());
        }
        if let Kind::Part { entry, part, parts, is_whole, .. } = kind
            && epoch == self.epoch
        {
            if entry > self.pending.0 {
                self.pending = (entry, 0, Vec::new());
            }
            // A producer that retries can write a part twice.
            if (entry, part) == (self.pending.0, self.pending.1) {
                self.pending.1 += 1;
                self.pending.2.extend(payload);
                if self.pending.1 == parts {
                    let values = split(&std::mem::take(&mut self.pending.2))?;
                    match &mut self.values {
                        Some(known) if !is_whole => known.extend(values),
                        _ => self.values = is_whole.then_some(values),
                    }
                }
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(version: u8) -> Vec<u8> {
        join(&Values::from([("plan".to_owned(), vec![version])]))
    }

    fn entry(epoch: i64, entry: u64) -> (Kind, Vec<u8>) {
        (Kind::Part { epoch, entry, part: 0, parts: 1, is_whole: entry == 1 }, plan(entry as u8))
    }

    fn version(records: impl IntoIterator<Item = (Kind, Vec<u8>)>) -> Option<u8> {
        let mut ledger = Ledger::default();
        records
            .into_iter()
            .zip(0..)
            .for_each(|((kind, payload), offset)| ledger.read(offset, kind, &payload).unwrap());
        Some(ledger.values?["plan"][0])
    }

    #[test]
    fn what_an_old_owner_writes_after_a_claim_is_void() {
        let claim = || (Kind::Claim, Vec::new());
        assert_eq!(version([claim(), entry(0, 1), entry(0, 2), claim(), entry(0, 3)]), Some(2));
    }

    #[test]
    fn a_repeat_and_half_an_entry_change_nothing() {
        let half = |part: usize| {
            (
                Kind::Part { epoch: 0, entry: 4, part, parts: 2, is_whole: true },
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
