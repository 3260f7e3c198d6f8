//! Decodes one message of a stream: JSON, our protobuf, GTFS-Realtime or SIRI-VM.

use std::borrow::Cow;

use prost::Message;
use serde_json::Value as Json;

use super::framing::{after_message_indexes, after_registry_header, seems_avro};
use super::json::{JsonKeys, RealtimeJson};
use crate::config::{Feed, Format};
use crate::event::columns::{PingFields, SignalEventFields, TapFields, Value};
use crate::event::fields::Reader;
use crate::event::{Record, Rejection, Stream};
use crate::formats::gtfs_realtime::{FeedOutline, PositionEntity, PositionsFeed};
use crate::formats::siri::Delivery;
use crate::proto::v1::{FareAction, FareTransaction, SignalEvent, VehicleLocation};

/// A GTFS-Realtime message of 100,000 vehicles is about half of this.
pub const MAX_MESSAGE_BYTES: usize = 32 << 20;
/// JSON takes many times its size to parse.
const MAX_JSON_BYTES: usize = 4 << 20;
/// SIRI is wordy, so it may be larger, but may not hold more values than this.
const MAX_SIRI_JSON_VALUES: usize = 1_000_000;
/// A vehicle that says nothing takes a few bytes in a message, and hundreds in memory.
const MAX_VEHICLES: usize = 200_000;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A decoder turns the messages of one stream into records.
#[derive(Clone)]
pub struct Decoder {
    pub stream: Stream,
    pub reader: Reader,
    /// If this is absent, each format is tried in turn.
    format: Option<Format>,
    json_keys: JsonKeys,
    /// A feed that has had vehicles may also have trip updates, and only those at night.
    has_had_vehicles: bool,
}

impl Decoder {
    pub fn new(stream: Stream, feed: &Feed, reader: Reader) -> Self {
        let json_keys = JsonKeys::new(stream, &feed.columns);
        Self { stream, reader, format: feed.format, json_keys, has_had_vehicles: false }
    }

    /// Adds a record for each thing in the message, or one rejection if it cannot be read at all.
    pub fn decode(&mut self, payload: &[u8], records: &mut Vec<Record>) {
        let framed = after_registry_header(payload);
        let bytes = framed.unwrap_or(payload);
        let text = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii();
        // A protobuf's first byte can be a line feed, so its end must look like JSON too.
        let is_json = matches!(text, [b'{', .., b'}'] | [b'[', .., b']']);
        if bytes.len() > MAX_MESSAGE_BYTES || (is_json && is_too_much_json(text)) {
            records.push(Err(Rejection::Oversized));
            return;
        }
        let may_be_json =
            [Format::Json, Format::GtfsRealtime, Format::Siri].into_iter().any(|format| self.may_be(format));
        if is_json && may_be_json && self.json(text, records).is_some() {
            return;
        }
        if self.may_be(Format::Siri)
            && let [b'<', .., b'>'] = text
            && let Some(delivery) = Delivery::from_xml(&String::from_utf8_lossy(text), MAX_VEHICLES)
        {
            return self.siri(&delivery, records);
        }
        let message = if framed.is_some() { after_message_indexes(bytes).unwrap_or_default() } else { bytes };
        if self.may_be(Format::GtfsRealtime) && self.realtime(message, records).is_some() {
            return;
        }
        if self.may_be(Format::Protobuf)
            && let Some(record) = self.protobuf(message)
        {
            records.push(record);
            return;
        }
        records.push(Err(if seems_avro(payload) { Rejection::Avro } else { Rejection::Malformed }));
    }

    /// Decodes the value of a Kafka record, which a tombstone lacks.
    pub fn decode_value(&mut self, payload: Option<&[u8]>) -> Vec<Record> {
        let Some(payload) = payload else { return vec![Err(Rejection::Tombstone)] };
        // Most messages hold one record, and many wait in a backlog.
        let mut records = Vec::with_capacity(1);
        self.decode(payload, &mut records);
        records
    }

    fn may_be(&self, format: Format) -> bool {
        if matches!(format, Format::GtfsRealtime | Format::Siri) && self.stream != Stream::Positions {
            return false;
        }
        self.format.is_none_or(|configured| configured == format)
    }

