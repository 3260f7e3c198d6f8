//! Learns what forecasts need by comparing each bus, stop by stop, with what was expected of it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Estimates;
use super::habits::{
    HABIT_HALF_LIFE_SECS, HabitRecord, Habits, LEAVING_DELAY_SECS, PACE_HALF_LIFE_SECS, Ratio,
};
use super::rolling::{Moment, Rolling};
use super::table::Table;
use super::typical::{Segment, SegmentReader, timetabled_secs};
use crate::base::ids::{Key, StopId, VehicleId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::track::observation::Visit;
use crate::network::schedule::{MAX_LAYOVER_SECS, Schedule};
use crate::network::{Network, Pattern, PatternIdx, Trip, long_wait_secs};

/// A bus's pace starts from this much driving at the usual one, since most of its luck does not last.
const BUS_PACE_PRIOR_SECS: f64 = HOUR_SECS;
/// The network's starts from more, since each link soon learns the same news.
const NETWORK_PACE_PRIOR_SECS: f64 = 15.0 * HOUR_SECS;
/// One long halt says little of a driver's pace, so a segment counts as at most this much longer than expected.
const MAX_OVERRUN_SECS: f64 = 60.0;
/// Such halts are part of the network's pace, up to this long.
const MAX_HALT_SECS: f64 = 4.0 * MINUTE_SECS;
const DWELL_CAP_MARGIN_SECS: f64 = 60.0;
/// A stop's own share of waiting starts from this much earliness at its route's.
const STOP_WAITING_PRIOR_SECS: f64 = 5.0 * MINUTE_SECS;
/// Where the timetable prints a dwell, drivers are expected to wait out at least this share of their earliness.
const PRINTED_DWELL_WAITING_SHARE: f64 = 0.9;
/// No one visit counts as more than this early, or as leaving more than this far from its time.
const MAX_DEVIATION_SECS: f64 = 5.0 * MINUTE_SECS;
/// An early bus that stays for less than this share of its earliness was not waiting for the timetable.
const UNHELD_SHARE: f64 = 0.5;
/// A bus that reaches its terminal this long before its next trip is in time for it.
const IN_TIME_SECS: f64 = 2.0 * MINUTE_SECS;
/// A late bus that stays longer than this at a terminal has had a break or a hold.
const MAX_TURN_SECS: f64 = 4.0 * MINUTE_SECS;

/// Driving is what has been learned of how buses are driven.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Driving {
    /// The time that riders take at each stop. A call's own dwells also hold waits for the timetable, which costs must
    /// count and which the next bus will not repeat.
    pub dwells: Table<StopId, Rolling>,
    /// By leg key. The network's record is the prior for each leg's.
    pub legs: FxHashMap<Key, HabitRecord>,
    pub network: HabitRecord,
    /// All buses' time over what was expected. It makes up for the caps, and shows weather before each link does.
    pub network_pace: Ratio,
    /// Seconds waited over seconds early, at each timepoint.
    pub waits: FxHashMap<StopId, Ratio>,
    pub buses: FxHashMap<VehicleId, BusRecord>,
}

/// A bus record is a bus's latest visit, and what was then expected of its next segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BusRecord {
    pub pattern: PatternIdx,
    pub call: usize,
    pub time: Time,
    /// Absent if the bus was not seen to leave.
    pub expected: Option<Segment>,
    /// Its time over what was expected.
    pub pace: Ratio,
}

/// This is what a visit is judged against.
pub struct VisitContext<'a> {
    pub network: &'a Network,
    pub schedule: &'a Schedule,
    pub estimates: &'a Estimates,
    pub when: Moment,
    /// Where most pings have named one of the timetable's trips, a bus that does not is not keeping to it.
    pub feed_names_trips: bool,
}

impl Driving {
    pub fn habits(&self, pattern: &Pattern) -> Habits {
        let network = self.network.habits(Habits::default());
        self.legs.get(&pattern.leg_key).map_or(network, |leg| leg.habits(network))
    }

    /// The multiple of the typical times that a bus is expected to take.
    pub fn pace(&self, vehicle: &VehicleId, now: Time) -> f64 {
        let network = self.network_pace.faded(now, PACE_HALF_LIFE_SECS).shrunk(1.0, NETWORK_PACE_PRIOR_SECS);
        let own = self.buses.get(vehicle).map(|bus| bus.pace).unwrap_or_default();
        own.faded(now, PACE_HALF_LIFE_SECS).shrunk(1.0, BUS_PACE_PRIOR_SECS) * network
    }

    /// The share of its earliness that a bus waits out at a call.
    pub fn waiting_share(&self, network: &Network, trip: &Trip, call: usize) -> f64 {
        let pattern = &network[trip.pattern];
        let (arrival, departure) = trip.times[call];
        let prior = match (pattern.calls[call].is_timepoint, departure > arrival) {
            (false, _) => return 0.0,
            (true, false) => self.habits(pattern).waiting_share,
            (true, true) => self.habits(pattern).waiting_share.max(PRINTED_DWELL_WAITING_SHARE),
        };
        let waits = self.waits.get(&network[pattern.calls[call].stop].id).copied().unwrap_or_default();
        waits.shrunk(prior, STOP_WAITING_PRIOR_SECS).clamp(0.0, 1.0)
    }

