//! The migration from format 1 to format 2.
//!
//! Offsets were filed under text such as `kafka:avl:0` and `files:NAMES:RECORDS`. They now have types, and files have a
//! digest of their contents. Format 2 also has fields that format 1 lacks. All of them may be absent.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::base::problem::Problem;
use crate::store::contents::{Contents, damaged};

const OFFSETS_KEY: &str = "positions";

#[derive(Default, Serialize)]
struct SourceOffsets {
    partitions: BTreeMap<TopicPartition, i64>,
    files: Vec<(FileSet, u64)>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct TopicPartition {
    topic: String,
    partition: i32,
}

#[derive(Serialize)]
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
    contents.set(OFFSETS_KEY, &new)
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
