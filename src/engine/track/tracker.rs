//! One vehicle's tracker, which starts and ends its runs.

use super::claim;
use super::context::{Context, Label};
use super::id_cache::{IdCache, ResolvedIds};
use super::matcher::Fix;
use super::observation::Observation;
use super::recent_points::RecentPoints;
use super::recorder::{LastVisit, Recorder};
use super::run::Run;
use super::search::{Candidate, MAX_AHEAD_OF_SCHEDULE_SECS, Search, nearest_start};
use super::speedometer::Speedometer;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::Ping;
use crate::network::TripIdx;

/// A run that no fix has fitted for this long is over.
const ABANDON_SECS: f64 = 30.0 * MINUTE_SECS;
/// A trip's first stops are looked for among the fixes of this long before the bus was found on its pattern.
const LOOK_BACK_SECS: f64 = 10.0 * MINUTE_SECS;
/// This many fixes in a row off the pattern end the run, which bounds memory.
const MAX_UNMATCHED_FIXES: usize = 256;
/// A label may drop out for this many pings before the bus counts as signed off.
const UNLABELLED_TOLERATED: u8 = 3;
/// With no trip to tell, a run that starts this soon after midnight belongs to the day before.
const SERVICE_DAY_START_SECS: f64 = 3.0 * HOUR_SECS;
/// A bus this little past a stop may not have been recorded there yet.
const AT_STOP_MARGIN_M: f64 = 1.0;

/// A tracker is the map matcher of one vehicle. It turns pings into observations.
#[derive(Clone, Debug, Default)]
pub struct Tracker {
    pub run: Option<Run>,
    pub search: Search,
    /// The fixes since the last that fitted the run.
    pub unmatched: Vec<Fix>,
    pub label: Label,
    pub id_cache: IdCache,
    pub unlabelled_pings: u8,
    pub finished_trip: Option<TripIdx>,
    /// Whether the bus has driven another trip than it named, and has named none since that fits.
    pub doubts_trips: bool,
    pub last_visit: Option<LastVisit>,
    pub last_fix: Option<Fix>,
    pub recent_points: RecentPoints,
    pub speedometer: Speedometer,
    pub is_silent: bool,
    /// Pings since the last call of [`Tracker::take_matched`] that fitted a run.
    pub matched: u32,
}

impl Tracker {
    /// Takes the vehicle's next ping, which must be later than the one before.
    pub fn handle(&mut self, context: &Context, ping: &Ping, out: &mut Vec<Observation>) {
        let reported = Fix::of(context.network, ping);
        // A feed may send an old position again under a new time, but a bus does not drive back along its trip.
        let is_off_run = |run: &Run| run.locate(context, &reported, &self.unmatched).is_none();
        if self.recent_points.has_left(reported.point)
            && self.run.as_ref().is_some_and(is_off_run)
            && self.recent_points.dismiss(reported.point)
        {
            return;
        }
        self.recent_points.accept(reported.point);
        let fix =
            Fix { speed_mps: self.speedometer.calibrated(self.last_fix.as_ref(), &reported), ..reported };
        self.last_fix = Some(reported);
        self.is_silent = false;
        let is_lost =
            self.run.as_ref().is_some_and(|run| fix.time.secs_since(run.last.fix.time) > ABANDON_SECS);
        if is_lost || self.unmatched.len() >= MAX_UNMATCHED_FIXES {
            self.close(context, None, out);
            self.unmatched.drain(..self.unmatched.len() / 2);
        }

        self.id_cache.remember(context.network, ping);
        if let Some(label) = self.read_label(context, ping) {
            self.unlabelled_pings = 0;
            self.doubts_trips &= label.trip.is_none();
            self.label = label;
        } else {
            self.unlabelled_pings = self.unlabelled_pings.saturating_add(1);
            if self.unlabelled_pings > UNLABELLED_TOLERATED || self.run.is_none() {
                self.close(context, Some(fix), out);
                self.search.clear();
                return;
            }
        }

        if !self.follow_run(context, &fix, out) {
            self.search.feed(context, &fix, &self.label);
            self.conclude(context, false, out);
        }
    }

