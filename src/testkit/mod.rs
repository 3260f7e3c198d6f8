//! Small invented networks and the means to drive the engine over them, for tests.

pub mod service;
mod town;

use std::sync::Arc;

use proptest::test_runner::{Config, RngSeed};

use self::town::{DWELL_SECS, SPEED_MPS};
pub use self::town::{Town, place};
use crate::base::time::Time;
use crate::engine::estimate::rides::Ride;
use crate::engine::output::{CorridorSnapshot, Output};
use crate::engine::priority::PassageVerdict;
use crate::engine::service_state::ServiceState;
use crate::engine::settings::{Corridor, Mode, Settings};
use crate::engine::track::observation::Visit;
use crate::engine::{Engine, State};
use crate::event::card::CardKey;
use crate::event::{Action, Event, Ping, Rejection, Stream, Tap};
use crate::network::{Link, Network};

const PING_INTERVAL_SECS: f64 = 10.0;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Seconds after 08:00 UTC on Tuesday 10 March 2026.
pub fn at(secs: f64) -> Time {
    time("2026-03-10T08:00:00Z").plus_secs(secs)
}

pub fn time(text: &str) -> Time {
    Time::of(text.parse().unwrap())
}

pub fn ping(vehicle: &str, time: Time, (east_m, north_m): (f64, f64)) -> Ping {
    Ping {
        vehicle: vehicle.into(),
        time,
        position: place(east_m, north_m),
        speed_mps: None,
        heading_degrees: None,
        trip: None,
        route: None,
        journey: None,
        occupancy_share: None,
        is_out_of_service: false,
        label: None,
    }
}

pub fn tap(id: &str, card: &str, vehicle: &str, time: Time) -> Tap {
    let card = Some(CardKey([7; 16]).pseudonym(card));
    Tap {
        id: Some(id.into()),
        time,
        action: Action::Enter,
        card,
        vehicle: Some(vehicle.into()),
        trip: None,
        device: None,
        stop: None,
        riders: 1,
    }
}

/// A bus is a script for one vehicle, which pings every ten seconds.
pub struct Bus {
    latest: Ping,
    at: (f64, f64),
    now: Time,
    pub pings: Vec<Ping>,
}

impl Bus {
    pub fn new(vehicle: &str, start: Time, at: (f64, f64)) -> Self {
        Self { latest: ping(vehicle, start, at), at, now: start, pings: Vec::new() }
    }

    pub fn on_trip(mut self, trip: &str) -> Self {
        self.latest.trip = Some(trip.into());
        self
    }

    pub fn on_route(mut self, route: &str) -> Self {
        self.latest.route = Some(route.into());
        self
    }

    pub fn go(mut self, to: (f64, f64), secs: f64) -> Self {
        let from = self.at;
        let end = self.now.plus_secs(secs);
        while self.latest.time < end {
            let share = self.latest.time.secs_since(self.now) / secs;
            self.latest.position = place(from.0 + (to.0 - from.0) * share, from.1 + (to.1 - from.1) * share);
            self.latest.speed_mps = Some(((to.0 - from.0).hypot(to.1 - from.1) / secs) as f32);
            self.pings.push(self.latest.clone());
            self.latest.time = self.latest.time.plus_secs(PING_INTERVAL_SECS);
        }
        self.at = to;
        self.now = end;
        self
    }

    pub fn drive(self, to: (f64, f64)) -> Self {
        let secs = (to.0 - self.at.0).hypot(to.1 - self.at.1) / SPEED_MPS;
        self.go(to, secs)
    }

    pub fn wait(self, secs: f64) -> Self {
        let here = self.at;
        self.go(here, secs)
    }

    /// Drives to each place in turn and stands there for 20 seconds.
    pub fn serve(self, stops: &[(f64, f64)]) -> Self {
        stops.iter().fold(self, |bus, &stop| bus.drive(stop).wait(DWELL_SECS))
    }
}

