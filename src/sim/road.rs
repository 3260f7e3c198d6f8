//! The drive from one stop to the next, through traffic and signals.

use std::ops::RangeInclusive;

use super::world::World;
use crate::base::rng::Rng;
use crate::base::time::{MINUTE_SECS, Time};
use crate::config::simulation::Kind;
use crate::network::{MarkKind, Pattern, SignalIdx, Trip};

const ACCELERATION_MPS2: f64 = 1.1;
const BRAKING_MPS2: f64 = 1.6;
/// A drive from rest to rest takes this many seconds longer for each m/s of cruising speed.
const STOPPING_LOSS: f64 = 0.5 / ACCELERATION_MPS2 + 0.5 / BRAKING_MPS2;
/// The cruising speeds that a bus can have, whatever the timetable asks.
const CRUISE_MPS: RangeInclusive<f64> = 1.0..=28.0;
/// Stops at the same place are taken to be this far apart, so that a drive has a speed.
const MIN_STRETCH_M: f64 = 0.1;
/// A stop at a red light costs at least this, so that it always counts as a miss.
const MIN_SIGNAL_DELAY_SECS: f64 = 0.1;
/// A bus waits this far before a red light.
const STOP_LINE_M: f64 = 12.0;
/// The share of a cycle in which a bus without priority gets through.
const GREEN_SHARE: f64 = 0.4;
/// What a timetable that has no dwells allows for each stop.
const UNSTATED_DWELL_SECS: f64 = 12.0;

// Running times are lognormal about the timetable's. These are the parts' standard deviations, in logs.
const NETWORK_SD: f64 = 0.04;
const LINK_SD: f64 = 0.10;
const DRIVER_SD: f64 = 0.05;
const CHANCE_SD: f64 = 0.15;
/// The traffic on the whole network, and on one link, changes over about these times.
const NETWORK_PERIOD_SECS: f64 = 40.0 * MINUTE_SECS;
const LINK_PERIOD_SECS: f64 = 20.0 * MINUTE_SECS;
/// How much longer a drive takes at the top of a peak.
const PEAK_SLOWING: f64 = 0.10;

/// Progress is a bus's place on its pattern, and its speed there.
pub struct Progress {
    pub along_m: f64,
    pub speed_mps: f64,
}

/// A stretch is a movement from rest to rest: speeding up, cruising and braking.
#[derive(Clone, Copy, Debug)]
struct Stretch {
    start: Time,
    from_m: f64,
    length_m: f64,
    top_mps: f64,
}

impl Stretch {
    fn new(start: Time, from_m: f64, to_m: f64, cruise_mps: f64) -> Self {
        let length_m = (to_m - from_m).max(MIN_STRETCH_M);
        Self { start, from_m, length_m, top_mps: cruise_mps.min((length_m / STOPPING_LOSS).sqrt()) }
    }

    fn end(&self) -> Time {
        self.start.plus_secs(self.length_m / self.top_mps + STOPPING_LOSS * self.top_mps)
    }

    /// When a place is reached, as if at full speed.
    fn passing(&self, along_m: f64) -> Time {
        self.start.plus_secs((along_m - self.from_m) / self.top_mps + 0.5 * self.top_mps / ACCELERATION_MPS2)
    }

    fn progress_at(&self, time: Time) -> Progress {
        let gone_secs = time.secs_since(self.start).max(0.0);
        let left_secs = self.end().secs_since(time).max(0.0);
        let starting_mps = ACCELERATION_MPS2 * gone_secs;
        let braking_mps = BRAKING_MPS2 * left_secs;
        let speed_mps = self.top_mps.min(starting_mps).min(braking_mps);
        let gone_m = if speed_mps == braking_mps {
            self.length_m - braking_mps * left_secs / 2.0
        } else if speed_mps == starting_mps {
            starting_mps * gone_secs / 2.0
        } else {
            self.top_mps * (gone_secs - 0.5 * self.top_mps / ACCELERATION_MPS2)
        };
        Progress { along_m: self.from_m + gone_m, speed_mps }
    }
}

/// A crossing is the passage of a signal by a bus that has priority there.
pub struct Crossing {
    /// Whether it stood at the stop before for so long that its priority lapsed.
    pub has_overrun: bool,
    /// Zero if it was not stopped.
    pub delay_secs: f64,
}

/// A drive is the whole way from one stop to the next, worked out when the bus leaves.
#[derive(Debug)]
pub struct Drive {
    /// One, and one more for each red light.
    stretches: Vec<Stretch>,
}

/// A departure is a bus about to leave a call.
pub struct Departure<'a> {
    pub pattern: &'a Pattern,
    pub call: usize,
    pub time: Time,
    /// How long it stood there beyond the timetable's dwell.
    pub extra_dwell_secs: f64,
    pub cruise_mps: f64,
    /// The trip's own.
    pub rng: Rng,
}

