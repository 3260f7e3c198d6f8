//! Decides where to resume a partition, and notices if it is no longer the one that was being read.
//!
//! On resuming, the last message that was used is fetched again and compared. If compaction has removed it, what is
//! left of the partition is scanned instead, for a message that is newer than any that was read.

use std::ops::Range;

use crate::base::ids::Key;
use crate::event::offsets::{Cursor, LastMessage};

/// This is how far one partition has been read.
pub struct Progress {
    cursor: Option<Cursor>,
    first_kept_offset: i64,
    check: Check,
}

/// The check is what remains to be done before new messages are used.
#[derive(Clone, Copy, PartialEq)]
enum Check {
    Done,
    CompareLastMessage,
    Scan,
}

/// A seek is an offset to fetch from, with anything that was found to have happened to the partition.
#[derive(Debug, PartialEq)]
pub struct Seek {
    pub offset: i64,
    pub upset: Option<Upset>,
}

#[derive(Debug, PartialEq)]
pub enum Upset {
    /// This many offsets were deleted before they were read.
    Lost(u64),
    /// The partition holds other messages than those that were read.
    Replaced,
}

/// A step is what to do with a message that has been fetched.
#[derive(Debug, PartialEq)]
pub enum Step {
    /// It is new, and the cursor is now this.
    Use(Cursor),
    Skip,
    Seek(Seek),
}

impl Progress {
    pub fn new(cursor: Option<Cursor>) -> Self {
        Self { cursor, first_kept_offset: 0, check: Check::Done }
    }

    pub fn next_offset(&self) -> Option<i64> {
        self.cursor.map(|cursor| cursor.next_offset)
    }

    pub fn cursor(&self) -> Option<Cursor> {
        self.cursor
    }

    /// Returns where to start fetching, given the offsets that the broker still keeps.
    pub fn resume(&mut self, kept: Range<i64>) -> Seek {
        self.first_kept_offset = kept.start;
        self.check = Check::Done;
        let Some(Cursor { next_offset, last_message }) = self.cursor else { return self.start_over(None) };
        if next_offset > kept.end {
            return self.start_over(Some(Upset::Replaced));
        }
        if next_offset < kept.start {
            return self.start_over(Some(Upset::Lost(kept.start.abs_diff(next_offset))));
        }
        match last_message {
            Some(last) if last.offset >= kept.start => {
                self.check = Check::CompareLastMessage;
                Seek { offset: last.offset, upset: None }
            }
            // A partition's start never moves back.
            None if next_offset > kept.start => self.start_over(Some(Upset::Replaced)),
            _ => Seek { offset: next_offset, upset: None },
        }
    }

    fn start_over(&mut self, upset: Option<Upset>) -> Seek {
        let offset = self.first_kept_offset;
        self.cursor = Some(Cursor { next_offset: offset, last_message: None });
        self.check = Check::Done;
        Seek { offset, upset }
    }

    fn start_scan(&mut self) -> Seek {
        self.check = Check::Scan;
        Seek { offset: self.first_kept_offset, upset: None }
    }

    pub fn handle_message(&mut self, offset: i64, stamp_millis: i64, payload: &[u8]) -> Step {
        let digest = Key(stamp_millis as u64).and(payload);
        let last = self.cursor.and_then(|cursor| cursor.last_message);
        let newest_stamp_millis = last.map_or(i64::MIN, |last| last.newest_stamp_millis);
        if self.check == Check::CompareLastMessage {
            if last.is_none_or(|last| last.offset != offset) {
                return Step::Seek(self.start_scan());
            }
            if last.is_some_and(|last| last.digest != digest) {
                return Step::Seek(self.start_over(Some(Upset::Replaced)));
            }
            self.check = Check::Done;
        }
        if self.next_offset().is_some_and(|next| offset < next) {
            if self.check == Check::Scan && stamp_millis > newest_stamp_millis {
                return Step::Seek(self.start_over(Some(Upset::Replaced)));
            }
            return Step::Skip;
        }
        let last = LastMessage { offset, digest, newest_stamp_millis: newest_stamp_millis.max(stamp_millis) };
        let cursor = Cursor { next_offset: offset + 1, last_message: Some(last) };
        self.cursor = Some(cursor);
        self.check = Check::Done;
        Step::Use(cursor)
    }

