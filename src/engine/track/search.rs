//! Works out which pattern a bus is running, by following every one that fits until one is clearly best.

use std::cmp::Reverse;

use jiff::ToSpan;
use jiff::civil::Date;

use super::context::{Context, Label};
use super::matcher::{BACKWARD_M, Fix, MatchedFix, widest_offset_m};
use crate::base::time::{DAY_SECS, HOUR_SECS, MINUTE_SECS, Time};
use crate::network::schedule::SAME_TERMINAL_M;
use crate::network::{Network, Pattern, PatternIdx, StopIdx, TripIdx};

/// These bound the memory and time that one vehicle can take.
const MAX_CANDIDATES: usize = 64;
const MAX_PATH_FIXES: usize = 512;
/// A candidate survives this many fixes in a row that do not fit it, since they may be noise.
const MISSES_TOLERATED: u8 = 2;
/// How far a bus must follow a pattern when its trip names that pattern, when only its route does, and when
/// nothing does. A parked bus never gets this far, and a deadheading one seldom.
const PROOF_BY_TRIP_M: f64 = 120.0;
const PROOF_BY_ROUTE_M: f64 = 250.0;
const PROOF_UNAIDED_M: f64 = 800.0;
/// A bus that names its route has probably set off once it has gone this far.
const LEADER_PROGRESS_M: f64 = 40.0;
/// With nothing to say that it is in service, a bus this much quicker than the timetable is not.
const DEADHEAD_TIME_SHARE: f64 = 0.5;
/// After this long, the likeliest of several patterns that fit equally is taken.
const MAX_UNDECIDED_SECS: f64 = 15.0 * MINUTE_SECS;
/// A path that starts this near the first stop may have come from it.
const NEAR_START_M: f64 = 150.0;
/// A bus further ahead of a trip's timetable than this is not running that trip yet.
pub const MAX_AHEAD_OF_SCHEDULE_SECS: f64 = 10.0 * MINUTE_SECS;
/// Fixes this near each other along a pattern are of a bus that is waiting.
const WAITING_M: f64 = 25.0;
/// On a short pattern, this share of its length is proof enough.
const MAX_PROOF_SHARE: f64 = 0.8;
/// A driver signs on to a trip at most this long before it starts.
const SIGN_ON_SECS: f64 = HOUR_SECS;
/// A bus may still be on its way to the terminal this long after its trip was due out.
const LATE_START_SECS: f64 = 5.0 * MINUTE_SECS;
/// A bus that sets off earlier than this is probably only moving to its stand.
const EARLY_START_SECS: f64 = 3.0 * MINUTE_SECS;
/// A candidate rivals the best if it has followed the bus for this share of the best's distance.
const RIVAL_PROGRESS_SHARE: f64 = 0.6;
/// A date on which the calendar does not run a trip counts as this much further away.
const NO_SERVICE_PENALTY_SECS: f64 = 12.0 * HOUR_SECS;

/// A rank is how likely a candidate is. Greater is likelier, and earlier fields decide first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_named_by_trip: bool,
    misses: Reverse<u8>,
    runs_today: bool,
    is_from_start: bool,
    set_off: Reverse<Time>,
    trips_today: usize,
    pattern: Reverse<PatternIdx>,
}

/// A search is the set of patterns that one vehicle may be on.
#[derive(Clone, Debug, Default)]
pub struct Search {
    pub candidates: Vec<Candidate>,
}

/// A candidate is one pattern that the latest fixes follow.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub pattern: PatternIdx,
    /// The fixes that fitted, in order; never empty.
    pub path: Vec<MatchedFix>,
    /// The fixes along the way that did not.
    pub unmatched: Vec<Fix>,
    pub farthest_m: f64,
    pub misses: u8,
}

impl Candidate {
    pub fn last(&self) -> &MatchedFix {
        &self.path[self.path.len() - 1]
    }

    fn start_m(&self, pattern: &Pattern) -> f64 {
        self.path[0].along_m.max(pattern.calls[0].along_m)
    }

