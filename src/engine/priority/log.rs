//! Pairs a controller's events into requests, and joins those to buses' passages.
//!
//! A log names no bus. So a request belongs to the bus that crossed the junction when it checked out, once the
//! controller's clock and the channel of the bus's direction have been learned.

use std::collections::{BTreeMap, VecDeque};

use super::verdict::{Logged, PriorityPassage};
use crate::base::ids::Key;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::{Rejection, RequestStep};

/// A request that has not checked out after this long never will.
const MAX_OPEN_SECS: f64 = 5.0 * MINUTE_SECS;
/// An adjustment may be logged this long after its bus has gone.
const LATE_ADJUSTMENT_SECS: f64 = 20.0;
/// A request that never checked out is taken to have been made this long before its bus crossed, give or take as much.
const USUAL_LEAD_SECS: f64 = 60.0;
/// A check-out is within this of the crossing, or within the second while the controller's clock is unknown.
const MATCH_SECS: f64 = 25.0;
const CLOCK_SEARCH_SECS: f64 = 90.0;
/// The clock's offset is the median of the latest matches, and is known after a few.
const OFFSETS_KEPT: usize = 15;
const OFFSETS_NEEDED: usize = 4;
/// Votes for a direction's channels fade by this at each new one.
const VOTE_FADE: f64 = 0.9;
const VOTES_NEEDED: f64 = 3.0;
const MIN_CHANNEL_SHARE: f64 = 0.3;
/// A missing request is believed only while the share of buses that lack one is lower than this. One bus raises it
/// past that, so a log that has a hole in it blames one bus at most.
const MAX_UNHEARD_SHARE: f64 = 0.25;
const UNHEARD_MEMORY_PASSAGES: f64 = 3.0;
/// The usual span of a request is an average over about this many.
const SPAN_MEMORY_REQUESTS: f64 = 8.0;
/// A controller that has logged nothing for this long is taken to have no log.
const MAX_SILENCE_SECS: f64 = 3.0 * HOUR_SECS;
const KEPT_SECS: f64 = 30.0 * MINUTE_SECS;
const MAX_REQUESTS: usize = 500;

/// A request is one bus's call for priority, in the controller's own time.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub channel: u16,
    pub check_in: Time,
    pub check_out: Option<Time>,
    pub is_served: bool,
    pub is_joined: bool,
}

/// This is what is kept of one controller's log.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ControllerLog {
    /// The time of its latest event of any kind.
    pub heard: Time,
    /// The recent ones, oldest first.
    pub requests: VecDeque<Request>,
    pub request_count: u64,
    pub served_count: u64,
    /// How long after recent buses' crossings their requests checked out.
    pub offsets_secs: VecDeque<f64>,
    /// By leg, then channel.
    pub channel_votes: BTreeMap<Key, BTreeMap<u16, f64>>,
    /// By leg, the recent time from check-in to check-out of buses that did not stop.
    pub usual_spans_secs: BTreeMap<Key, f64>,
    /// Of the recent buses that must have asked.
    pub unheard_share: f64,
}

fn is_whole_minute(time: Time) -> bool {
    time.unix_secs() % MINUTE_SECS == 0.0
}

impl Request {
    /// About when its bus crossed by the controller's clock, and how much less sure that is than a check-out's second.
    fn crossing(&self) -> (Time, f64) {
        match self.check_out {
            Some(time) if is_whole_minute(time) && is_whole_minute(self.check_in) => {
                (time.plus_secs(MINUTE_SECS / 2.0), MINUTE_SECS / 2.0)
            }
            Some(time) => (time, 0.0),
            None => (self.check_in.plus_secs(USUAL_LEAD_SECS), USUAL_LEAD_SECS),
        }
    }

    /// This is absent unless both ends are known to the second.
    fn span_secs(&self) -> Option<f64> {
        let (crossing, doubt_secs) = self.crossing();
        (doubt_secs == 0.0).then(|| crossing.secs_since(self.check_in))
    }

