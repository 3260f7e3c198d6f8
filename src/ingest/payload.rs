//! Decodes one message of a stream: TIDES JSON, our protobuf, or GTFS-Realtime.

use std::borrow::Cow;
use std::collections::BTreeMap;

use prost::Message;
use rustc_hash::FxHashMap;
use serde_json::Value as Json;

use crate::config::{Feed, Format};
use crate::event::fields::{PING_COLUMNS, Reader, TAP_COLUMNS, Value};
use crate::event::{Record, Rejection, Stream};
use crate::formats::gtfs_realtime::{FeedEntity, FeedMessage};
use crate::formats::table::{Column, fold};
use crate::proto::v1::{FareAction, FareTransaction, VehicleLocation};

/// A GTFS-Realtime message of 100,000 vehicles is about half of this.
pub const MAX_MESSAGE_BYTES: usize = 32 << 20;
/// JSON takes many times its size to parse.
const MAX_JSON_BYTES: usize = 4 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A decoder turns the messages of one stream into records.
#[derive(Clone)]
pub struct Decoder {
    pub stream: Stream,
    pub reader: Reader,
    /// If this is absent, each format is tried in turn.
    format: Option<Format>,
    /// Each JSON key that is read, both as given and folded.
    json_keys: FxHashMap<String, JsonKey>,
}

/// A JSON key is one of the names that a column can go by.
#[derive(Clone, Copy)]
struct JsonKey {
    column: usize,
    /// If a record has several of a column's names, the one of lowest rank is read.
    rank: usize,
}

fn json_keys(columns: &[Column], mapped: &BTreeMap<String, String>) -> FxHashMap<String, JsonKey> {
    let mut keys = FxHashMap::default();
    // In reverse, so that the earlier column gets a name that two share.
    for (index, column) in columns.iter().enumerate().rev() {
        let names = match mapped.get(column.names[0]) {
            Some(name) => vec![name.as_str()],
            None => column.names.to_vec(),
        };
        for (rank, name) in names.into_iter().enumerate() {
            let key = JsonKey { column: index, rank };
            keys.insert(name.to_owned(), key);
            keys.insert(fold(name), key);
        }
    }
    keys
}

impl Decoder {
    pub fn new(stream: Stream, feed: &Feed, reader: Reader) -> Self {
        let columns =
            if stream == Stream::Positions { PING_COLUMNS.as_slice() } else { TAP_COLUMNS.as_slice() };
        Self { stream, reader, format: feed.format, json_keys: json_keys(columns, &feed.columns) }
    }

    /// Adds a record for each thing in the message, or one rejection if it cannot be read at all.
    pub fn decode(&mut self, bytes: &[u8], records: &mut Vec<Record>) {
        let text = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii();
        // A protobuf's first byte can be a line feed, so its end must look like JSON too.
        let is_json = matches!(text, [b'{', .., b'}'] | [b'[', .., b']']);
        if bytes.len() > MAX_MESSAGE_BYTES || (is_json && bytes.len() > MAX_JSON_BYTES) {
            records.push(Err(Rejection::Oversized));
            return;
        }
        if is_json && self.may_be(Format::Json) && self.json(text, records).is_some() {
            return;
        }
        if self.may_be(Format::GtfsRealtime) && self.realtime(bytes, records).is_some() {
            return;
        }
        if self.may_be(Format::Protobuf)
            && let Some(record) = self.protobuf(bytes)
        {
            records.push(record);
            return;
        }
        records.push(Err(Rejection::Malformed));
    }

    fn may_be(&self, format: Format) -> bool {
        if format == Format::GtfsRealtime && self.stream != Stream::Positions {
            return false;
        }
        self.format.is_none_or(|configured| configured == format)
    }

    /// Adds a record for each object, or returns `None` if the text is not JSON.
    fn json(&mut self, text: &[u8], records: &mut Vec<Record>) -> Option<()> {
        match serde_json::from_slice(text).ok()? {
            Json::Array(items) => records.extend(items.iter().map(|item| self.json_record(item))),
            item => records.push(self.json_record(&item)),
        }
        Some(())
    }