    fn progress_m(&self, pattern: &Pattern) -> f64 {
        self.farthest_m.min(pattern.calls[pattern.last_call()].along_m) - self.start_m(pattern)
    }

    fn is_from_start(&self, pattern: &Pattern) -> bool {
        self.start_m(pattern) <= pattern.calls[0].along_m + NEAR_START_M
    }

    /// The last fix before the bus got going.
    fn set_off(&self, pattern: &Pattern) -> &MatchedFix {
        let waiting =
            self.path.iter().take_while(|matched| matched.along_m <= self.start_m(pattern) + BACKWARD_M);
        waiting.last().unwrap_or(&self.path[0])
    }

    fn is_over(&self, pattern: &Pattern) -> bool {
        self.misses > MISSES_TOLERATED
            || self.path.len() >= MAX_PATH_FIXES
            || self.farthest_m >= pattern.calls[pattern.last_call()].along_m - BACKWARD_M
    }

    fn extend(&mut self, context: &Context, fix: &Fix) {
        let last = MatchedFix { along_m: self.farthest_m, ..*self.last() };
        let found = if fix.time.secs_since(last.fix.time) <= context.settings.silence_secs {
            context.matcher(self.pattern).after(&last, fix, last.fix.point.distance_m(fix.point))
        } else {
            None
        };
        let Some(matched) = found else {
            self.misses += 1;
            self.unmatched.push(*fix);
            return;
        };
        // Of a long wait, only the first and the latest fixes matter.
        if let [.., a, b, c] = self.path[..]
            && [a, b, c].iter().all(|earlier| (earlier.along_m - matched.along_m).abs() < WAITING_M)
        {
            self.path.remove(self.path.len() - 2);
        }
        self.path.push(matched);
        self.farthest_m = self.farthest_m.max(matched.along_m);
        self.misses = 0;
    }

