//! How far each source has been read.

use std::collections::BTreeMap;

use super::Stream;
use crate::base::ids::Key;

/// A daemon that is given new files each day remembers this many sets of them.
const FILE_SETS_KEPT: usize = 100;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SourceOffsets {
    pub cursors: BTreeMap<(Stream, TopicPartition), Cursor>,
    /// How many records of each set of files have been read, the latest set last.
    pub files: Vec<(FileSet, u64)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TopicPartition {
    pub topic: String,
    pub partition: i32,
}

/// A cursor is a reader's place in a Kafka partition, with enough to recognise that partition again.
///
/// A name is not enough, since a topic can be made anew, restored from a backup, or looked for on another cluster.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cursor {
    pub next_offset: i64,
    /// This is absent if the partition held nothing before `next_offset`.
    pub last_message: Option<LastMessage>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LastMessage {
    pub offset: i64,
    /// A digest of its timestamp and payload.
    pub digest: Key,
    /// The latest Kafka timestamp of this message or any before it.
    pub newest_stamp_millis: i64,
}

/// Identifies the files that are read together as one stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FileSet {
    pub names: Key,
    pub records: u64,
    /// A digest of their bytes. If it is not known, any contents match until the files have been read again.
    pub contents: Option<Key>,
}

impl FileSet {
    fn matches(&self, present: &Self) -> bool {
        self.names == present.names
            && self.records == present.records
            && self.contents.is_none_or(|contents| Some(contents) == present.contents)
    }
}

impl SourceOffsets {
    /// Files with other contents are another stream, and are read from their start.
    pub fn records_read(&self, files: &FileSet) -> u64 {
        self.files.iter().find(|(known, _)| known.matches(files)).map_or(0, |&(_, records)| records)
    }

    /// Takes the offsets of the sources that have moved.
    pub fn advance(&mut self, moved: Self) {
        self.cursors.extend(moved.cursors);
        for (files, records) in moved.files {
            self.files.retain(|(known, _)| !known.matches(&files));
            self.files.push((files, records));
        }
        self.files.drain(..self.files.len().saturating_sub(FILE_SETS_KEPT));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn files(contents: Option<u64>) -> FileSet {
        FileSet { names: Key(1), records: 500, contents: contents.map(Key) }
    }

    fn having_read(files: FileSet, records: u64) -> SourceOffsets {
        SourceOffsets { files: vec![(files, records)], ..SourceOffsets::default() }
    }

    #[test]
    fn a_replaced_file_of_the_same_name_and_length_is_read_from_its_start() {
        let offsets = having_read(files(Some(7)), 300);
        assert_eq!(offsets.records_read(&files(Some(7))), 300);
        assert_eq!(offsets.records_read(&files(Some(8))), 0);
    }

    #[test]
    fn an_offset_without_a_digest_is_trusted_once() {
        let mut offsets = having_read(files(None), 300);
        assert_eq!(offsets.records_read(&files(Some(7))), 300);
        offsets.advance(having_read(files(Some(7)), 500));
        assert_eq!(offsets.records_read(&files(Some(8))), 0);
    }

    #[test]
    fn only_the_latest_sets_of_files_are_kept() {
        let mut offsets = SourceOffsets::default();
        for day in 0..=FILE_SETS_KEPT as u64 {
            offsets.advance(having_read(files(Some(day)), 500));
        }
        assert_eq!(offsets.records_read(&files(Some(0))), 0);
        assert_eq!(offsets.records_read(&files(Some(1))), 500);
    }
}