impl Drive {
    /// Passes each crossing of a priority signal to `on_crossing`.
    pub fn new(world: &World, departure: &Departure, mut on_crossing: impl FnMut(Crossing)) -> Self {
        let Departure { pattern, call, time, .. } = *departure;
        let from_m = pattern.calls[call].along_m;
        let to_m = pattern.calls[call + 1].along_m;
        let usual_secs = Stretch::new(time, from_m, to_m, departure.cruise_mps).end().secs_since(time);
        let cruise_mps = cruise_mps(to_m - from_m, 1.0, usual_secs * traffic_factor(world, departure));

        let mut stretches = Vec::new();
        let mut current = Stretch::new(time, from_m, to_m, cruise_mps);
        for mark in pattern.marks_after(call) {
            let MarkKind::Signal { signal: index, has_priority } = mark.kind else { continue };
            let signal = &world.network[index];
            let line_m = (mark.along_m - STOP_LINE_M).max(current.from_m);
            let at_line = current.passing(line_m);
            let has_overrun = departure.extra_dwell_secs >= signal.window_secs;
            let is_dead = world.day.active_incidents(Kind::DeadSignal, &signal.id, at_line).next().is_some();
            let gets_priority = has_priority && !has_overrun && !is_dead;
            let mut delay_secs = 0.0;
            if !gets_priority && let Some(green) = next_green(world, index, at_line) {
                let approach = Stretch::new(current.start, current.from_m, line_m, cruise_mps);
                let onward = Stretch::new(green.max(approach.end()), line_m, to_m, cruise_mps);
                delay_secs = onward.end().secs_since(current.end()).max(MIN_SIGNAL_DELAY_SECS);
                stretches.push(approach);
                current = onward;
            }
            if has_priority {
                on_crossing(Crossing { has_overrun, delay_secs });
            }
        }
        stretches.push(current);
        Self { stretches }
    }

    pub fn end(&self) -> Time {
        self.stretches[self.stretches.len() - 1].end()
    }

    pub fn progress_at(&self, time: Time) -> Progress {
        let begun = self.stretches.partition_point(|stretch| stretch.start <= time);
        self.stretches[begun.saturating_sub(1)].progress_at(time)
    }
}

/// The speed at which a bus keeps to a trip's running times.
pub fn timetabled_cruise_mps(pattern: &Pattern, trip: &Trip) -> f64 {
    let hops = pattern.last_call() as f64;
    let dwells_secs: f64 =
        (1..pattern.last_call()).map(|call| trip.dwell_secs(call, UNSTATED_DWELL_SECS)).sum();
    let length_m = pattern.calls[pattern.last_call()].along_m - pattern.calls[0].along_m;
    // However long the dwells, half of the trip is left for driving.
    let driving_secs = (trip.duration_secs() - dwells_secs).max(trip.duration_secs() / 2.0);
    cruise_mps(length_m, hops, driving_secs)
}

/// Solves `secs = length/v + hops·loss·v` for the lower v, or comes as near as a bus can.
fn cruise_mps(length_m: f64, hops: f64, secs: f64) -> f64 {
    let loss = hops * STOPPING_LOSS;
    let secs = secs.max((4.0 * loss * length_m).sqrt());
    let discriminant = (secs * secs - 4.0 * loss * length_m).max(0.0);
    let speed_mps = (secs - discriminant.sqrt()) / (2.0 * loss);
    speed_mps.clamp(*CRUISE_MPS.start(), *CRUISE_MPS.end())
}

/// How many times the usual a drive takes. Buses near each other in time and place share most of it.
fn traffic_factor(world: &World, departure: &Departure) -> f64 {
    let time = departure.time;
    let stop = departure.pattern.calls[departure.call].stop;
    let rng = world.rng.named("traffic");
    let log_factor = NETWORK_SD * rng.wave(time, NETWORK_PERIOD_SECS)
        + LINK_SD * rng.named("link").of(stop.get() as u64).wave(time, LINK_PERIOD_SECS)
        + DRIVER_SD * departure.rng.normal()
        + CHANCE_SD * departure.rng.of(departure.call as u64).normal();
    libm::exp(world.conditions.variability * log_factor)
        * (1.0 + PEAK_SLOWING * world.day.peak(time))
        * world.day.factor(Kind::SlowLink, &world.network[stop].id, time)
}

/// Returns `None` if the light is green already.
fn next_green(world: &World, signal: SignalIdx, time: Time) -> Option<Time> {
    let cycle_secs = world.network[signal].cycle_secs;
    let offset = world.rng.named("signal").of(signal.get() as u64).uniform();
    let phase = (time.unix_secs() / cycle_secs + offset).fract();
    (phase >= GREEN_SHARE).then(|| time.plus_secs((1.0 - phase) * cycle_secs))
}
