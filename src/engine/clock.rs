//! Event time. It follows most of the fleet, so that no few vehicles can move it.

use rustc_hash::FxHashMap;

use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::{Ping, Rejection};

/// A ping may be this far ahead of the median vehicle's and move the clock, or further if the fleet reports seldom.
const MIN_LEAD_SECS: f64 = 30.0;
/// A ping that is further ahead of the clock than this is in doubt. A nearer one only waits for its time.
const NEAR_SECS: f64 = 3.0 * MINUTE_SECS;
/// A ping in doubt is rejected once the fleet has gone on for this long without coming near it.
const DOUBT_SECS: f64 = MINUTE_SECS;
const MAX_DOUBTED: usize = 200_000;
/// A ping that is further behind the clock than this is rejected.
const HORIZON_SECS: f64 = 3.0 * HOUR_SECS;
/// A vehicle has a say until the others have gone on without it for this long, or against a jump for this long.
const SAY_SECS: f64 = MINUTE_SECS;
const SAY_IN_JUMPS_SECS: f64 = 5.0 * MINUTE_SECS;
const JUMP_SECS: f64 = 15.0 * MINUTE_SECS;
/// One ping shows at most this much time to have gone by, whatever its own clock says.
const MAX_STEP_SECS: f64 = 30.0;
const MAX_VOICES: usize = 200_000;
/// Finding the median visits every vehicle, so it is done at most this many times in a round of the fleet's pings.
const COUNTS_PER_ROUND: usize = 8;
/// One poll of this many vehicles is enough to set the clock by.
const MIN_POLLED_VEHICLES: usize = 4;

/// The clock is the engine's idea of the present: the latest ping that is not far ahead of the median vehicle's.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    pub now: Option<Time>,
    /// Until it is, the clock may still go back.
    pub is_confirmed: bool,
    /// In order of arrival.
    pub doubted: Vec<Doubt>,
    pub fleet: Voices,
}

/// A doubt is a ping that is far ahead. Either its vehicle's clock is fast, or it is among the first after a silence.
#[derive(Clone, Debug)]
pub struct Doubt {
    pub ping: Ping,
    /// The clock, and the fleet's elapsed time, when it came.
    pub came: Time,
    pub elapsed_secs: f64,
}

/// These are the vehicles that have been heard lately.
#[derive(Clone, Debug, Default)]
pub struct Voices {
    pub voices: FxHashMap<VehicleId, Voice>,
    /// The time that has gone by, added up from the steps between each vehicle's pings. A wrong clock does not change it.
    pub elapsed_secs: f64,
    /// As of the last count, a ping up to this time may move the clock.
    pub limit: Time,
    pub pings_since_count: usize,
}

/// A voice is what one vehicle says the time is.
#[derive(Clone, Copy, Debug)]
pub struct Voice {
    pub time: Time,
    /// The fleet's elapsed time when it was last heard.
    pub heard_secs: f64,
    /// Whether a second ping has borne out its first, or its first since a jump.
    pub is_repeated: bool,
}

impl Clock {
    pub fn now(&self) -> Option<Time> {
        self.now
    }

    /// The time, once it can no longer go back.
    pub fn confirmed_now(&self) -> Option<Time> {
        if self.is_confirmed { self.now } else { None }
    }

    /// Takes the time of a ping, and returns whether the clock has moved into another second.
    pub fn observe(&mut self, vehicle: &VehicleId, time: Time) -> Result<bool, Rejection> {
        let before = self.confirmed_now();
        if before.is_some_and(|now| now.secs_since(time) > HORIZON_SECS) {
            return Err(Rejection::TooOld);
        }
        let is_repeated = self.fleet.hear(vehicle, time, before);
        let is_count_due = self.fleet.pings_since_count * COUNTS_PER_ROUND >= self.fleet.voices.len();
        if before.is_some() && time <= self.fleet.limit {
            self.now = self.now.max(Some(time));
        } else if is_count_due || (is_repeated && before.is_none()) {
            self.count();
        }
        self.is_confirmed |= is_repeated;
        Ok(before.map(Time::whole_secs) != self.confirmed_now().map(Time::whole_secs))
    }

    /// The records that have come so far have all been observed.
    pub fn pause(&mut self) {
        if !self.is_confirmed && self.fleet.voices.len() >= MIN_POLLED_VEHICLES {
            self.count();
            self.is_confirmed = true;
        }
    }