    /// Adds a record for each object, or returns `None` if the text is not JSON.
    fn json(&mut self, text: &[u8], records: &mut Vec<Record>) -> Option<()> {
        // Checking the encoding once is quicker than checking it for each string.
        let json: Json = serde_json::from_str(std::str::from_utf8(text).ok()?).ok()?;
        if self.stream == Stream::Positions
            && let Some(delivery) = Delivery::from_json(&json)
        {
            self.siri(&delivery, records);
        } else if self.stream == Stream::Positions
            && let Some(feed) = RealtimeJson::of(&json)
        {
            let vehicles = feed.vehicles().map(|entity| self.json_record(entity, feed.timestamp)).collect();
            self.add_vehicles(vehicles, feed.has_trip_updates(), records);
        } else if let Json::Array(items) = &json {
            records.extend(items.iter().map(|item| self.json_record(item, None)));
        } else {
            records.push(self.json_record(&json, None));
        }
        Some(())
    }

    fn siri(&mut self, delivery: &Delivery, records: &mut Vec<Record>) {
        match delivery.activities.len() {
            0 if delivery.has_error => records.push(Err(Rejection::Malformed)),
            0 if !delivery.monitors_vehicles => records.push(Err(Rejection::NotPositions)),
            count if count > MAX_VEHICLES => records.push(Err(Rejection::Oversized)),
            _ => records.extend(delivery.activities.iter().map(|activity| self.json_record(activity, None))),
        }
    }

    fn json_record(&mut self, item: &Json, feed_time: Option<&Json>) -> Record {
        let texts = self.json_keys.texts(item, feed_time).ok_or(Rejection::Malformed)?;
        let value = |column: usize| Value::Text(&texts[column]);
        match self.stream {
            Stream::Positions => self.reader.ping(PingFields::from(std::array::from_fn(value))),
            Stream::Taps => self.reader.tap(TapFields::from(std::array::from_fn(value))),
            Stream::SignalEvents => {
                self.reader.signal_event(SignalEventFields::from(std::array::from_fn(value)))
            }
        }
    }

    fn add_vehicles(&mut self, vehicles: Vec<Record>, has_trip_updates: bool, records: &mut Vec<Record>) {
        self.has_had_vehicles |= !vehicles.is_empty();
        if has_trip_updates && !self.has_had_vehicles {
            records.push(Err(Rejection::NotPositions));
        }
        records.extend(vehicles);
    }

    /// Adds a record for each vehicle, or returns `None` if the bytes are not a GTFS-Realtime message.
    pub fn realtime(&mut self, bytes: &[u8], records: &mut Vec<Record>) -> Option<()> {
        let outline = FeedOutline::decode(bytes).ok()?;
        let header = outline.header.filter(|header| header.gtfs_realtime_version.is_some())?;
        if outline.entity.len() > MAX_VEHICLES {
            records.push(Err(Rejection::Oversized));
            return Some(());
        }
        let message = PositionsFeed::decode(bytes).ok()?;
        let present = message.entity.iter().filter(|entity| entity.is_deleted != Some(true));
        let vehicles = present.filter_map(|entity| self.realtime_record(entity, header.timestamp)).collect();
        self.add_vehicles(
            vehicles,
            message.entity.iter().any(|entity| entity.trip_update.is_some()),
            records,
        );
        Some(())
    }

    fn realtime_record(&mut self, entity: &PositionEntity, feed_secs: Option<u64>) -> Option<Record> {
        let report = entity.vehicle.as_ref()?;
        let vehicle = report.vehicle.as_ref();
        let label = vehicle.and_then(|vehicle| id_text(vehicle.label.as_deref()));
        let vehicle_id = vehicle
            .and_then(|vehicle| id_text(vehicle.id.as_deref()))
            .or_else(|| id_text(entity.id.as_deref()))
            .or_else(|| label.clone());
        let trip = report.trip.as_ref();
        let trip_id = trip.and_then(|trip| id_text(trip.trip_id.as_deref()));
        let route_id = trip.and_then(|trip| id_text(trip.route_id.as_deref()));
        let start_time = trip.and_then(|trip| id_text(trip.start_time.as_deref()));
        let start_date = trip.and_then(|trip| id_text(trip.start_date.as_deref()));
        let position = report.position.unwrap_or_default();
        Some(self.reader.ping(PingFields {
            vehicle: text(vehicle_id.as_deref()),
            label: text(label.as_deref()),
            time: number(report.timestamp.map(|secs| secs as f64)),
            latitude: number(position.latitude),
            longitude: number(position.longitude),
            speed: number(position.speed),
            heading: number(position.bearing),
            trip: text(trip_id.as_deref()),
            route: text(route_id.as_deref()),
            feed_time: number(feed_secs.map(|secs| secs as f64)),
            relationship: number(trip.and_then(|trip| trip.schedule_relationship)),
            occupancy_percent: number(report.occupancy_percentage),
            occupancy_status: number(report.occupancy_status),
            start_time: text(start_time.as_deref()),
            start_date: text(start_date.as_deref()),
            direction: number(trip.and_then(|trip| trip.direction_id)),
            ..PingFields::default()
        }))
    }

