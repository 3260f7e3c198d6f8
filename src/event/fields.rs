//! Makes events of named fields. Files, JSON and protobuf all come through here, so they follow the same rules.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::card::CardKey;
use super::columns::{PingFields, SignalEventFields, TapFields, Value};
use super::journey::{Journey, Start};
use super::machines::Machines;
use super::rounding::Rounding;
use super::{Action, Event, Ping, Record, Rejection, SignalEvent, Tap};
use crate::base::geo::{Datum, LatLon};
use crate::base::ids::{DeviceId, VehicleId, VehicleLabel};
use crate::base::time::Time;
use crate::formats::table::dates::BadTime;
use crate::formats::table::fold;
use crate::formats::table::times::{TimeReader, service_secs};

/// Ids are kept for as long as their vehicle or trip, so their size has a bound.
const MAX_ID_BYTES: usize = 256;
/// A higher speed is a device's code for "unknown".
const MAX_SPEED_MPS: f64 = 200.0;
/// More riders than this on one tap is an amount of money in the wrong column.
const MAX_RIDERS: f64 = 100.0;
/// GTFS-Realtime allows a load above the vehicle's capacity, but a higher figure than this is a code for "unknown".
const MAX_OCCUPANCY_PERCENT: f64 = 200.0;
/// The values of `OccupancyStatus` from 0 up, each with the share of a bus's capacity that it is taken to mean.
const OCCUPANCIES: [(&str, f64); 6] = [
    ("empty", 0.0),
    ("manyseatsavailable", 0.2),
    ("fewseatsavailable", 0.45),
    ("standingroomonly", 0.65),
    ("crushedstandingroomonly", 0.9),
    ("full", 1.0),
];
const SIRI_OCCUPANCIES: [(&str, f64); 2] = [("seatsavailable", 0.3), ("standingavailable", 0.65)];
/// The values of a trip's `ScheduleRelationship` that say that it does not run.
const REMOVED_TRIPS: [(&str, f64); 2] = [("canceled", 3.0), ("deleted", 7.0)];

/// A reader holds the settings that turn one source's fields into events.
#[derive(Clone)]
pub struct Reader {
    pub times: TimeReader,
    pub datum: Datum,
    pub card_key: CardKey,
    pub machines: Arc<Machines>,
    /// The agency's own fare actions, by folded name.
    pub actions: BTreeMap<String, Action>,
    pub rounding: Rounding,
}

impl Reader {
    fn time(&mut self, value: Value, date: Value) -> Result<Time, Rejection> {
        let time = match value {
            Value::Missing => Err(Rejection::BadTime),
            Value::Number(number) => Time::from_unix(number).ok_or(Rejection::BadTime),
            Value::Text(text) => self.times.read_parts(text, date.text()).map_err(|bad| match bad {
                BadTime::Unreadable => Rejection::BadTime,
                BadTime::Ambiguous => Rejection::AmbiguousDate,
                BadTime::Rounded => Rejection::Rounded,
            }),
        }?;
        self.rounding.note_time(time);
        Ok(time)
    }

    /// An id that a spreadsheet has rounded is as good as missing.
    fn id<'a, T: From<&'a str>>(
        &mut self,
        column: &'static str,
        value: Value<'a>,
    ) -> Result<Option<T>, Rejection> {
        match value.text() {
            Some(text) if text.len() > MAX_ID_BYTES => Err(Rejection::Oversized),
            Some(text) if self.rounding.note_id(column, text) => Ok(None),
            text => Ok(text.map(T::from)),
        }
    }

    fn vehicle(&mut self, value: Value) -> Result<Option<VehicleId>, Rejection> {
        let vehicle = self.id("vehicle_id", value)?;
        if vehicle.is_none() && value.text().is_some() { Err(Rejection::Rounded) } else { Ok(vehicle) }
    }

    pub fn ping(&mut self, fields: PingFields) -> Record {
        let PingFields { vehicle, time, latitude, longitude, speed, heading, trip, route, feed_time, .. } =
            fields;
        let vehicle = if vehicle.text().is_some() { vehicle } else { fields.entity };
        let vehicle = self.vehicle(vehicle)?.ok_or(Rejection::NoVehicle)?;
        let has_own_time = time.number().map_or(time.text().is_some(), |number| number != 0.0);
        let time = self.time(if has_own_time { time } else { feed_time }, fields.date)?;
        let position = LatLon {
            latitude: latitude.number().ok_or(Rejection::NoPosition)?,
            longitude: longitude.number().ok_or(Rejection::NoPosition)?,
        };
        let speed_mps = speed.number().filter(|speed| (0.0..MAX_SPEED_MPS).contains(speed));
        let heading_degrees = heading.number().filter(|degrees| (0.0..=360.0).contains(degrees));
        let runs_a_trip = !is_removed(fields.relationship);
        let label = fields.label.text().filter(|&label| label.len() <= MAX_ID_BYTES && *label != *vehicle);
        Ok(Event::Ping(Ping {
            label: label.map(VehicleLabel::from),
            vehicle,
            time,
            // An impossible position is left as it came, for the engine to say what is wrong with it.
            position: if position.is_real() { self.datum.to_wgs84(position) } else { position },
            speed_mps: speed_mps.map(|speed| speed as f32),
            heading_degrees: heading_degrees.map(|degrees| degrees as f32),
            trip: if runs_a_trip { self.id("trip_id_scheduled", trip)? } else { None },
            journey: if runs_a_trip { self.journey(&fields)? } else { None },
            route: self.id("route_id", route)?,
            occupancy_share: occupancy_share(&fields).map(|share| share as f32),
            is_out_of_service: fields.trip_type.text().is_some_and(is_out_of_service),
        }))
    }