    /// No more pings will come, so the last can wait for no others to bear them out.
    pub fn finish(&mut self) {
        for voice in self.fleet.voices.values_mut() {
            voice.is_repeated = true;
        }
        self.count();
        let Some(now) = self.now else { return };
        let times = self.fleet.voices.values().map(|voice| voice.time);
        self.now = self.now.max(times.filter(|time| time.secs_since(now) <= HORIZON_SECS).max());
    }

    fn count(&mut self) {
        let now = self.confirmed_now();
        let mut latest = self.fleet.count(SAY_SECS, now);
        if latest.zip(now).is_some_and(|(latest, now)| latest.secs_since(now) > JUMP_SECS) {
            latest = self.fleet.count(SAY_IN_JUMPS_SECS, now);
        }
        self.now = latest.max(now);
    }

    pub fn doubts(&self, time: Time) -> bool {
        self.confirmed_now().is_some_and(|now| time.secs_since(now) > NEAR_SECS)
    }

    /// Keeps a ping until it can be judged. Returns false if there is no room.
    pub fn put_in_doubt(&mut self, ping: Ping) -> bool {
        let has_room = self.doubted.len() < MAX_DOUBTED;
        if has_room {
            let came = self.now.unwrap_or_default();
            self.doubted.push(Doubt { ping, came, elapsed_secs: self.fleet.elapsed_secs });
        }
        has_room
    }

    /// Takes out the pings that the clock has come near, and as errors those that the fleet has gone on without.
    pub fn settle_doubts(&mut self) -> Vec<Result<Ping, Rejection>> {
        let Some(now) = self.now else { return Vec::new() };
        let is_near = |doubt: &Doubt| doubt.ping.time.secs_since(now) <= NEAR_SECS;
        let is_refuted = |doubt: &Doubt| {
            now.secs_since(doubt.came).min(self.fleet.elapsed_secs - doubt.elapsed_secs) >= DOUBT_SECS
        };
        let settled = self.doubted.extract_if(.., |doubt| is_near(doubt) || is_refuted(doubt));
        settled.map(|doubt| if is_near(&doubt) { Ok(doubt.ping) } else { Err(Rejection::Future) }).collect()
    }
}

impl Voices {
    /// Returns whether the ping bears out the vehicle's last.
    fn hear(&mut self, vehicle: &VehicleId, time: Time, now: Option<Time>) -> bool {
        self.pings_since_count += 1;
        let Some(voice) = self.voices.get_mut(vehicle) else {
            if self.voices.len() < MAX_VOICES {
                let voice = Voice { time, heard_secs: self.elapsed_secs, is_repeated: false };
                self.voices.insert(vehicle.clone(), voice);
            }
            return false;
        };
        let step_secs = time.secs_since(voice.time);
        let was_ahead = now.is_some_and(|now| voice.time.secs_since(now) > NEAR_SECS);
        // A ping that has only been overtaken by the next says nothing new.
        if (-NEAR_SECS..=0.0).contains(&step_secs) {
            return false;
        }
        self.elapsed_secs = self.elapsed_secs.max(voice.heard_secs + step_secs.clamp(0.0, MAX_STEP_SECS));
        let is_repeated = step_secs > 0.0 && (step_secs <= JUMP_SECS || was_ahead || now.is_none());
        *voice = Voice { time, heard_secs: self.elapsed_secs, is_repeated };
        is_repeated
    }

    /// Sets the limit by the vehicles heard within `say_secs`, and returns the latest of their times that is within it.
    fn count(&mut self, say_secs: f64, now: Option<Time>) -> Option<Time> {
        let elapsed_secs = self.elapsed_secs;
        self.pings_since_count = 0;
        self.voices.retain(|_, voice| elapsed_secs - voice.heard_secs <= SAY_IN_JUMPS_SECS);
        // A poll lists parked vehicles with their last times, however old.
        let has_a_say = |voice: &&Voice| {
            let is_near = now.is_none_or(|now| voice.time.secs_since(now).abs() <= NEAR_SECS);
            elapsed_secs - voice.heard_secs <= say_secs && (voice.is_repeated || is_near)
        };
        let mut times: Vec<_> = self.voices.values().filter(has_a_say).map(|voice| voice.time).collect();
        times.sort_unstable();
        let last = times.len().checked_sub(1)?;
        let median = times[last / 2];
        // The newest ping is about twice as far after the median as the lower quartile is before it.
        let lead_secs = MIN_LEAD_SECS + 2.0 * median.secs_since(times[last / 4]);
        self.limit = median.plus_secs(lead_secs.min(NEAR_SECS));
        times.into_iter().rfind(|&time| time <= self.limit)
    }
}