    fn json_record(&mut self, item: &Json) -> Record {
        // A ping has more columns than a tap, so these have room for either.
        let mut texts: [Cow<str>; PING_COLUMNS.len()] = Default::default();
        let mut ranks = [usize::MAX; PING_COLUMNS.len()];
        for (name, value) in item.as_object().ok_or(Rejection::Malformed)? {
            let key = self.json_keys.get(name).or_else(|| self.json_keys.get(&fold(name)));
            let Some(&JsonKey { column, rank }) = key else { continue };
            if rank >= ranks[column] {
                continue;
            }
            texts[column] = match value {
                Json::String(text) => text.trim().into(),
                Json::Number(number) => number.to_string().into(),
                _ => continue,
            };
            ranks[column] = rank;
        }
        let value = |column: usize| Value::Text(&texts[column]);
        match self.stream {
            Stream::Positions => self.reader.ping(std::array::from_fn(value)),
            Stream::Taps => self.reader.tap(std::array::from_fn(value)),
        }
    }

    /// Adds a record for each vehicle, or returns `None` if the bytes are not a GTFS-Realtime message.
    pub fn realtime(&mut self, bytes: &[u8], records: &mut Vec<Record>) -> Option<()> {
        let message = FeedMessage::decode(bytes).ok()?;
        let header = message.header.filter(|header| header.gtfs_realtime_version.is_some())?;
        let present = message.entity.iter().filter(|entity| entity.is_deleted != Some(true));
        records.extend(present.filter_map(|entity| self.realtime_record(entity, header.timestamp)));
        Some(())
    }

    fn realtime_record(&mut self, entity: &FeedEntity, feed_secs: Option<u64>) -> Option<Record> {
        let report = entity.vehicle.as_ref()?;
        let vehicle = report.vehicle.as_ref();
        let vehicle_id = vehicle
            .and_then(|vehicle| id_text(vehicle.id.as_deref()).or(id_text(vehicle.label.as_deref())))
            .or(id_text(entity.id.as_deref()));
        let trip = report.trip.as_ref();
        let trip_id = trip.and_then(|trip| id_text(trip.trip_id.as_deref()));
        let route_id = trip.and_then(|trip| id_text(trip.route_id.as_deref()));
        let position = report.position.unwrap_or_default();
        Some(self.reader.ping([
            text(vehicle_id.as_deref()),
            number(report.timestamp.map(|secs| secs as f64)),
            number(position.latitude),
            number(position.longitude),
            number(position.speed),
            number(position.bearing),
            text(trip_id.as_deref()),
            text(route_id.as_deref()),
            number(feed_secs.map(|secs| secs as f64)),
        ]))
    }

    /// Returns `None` unless the bytes are one of our own messages.
    fn protobuf(&mut self, bytes: &[u8]) -> Option<Record> {
        Some(match self.stream {
            Stream::Positions => self.location(&decode_non_empty(bytes)?),
            Stream::Taps => self.transaction(&decode_non_empty(bytes)?),
        })
    }

    pub fn location(&mut self, ping: &VehicleLocation) -> Record {
        self.reader.ping([
            Value::Text(&ping.vehicle_id),
            millis(ping.event_timestamp),
            Value::Number(ping.latitude),
            Value::Number(ping.longitude),
            number(ping.speed_mps),
            number(ping.heading_degrees),
            Value::Text(&ping.trip_id_scheduled),
            Value::Text(&ping.route_id),
            Value::Missing,
        ])
    }

    pub fn transaction(&mut self, tap: &FareTransaction) -> Record {
        let action = match FareAction::try_from(tap.fare_action) {
            Ok(FareAction::Unspecified | FareAction::Enter) => "enter",
            Ok(FareAction::Exit) => "exit",
            Ok(FareAction::Other) | Err(_) => "other",
        };
        self.reader.tap([
            Value::Text(&tap.transaction_id),
            millis(tap.event_timestamp),
            Value::Text(action),
            Value::Text(&tap.token_id),
            Value::Text(&tap.vehicle_id),
            Value::Text(&tap.device_id),
            Value::Text(&tap.stop_id),
            number(tap.num_riders),
        ])
    }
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
