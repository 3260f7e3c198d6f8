//! Learns how far out each fare machine's clock is. Riders tap in bursts, while the bus is at its stops.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::history::PastVisit;
use crate::base::ids::{DeviceId, VehicleId};
use crate::base::time::{DAY_SECS, MINUTE_SECS, Time};
use crate::event::Tap;

/// Errors up to this are looked for, in steps of this.
const MAX_ERROR_SECS: f64 = 5.0 * MINUTE_SECS;
const STEP_SECS: f64 = 5.0;
const STEPS: usize = 2 * (MAX_ERROR_SECS / STEP_SECS) as usize + 1;
/// A burst is the taps within this long of its first.
const BURST_SECS: f64 = 30.0;
const BURSTS_KEPT: usize = 24;
/// A burst fits a visit if it starts within this of the time that the bus was there.
const MARGIN_SECS: f64 = 10.0;
/// Another error is looked for once this many bursts, and one in this many, do not fit.
const MIN_MISFITS: usize = 4;
const BURSTS_PER_MISFIT: usize = 3;
/// A wrong error fits about half of the bursts by chance. So another is taken only if it has this many times fewer misfits.
const CLEAR_FACTOR: usize = 5;
const KEPT_SECS: f64 = 2.0 * DAY_SECS;

/// These are the clocks of the machines on each bus.
#[derive(Clone, Debug, Default)]
pub struct MachineClocks(FxHashMap<(VehicleId, Option<DeviceId>), MachineClock>);

#[derive(Clone, Debug, Default)]
struct MachineClock {
    /// How far it is ahead.
    error_secs: f64,
    /// When each of its latest bursts began, by its own clock.
    bursts: VecDeque<Time>,
}

impl MachineClocks {
    /// Learns from a tap, and returns its true time. `visits` are those of its bus.
    pub fn correct(&mut self, vehicle: &VehicleId, tap: &Tap, visits: &VecDeque<PastVisit>) -> Time {
        let clock = self.0.entry((vehicle.clone(), tap.device.clone())).or_default();
        if clock.bursts.back().is_none_or(|&burst| tap.time.secs_since(burst).abs() > BURST_SECS) {
            clock.bursts.push_back(tap.time);
            clock.bursts.drain(..clock.bursts.len().saturating_sub(BURSTS_KEPT));
            clock.learn(visits);
        }
        tap.time.plus_secs(-clock.error_secs)
    }

    pub fn expire(&mut self, now: Time) {
        self.0
            .retain(|_, clock| clock.bursts.back().is_some_and(|&burst| now.secs_since(burst) <= KEPT_SECS));
    }
}

impl MachineClock {
    fn learn(&mut self, visits: &VecDeque<PastVisit>) {
        let Some(known_until) = visits.back().map(|visit| visit.left) else { return };
        // A burst counts once every visit that it could be of is known.
        let bursts = self.bursts.iter().filter(|&&burst| known_until.secs_since(burst) >= MAX_ERROR_SECS);
        let misfits = |error_secs: f64| {
            bursts.clone().filter(|&&burst| !is_at_a_stop(visits, burst.plus_secs(-error_secs))).count()
        };
        let misfits_now = misfits(self.error_secs);
        if misfits_now < MIN_MISFITS.max(bursts.clone().count() / BURSTS_PER_MISFIT) {
            return;
        }
        let error_secs = |step: usize| step as f64 * STEP_SECS - MAX_ERROR_SECS;
        let by_step: [usize; STEPS] = std::array::from_fn(|step| misfits(error_secs(step)));
        let fewest = by_step.into_iter().min().unwrap_or(0);
        let best: Vec<_> = (0..STEPS).filter(|&step| by_step[step] == fewest).collect();
        // Evenly spaced stops can fit two errors that are a stop apart.
        let is_clear = (best[best.len() - 1] - best[0]) as f64 * STEP_SECS <= 2.0 * BURST_SECS;
        if is_clear && fewest * CLEAR_FACTOR <= misfits_now {
            self.error_secs = error_secs(best[best.len() / 2]);
        }
    }
}

fn is_at_a_stop(visits: &VecDeque<PastVisit>, time: Time) -> bool {
    let next = visits.partition_point(|visit| time.secs_since(visit.left) > MARGIN_SECS);
    // Riders may board all through a layover.
    visits
        .get(next)
        .is_some_and(|visit| visit.arrived.secs_since(time) <= MARGIN_SECS || (visit.call == 0 && next > 0))
}
