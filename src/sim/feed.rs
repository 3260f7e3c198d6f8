//! What the buses and fare machines report, with the faults of a real feed.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::World;
use crate::base::geo::{Map, Point};
use crate::base::ids::{StopId, VehicleId};
use crate::base::time::Time;
use crate::event::card::CardKey;
use crate::event::{Action, Event, Ping, Tap};

const NOISE_M: f64 = 6.0;
const OUTLIER_M: f64 = 150.0;
// Shares of the pings.
const OUTLIERS: f64 = 0.003;
const LOST: f64 = 0.02;
const REPEATED: f64 = 0.005;
const LATE: f64 = 0.02;
const MAX_DELAY_SECS: f64 = 30.0;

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
        let fate: f64 = self.rng.random();
        let sd_m = if self.rng.random_bool(OUTLIERS) { OUTLIER_M } else { NOISE_M };
        let mut error_m = || sd_m * self.rng.sample::<f64, _>(StandardNormal);
        ping.position = self.map.lat_lon(Point(point.0 + error_m(), point.1 + error_m()));
        match fate {
            _ if fate < LOST => {}
            _ if fate < LOST + LATE => self.delay(Event::Ping(ping)),
            _ if fate < LOST + LATE + REPEATED => {
                self.arrived.push(Event::Ping(ping.clone()));
                self.delay(Event::Ping(ping));
            }
            _ => self.arrived.push(Event::Ping(ping)),
        }
    }

    pub fn boarding(&mut self, card: u64, vehicle: &VehicleId, time: Time) {
        self.tap(card, time, Action::Enter, (Some(vehicle.clone()), None));
    }

    pub fn rail_exit(&mut self, card: u64, station: &StopId, time: Time) {
        self.tap(card, time, Action::Exit, (None, Some(station.clone())));
    }

    fn tap(
        &mut self,
        card: u64,
        time: Time,
        action: Action,
        (vehicle, stop): (Option<VehicleId>, Option<StopId>),
    ) {
        if (card as f64) <= self.tap_share * u64::MAX as f64 {
            let time = time.whole_secs();
            let id = Some(format!("{:x}-{:x}", time.millis() / 1_000, self.sent).as_str().into());
            let card = Some(CardKey([0; 16]).pseudonym(&card.to_string()));
            self.delay(Event::Tap(Tap { id, time, action, card, vehicle, device: None, stop, riders: 1 }));
        }
    }

    fn delay(&mut self, event: Event) {
        self.sent += 1;
        self.delayed
            .insert((event.time().plus_secs(MAX_DELAY_SECS * self.rng.random::<f64>()), self.sent), event);
    }

    /// The records that have arrived by `now`.
    pub fn deliver(&mut self, now: Time, out: &mut Vec<Event>) {
        out.append(&mut self.arrived);
        while let Some(entry) = self.delayed.first_entry().filter(|entry| entry.key().0 <= now) {
            out.push(entry.remove());
        }
    }
}
