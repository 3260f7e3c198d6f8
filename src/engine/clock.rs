//! Event time. It follows the pings, and jumps far only when several agree.

use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::Rejection;

/// One ping can move the clock this far.
const STEP_SECS: f64 = 5.0 * MINUTE_SECS;
/// A ping further than this from the clock is rejected; a nearer one waits for its time.
const HORIZON_SECS: f64 = 3.0 * HOUR_SECS;
/// A longer jump needs this many pings, from as many vehicles if the fleet has them.
const QUORUM: usize = 3;
/// This many pings in a row, with none on time among them, carry the clock even if they are of one vehicle.
const LONE_VEHICLE_PINGS: usize = 30;

/// The clock is the engine's idea of the present, taken from the pings' own times.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    pub now: Option<Time>,
    /// Whether a second ping has borne out the first.
    pub is_confirmed: bool,
    /// The pings far from the clock since it last moved.
    pub pings_ahead: Vec<(VehicleId, Time)>,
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
                self.pings_ahead.clear();
            }
            return if ahead_secs < -HORIZON_SECS { Err(Rejection::TooOld) } else { Ok(()) };
        }
        self.pings_ahead.push((vehicle.clone(), time));
        let now = self.jump_if_agreed(fleet).unwrap_or(now);
        // While the clock rests on one ping, that one is as likely to be wrong as this.
        if self.is_confirmed && time.secs_since(now) > HORIZON_SECS { Err(Rejection::Future) } else { Ok(()) }
    }

    /// Moves to the earliest of the pings that are far ahead, if there are enough.
    fn jump_if_agreed(&mut self, fleet: usize) -> Option<Time> {
        let mut vehicles: Vec<_> = self.pings_ahead.iter().map(|(vehicle, _)| vehicle).collect();
        vehicles.sort();
        vehicles.dedup();
        let pings = self.pings_ahead.len();
        if pings < LONE_VEHICLE_PINGS && (pings < QUORUM || vehicles.len() < fleet.min(QUORUM)) {
            return None;
        }
        let earliest = self.pings_ahead.iter().map(|&(_, time)| time).min()?;
        self.pings_ahead.retain(|&(_, time)| time.secs_since(earliest) > STEP_SECS);
        self.now = Some(earliest);
        self.is_confirmed = true;
        self.now
    }
}
