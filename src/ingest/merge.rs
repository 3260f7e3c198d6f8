//! Merges partitions in event time, so that one backlog does not run ahead of another.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::time::Time;

/// A message's place in the merge is the earliest time among this many, so one dated tomorrow blocks nothing.
const LOOK_AHEAD: usize = 8;
/// A lane that may have a backlog is waited for this long.
const BACKLOG_WAIT: Duration = Duration::from_secs(5);
/// A lane that was at its end is waited for this long when a backlog appears in another.
const IDLE_LANE_WAIT: Duration = Duration::from_secs(3);
/// A lane that has run dry in a backlog is waited for this long, since its producer may still be sending.
const PRODUCER_WAIT: Duration = Duration::from_secs(2);
/// Messages that reach this far past the last quiet moment are a backlog.
const BACKLOG_SECS: f64 = 60.0;
/// While a lane's producer is waited for, the others may run this far past its newest message.
const MAX_LEAD_SECS: f64 = BACKLOG_SECS / 2.0;

/// A merge is a set of queues, called lanes, whose messages are taken out in event time.
pub struct Merge<T> {
    lanes: Vec<Lane<T>>,
    /// The event time when every lane was last empty and at its end.
    quiet_at: Option<Time>,
    latest: Option<Time>,
    in_backlog: bool,
}

/// A lane is the queue of one partition.
struct Lane<T> {
    /// Undecodable messages have no time.
    messages: VecDeque<(Option<Time>, T)>,
    /// How much longer the others wait while this lane is empty.
    wait_left: Duration,
    /// How much longer they keep from running far past its newest message.
    producer_wait_left: Duration,
    newest: Option<Time>,
}

impl<T> Lane<T> {
    fn is_short(&self) -> bool {
        self.messages.len() < LOOK_AHEAD
    }

    /// Returns the time by which the first message is merged. One with no time goes before all others.
    fn head_time(&self) -> Option<Time> {
        let (Some(_), _) = self.messages.front()? else { return None };
        self.messages.iter().take(LOOK_AHEAD).filter_map(|(time, _)| *time).min()
    }

    /// Returns whether passing on a message of this time would run too far ahead of this lane's producer.
    fn would_be_left_behind(&self, time: Option<Time>) -> bool {
        let (Some(time), Some(newest)) = (time, self.newest) else { return false };
        self.messages.is_empty()
            && !self.producer_wait_left.is_zero()
            && time.secs_since(newest) > MAX_LEAD_SECS
    }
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
            wait_left: BACKLOG_WAIT,
            producer_wait_left: Duration::ZERO,
            newest: None,
        });
        self.lanes.len() - 1
    }

    pub fn lane_count(&self) -> usize {
        self.lanes.len()
    }

    pub fn queued(&self, lane: usize) -> usize {
        self.lanes[lane].messages.len()
    }

    pub fn push(&mut self, lane: usize, time: Option<Time>, message: T) {
        let is_far =
            time.zip(self.quiet_at).is_some_and(|(time, quiet)| time.secs_since(quiet) > BACKLOG_SECS);
        if !self.in_backlog && (is_far || self.quiet_at.is_none()) {
            self.in_backlog = true;
            for lane in &mut self.lanes {
                lane.wait_left = lane.wait_left.max(IDLE_LANE_WAIT);
            }
        }
        let lane = &mut self.lanes[lane];
        lane.messages.push_back((time, message));
        lane.newest = time.or(lane.newest);
        if self.in_backlog {
            lane.wait_left = BACKLOG_WAIT;
            lane.producer_wait_left = PRODUCER_WAIT;
        }
    }

    /// Notes that the lane has no more messages for now.
    pub fn reach_end(&mut self, lane: usize) {
        self.lanes[lane].wait_left = Duration::ZERO;
    }

    /// Notes that the brokers had nothing for this long. Time spent waiting on the engine must not be counted.
    pub fn wait(&mut self, idle: Duration) {
        for lane in self.lanes.iter_mut().filter(|lane| lane.is_short()) {
            lane.wait_left = lane.wait_left.saturating_sub(idle);
            lane.producer_wait_left = lane.producer_wait_left.saturating_sub(idle);
        }
    }

    /// Returns the earliest message and its lane, unless a lane may yet bring an earlier one.
    pub fn pop(&mut self) -> Option<(usize, T)> {
        if self.lanes.iter().any(|lane| lane.is_short() && !lane.wait_left.is_zero()) {
            return None;
        }
        let earliest = self
            .lanes
            .iter()
            .enumerate()
            .filter(|(_, lane)| !lane.messages.is_empty())
            .map(|(index, lane)| (lane.head_time(), index))
            .min();
        let Some((time, index)) = earliest else {
            self.quiet_at = self.latest;
            self.in_backlog = false;
            return None;
        };
        if self.in_backlog && self.lanes.iter().any(|lane| lane.would_be_left_behind(time)) {
            return None;
        }
        self.latest = time.or(self.latest);
        let (_, message) = self.lanes[index].messages.pop_front()?;
        Some((index, message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    fn merge_of(lanes: &[&[u32]]) -> Merge<u32> {
        let mut merge = Merge::default();
        for &times_secs in lanes {
            let lane = merge.add_lane();
            for &secs in times_secs {
                merge.push(lane, Some(at(secs.into())), secs);
            }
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
        merge.wait(BACKLOG_WAIT);
        assert_eq!(drain(&mut merge), [1, 2, 3]);
    }

    #[test]
    fn a_message_dated_tomorrow_does_not_block_its_lane() {
        let mut merge = merge_of(&[&[1, 86_400, 3], &[2, 4]]);
        merge.reach_end(0);
        merge.reach_end(1);
        merge.wait(PRODUCER_WAIT);
        assert_eq!(drain(&mut merge), [1, 2, 86_400, 3, 4]);
    }

    #[test]
    fn live_messages_pass_an_idle_lane_at_once_and_a_new_backlog_does_not() {
        let mut merge = merge_of(&[&[1], &[]]);
        merge.reach_end(0);
        merge.reach_end(1);
        assert_eq!(drain(&mut merge), [1]);
        merge.push(0, Some(at(10.0)), 10);
        assert_eq!(drain(&mut merge), [10]);
        merge.push(0, Some(at(900.0)), 900);
        merge.reach_end(0);
        assert_eq!(drain(&mut merge), [0; 0]);
        merge.push(1, Some(at(20.0)), 20);
        merge.reach_end(1);
        merge.wait(PRODUCER_WAIT);
        assert_eq!(drain(&mut merge), [20, 900]);
    }

    #[test]
    fn a_lane_whose_backlog_is_still_being_sent_is_not_left_behind() {
        let mut merge = merge_of(&[&[1, 20, 600], &[2]]);
        merge.reach_end(0);
        merge.reach_end(1);
        assert_eq!(drain(&mut merge), [1, 2, 20]);
        merge.push(1, Some(at(300.0)), 300);
        merge.reach_end(1);
        assert_eq!(drain(&mut merge), [300]);
        merge.wait(PRODUCER_WAIT);
        assert_eq!(drain(&mut merge), [600]);
    }
}