    /// `None` if the ping is of a vehicle that is not in bus service.
    pub(super) fn read_label(&self, context: &Context, ping: &Ping) -> Option<Label> {
        let network = context.network;
        let ResolvedIds { trip, route, other_route, is_empty_run } = self.id_cache.resolve(network, ping);
        if is_empty_run || ping.is_out_of_service {
            return None;
        }
        let believed = trip.filter(|&trip| self.believes(context, trip, other_route.is_some(), ping));
        let is_trip_disbelieved = believed != trip;
        let route = if is_trip_disbelieved { other_route.or(route) } else { route };
        let in_service = match route {
            Some(route) => !network[route].patterns.is_empty(),
            // Ids that the timetable lacks still say that the bus is on some trip.
            None => ping.trip.is_some() || context.match_unassigned,
        };
        in_service.then_some(Label { trip: believed, route, is_trip_disbelieved })
    }

    fn believes(&self, context: &Context, trip: TripIdx, names_other_route: bool, ping: &Ping) -> bool {
        let network = context.network;
        if !network[trip].frequencies.is_empty() {
            return true;
        }
        if self.finished_trip == Some(trip) {
            false
        } else if self.label.trip == Some(trip) {
            true
        } else if self.doubts_trips || names_other_route {
            let is_on_its_pattern =
                self.run.as_ref().is_none_or(|run| run.recorder.pattern == network[trip].pattern);
            is_on_its_pattern && claim::fits_closely(context, trip, &Fix::of(network, ping))
        } else {
            claim::is_plausible(network, trip, ping.time)
        }
    }

    /// A bus that is found to be running a pattern shows whether the trip that it names is its own.
    fn test_named_trip(&mut self, context: &Context, candidate: &Candidate) {
        let ResolvedIds { trip, other_route, .. } = self.id_cache.latest();
        let Some(trip) = trip.filter(|&trip| self.finished_trip != Some(trip)) else { return };
        if claim::is_contradicted(context.network, trip, candidate) {
            self.doubts_trips = true;
            self.label =
                Label { trip: None, route: other_route.or(self.label.route), is_trip_disbelieved: true };
        }
    }

    /// Returns whether the run explains both the fix and the label, so that no search is needed.
    fn follow_run(&mut self, context: &Context, fix: &Fix, out: &mut Vec<Observation>) -> bool {
        let network = context.network;
        let Some(run) = &mut self.run else {
            self.unmatched.retain(|earlier| fix.time.secs_since(earlier.time) <= LOOK_BACK_SECS);
            self.unmatched.push(*fix);
            return false;
        };
        let pattern = &network[run.recorder.pattern];
        run.recorder.revisit(context, fix, out);
        let Some(matched) = run.locate(context, fix, &self.unmatched) else {
            // The bus may have left this pattern for another since the last fixes that fitted.
            if self.unmatched.is_empty() && self.search.is_idle() {
                for earlier in run.before_last.iter().chain([&run.last.fix]) {
                    self.search.feed(context, earlier, &self.label);
                }
            }
            self.unmatched.push(*fix);
            return false;
        };
        run.advance(context, matched, &self.unmatched, out);
        self.unmatched.clear();
        self.matched += 1;
        if run.recorder.is_complete(pattern) {
            self.close(context, None, out);
            return false;
        }

        let agrees = match self.label.trip {
            Some(trip) if run.recorder.trip == Some(trip) => true,
            Some(trip) if network[trip].pattern == run.recorder.pattern => {
                // On a loop, this is the next trip's id come early. Otherwise the bus has been reassigned.
                let (service_date, start) = nearest_start(network, trip, fix.time);
                let ahead_secs = start.secs_since(fix.time) + pattern.due_secs(&network[trip], run.along_m());
                if ahead_secs < MAX_AHEAD_OF_SCHEDULE_SECS {
                    run.recorder.trip = Some(trip);
                    run.recorder.service_date = service_date;
                }
                true
            }
            Some(_) => false,
            None => self.label.route.is_none_or(|route| route == pattern.route),
        };
        if agrees {
            self.search.clear();
        }
        agrees
    }

