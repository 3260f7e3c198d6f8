//! Pings and taps, and the reasons for rejecting them.

pub mod card;
pub mod fields;
pub mod machines;
pub mod offsets;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::card::Card;
use crate::base::geo::LatLon;
use crate::base::ids::{DeviceId, Key, RouteId, StopId, TransactionId, TripId, VehicleId};
use crate::base::time::Time;
use crate::network::Network;

/// Depots and detours lie within this of the routes.
const AREA_MARGIN_M: f64 = 10_000.0;

/// Where a vehicle was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ping {
    pub vehicle: VehicleId,
    pub time: Time,
    pub position: LatLon,
    pub speed_mps: Option<f32>,
    /// Clockwise from north.
    pub heading_degrees: Option<f32>,
    pub trip: Option<TripId>,
    pub route: Option<RouteId>,
}

/// A rider passing a fare machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tap {
    pub id: Option<TransactionId>,
    pub time: Time,
    pub action: Action,
    pub card: Option<Card>,
    pub vehicle: Option<VehicleId>,
    pub device: Option<DeviceId>,
    pub stop: Option<StopId>,
    pub riders: u16,
}

impl Tap {
    /// Equal for two copies of one record. With no id and no card, two like taps may be two riders.
    pub fn identity(&self) -> Option<Key> {
        let place = self.device.as_deref().or(self.vehicle.as_deref()).unwrap_or("");
        // Some fare systems number each machine's transactions from one.
        if let Some(id) = &self.id {
            return Some(Key::of(&[id, place], self.action as usize));
        }
        Some(
            Key::of(&[place], self.action as usize)
                .and(&self.card?.bytes())
                .and(&self.time.millis().to_le_bytes()),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Enter,
    Exit,
    /// A top-up, a void or anything else that is not a movement.
    Other,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Ping(Ping),
    Tap(Tap),
}

impl Event {
    pub fn time(&self) -> Time {
        match self {
            Self::Ping(ping) => ping.time,
            Self::Tap(tap) => tap.time,
        }
    }

    pub fn stream(&self) -> Stream {
        if matches!(self, Self::Ping(_)) { Stream::Positions } else { Stream::Taps }
    }

    /// The faults that show in one event alone.
    pub fn check(&self, network: &Network) -> Result<(), Rejection> {
        let is_inside = |position| network.bounds.holds(network.map.point(position), AREA_MARGIN_M);
        match self {
            Self::Ping(ping) if is_inside(ping.position) => Ok(()),
            Self::Ping(ping) if is_inside(ping.position.swapped()) => Err(Rejection::Swapped),
            Self::Ping(ping) if ping.position.is_real() => Err(Rejection::OutsideArea),
            Self::Ping(_) => Err(Rejection::NoPosition),
            // With no bus, only a rail exit is of use. A bare machine id is a bus's that the machine table lacks.
            Self::Tap(tap) if tap.vehicle.is_some() || tap.action == Action::Exit => Ok(()),
            Self::Tap(tap) if tap.stop.is_some() => Err(Rejection::NotABoarding),
            Self::Tap(_) => Err(Rejection::NoVehicle),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stream {
    Positions,
    Taps,
}

impl Stream {
    pub const BOTH: [Self; 2] = [Self::Positions, Self::Taps];

    pub fn name(self) -> &'static str {
        match self {
            Self::Positions => "positions",
            Self::Taps => "taps",
        }
    }
}

/// One record of a stream: an event, or why it is not one.
pub type Record = Result<Event, Rejection>;

named_enum! {
    /// Why a record was not used. Its meaning says what to check if most of a source has it.
    pub enum Rejection {
        Malformed "malformed" "the record cannot be decoded; check the source's format and delimiter",
        Oversized "oversized" "the record or one of its ids is over the size limit",
        NoVehicle "no_vehicle" "no vehicle is named; check the vehicle_id column, or that taps.machines lists each device_id for that time",
        BadTime "bad_time" "the time is missing or unreadable; check the event_timestamp column",
        AmbiguousDate "ambiguous_date" "day and month could be either way round; set date_order to day_first or month_first",
        NoPosition "no_position" "the position is missing or is 0,0; check the latitude and longitude columns",
        Swapped "swapped_coordinates" "latitude and longitude are swapped; exchange them under [positions.columns]",
        OutsideArea "outside_area" "the position is outside the timetable's area; check that the GTFS is this network's",
        Repeated "repeated" "the same record came before",
        OutOfOrder "out_of_order" "a later position of this vehicle has already been used",
        Future "future" "the time is ahead of the clock; check the source's clock and time zone",
        TooOld "too_old" "the time is hours behind the other records; check the source's clock and time zone",
        NotABoarding "not_a_boarding" "a top-up, a void, a rail entry or an unknown fare_action; those can be mapped under [taps.actions]",
        Unmatched "unmatched" "no tracked bus was at a stop then; check that taps and positions share vehicle ids and dates",
        OverLimit "over_limit" "too many vehicles or waiting records; see the limits in the manual",
    }
}

impl Rejection {
    /// Whether healthy feeds are full of these.
    pub fn is_ordinary(self) -> bool {
        matches!(self, Self::Repeated | Self::OutOfOrder | Self::NotABoarding)
    }
}

/// What became of a stream's records.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub read: u64,
    pub used: u64,
    pub rejected: BTreeMap<Rejection, u64>,
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} read, {} used", self.read, self.used)?;
        self.rejected.iter().try_for_each(|(reason, count)| write!(f, ", {count} {}", reason.name()))
    }
}

impl Tally {
    pub fn count(&mut self, outcome: Result<(), Rejection>) {
        self.read += 1;
        match outcome {
            Ok(()) => self.used += 1,
            Err(reason) => *self.rejected.entry(reason).or_default() += 1,
        }
    }

    /// The commonest fault, if faults outnumber the records used.
    pub fn dominant_fault(&self) -> Option<Rejection> {
        let faults = || self.rejected.iter().filter(|(reason, _)| !reason.is_ordinary());
        let commonest = faults().max_by_key(|(_, count)| **count).map(|(&reason, _)| reason);
        let ordinary = self.read - self.used - faults().map(|(_, count)| count).sum::<u64>();
        match commonest {
            Some(_) if self.read - ordinary > 2 * self.used => commonest,
            // Every fare action being unknown is no ordinary day.
            _ => self
                .rejected
                .contains_key(&Rejection::NotABoarding)
                .then_some(Rejection::NotABoarding)
                .filter(|_| self.used == 0),
        }
    }
}
