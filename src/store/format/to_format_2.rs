//! The migration from format 1 to format 2.
//!
//! Offsets were filed under text such as `kafka:avl:0` and `files:NAMES:RECORDS`. They now have types, a partition has a
//! cursor for each stream, and files have a digest of their contents. Format 2 also has fields that format 1 lacks. All of
//! them may be absent.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::problem::Problem;
use crate::store::contents::{Contents, damaged};

const OFFSETS_KEY: &str = "positions";
/// Format 1 did not say which of these streams had read a topic. A stream looks only for the cursors of its own topic.
const STREAMS: [&str; 2] = ["positions", "taps"];
/// Format 1 did not record a partition's last message. No broker keeps this offset, so nothing is compared with it.
const NO_MESSAGE: LastMessage = LastMessage { offset: -1, digest: 0, newest_stamp_millis: i64::MIN };

#[derive(Default, Serialize, Deserialize)]
struct SourceOffsets {
    /// The bare offsets of format 1.
    partitions: BTreeMap<TopicPartition, i64>,
    files: Vec<(FileSet, u64)>,
    cursors: Option<BTreeMap<(String, TopicPartition), Cursor>>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct TopicPartition {
    topic: String,
    partition: i32,
}

#[derive(Serialize, Deserialize)]
struct Cursor {
    next_offset: i64,
    last_message: Option<LastMessage>,
}

#[derive(Serialize, Deserialize)]
struct LastMessage {
    offset: i64,
    digest: u64,
    newest_stamp_millis: i64,
}

#[derive(Serialize, Deserialize)]
struct FileSet {
    names: u64,
    records: u64,
    contents: Option<u64>,
}

/// A journal's record of format 1 does not state its writer's lease, which was always this.
pub fn lease_secs_of_format_1() -> u32 {
    4
}

pub fn migrate(contents: &mut Contents) -> Result<(), Problem> {
    let Some(old) = contents.get::<BTreeMap<String, i64>>(OFFSETS_KEY)? else { return Ok(()) };
    let mut new = SourceOffsets::default();
    for (source, offset) in old {
        new.add(&source, offset)
            .ok_or_else(|| damaged(&contents.place, &format_args!("{source:?} is no source")))?;
    }
    contents.set(OFFSETS_KEY, &new)?;
    replace_bare_offsets(contents)?;
    Ok(())
}

/// Turns format 1's Kafka offsets into cursors, and returns whether there were any.
///
/// State of format 2 may have them too, since its release kept each until that partition had brought a record.
pub fn replace_bare_offsets(contents: &mut Contents) -> Result<bool, Problem> {
    let Some(mut offsets) = contents.get::<SourceOffsets>(OFFSETS_KEY)? else { return Ok(false) };
    if offsets.partitions.is_empty() {
        return Ok(false);
    }
    let cursors = offsets.cursors.get_or_insert_default();
    for (partition, next_offset) in std::mem::take(&mut offsets.partitions) {
        for stream in STREAMS {
            let cursor = Cursor { next_offset, last_message: Some(NO_MESSAGE) };
            cursors.entry((stream.to_owned(), partition.clone())).or_insert(cursor);
        }
    }
    contents.set(OFFSETS_KEY, &offsets)?;
    Ok(true)
}

impl SourceOffsets {
    fn add(&mut self, source: &str, offset: i64) -> Option<()> {
        match source.split(':').collect::<Vec<_>>()[..] {
            ["kafka", topic, partition] => {
                let partition =
                    TopicPartition { topic: topic.to_owned(), partition: partition.parse().ok()? };
                self.partitions.insert(partition, offset);
            }
            ["files", names, records] => {
                let names = u64::from_str_radix(names, 16).ok()?;
                let files = FileSet { names, records: records.parse().ok()?, contents: None };
                self.files.push((files, offset.try_into().ok()?));
            }
            _ => return None,
        }
        Some(())
    }
}