pub fn settings_for(network: &Network) -> Settings {
    let corridor = Corridor {
        name: "all".into(),
        routes: network.bus_routes().collect(),
        spare_buses: 0,
        mode: Mode::Advise,
    };
    Settings { corridors: vec![corridor], ..Settings::default() }
}

/// A rig is an engine with everything that it has put out.
pub struct Rig {
    pub network: Arc<Network>,
    pub settings: Arc<Settings>,
    pub engine: Engine,
    pub outputs: Vec<Output>,
}

impl Rig {
    pub fn new(town: &Town) -> Self {
        Self::with(town, |_| ())
    }

    pub fn with(town: &Town, adjust: impl FnOnce(&mut Settings)) -> Self {
        let network = Arc::new(town.build().0);
        let mut settings = settings_for(&network);
        adjust(&mut settings);
        let settings = Arc::new(settings);
        Self {
            engine: Engine::new(network.clone(), settings.clone(), State::default()).with_forecasts(),
            network,
            settings,
            outputs: Vec::new(),
        }
    }

    pub fn send(&mut self, event: Event) -> Result<(), Rejection> {
        let outcome = self.engine.handle_record(event.stream(), Ok(event));
        self.outputs.extend(self.engine.poll_outputs());
        outcome
    }

    /// Sends events in time order, and ends the streams.
    pub fn play(
        mut self,
        pings: impl IntoIterator<Item = Ping>,
        taps: impl IntoIterator<Item = Tap>,
    ) -> Self {
        let mut events: Vec<_> =
            pings.into_iter().map(Event::Ping).chain(taps.into_iter().map(Event::Tap)).collect();
        events.sort_by_key(Event::time);
        for event in events {
            _ = self.send(event);
        }
        self.end()
    }

    pub fn end(mut self) -> Self {
        self.engine.handle_end();
        self.outputs.extend(self.engine.poll_outputs());
        self
    }

    pub fn rejected(&self, stream: Stream, reason: Rejection) -> u64 {
        self.engine.state().counts.tally(stream).rejected.get(&reason).copied().unwrap_or(0)
    }

    pub fn visits(&self) -> Vec<&Visit> {
        self.outputs
            .iter()
            .filter_map(|output| if let Output::Visit { visit, .. } = output { Some(visit) } else { None })
            .collect()
    }

    /// The stops visited, in order, with spaces between.
    pub fn stops(&self) -> String {
        let stops = self
            .visits()
            .into_iter()
            .map(|visit| &*self.network[self.network[visit.pattern].calls[visit.call].stop].id);
        stops.collect::<Vec<_>>().join(" ")
    }

    /// Each link driven, as `from-to`, with its time.
    pub fn links(&self) -> Vec<(String, f64)> {
        let name = |link: &Link| format!("{}-{}", self.network[link.from].id, self.network[link.to].id);
        let driven = self.outputs.iter().filter_map(|output| match output {
            Output::LinkTime { link, running_secs, .. } => Some((name(&self.network[*link]), *running_secs)),
            _ => None,
        });
        driven.collect()
    }

    pub fn passage_verdicts(&self) -> Vec<&PassageVerdict> {
        self.outputs
            .iter()
            .filter_map(
                |output| if let Output::PassageVerdict(passage) = output { Some(passage) } else { None },
            )
            .collect()
    }

    pub fn rides(&self) -> Vec<&Ride> {
        self.outputs
            .iter()
            .filter_map(|output| if let Output::Ride(ride) = output { Some(ride) } else { None })
            .collect()
    }

    pub fn service_states(&self) -> impl Iterator<Item = &ServiceState> {
        self.outputs
            .iter()
            .filter_map(|output| if let Output::ServiceState(state) = output { Some(&**state) } else { None })
    }

    pub fn snapshots(&self) -> impl Iterator<Item = &CorridorSnapshot> {
        self.outputs.iter().filter_map(|output| {
            if let Output::CorridorSnapshot(snapshot) = output { Some(&**snapshot) } else { None }
        })
    }
}