    /// Returns `None` unless the bytes are one of our own messages.
    fn protobuf(&mut self, bytes: &[u8]) -> Option<Record> {
        Some(match self.stream {
            Stream::Positions => self.location(&decode_non_empty(bytes)?),
            Stream::Taps => self.transaction(&decode_non_empty(bytes)?),
            Stream::SignalEvents => self.signal_event(&decode_non_empty(bytes)?),
        })
    }

    pub fn location(&mut self, ping: &VehicleLocation) -> Record {
        self.reader.ping(PingFields {
            vehicle: Value::Text(&ping.vehicle_id),
            label: Value::Text(&ping.vehicle_label),
            time: millis(ping.event_timestamp),
            latitude: Value::Number(ping.latitude),
            longitude: Value::Number(ping.longitude),
            speed: number(ping.speed_mps),
            heading: number(ping.heading_degrees),
            trip: Value::Text(&ping.trip_id_scheduled),
            route: Value::Text(&ping.route_id),
            ..PingFields::default()
        })
    }

    pub fn signal_event(&mut self, event: &SignalEvent) -> Record {
        self.reader.signal_event(SignalEventFields {
            signal: Value::Text(&event.signal_id),
            time: millis(event.event_timestamp),
            code: Value::Number(event.event_code.into()),
            parameter: Value::Number(event.event_param.into()),
        })
    }

    pub fn transaction(&mut self, tap: &FareTransaction) -> Record {
        let action = match FareAction::try_from(tap.fare_action) {
            Ok(FareAction::Unspecified | FareAction::Enter) => "enter",
            Ok(FareAction::Exit) => "exit",
            Ok(FareAction::Other) | Err(_) => "other",
        };
        self.reader.tap(TapFields {
            id: Value::Text(&tap.transaction_id),
            time: millis(tap.event_timestamp),
            action: Value::Text(action),
            card: Value::Text(&tap.token_id),
            vehicle: Value::Text(&tap.vehicle_id),
            device: Value::Text(&tap.device_id),
            stop: Value::Text(&tap.stop_id),
            riders: number(tap.num_riders),
            date: Value::Missing,
            trip: Value::Text(&tap.trip_id_scheduled),
        })
    }
}

/// Returns why a message is unreadable, if it gave no event and has a fault that a healthy feed would not.
pub fn unreadable_reason(records: &[Record]) -> Option<Rejection> {
    if records.iter().any(Result::is_ok) {
        return None;
    }
    let mut faults = records.iter().filter_map(|record| record.as_ref().err().copied());
    faults.find(|fault| !fault.is_ordinary() && *fault != Rejection::NoPosition)
}

fn is_too_much_json(text: &[u8]) -> bool {
    let is_siri = || text.iter().filter(|byte| byte.is_ascii_alphabetic()).take(4).eq(b"Siri");
    let values = || memchr::memchr3_iter(b',', b'{', b'[', text).count();
    text.len() > MAX_JSON_BYTES && !(is_siri() && values() <= MAX_SIRI_JSON_VALUES)
}

/// Protobuf skips unknown fields, so a message of another type can decode as an empty one.
fn decode_non_empty<M: Message + Default + PartialEq>(bytes: &[u8]) -> Option<M> {
    M::decode(bytes).ok().filter(|message| *message != M::default())
}

fn id_text(bytes: Option<&[u8]>) -> Option<Cow<'_, str>> {
    bytes.filter(|bytes| !bytes.is_empty()).map(String::from_utf8_lossy)
}

fn text(value: Option<&str>) -> Value<'_> {
    value.map_or(Value::Missing, Value::Text)
}

fn number(value: Option<impl Into<f64>>) -> Value<'static> {
    value.map_or(Value::Missing, |value| Value::Number(value.into()))
}

fn millis(timestamp: Option<prost_types::Timestamp>) -> Value<'static> {
    number(timestamp.map(|timestamp| timestamp.seconds as f64 * 1e3 + f64::from(timestamp.nanos) / 1e6))
}