    /// Makes the search's best candidate the run, if there is one.
    fn conclude(&mut self, context: &Context, must_decide: bool, out: &mut Vec<Observation>) {
        let Some(candidate) = self.search.conclude(context, &self.label, must_decide) else { return };
        // The label names another pattern, but the bus is still on this one: the run goes on.
        let is_mislabelled =
            self.label.trip.is_some_and(|trip| context.network[trip].pattern != candidate.pattern);
        // After one unmatched fix, the fixes before it can prove the very run that they belong to.
        let is_already_recorded =
            |run: &Run| candidate.path.iter().all(|matched| matched.fix.time <= run.last.fix.time);
        let run = self.run.as_ref().filter(|run| run.recorder.pattern == candidate.pattern);
        if run.is_some_and(|run| (is_mislabelled && self.unmatched.is_empty()) || is_already_recorded(run)) {
            return;
        }
        self.unmatched.retain(|each| each.time <= candidate.path[0].fix.time);
        self.close(context, Some(candidate.path[0].fix), out);
        self.test_named_trip(context, &candidate);
        self.begin(context, &candidate, out);
    }

    fn begin(&mut self, context: &Context, candidate: &Candidate, out: &mut Vec<Observation>) {
        let network = context.network;
        let first = candidate.path[0];
        let last = candidate.last().fix;
        let pattern = &network[candidate.pattern];
        let trip = self.label.trip.filter(|&trip| network[trip].pattern == candidate.pattern);
        let now = last.time;
        let service_date = trip.map_or_else(
            || now.plus_secs(-SERVICE_DAY_START_SECS).civil(&network.zone).date(),
            |trip| nearest_start(network, trip, now).0,
        );
        let earlier = if trip.is_some() { self.unmatched.as_slice() } else { &[] };
        let recorder = Recorder::new(candidate.pattern, trip, service_date, first.fix.time, self.last_visit);
        let mut run = Run::start(context, recorder, earlier, first, out);
        for matched in &candidate.path[1..] {
            if run.recorder.is_complete(pattern) {
                break;
            }
            let count_before = |time: Time| candidate.unmatched.partition_point(|each| each.time < time);
            let between = count_before(run.last.fix.time)..count_before(matched.fix.time);
            run.advance(context, *matched, &candidate.unmatched[between], out);
        }
        self.matched += candidate.path.len() as u32;
        self.unmatched = candidate.unmatched.iter().filter(|each| each.time > now).copied().collect();
        let is_complete = run.recorder.is_complete(pattern);
        self.run = Some(run);
        if is_complete {
            self.close(context, None, out);
            self.search.feed(context, &last, &self.label);
        }
    }

    fn close(&mut self, context: &Context, next_seen: Option<Fix>, out: &mut Vec<Observation>) {
        let Some(run) = self.run.take() else { return };
        let recorder = run.close(context, &std::mem::take(&mut self.unmatched), next_seen, out);
        self.last_visit = recorder.last_visit;
        if let Some(trip) = recorder.trip
            && recorder.is_complete(&context.network[recorder.pattern])
        {
            self.finished_trip = Some(trip);
            if self.label.trip == Some(trip) && context.network[trip].frequencies.is_empty() {
                self.label = Label { trip: None, is_trip_disbelieved: true, ..self.label };
            }
        }
    }

    /// Notices that the vehicle has stopped reporting.
    pub fn handle_timeout(&mut self, context: &Context, now: Time, out: &mut Vec<Observation>) {
        let Some(silent_secs) = self.last_fix.map(|fix| now.secs_since(fix.time)) else { return };
        if silent_secs > context.settings.silence_secs && !self.is_silent {
            self.is_silent = true;
            self.conclude(context, true, out);
            if let Some(run) = &self.run {
                let pattern = &context.network[run.recorder.pattern];
                let calls = pattern.call_before(run.along_m() - AT_STOP_MARGIN_M) + 1..pattern.calls.len();
                out.push(Observation::Unseen {
                    pattern: run.recorder.pattern,
                    calls,
                    time: run.last.fix.time,
                });
            }
        }
        if silent_secs > ABANDON_SECS {
            self.finish(context, out);
        }
    }

    /// No more pings will come.
    pub fn finish(&mut self, context: &Context, out: &mut Vec<Observation>) {
        self.conclude(context, true, out);
        self.close(context, None, out);
        self.search.clear();
    }

    pub fn take_matched(&mut self) -> u32 {
        std::mem::take(&mut self.matched)
    }
}
