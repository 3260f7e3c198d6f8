//! What the buses and fare machines report, with the faults of a real feed.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::world::World;
use crate::base::geo::{Map, Point};
use crate::base::ids::{StopId, VehicleId};
use crate::base::time::Time;
use crate::event::card::CardKey;
use crate::event::{Action, Event, Ping, Tap};

/// The error of a position on each axis, for an ordinary fix and for an outlier.
const NOISE_SD_M: f64 = 6.0;
const OUTLIER_SD_M: f64 = 150.0;
/// The shares of the pings that have each fault.
const OUTLIER_SHARE: f64 = 0.003;
const LOST_SHARE: f64 = 0.02;
const REPEATED_SHARE: f64 = 0.005;
const LATE_SHARE: f64 = 0.02;
/// Late pings, repeats and all taps arrive up to this long after they are made.
const MAX_DELAY_SECS: f64 = 30.0;

/// The feed is the pings and taps on their way to the controller.
pub struct Feed {
    map: Map,
    tap_share: f64,
    rng: Pcg64Mcg,
    /// By when they arrive, and then in the order sent.
    delayed: BTreeMap<(Time, u64), Event>,
    sent: u64,
    arrived: Vec<Event>,
}

impl Feed {
    pub fn new(world: &World) -> Self {
        Self {
            map: world.network.map,
            tap_share: world.settings.demand.tap_share,
            rng: world.rng.named("feed").rng(),
            delayed: BTreeMap::new(),
            sent: 0,
            arrived: Vec::new(),
        }
    }

    /// Sends a ping, with its position put near `point`.
    pub fn ping(&mut self, mut ping: Ping, point: Point) {
        let fault: f64 = self.rng.random();
        let sd_m = if self.rng.random_bool(OUTLIER_SHARE) { OUTLIER_SD_M } else { NOISE_SD_M };
        let mut error_m = || sd_m * self.rng.sample::<f64, _>(StandardNormal);
        ping.position = self.map.lat_lon(Point(point.0 + error_m(), point.1 + error_m()));
        if fault < LOST_SHARE {
            return;
        }
        if fault < LOST_SHARE + LATE_SHARE {
            self.delay(Event::Ping(ping));
        } else if fault < LOST_SHARE + LATE_SHARE + REPEATED_SHARE {
            self.arrived.push(Event::Ping(ping.clone()));
            self.delay(Event::Ping(ping));
        } else {
            self.arrived.push(Event::Ping(ping));
        }
    }

    pub fn boarding(&mut self, card: u64, vehicle: &VehicleId, time: Time) {
        if self.is_tapped(card) {
            let tap = Tap { vehicle: Some(vehicle.clone()), ..self.tap(card, time, Action::Enter) };
            self.delay(Event::Tap(tap));
        }
    }

    pub fn rail_exit(&mut self, card: u64, station: &StopId, time: Time) {
        if self.is_tapped(card) {
            let tap = Tap { stop: Some(station.clone()), ..self.tap(card, time, Action::Exit) };
            self.delay(Event::Tap(tap));
        }
    }

    /// A card's number decides, so that a rider taps at every step of their journey or at none.
    fn is_tapped(&self, card: u64) -> bool {
        card as f64 <= self.tap_share * u64::MAX as f64
    }

    /// A tap with no place yet.
    fn tap(&self, card: u64, time: Time, action: Action) -> Tap {
        let time = time.whole_secs();
        let id = Some(format!("{:x}-{:x}", time.millis() / 1_000, self.sent).as_str().into());
        let card = Some(CardKey([0; 16]).pseudonym(&card.to_string()));
        Tap { id, time, action, card, vehicle: None, trip: None, device: None, stop: None, riders: 1 }
    }

    fn delay(&mut self, event: Event) {
        self.sent += 1;
        let arrival = event.time().plus_secs(MAX_DELAY_SECS * self.rng.random::<f64>());
        self.delayed.insert((arrival, self.sent), event);
    }

    /// Adds the records that have arrived by `now` to `out`.
    pub fn deliver(&mut self, now: Time, out: &mut Vec<Event>) {
        out.append(&mut self.arrived);
        while let Some(entry) = self.delayed.first_entry().filter(|entry| entry.key().0 <= now) {
            out.push(entry.remove());
        }
    }
}
