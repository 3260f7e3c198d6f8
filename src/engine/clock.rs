//! Event time. It follows the pings, and jumps far only when several agree.

use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::Rejection;

/// One ping can move the clock this far.
const STEP_SECS: f64 = 5.0 * MINUTE_SECS;
/// A ping further than this from the clock is rejected; a nearer one waits for its time.
const HORIZON_SECS: f64 = 3.0 * HOUR_SECS;
/// A longer jump needs this many pings, from as many vehicles if the fleet has them.
const WITNESSES: usize = 3;
/// This many pings in a row, with none on time among them, carry the clock even if they are of one vehicle.
const LONE_WITNESS_PINGS: usize = 30;

/// The clock is the engine's idea of the present, taken from the pings' own times.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    pub now: Option<Time>,
    /// Whether a second ping has borne out the first.
    pub is_confirmed: bool,
    /// The pings far from the clock since it last moved.
    pub witnesses: Vec<(VehicleId, Time)>,
}

impl Clock {
    pub fn now(&self) -> Option<Time> {
        self.now
    }

    /// The time, once it rests on more than one ping.
    pub fn confirmed_now(&self) -> Option<Time> {
        if self.is_confirmed { self.now } else { None }
    }

    /// `fleet` is the number of vehicles heard lately.
    pub fn observe(&mut self, vehicle: &VehicleId, time: Time, fleet: usize) -> Result<(), Rejection> {
        let Some(now) = self.now else {
            self.now = Some(time);
            return Ok(());
        };
        let ahead_secs = time.secs_since(now);
        if !self.is_confirmed && ahead_secs < -HORIZON_SECS {
            // Of two pings that disagree, believe the earlier: a clock can catch up, but cannot go back.
            self.now = Some(time);
            return Ok(());
        }
        if ahead_secs <= STEP_SECS {
            self.is_confirmed = true;
            if ahead_secs > 0.0 {
                self.now = Some(time);
                self.witnesses.clear();
            }
            return if ahead_secs < -HORIZON_SECS { Err(Rejection::TooOld) } else { Ok(()) };
        }
        self.witnesses.push((vehicle.clone(), time));
        let now = self.agreed(fleet).unwrap_or(now);
        // While the clock rests on one ping, that one is as likely to be wrong as this.
        if self.is_confirmed && time.secs_since(now) > HORIZON_SECS { Err(Rejection::Future) } else { Ok(()) }
    }

    /// Moves to the earliest of the pings that are far ahead, if there are enough.
    fn agreed(&mut self, fleet: usize) -> Option<Time> {
        let mut vehicles: Vec<_> = self.witnesses.iter().map(|(vehicle, _)| vehicle).collect();
        vehicles.sort();
        vehicles.dedup();
        let pings = self.witnesses.len();
        if pings < LONE_WITNESS_PINGS && (pings < WITNESSES || vehicles.len() < fleet.min(WITNESSES)) {
            return None;
        }
        let earliest = self.witnesses.iter().map(|&(_, time)| time).min()?;
        self.witnesses.retain(|&(_, time)| time.secs_since(earliest) > STEP_SECS);
        self.now = Some(earliest);
        self.is_confirmed = true;
        self.now
    }
}