    fn is_open_at(&self, time: Time) -> bool {
        self.check_out.is_none() && (0.0..=MAX_OPEN_SECS).contains(&time.secs_since(self.check_in))
    }
}

impl ControllerLog {
    /// Takes one step of a request. Those on one channel are served and ended in the order in which they were made.
    pub(super) fn add(&mut self, step: RequestStep, channel: u16, time: Time) -> Result<(), Rejection> {
        let on_channel =
            || self.requests.iter().enumerate().filter(|(_, request)| request.channel == channel);
        let is_same = |request: &Request| match step {
            RequestStep::CheckIn => request.check_in == time,
            RequestStep::CheckOut => request.check_out == Some(time),
            RequestStep::Service | RequestStep::ServiceEnd => false,
        };
        // In a log that is timed to the minute, two buses can leave equal rows.
        if !is_whole_minute(time) && on_channel().any(|(_, request)| is_same(request)) {
            return Err(Rejection::Repeated);
        }
        match step {
            RequestStep::CheckIn => {
                self.request_count += 1;
                let request =
                    Request { channel, check_in: time, check_out: None, is_served: false, is_joined: false };
                self.requests.push_back(request);
                self.requests.drain(..self.requests.len().saturating_sub(MAX_REQUESTS));
            }
            RequestStep::Service => {
                let is_open = |request: &Request| request.is_open_at(time);
                let has_just_ended = |request: &Request| {
                    request.check_out.is_some_and(|end| time.secs_since(end).abs() <= LATE_ADJUSTMENT_SECS)
                };
                let has_open = on_channel().any(|(_, request)| is_open(request));
                let unserved = on_channel().find(|(_, request)| {
                    !request.is_served && if has_open { is_open(request) } else { has_just_ended(request) }
                });
                if let Some((index, _)) = unserved {
                    self.requests[index].is_served = true;
                    self.served_count += 1;
                }
            }
            RequestStep::CheckOut => {
                let open = on_channel().find(|(_, request)| request.is_open_at(time));
                if let Some((index, _)) = open {
                    self.requests[index].check_out = Some(time);
                }
            }
            RequestStep::ServiceEnd => {}
        }
        Ok(())
    }

    /// How far ahead the controller's clock is, once that is known.
    pub fn clock_offset_secs(&self) -> Option<f64> {
        let mut offsets_secs = Vec::from(self.offsets_secs.clone());
        offsets_secs.sort_by(f64::total_cmp);
        (offsets_secs.len() >= OFFSETS_NEEDED).then(|| offsets_secs[offsets_secs.len() / 2])
    }

    pub(super) fn is_kept_at(&self, time: Time) -> bool {
        time.secs_since(self.heard) <= MAX_SILENCE_SECS
    }

    fn reach_secs(&self) -> f64 {
        if self.clock_offset_secs().is_some() { MATCH_SECS } else { CLOCK_SEARCH_SECS }
    }

    fn controller_time(&self, passage: &PriorityPassage) -> Time {
        passage.time.plus_secs(self.clock_offset_secs().unwrap_or(0.0))
    }

    /// Whether the log has gone on past a passage, so that any request for it would be here.
    fn has_passed(&self, passage: &PriorityPassage) -> bool {
        self.heard.secs_since(self.controller_time(passage)) > self.reach_secs()
    }

    /// Whether later events would add nothing about a passage.
    pub(super) fn is_complete_for(&self, passage: &PriorityPassage) -> bool {
        let is_ended =
            |&index: &usize| !self.requests[index].is_joined && self.requests[index].check_out.is_some();
        self.has_passed(passage) || self.candidates(passage).iter().any(is_ended)
    }

    /// The requests that ended within `reach_secs` of a passage, the nearest first.
    fn near(&self, passage: &PriorityPassage, reach_secs: f64) -> Vec<usize> {
        let time = self.controller_time(passage);
        let mut near = Vec::new();
        for (index, request) in self.requests.iter().enumerate() {
            let (crossing, doubt_secs) = request.crossing();
            let apart_secs = crossing.secs_since(time).abs();
            if apart_secs <= reach_secs + doubt_secs {
                near.push((apart_secs + doubt_secs, index));
            }
        }
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        near.into_iter().map(|(_, index)| index).collect()
    }