    fn stops_passed<'a>(&self, pattern: &'a Pattern, since: Time) -> impl Iterator<Item = StopIdx> + 'a {
        let from_m = self
            .path
            .iter()
            .find(|matched| matched.fix.time >= since)
            .map_or(f64::MAX, |matched| matched.along_m);
        let stretch = from_m - BACKWARD_M..self.farthest_m;
        pattern.calls.iter().filter(move |call| stretch.contains(&call.along_m)).map(|call| call.stop)
    }

    /// Whether the bus has followed this pattern far enough, for what its label says.
    fn is_proved(&self, context: &Context, label: &Label) -> bool {
        let network = context.network;
        let last = self.last();
        let pattern = &network[self.pattern];
        let length_m = pattern.calls[pattern.last_call()].along_m - pattern.calls[0].along_m;
        let has_gone = |needed_m: f64| self.progress_m(pattern) >= needed_m.min(MAX_PROOF_SHARE * length_m);
        let Some(trip) = label.trip else {
            return if label.route.is_some() && !label.is_trip_disbelieved {
                has_gone(PROOF_BY_ROUTE_M)
            } else {
                self.serves_stops(context, has_gone)
            };
        };
        // A driver signs on before the trip, and may use any of the route's roads to reach the terminal.
        let (_, start) = nearest_start(network, trip, last.fix.time);
        let early_secs =
            if network[trip].frequencies.is_empty() { start.secs_since(last.fix.time) } else { f64::MIN };
        let is_signing_on = (0.0..SIGN_ON_SECS).contains(&early_secs);
        if network[trip].pattern != self.pattern {
            return !is_signing_on && self.serves_stops(context, has_gone);
        }
        let ahead_secs = early_secs + pattern.due_secs(&network[trip], last.along_m);
        let is_about_to_start = early_secs > -LATE_START_SECS && early_secs < SIGN_ON_SECS;
        if !self.is_from_start(pattern) && is_about_to_start && ahead_secs > MAX_AHEAD_OF_SCHEDULE_SECS {
            return false;
        }
        let is_too_early = is_signing_on && early_secs > EARLY_START_SECS;
        has_gone(if is_too_early { PROOF_UNAIDED_M } else { PROOF_BY_TRIP_M })
    }

    /// Whether the trip that the bus names is not due out yet, so that it is only on its way to its stand.
    fn is_early(&self, context: &Context, label: &Label) -> bool {
        let network = context.network;
        let Some(trip) = label.trip.filter(|&trip| network[trip].frequencies.is_empty()) else {
            return false;
        };
        let time = self.last().fix.time;
        let (_, start) = nearest_start(network, trip, time);
        let limit_secs =
            if network[trip].pattern == self.pattern { EARLY_START_SECS } else { -LATE_START_SECS };
        (limit_secs..SIGN_ON_SECS).contains(&start.secs_since(time))
    }

    /// Whether the bus names this pattern's trip, and is on the part of it that is clear of both terminals.
    fn is_as_named(&self, context: &Context, label: &Label) -> bool {
        let pattern = &context.network[self.pattern];
        let is_named = label.trip.is_some_and(|trip| context.network[trip].pattern == self.pattern);
        let is_clear_of =
            |call: usize| pattern.calls[call].point.distance_m(self.last().fix.point) > SAME_TERMINAL_M;
        is_named && is_clear_of(0) && is_clear_of(pattern.last_call())
    }

    fn serves_stops(&self, context: &Context, has_gone: impl Fn(f64) -> bool) -> bool {
        let pattern = &context.network[self.pattern];
        let trip = context.network.typical_trip(pattern);
        let first = self.set_off(pattern);
        let last = self.last();
        let scheduled_secs = pattern.due_secs(trip, last.along_m) - pattern.due_secs(trip, first.along_m);
        has_gone(PROOF_UNAIDED_M)
            && last.fix.time.secs_since(first.fix.time) >= DEADHEAD_TIME_SHARE * scheduled_secs
    }

    fn rank(&self, context: &Context, label: &Label) -> Rank {
        let network = context.network;
        let pattern = &network[self.pattern];
        let date = self.last().fix.time.civil(&network.zone).date();
        let trips_today =
            pattern.trips.iter().filter(|&&trip| network[network[trip].service].runs_on(date)).count();
        Rank {
            is_named_by_trip: label.trip.is_some_and(|trip| network[trip].pattern == self.pattern),
            misses: Reverse(self.misses),
            runs_today: trips_today > 0,
            is_from_start: self.is_from_start(pattern),
            set_off: Reverse(self.set_off(pattern).fix.time),
            trips_today,
            pattern: Reverse(self.pattern),
        }
    }
}

impl Search {
    pub fn clear(&mut self) {
        self.candidates.clear();
    }

    pub fn is_idle(&self) -> bool {
        self.candidates.is_empty()
    }

    /// Follows every candidate with a fix, and starts new ones wherever else the label allows it to be.
    pub fn feed(&mut self, context: &Context, fix: &Fix, label: &Label) {
        let network = context.network;
        self.candidates.retain(|candidate| {
            !candidate.is_over(&network[candidate.pattern])
                && label.route.is_none_or(|route| route == network[candidate.pattern].route)
        });
        for candidate in &mut self.candidates {
            candidate.extend(context, fix);
        }

        let nearby;
        let patterns = match label.route {
            Some(route) => &network[route].patterns,
            None => {
                nearby =
                    network.patterns_near(fix.point, widest_offset_m(false, context.settings.max_offset_m));
                &nearby
            }
        };
        for &pattern in label.trip.map(|trip| &network[trip].pattern).into_iter().chain(patterns) {
            let end_m = network[pattern].calls[network[pattern].last_call()].along_m;
            context.matcher(pattern).anywhere(fix, |matched| {
                let covers = |candidate: &Candidate| {
                    candidate.pattern == pattern
                        && candidate.misses == 0
                        && (candidate.last().along_m - matched.along_m).abs() <= BACKWARD_M
                };
                if matched.along_m < end_m - BACKWARD_M
                    && self.candidates.len() < MAX_CANDIDATES
                    && !self.candidates.iter().any(covers)
                {
                    self.candidates.push(Candidate {
                        pattern,
                        path: vec![matched],
                        unmatched: Vec::new(),
                        farthest_m: matched.along_m,
                        misses: 0,
                    });
                }
            });
        }
    }

