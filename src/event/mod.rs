//! Pings, taps and signal controllers' events, and the reasons for rejecting them.

pub mod card;
pub mod columns;
pub mod fields;
pub mod journey;
pub mod machines;
pub mod offsets;
mod rejection;
pub mod rounding;
mod tally;

use serde::{Deserialize, Serialize};

use self::card::Card;
use self::journey::Journey;
pub use self::rejection::Rejection;
pub use self::tally::Tally;
use crate::base::geo::LatLon;
use crate::base::ids::{
    DeviceId, Key, RouteId, SignalId, StopId, TransactionId, TripId, VehicleId, VehicleLabel,
};
use crate::base::time::Time;
use crate::formats::table::Column;
use crate::network::Network;

/// A ping is a report of where a vehicle was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ping {
    pub vehicle: VehicleId,
    /// The number that is painted on it, if that is not its id.
    pub label: Option<VehicleLabel>,
    pub time: Time,
    pub position: LatLon,
    pub speed_mps: Option<f32>,
    /// Clockwise from north.
    pub heading_degrees: Option<f32>,
    pub trip: Option<TripId>,
    pub route: Option<RouteId>,
    pub journey: Option<Box<Journey>>,
    /// How full the vehicle is, as a share of its capacity.
    pub occupancy_share: Option<f32>,
    /// Whether the feed says that it takes no riders, whatever trip it names.
    pub is_out_of_service: bool,
}

impl Ping {
    /// Gives the ping the timetable's ids, where its own are missing or are not the timetable's.
    pub fn identify_trip(&mut self, network: &Network) {
        let Some(journey) = &self.journey else { return };
        let named = [&self.route, &journey.line_name].into_iter().flatten();
        let Some((route_id, route)) = named.filter_map(|id| Some((id.clone(), network.route(id)?))).next()
        else {
            return;
        };
        let trip = self.trip.as_deref().and_then(|id| network.trip(id));
        let is_named = trip.is_some_and(|trip| network[network[trip].pattern].route == route)
            || self.trip.as_deref().is_some_and(|id| network.is_empty_run(id));
        if !is_named && let Some(trip) = journey.find(network, &route_id, self.time) {
            self.trip = Some(network[trip].id.clone());
        }
        self.route = Some(route_id);
    }
}

/// A tap is a record of riders passing a fare machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tap {
    pub id: Option<TransactionId>,
    pub time: Time,
    pub action: Action,
    pub card: Option<Card>,
    pub vehicle: Option<VehicleId>,
    /// It is kept only if there is no vehicle.
    pub trip: Option<TripId>,
    pub device: Option<DeviceId>,
    pub stop: Option<StopId>,
    pub riders: u16,
}

impl Tap {
    /// Equal for two copies of one record. With no id and no card, two like taps may be two riders.
    pub fn identity(&self) -> Option<Key> {
        let place = self.device.as_deref().or(self.vehicle.as_deref()).or(self.trip.as_deref()).unwrap_or("");
        // Some fare systems number each machine's transactions from one.
        let key = match &self.id {
            Some(id) if !rounding::may_be_cut(id) => {
                return Some(Key::of(&[id, place], self.action as usize));
            }
            _ => Key::of(&[place], self.action as usize),
        };
        Some(key.and(&self.card?.bytes()).and(&self.time.millis().to_le_bytes()))
    }
}

/// An action is what a tap says that the rider did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Enter,
    Exit,
    /// A top-up, a void or anything else that is not a movement.
    Other,
}

/// A signal event is one row of a signal controller's log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignalEvent {
    pub signal: SignalId,
    /// By the controller's clock.
    pub time: Time,
    /// One of the Indiana enumerations.
    pub code: u16,
    /// For a step of a request, this is its channel. Otherwise it is zero.
    pub parameter: u16,
}

/// A request step is one thing that happens to a bus's request for priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestStep {
    CheckIn,
    /// The controller brings the green forward, extends it, cuts another short, or says that its service starts.
    Service,
    ServiceEnd,
    CheckOut,
}

impl SignalEvent {
    /// Code 116 is among those of priority, but it belongs to the preemption for emergency vehicles and trains.
    pub fn step(&self) -> Option<RequestStep> {
        match self.code {
            112 => Some(RequestStep::CheckIn),
            113 | 114 | 117 | 118 => Some(RequestStep::Service),
            115 => Some(RequestStep::CheckOut),
            119 => Some(RequestStep::ServiceEnd),
            _ => None,
        }
    }
}

/// An event is one usable record of any stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Ping(Ping),
    Tap(Tap),
    Signal(SignalEvent),
}

impl Event {
    pub fn time(&self) -> Time {
        match self {
            Self::Ping(ping) => ping.time,
            Self::Tap(tap) => tap.time,
            Self::Signal(event) => event.time,
        }
    }

    pub fn stream(&self) -> Stream {
        match self {
            Self::Ping(_) => Stream::Positions,
            Self::Tap(_) => Stream::Taps,
            Self::Signal(_) => Stream::SignalEvents,
        }
    }

    /// The faults that show in one event alone.
    pub fn check(&self, network: &Network) -> Result<(), Rejection> {
        match self {
            Self::Ping(ping) if network.covers(ping.position) => Ok(()),
            Self::Ping(ping) if network.covers(ping.position.swapped()) => Err(Rejection::Swapped),
            Self::Ping(ping) if ping.position.is_real() => Err(Rejection::OutsideArea),
            Self::Ping(_) => Err(Rejection::NoPosition),
            Self::Tap(tap) if tap.vehicle.is_some() || tap.trip.is_some() || tap.action == Action::Exit => {
                Ok(())
            }
            Self::Tap(Tap { stop: Some(stop), .. }) => {
                network.bus_gate(stop).map(drop).ok_or(Rejection::NotABoarding)
            }
            // A bare machine id is a bus's that the machine table lacks.
            Self::Tap(_) => Err(Rejection::NoVehicle),
            Self::Signal(event) if network.signal(&event.signal).is_none() => Err(Rejection::UnknownSignal),
            Self::Signal(event) => event.step().map(drop).ok_or(Rejection::NotPriority),
        }
    }
}

/// A stream is one kind of input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stream {
    Positions,
    Taps,
    SignalEvents,
}

impl Stream {
    pub const ALL: [Self; 3] = [Self::Positions, Self::Taps, Self::SignalEvents];

    pub fn name(self) -> &'static str {
        match self {
            Self::Positions => "positions",
            Self::Taps => "taps",
            Self::SignalEvents => "signal_events",
        }
    }

    pub fn columns(self) -> &'static [Column] {
        match self {
            Self::Positions => &columns::PING_COLUMNS,
            Self::Taps => &columns::TAP_COLUMNS,
            Self::SignalEvents => &columns::SIGNAL_EVENT_COLUMNS,
        }
    }
}

/// A record is one item of a stream: an event, or why it is not one.
pub type Record = Result<Event, Rejection>;