    fn candidates(&self, passage: &PriorityPassage) -> Vec<usize> {
        let mut candidates = self.near(passage, self.reach_secs());
        if let Some(votes) = self.channel_votes.get(&passage.leg) {
            let total: f64 = votes.values().sum();
            let is_its_channel =
                |channel| votes.get(&channel).is_some_and(|&vote| vote >= MIN_CHANNEL_SHARE * total);
            candidates.retain(|&index| total < VOTES_NEEDED || is_its_channel(self.requests[index].channel));
        }
        candidates
    }

    /// Learns from the nearest request on any channel, so that a controller that is reset or rewired is followed.
    fn learn(&mut self, passage: &PriorityPassage) {
        let Some(&index) = self.near(passage, CLOCK_SEARCH_SECS).first() else { return };
        let request = &self.requests[index];
        let votes = self.channel_votes.entry(passage.leg).or_default();
        votes.retain(|_, vote| {
            *vote *= VOTE_FADE;
            *vote > MIN_CHANNEL_SHARE
        });
        *votes.entry(request.channel).or_default() += 1.0;
        self.offsets_secs.push_back(request.crossing().0.secs_since(passage.time));
        self.offsets_secs.drain(..self.offsets_secs.len().saturating_sub(OFFSETS_KEPT));
    }

    /// Finds a passage's request. It also returns whether that answer is surely this bus's, and not a neighbour's.
    ///
    /// `next` is when the next bus in the same direction crossed, and `is_silent` whether this one's radio seems dead.
    pub(super) fn join(
        &mut self,
        passage: &PriorityPassage,
        next: Option<Time>,
        is_silent: bool,
    ) -> (Logged, bool) {
        let candidates = self.candidates(passage);
        let free: Vec<_> =
            candidates.iter().copied().filter(|&index| !self.requests[index].is_joined).collect();
        let is_followed = next.is_some_and(|next| next.secs_since(passage.time) <= 2.0 * self.reach_secs());
        let is_contested =
            if free.is_empty() { !candidates.is_empty() } else { is_followed && free.len() == 1 };
        if is_contested && is_silent {
            return (Logged::NoRequest, false);
        }
        let is_believable = self.has_passed(passage) && self.unheard_share < MAX_UNHEARD_SHARE;
        let found = free.first().or(candidates.first());
        if passage.must_have_asked() && !is_silent && (found.is_some() || self.has_passed(passage)) {
            self.unheard_share += (f64::from(found.is_none()) - self.unheard_share) / UNHEARD_MEMORY_PASSAGES;
            self.learn(passage);
        }
        match found {
            Some(&index) => (self.claim(index, passage), !is_contested),
            None if is_believable => (Logged::NoRequest, true),
            None => (Logged::Nothing, false),
        }
    }

    fn claim(&mut self, index: usize, passage: &PriorityPassage) -> Logged {
        let request = &mut self.requests[index];
        request.is_joined = true;
        let span_secs = request.span_secs();
        if let (Some(secs), Some(false)) = (span_secs, passage.has_stopped()) {
            let usual_secs = self.usual_spans_secs.entry(passage.leg).or_insert(secs);
            *usual_secs += (secs - *usual_secs) / SPAN_MEMORY_REQUESTS;
        }
        let extra_secs = match (span_secs, passage.halt, self.usual_spans_secs.get(&passage.leg)) {
            (Some(secs), Some(halt), Some(usual_secs)) => Some(secs - halt.delay_secs - usual_secs),
            _ => None,
        };
        Logged::Request { is_served: request.is_served, extra_secs }
    }

    pub(super) fn forget_old(&mut self, now: Time) {
        self.requests.retain(|request| now.secs_since(request.check_in) <= KEPT_SECS);
    }
}
