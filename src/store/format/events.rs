//! Waiting pings and taps, the counts of records, and how far the sources have been read, as they are stored.

use super::scalars::{Hash, Id, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::base::geo;
use crate::event::{self, offsets};

stored_types! {
    struct Ping for event::Ping {
        "vehicle" => vehicle: Id,
        "time" => time: Millis,
        "position" => position: LatLon,
        "speed_mps" => speed_mps: Option<f32>,
        "heading_degrees" => heading_degrees: Option<f32>,
        "trip" => trip: Option<Id>,
        "route" => route: Option<Id>,
        "occupancy_share" => occupancy_share: Option<f32>,
        "is_out_of_service" => is_out_of_service: Added<bool>,
        "label" => label: Option<Id>,
        unstored journey,
    }

    struct LatLon for geo::LatLon {
        "latitude" => latitude: f64,
        "longitude" => longitude: f64,
    }

    struct Tap for event::Tap {
        "id" => id: Option<Id>,
        "time" => time: Millis,
        "action" => action: Action,
        "card" => card: Option<Hash>,
        "vehicle" => vehicle: Option<Id>,
        "trip" => trip: Option<Id>,
        "device" => device: Option<Id>,
        "stop" => stop: Option<Id>,
        "riders" => riders: u16,
    }

    enum Action for event::Action {
        "enter" => Enter,
        "exit" => Exit,
        "other" => Other,
    }

    struct SourceOffsets for offsets::SourceOffsets {
        "files" => files: Vec<(FileSet, u64)>,
        "cursors" => cursors: Added<Map<(Stream, TopicPartition), Cursor>>,
    }

    enum Stream for event::Stream {
        "positions" => Positions,
        "taps" => Taps,
        "signal_events" => SignalEvents,
    }

    struct Cursor for offsets::Cursor {
        "next_offset" => next_offset: i64,
        "last_message" => last_message: Option<LastMessage>,
    }

    struct LastMessage for offsets::LastMessage {
        "offset" => offset: i64,
        "digest" => digest: Hash,
        "newest_stamp_millis" => newest_stamp_millis: i64,
    }

    struct TopicPartition for offsets::TopicPartition {
        "topic" => topic: String,
        "partition" => partition: i32,
    }

    struct FileSet for offsets::FileSet {
        "names" => names: Hash,
        "records" => records: u64,
        "contents" => contents: Option<Hash>,
    }

    struct Tally for event::Tally {
        "read" => read: u64,
        "used" => used: u64,
        "rejected" => rejected: Map<Rejection, u64>,
    }

    enum Rejection for event::Rejection {
        "malformed" => Malformed,
        "oversized" => Oversized,
        "no_vehicle" => NoVehicle,
        "bad_time" => BadTime,
        "ambiguous_date" => AmbiguousDate,
        "rounded" => Rounded,
        "not_positions" => NotPositions,
        "no_position" => NoPosition,
        "swapped_coordinates" => Swapped,
        "outside_area" => OutsideArea,
        "repeated" => Repeated,
        "out_of_order" => OutOfOrder,
        "future" => Future,
        "too_old" => TooOld,
        "not_a_boarding" => NotABoarding,
        "unmatched" => Unmatched,
        "over_limit" => OverLimit,
        "avro" => Avro,
        "tombstone" => Tombstone,
        "not_priority" => NotPriority,
        "second_tracker" => SecondTracker,
        "unknown_signal" => UnknownSignal,
    }
}
