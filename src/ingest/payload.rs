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

#[derive(Clone)]
pub struct Decoder {
    pub stream: Stream,
    pub reader: Reader,
    format: Option<Format>,
    /// From a JSON key, as given or folded, to its column and its rank among that column's names.
    keys: FxHashMap<String, (usize, usize)>,
}

fn keys(columns: &[Column], mapped: &BTreeMap<String, String>) -> FxHashMap<String, (usize, usize)> {
    let mut keys = FxHashMap::default();
    for (index, column) in columns.iter().enumerate().rev() {
        let names = mapped.get(column.names[0]).map_or_else(|| column.names.to_vec(), |name| vec![name]);
        for (rank, name) in names.into_iter().enumerate() {
            keys.extend([(name.to_owned(), (index, rank)), (fold(name), (index, rank))]);
        }
    }
    keys
}

impl Decoder {
    pub fn new(stream: Stream, feed: &Feed, reader: Reader) -> Self {
        let columns =
            if stream == Stream::Positions { PING_COLUMNS.as_slice() } else { TAP_COLUMNS.as_slice() };
        Self { stream, reader, format: feed.format, keys: keys(columns, &feed.columns) }
    }

    /// Adds a record for each thing in the message, or one rejection if it cannot be read at all.
    pub fn decode(&mut self, bytes: &[u8], records: &mut Vec<Record>) {
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii();
        let may_be = |format: Format| self.format.is_none_or(|set| set == format);
        // A protobuf's first byte can be a line feed, so its end must look like JSON too.
        let is_json = matches!(text, [b'{', .., b'}'] | [b'[', .., b']']);
        let (is_realtime, is_ours) =
            (self.stream == Stream::Positions && may_be(Format::GtfsRealtime), may_be(Format::Protobuf));
        let decoded = if bytes.len() > MAX_MESSAGE_BYTES || (is_json && bytes.len() > MAX_JSON_BYTES) {
            Err(Rejection::Oversized)
        } else {
            let mut done = if is_json && may_be(Format::Json) { self.json(text, records) } else { None };
            done = done.or_else(|| is_realtime.then(|| self.realtime(bytes, records)).flatten());
            done.or_else(|| is_ours.then(|| self.protobuf(bytes, records)).flatten())
                .ok_or(Rejection::Malformed)
        };
        records.extend(decoded.err().map(Err));
    }

    fn json(&mut self, text: &[u8], records: &mut Vec<Record>) -> Option<()> {
        match serde_json::from_slice(text).ok()? {
            Json::Array(items) => records.extend(items.iter().map(|item| self.json_record(item))),
            item => records.push(self.json_record(&item)),
        }
        Some(())
    }

    fn json_record(&mut self, item: &Json) -> Record {
        let mut found: [(usize, Cow<str>); PING_COLUMNS.len()] =
            std::array::from_fn(|_| (usize::MAX, Cow::Borrowed("")));
        for (key, value) in item.as_object().ok_or(Rejection::Malformed)? {
            let place = self.keys.get(key).or_else(|| self.keys.get(&fold(key)));
            if let Some(&(column, rank)) = place.filter(|&&(column, rank)| rank < found[column].0) {
                match value {
                    Json::String(text) => found[column] = (rank, text.trim().into()),
                    Json::Number(number) => found[column] = (rank, number.to_string().into()),
                    _ => {}
                }
            }
        }
        match self.stream {
            Stream::Positions => {
                self.reader.ping(std::array::from_fn(|column| Value::Text(&found[column].1)))
            }
            Stream::Taps => self.reader.tap(std::array::from_fn(|column| Value::Text(&found[column].1))),
        }
    }

    /// `None` unless the bytes are a GTFS-Realtime message.
    pub fn realtime(&mut self, bytes: &[u8], records: &mut Vec<Record>) -> Option<()> {
        let message = FeedMessage::decode(bytes).ok()?;
        let header = message.header.filter(|header| header.gtfs_realtime_version.is_some())?;
        let present = message.entity.iter().filter(|entity| entity.is_deleted != Some(true));
        records.extend(present.filter_map(|entity| self.realtime_record(entity, header.timestamp)));
        Some(())
    }

    fn realtime_record(&mut self, entity: &FeedEntity, feed_secs: Option<u64>) -> Option<Record> {
        fn text(bytes: Option<&Vec<u8>>) -> Option<Cow<'_, str>> {
            bytes.filter(|bytes| !bytes.is_empty()).map(|bytes| String::from_utf8_lossy(bytes))
        }
        let report = entity.vehicle.as_ref()?;
        let (vehicle, trip, position) =
            (report.vehicle.as_ref(), report.trip.as_ref(), report.position.unwrap_or_default());
        let id = vehicle
            .and_then(|vehicle| text(vehicle.id.as_ref()).or(text(vehicle.label.as_ref())))
            .or(text(entity.id.as_ref()));
        let ids = [
            id,
            trip.and_then(|trip| text(trip.trip_id.as_ref())),
            trip.and_then(|trip| text(trip.route_id.as_ref())),
        ];
        let [id, trip, route] = ids.each_ref().map(|id| id.as_deref().map_or(Value::Missing, Value::Text));
        let [time, feed_time] =
            [report.timestamp, feed_secs].map(|secs| number(secs.map(|secs| secs as f64)));
        let [latitude, longitude, speed, heading] =
            [position.latitude, position.longitude, position.speed, position.bearing].map(number);
        Some(self.reader.ping([id, time, latitude, longitude, speed, heading, trip, route, feed_time]))
    }

    fn protobuf(&mut self, bytes: &[u8], records: &mut Vec<Record>) -> Option<()> {
        records.push(match self.stream {
            Stream::Positions => self.location(
                &VehicleLocation::decode(bytes).ok().filter(|ours| *ours != VehicleLocation::default())?,
            ),
            Stream::Taps => self.transaction(
                &FareTransaction::decode(bytes).ok().filter(|ours| *ours != FareTransaction::default())?,
            ),
        });
        Some(())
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

fn number(value: Option<impl Into<f64>>) -> Value<'static> {
    value.map_or(Value::Missing, |value| Value::Number(value.into()))
}

fn millis(timestamp: Option<prost_types::Timestamp>) -> Value<'static> {
    number(timestamp.map(|timestamp| timestamp.seconds as f64 * 1e3 + f64::from(timestamp.nanos) / 1e6))
}