    /// Notes that the broker has no more messages for now.
    pub fn handle_end(&mut self) -> Option<Seek> {
        if self.check == Check::CompareLastMessage {
            return Some(self.start_scan());
        }
        self.check = Check::Done;
        None
    }

    /// Moves past the markers of transactions, which take offsets but are never delivered.
    pub fn skip_markers(&mut self, position: i64) {
        if let Some(cursor) = &mut self.cursor
            && cursor.last_message.is_some()
        {
            cursor.next_offset = cursor.next_offset.max(position);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A log is its offsets, each with a timestamp.
    type Log<'a> = &'a [(i64, i64)];

    const READ: Log = &[(0, 10), (1, 12), (2, 11)];

    /// Resumes and reads to the end. Returns the offsets that were used, and what was found.
    fn read(progress: &mut Progress, kept: Range<i64>, log: Log) -> (Vec<i64>, Vec<Upset>) {
        let mut used = Vec::new();
        let mut upsets = Vec::new();
        let mut next_seek = Some(progress.resume(kept));
        'seeking: while let Some(seek) = next_seek.take() {
            upsets.extend(seek.upset);
            for &(offset, stamp) in log.iter().filter(|(offset, _)| *offset >= seek.offset) {
                match progress.handle_message(offset, stamp, b"ping") {
                    Step::Use(_) => used.push(offset),
                    Step::Skip => {}
                    Step::Seek(seek) => {
                        next_seek = Some(seek);
                        continue 'seeking;
                    }
                }
            }
            next_seek = progress.handle_end();
        }
        (used, upsets)
    }

    fn after_restart(kept: Range<i64>, log: Log) -> (Vec<i64>, Vec<Upset>) {
        let mut before = Progress::new(None);
        read(&mut before, 0..3, READ);
        read(&mut Progress::new(before.cursor()), kept, log)
    }

    #[test]
    fn the_same_partition_is_read_on() {
        assert_eq!(after_restart(0..4, &[(0, 10), (1, 12), (2, 11), (3, 13)]), (vec![3], vec![]));
    }

    #[test]
    fn a_new_partition_is_read_from_its_start_whatever_its_length() {
        let log = [(0, 20), (1, 21), (2, 22), (3, 23)];
        for length in 0..=log.len() {
            let offsets = 0..length as i64;
            assert_eq!(
                after_restart(offsets.clone(), &log[..length]),
                (offsets.collect(), vec![Upset::Replaced])
            );
        }
    }

    #[test]
    fn compaction_is_not_taken_for_a_new_partition() {
        assert_eq!(after_restart(0..5, &[(1, 12), (4, 14)]), (vec![4], vec![]));
        assert_eq!(after_restart(0..3, &[(1, 12)]), (vec![], vec![]));
    }

    #[test]
    fn a_new_partition_with_a_gap_at_the_last_offset_is_still_noticed() {
        assert_eq!(after_restart(0..4, &[(0, 20), (3, 23)]), (vec![0, 3], vec![Upset::Replaced]));
    }

    #[test]
    fn only_unread_offsets_count_as_lost() {
        assert_eq!(after_restart(7..8, &[(7, 17)]), (vec![7], vec![Upset::Lost(4)]));
        assert_eq!(after_restart(3..4, &[(3, 13)]), (vec![3], vec![]));
        assert_eq!(read(&mut Progress::new(None), 7..8, &[(7, 17)]), (vec![7], vec![]));
    }

    #[test]
    fn an_expired_marker_is_no_loss() {
        let mut progress = Progress::new(None);
        read(&mut progress, 0..4, READ);
        progress.skip_markers(4);
        assert_eq!(read(&mut progress, 4..5, &[(4, 14)]), (vec![4], vec![]));
    }

    #[test]
    fn a_cursor_whose_last_message_is_not_kept_is_trusted_unless_it_is_past_the_end() {
        let last = LastMessage { offset: -1, digest: Key(0), newest_stamp_millis: i64::MIN };
        let at = |next_offset| Progress::new(Some(Cursor { next_offset, last_message: Some(last) }));
        assert_eq!(read(&mut at(2), 0..3, READ), (vec![2], vec![]));
        assert_eq!(read(&mut at(9), 0..3, READ), (vec![0, 1, 2], vec![Upset::Replaced]));
    }
}
