//! Merges partitions in event time, so that one backlog does not run ahead of another.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::time::Time;

/// A message's place in the merge is the earliest time among this many, so one dated tomorrow blocks nothing.
const LOOK_AHEAD: usize = 8;
/// How long a lane that may have a backlog is waited for.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long a lane that was at its end is waited for when a backlog appears in another.
const GRACE: Duration = Duration::from_secs(3);
/// How long a lane that has run dry in a backlog is waited for, since its producer may still be sending that backlog.
const LINGER: Duration = Duration::from_secs(2);
/// Messages that reach this far past the last quiet moment are a backlog.
const BACKLOG_SECS: f64 = 60.0;

pub struct Merge<T> {
    lanes: Vec<Lane<T>>,
    /// The event time when every lane was last empty and at its end.
    quiet_at: Option<Time>,
    latest: Option<Time>,
    in_backlog: bool,
}

struct Lane<T> {
    /// Undecodable messages have no time.
    messages: VecDeque<(Option<Time>, T)>,
    /// How much longer the others wait while this lane is empty.
    patience: Duration,
    /// How much longer they keep from running far past its newest message.
    linger: Duration,
    newest: Option<Time>,
}

impl<T> Default for Merge<T> {
    fn default() -> Self {
        Self { lanes: Vec::new(), quiet_at: None, latest: None, in_backlog: true }
    }
}

impl<T> Merge<T> {
    /// Returns the new lane's index.
    pub fn add_lane(&mut self) -> usize {
        self.lanes.push(Lane {
            messages: VecDeque::new(),
            patience: PATIENCE,
            linger: Duration::ZERO,
            newest: None,
        });
        self.lanes.len() - 1
    }

    pub fn queued(&self, lane: usize) -> usize {
        self.lanes[lane].messages.len()
    }

    pub fn push(&mut self, lane: usize, time: Option<Time>, message: T) {
        let is_far =
            time.zip(self.quiet_at).is_some_and(|(time, quiet)| time.secs_since(quiet) > BACKLOG_SECS);
        if !self.in_backlog && (is_far || self.quiet_at.is_none()) {
            self.in_backlog = true;
            self.lanes.iter_mut().for_each(|lane| lane.patience = lane.patience.max(GRACE));
        }
        let lane = &mut self.lanes[lane];
        lane.messages.push_back((time, message));
        lane.newest = time.or(lane.newest);
        if self.in_backlog {
            (lane.patience, lane.linger) = (PATIENCE, LINGER);
        }
    }

    /// The lane has no more messages for now.
    pub fn reach_end(&mut self, lane: usize) {
        self.lanes[lane].patience = Duration::ZERO;
    }

    /// The brokers had nothing for this long. Time spent waiting on the engine must not be counted.
    pub fn wait(&mut self, idle: Duration) {
        for lane in self.lanes.iter_mut().filter(|lane| lane.messages.len() < LOOK_AHEAD) {
            lane.patience = lane.patience.saturating_sub(idle);
            lane.linger = lane.linger.saturating_sub(idle);
        }
    }

    /// The earliest message, unless a lane may yet bring an earlier one.
    pub fn pop(&mut self) -> Option<(usize, T)> {
        if self.lanes.iter().any(|lane| lane.messages.len() < LOOK_AHEAD && !lane.patience.is_zero()) {
            return None;
        }
        let heads = self.lanes.iter().enumerate().filter_map(|(index, lane)| {
            let head = lane.messages.front()?.0;
            Some((head.and(lane.messages.iter().take(LOOK_AHEAD).filter_map(|(time, _)| *time).min()), index))
        });
        let Some((time, lane)) = heads.min() else {
            (self.quiet_at, self.in_backlog) = (self.latest, false);
            return None;
        };
        let is_left_behind = |lane: &Lane<T>| {
            let lead_secs = time.zip(lane.newest).map_or(0.0, |(time, newest)| time.secs_since(newest));
            lane.messages.is_empty() && !lane.linger.is_zero() && lead_secs > BACKLOG_SECS / 2.0
        };
        if self.in_backlog && self.lanes.iter().any(is_left_behind) {
            return None;
        }
        self.latest = time.or(self.latest);
        self.lanes[lane].messages.pop_front().map(|(_, message)| (lane, message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    fn merge_of(lanes: &[&[u32]]) -> Merge<u32> {
        let mut merge = Merge::default();
        for secs in lanes {
            let lane = merge.add_lane();
            secs.iter().for_each(|&secs| merge.push(lane, Some(at(secs.into())), secs));
        }
        merge
    }

    fn drain(merge: &mut Merge<u32>) -> Vec<u32> {
        std::iter::from_fn(|| Some(merge.pop()?.1)).collect()
    }

    #[test]
    fn a_backlog_waits_for_a_lane_that_has_not_answered_but_not_for_ever() {
        let mut merge = merge_of(&[&[1, 3], &[]]);
        merge.reach_end(0);
        assert_eq!(drain(&mut merge), [0; 0]);
        merge.push(1, Some(at(2.0)), 2);
        merge.wait(PATIENCE);
        assert_eq!(drain(&mut merge), [1, 2, 3]);
    }

    #[test]
    fn a_message_dated_tomorrow_does_not_block_its_lane() {
        let mut merge = merge_of(&[&[1, 86_400, 3], &[2, 4]]);
        (0..2).for_each(|lane| merge.reach_end(lane));
        merge.wait(LINGER);
        assert_eq!(drain(&mut merge), [1, 2, 86_400, 3, 4]);
    }

    #[test]
    fn live_messages_pass_an_idle_lane_at_once_and_a_new_backlog_does_not() {
        let mut merge = merge_of(&[&[1], &[]]);
        (0..2).for_each(|lane| merge.reach_end(lane));
        assert_eq!(drain(&mut merge), [1]);
        merge.push(0, Some(at(10.0)), 10);
        assert_eq!(drain(&mut merge), [10]);
        merge.push(0, Some(at(900.0)), 900);
        merge.reach_end(0);
        assert_eq!(drain(&mut merge), [0; 0]);
        merge.push(1, Some(at(20.0)), 20);
        merge.reach_end(1);
        merge.wait(LINGER);
        assert_eq!(drain(&mut merge), [20, 900]);
    }

    #[test]
    fn a_lane_whose_backlog_is_still_being_sent_is_not_left_behind() {
        let mut merge = merge_of(&[&[1, 20, 600], &[2]]);
        (0..2).for_each(|lane| merge.reach_end(lane));
        assert_eq!(drain(&mut merge), [1, 2, 20]);
        merge.push(1, Some(at(300.0)), 300);
        merge.reach_end(1);
        assert_eq!(drain(&mut merge), [300]);
        merge.wait(LINGER);
        assert_eq!(drain(&mut merge), [600]);
    }
}