    fn journey(&mut self, fields: &PingFields) -> Result<Option<Box<Journey>>, Rejection> {
        let start = fields.start_time.text().and_then(|text| self.start(text, fields.start_date));
        let line_name = self.id("published_line_name", fields.line_name)?;
        if start.is_none() && line_name.is_none() {
            return Ok(None);
        }
        let direction = match (fields.direction.number(), fields.direction.text().map(fold).as_deref()) {
            (Some(0.0), _) | (_, Some("outbound")) => Some(0),
            (Some(1.0), _) | (_, Some("inbound")) => Some(1),
            _ => None,
        };
        let origin = self.id("origin_ref", fields.origin)?;
        Ok(Some(Box::new(Journey { start, direction, origin, line_name })))
    }

    fn start(&self, text: &str, date: Value) -> Option<Start> {
        // A copy is read with, so that what a start settles has no bearing on the times of the positions.
        let mut times = self.times.clone();
        let Some(secs) = service_secs(text) else { return times.read(text).ok().map(Start::At) };
        Some(Start::Clock { secs, date: date.text().and_then(|text| times.dates.date_of_day(text).ok()) })
    }

    pub fn tap(&mut self, fields: TapFields) -> Record {
        let TapFields { id, time, action, card, vehicle, device, stop, riders, date, trip } = fields;
        let time = self.time(time, date)?;
        let action = action.text().map_or(Action::Enter, |name| self.action(name));
        let riders = riders.number().unwrap_or(1.0).round();
        if action == Action::Other || !(1.0..=MAX_RIDERS).contains(&riders) {
            return Err(Rejection::NotABoarding);
        }
        let device: Option<DeviceId> = self.id("device_id", device)?;
        let vehicle =
            self.vehicle(vehicle)?.or_else(|| self.machines.vehicle(device.as_deref()?, time).cloned());
        // Cash riders often share a card number of zeros, and must not be chained to each other.
        let card = card.text().filter(|card| card.bytes().any(|byte| byte != b'0'));
        let card = card.filter(|card| !self.rounding.note_id("token_id", card));
        Ok(Event::Tap(Tap {
            id: self.id("transaction_id", id)?,
            time,
            action,
            card: card.map(|card| self.card_key.pseudonym(card)),
            trip: if vehicle.is_none() { self.id("trip_id_scheduled", trip)? } else { None },
            vehicle,
            stop: self.id("stop_id", stop)?,
            device,
            riders: riders as u16,
        }))
    }

    pub fn signal_event(&mut self, fields: SignalEventFields) -> Record {
        let code = |value: Value| {
            let whole = value.number().filter(|number| number.fract() == 0.0);
            whole.and_then(|number| u16::try_from(number as i64).ok()).ok_or(Rejection::Malformed)
        };
        let mut event = SignalEvent {
            signal: self.id("signal_id", fields.signal)?.ok_or(Rejection::UnknownSignal)?,
            time: self.time(fields.time, Value::Missing)?,
            code: code(fields.code)?,
            parameter: 0,
        };
        // A maker's own events have parameters such as -1, and only a request's channel is of use.
        if event.step().is_some() {
            event.parameter = code(fields.parameter)?;
        }
        Ok(Event::Signal(event))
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

fn is_removed(relationship: Value) -> bool {
    match (relationship.number(), relationship.text()) {
        (Some(code), _) => REMOVED_TRIPS.iter().any(|&(_, removed)| removed == code),
        (None, Some(name)) => REMOVED_TRIPS.iter().any(|(removed, _)| removed.eq_ignore_ascii_case(name)),
        (None, None) => false,
    }
}

/// By TIDES's `trip_type`. A bus on its layover is still on duty.
fn is_out_of_service(trip_type: &str) -> bool {
    let name = fold(trip_type);
    ["deadhead", "pullout", "pullin", "notinservice"].iter().any(|word| name.contains(word))
}

fn occupancy_share(fields: &PingFields) -> Option<f64> {
    let percent =
        fields.occupancy_percent.number().filter(|percent| (0.0..=MAX_OCCUPANCY_PERCENT).contains(percent));
    if let Some(percent) = percent {
        return Some(percent / 100.0);
    }
    let status = match fields.occupancy_status.number() {
        Some(code) if code >= 0.0 => OCCUPANCIES.get(code as usize),
        _ => {
            let name = fold(fields.occupancy_status.text()?);
            OCCUPANCIES.iter().chain(&SIRI_OCCUPANCIES).find(|(known, _)| *known == name)
        }
    };
    status.map(|&(_, share)| share)
}