    pub fn add_visit(&mut self, context: &VisitContext, vehicle: &VehicleId, visit: &Visit) {
        let network = context.network;
        let pattern = &network[visit.pattern];
        let run = context.schedule.run_at_call(network, visit.pattern, visit.trip, visit.call, visit.time);
        let trip = run.map_or_else(|| network.typical_trip(pattern), |run| &network[run.trip]);
        let is_timetabled = visit.trip.is_some() || !context.feed_names_trips;
        let kept_run = if is_timetabled { run } else { None };
        let due = kept_run.map(|run| run.start.plus_secs(trip.times[visit.call].1.into()));

        let mut pace = Ratio::default();
        if let Some(&before) = self.buses.get(vehicle) {
            pace = before.pace;
            if visit.call == 0 {
                self.add_start(pattern, visit, due, before.time);
            } else if before.pattern == visit.pattern
                && before.call + 1 == visit.call
                && let Some((expected, arrival)) = before.expected.zip(visit.arrival)
            {
                let dwell_secs = self.add_dwell(context, visit, trip, due, expected.dwell_secs);
                let secs = arrival.secs_since(before.time) + dwell_secs;
                let capped_secs = secs.min(expected.secs() + MAX_OVERRUN_SECS);
                let timetabled_secs = timetabled_secs(pattern, trip, before.call);
                pace.add(visit.time, PACE_HALF_LIFE_SECS, capped_secs, expected.secs());
                let halted_secs = secs.min(expected.secs() + MAX_HALT_SECS);
                self.network_pace.add(visit.time, PACE_HALF_LIFE_SECS, halted_secs, expected.secs());
                for record in self.records(pattern) {
                    record.add_segment(visit.time, capped_secs, expected.secs(), timetabled_secs);
                }
            }
        }
        let reader = SegmentReader {
            network,
            estimates: context.estimates,
            dwells: &self.dwells,
            pattern,
            trip,
            timetable_ratio: self.habits(pattern).timetable_ratio,
            now: context.when,
        };
        let has_left = visit.departure.is_some() && visit.call < pattern.last_call();
        let expected = has_left.then(|| reader.segment(visit.call, 0.0));
        let record = BusRecord { pattern: visit.pattern, call: visit.call, time: visit.time, expected, pace };
        self.buses.insert(vehicle.clone(), record);
    }

    fn records(&mut self, pattern: &Pattern) -> [&mut HabitRecord; 2] {
        [self.legs.entry(pattern.leg_key).or_default(), &mut self.network]
    }

    fn add_start(&mut self, pattern: &Pattern, visit: &Visit, due: Option<Time>, arrived: Time) {
        let Some((left, due)) = visit.departure.zip(due) else { return };
        if due.secs_since(arrived) < IN_TIME_SECS && left.secs_since(arrived) <= MAX_TURN_SECS {
            for record in self.records(pattern) {
                record.add_turn(left, left.secs_since(arrived));
            }
        }
        if !(IN_TIME_SECS..=MAX_LAYOVER_SECS).contains(&due.secs_since(arrived)) {
            return;
        }
        let delay_secs = left.secs_since(due).clamp(-MAX_DEVIATION_SECS, MAX_DEVIATION_SECS);
        let expected_secs = self.habits(pattern).start_delay_secs;
        for record in self.records(pattern) {
            record.add_start(left, delay_secs, expected_secs);
        }
    }

    /// Returns the part of the dwell that was not a wait for the timetable.
    fn add_dwell(
        &mut self,
        context: &VisitContext,
        visit: &Visit,
        trip: &Trip,
        due: Option<Time>,
        expected_secs: f64,
    ) -> f64 {
        let Some(secs) = visit.dwell_secs() else { return expected_secs };
        let pattern = &context.network[visit.pattern];
        let call = &pattern.calls[visit.call];
        // One trip's printed wait says nothing of how long others stop there.
        if long_wait_secs(trip.times[visit.call]).is_some() {
            return secs.min(expected_secs);
        }
        let ready = visit.time.plus_secs(expected_secs - secs);
        let early_secs = match due {
            Some(due) if call.is_timepoint => (due.secs_since(ready) + LEAVING_DELAY_SECS).max(0.0),
            _ => 0.0,
        };
        if early_secs == 0.0 || secs < UNHELD_SHARE * early_secs {
            let record = self.dwells.get_or_default(call.stop.get());
            record.add_capped(context.when, secs, expected_secs, DWELL_CAP_MARGIN_SECS);
        }
        if early_secs == 0.0 {
            return secs;
        }
        let counted_secs = early_secs.min(MAX_DEVIATION_SECS);
        let waited_secs = (secs - expected_secs).min(counted_secs + LEAVING_DELAY_SECS);
        self.waits.entry(context.network[call.stop].id.clone()).or_default().add(
            visit.time,
            HABIT_HALF_LIFE_SECS,
            waited_secs,
            counted_secs,
        );
        for record in self.records(pattern) {
            record.add_wait(visit.time, waited_secs, counted_secs);
        }
        secs.min(expected_secs)
    }

    /// Puts the records in a network's order, and forgets whatever it lacks.
    pub fn arrange(&mut self, network: &Network) {
        let legs: FxHashSet<_> = network.patterns.iter().map(|pattern| pattern.leg_key).collect();
        self.dwells.arrange(network.stops.iter().map(|stop| stop.id.clone()));
        self.waits.retain(|stop, _| network.stop(stop).is_some());
        self.legs.retain(|key, _| legs.contains(key));
    }
}