    /// The likeliest candidate that the bus has begun to follow, whether or not it is proved.
    pub fn leader(&self, context: &Context, label: &Label) -> Option<&Candidate> {
        let is_under_way = |candidate: &&Candidate| {
            let progress_m = candidate.progress_m(&context.network[candidate.pattern]);
            let needed_m = if label.route.is_some() { LEADER_PROGRESS_M } else { PROOF_BY_ROUTE_M };
            let has_set_off = progress_m >= needed_m || candidate.is_as_named(context, label);
            candidate.misses == 0 && has_set_off && !candidate.is_early(context, label)
        };
        self.candidates.iter().filter(is_under_way).max_by_key(|candidate| candidate.rank(context, label))
    }

    /// Takes the likeliest proved candidate, unless another that fits as well would give different visits.
    pub fn conclude(&mut self, context: &Context, label: &Label, must_decide: bool) -> Option<Candidate> {
        let network = context.network;
        let proved =
            (0..self.candidates.len()).filter(|&index| self.candidates[index].is_proved(context, label));
        // Mostly there is one, whose rank is then never worked out.
        let rank = |index: usize| self.candidates[index].rank(context, label);
        let best_index = proved.max_by(|&a, &b| rank(a).cmp(&rank(b)))?;
        let best = &self.candidates[best_index];
        let pattern = &network[best.pattern];
        let is_named = label.trip.is_some_and(|trip| network[trip].pattern == best.pattern);
        let set_off = best.set_off(pattern).fix.time;
        let is_rival = |candidate: &Candidate| {
            let other = &network[candidate.pattern];
            let keeps_up = candidate.misses <= best.misses
                && candidate.progress_m(other) >= RIVAL_PROGRESS_SHARE * best.progress_m(pattern);
            keeps_up
                && (other.route != pattern.route
                    || !candidate.stops_passed(other, set_off).eq(best.stops_passed(pattern, set_off)))
        };
        let is_settled = is_named
            || must_decide
            || best.is_over(pattern)
            || best.last().fix.time.secs_since(set_off) > MAX_UNDECIDED_SECS;
        if !is_settled && self.candidates.iter().any(is_rival) {
            return None;
        }
        let best = self.candidates.swap_remove(best_index);
        self.clear();
        Some(best)
    }
}

/// The service date and start of the run of a trip that is nearest to `time`. Dates on which the trip runs come first,
/// but a calendar that is wrong does not stop a bus from being tracked.
pub fn nearest_start(network: &Network, trip: TripIdx, time: Time) -> (Date, Time) {
    let trip = &network[trip];
    let today = time.civil(&network.zone).date();
    let (first_secs, last_secs) = match trip.frequencies.as_slice() {
        [] => (trip.start_secs, trip.start_secs),
        all => all
            .iter()
            .fold((u32::MAX, 0), |(first, last), each| (first.min(each.start_secs), last.max(each.end_secs))),
    };
    let dates =
        (-1..=1 + (last_secs / DAY_SECS as u32) as i32).map(|days_ago| today.saturating_sub(days_ago.days()));
    let runs = dates.map(|date| {
        let origin = Time::service_origin(date, &network.zone);
        let since_secs = time.secs_since(origin);
        let away_secs = (f64::from(first_secs) - since_secs)
            .max(since_secs - f64::from(last_secs) - trip.duration_secs())
            .max(0.0);
        let doubt_secs = if network[trip.service].runs_on(date) { 0.0 } else { NO_SERVICE_PENALTY_SECS };
        (away_secs + doubt_secs, date, origin.plus_secs(first_secs.into()))
    });
    runs.min_by(|a, b| a.0.total_cmp(&b.0)).map_or((today, time), |(_, date, start)| (date, start))
}
