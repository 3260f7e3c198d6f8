//! Makes events of named fields. Files, JSON and protobuf all come through here, so they follow the same rules.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::card::CardKey;
use super::machines::Machines;
use super::{Action, Event, Ping, Record, Rejection, Tap};
use crate::base::geo::{Datum, LatLon};
use crate::base::ids::{DeviceId, without_decimal_zero};
use crate::base::time::Time;
use crate::formats::table::times::{BadTime, TimeReader};
use crate::formats::table::{Column, fold, is_missing, number, optional, required};

/// Ids are kept for as long as their vehicle or trip, so their size has a bound.
const MAX_ID_BYTES: usize = 256;
/// A higher speed is a device's code for "unknown".
const MAX_SPEED_MPS: f64 = 200.0;
/// More riders than this on one tap is an amount of money in the wrong column.
const MAX_RIDERS: f64 = 100.0;

/// TIDES `vehicle_locations` first, then flattened GTFS-Realtime, then what AVL exports use.
pub const PING_COLUMNS: [Column; 9] = [
    required(&[
        "vehicle_id",
        "vehicle.vehicle.id",
        "vehicle",
        "vid",
        "bus_id",
        "vehicle_ref",
        "vehicle_number",
        "vehicle.vehicle.label",
        "vehicle_label",
    ]),
    required(&[
        "event_timestamp",
        "vehicle.timestamp",
        "timestamp",
        "recorded_at_time",
        "datetime",
        "gps_time",
        "time",
        "feed_timestamp",
    ]),
    required(&["latitude", "vehicle.position.latitude", "position.latitude", "lat"]),
    required(&["longitude", "vehicle.position.longitude", "position.longitude", "lon", "lng", "long"]),
    optional(&["speed", "vehicle.position.speed", "position.speed", "speed_mps"]),
    optional(&["heading", "vehicle.position.bearing", "position.bearing", "bearing"]),
    optional(&[
        "trip_id_scheduled",
        "vehicle.trip.trip_id",
        "trip.trip_id",
        "trip_id",
        "trip_id_performed",
        "trip",
    ]),
    optional(&["route_id", "vehicle.trip.route_id", "trip.route_id", "route", "route_short_name", "line"]),
    optional(&["feed_timestamp", "header.timestamp"]),
];

/// TIDES `fare_transactions` first.
pub const TAP_COLUMNS: [Column; 8] = [
    optional(&["transaction_id", "txn_id", "tap_id"]),
    required(&["event_timestamp", "timestamp", "transaction_time", "tap_time", "datetime", "time"]),
    optional(&["fare_action", "action"]),
    optional(&["token_id", "card_id", "card_no", "card_number", "card"]),
    optional(&["vehicle_id", "vehicle", "bus_id"]),
    optional(&["device_id", "machine_id", "machine", "device"]),
    optional(&["stop_id", "stop"]),
    optional(&["num_riders", "riders"]),
];

/// A value is one field as its format gives it.
#[derive(Clone, Copy, Debug, Default)]
pub enum Value<'a> {
    #[default]
    Missing,
    Text(&'a str),
    Number(f64),
}

impl<'a> Value<'a> {
    fn number(self) -> Option<f64> {
        match self {
            Self::Missing => None,
            Self::Text(text) => number(text),
            Self::Number(value) => value.is_finite().then_some(value),
        }
    }

    fn text(self) -> Option<&'a str> {
        match self {
            Self::Text(text) if !is_missing(text) => Some(without_decimal_zero(text)),
            _ => None,
        }
    }

    fn id<T: From<&'a str>>(self) -> Result<Option<T>, Rejection> {
        match self.text() {
            Some(text) if text.len() > MAX_ID_BYTES => Err(Rejection::Oversized),
            text => Ok(text.map(T::from)),
        }
    }
}

/// A reader holds the settings that turn one source's fields into events.
#[derive(Clone)]
pub struct Reader {
    pub times: TimeReader,
    pub datum: Datum,
    pub card_key: CardKey,
    pub machines: Arc<Machines>,
    /// The agency's own fare actions, by folded name.
    pub actions: BTreeMap<String, Action>,
}

impl Reader {
    fn time(&mut self, value: Value) -> Result<Time, Rejection> {
        match value {
            Value::Missing => Err(Rejection::BadTime),
            Value::Number(number) => Time::from_unix(number).ok_or(Rejection::BadTime),
            Value::Text(text) => self.times.read(text).map_err(|bad| match bad {
                BadTime::Unreadable => Rejection::BadTime,
                BadTime::Ambiguous => Rejection::AmbiguousDate,
            }),
        }
    }

    /// The values are in the order of [`PING_COLUMNS`].
    pub fn ping(&mut self, values: [Value; 9]) -> Record {
        let [vehicle, time, latitude, longitude, speed, heading, trip, route, feed_time] = values;
        let vehicle = vehicle.id()?.ok_or(Rejection::NoVehicle)?;
        let has_own_time = time.number().map_or(time.text().is_some(), |number| number != 0.0);
        let time = self.time(if has_own_time { time } else { feed_time })?;
        let position = LatLon {
            latitude: latitude.number().ok_or(Rejection::NoPosition)?,
            longitude: longitude.number().ok_or(Rejection::NoPosition)?,
        };
        let speed_mps = speed.number().filter(|speed| (0.0..MAX_SPEED_MPS).contains(speed));
        let heading_degrees = heading.number().filter(|degrees| (0.0..=360.0).contains(degrees));
        Ok(Event::Ping(Ping {
            vehicle,
            time,
            // An impossible position is left as it came, for the engine to say what is wrong with it.
            position: if position.is_real() { self.datum.to_wgs84(position) } else { position },
            speed_mps: speed_mps.map(|speed| speed as f32),
            heading_degrees: heading_degrees.map(|degrees| degrees as f32),
            trip: trip.id()?,
            route: route.id()?,
        }))
    }

    /// The values are in the order of [`TAP_COLUMNS`].
    pub fn tap(&mut self, values: [Value; 8]) -> Record {
        let [id, time, action, card, vehicle, device, stop, riders] = values;
        let time = self.time(time)?;
        let action = action.text().map_or(Action::Enter, |name| self.action(name));
        let riders = riders.number().unwrap_or(1.0).round();
        if action == Action::Other || !(1.0..=MAX_RIDERS).contains(&riders) {
            return Err(Rejection::NotABoarding);
        }
        let device: Option<DeviceId> = device.id()?;
        let fitted_to = || self.machines.vehicle(device.as_deref()?, time).cloned();
        // Cash riders often share a card number of zeros, and must not be chained to each other.
        let card = card.text().filter(|card| card.bytes().any(|byte| byte != b'0'));
        Ok(Event::Tap(Tap {
            id: id.id()?,
            time,
            action,
            card: card.map(|card| self.card_key.pseudonym(card)),
            vehicle: vehicle.id()?.or_else(fitted_to),
            stop: stop.id()?,
            device,
            riders: riders as u16,
        }))
    }

    fn action(&self, name: &str) -> Action {
        let name = fold(name);
        if let Some(&action) = self.actions.get(&name) {
            return action;
        }
        match name.as_str() {
            "enter" | "transferentrance" | "entry" | "board" | "boarding" | "tapin" | "tapon"
            | "transfer" => Action::Enter,
            "exit" | "transferexit" | "alight" | "tapout" | "tapoff" => Action::Exit,
            _ => Action::Other,
        }
    }
}
