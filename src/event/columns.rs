//! The fields of each stream's records, and the names that sources give them.

use crate::base::ids::without_decimal_zero;
use crate::formats::table::{Column, is_missing, number, optional, required};

/// This completes a time that is only a time of day.
const SERVICE_DATE: Column = optional(&["service_date", "date", "operating_date", "opd_date"]);

/// TIDES `vehicle_locations` first, then flattened GTFS-Realtime and SIRI-VM, then what AVL exports use.
pub const PING_COLUMNS: [Column; 21] = [
    required(&[
        "vehicle_id",
        "vehicle.vehicle.id",
        "vehicle",
        "vid",
        "bus_id",
        "vehicle_ref",
        "vehicle_number",
        // A label need not be unique, as an entity's id must.
        "entity_id",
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
    optional(&["speed", "vehicle.position.speed", "position.speed", "speed_mps", "velocity"]),
    optional(&["heading", "vehicle.position.bearing", "position.bearing", "bearing"]),
    optional(&[
        "trip_id_scheduled",
        "vehicle.trip.trip_id",
        "trip.trip_id",
        "trip_id",
        "trip_id_performed",
        "dated_vehicle_journey_ref",
        "vehicle_journey_ref",
        "trip",
    ]),
    optional(&[
        "route_id",
        "vehicle.trip.route_id",
        "trip.route_id",
        "line_ref",
        "route",
        "route_short_name",
        "line",
    ]),
    optional(&["feed_timestamp", "header.timestamp"]),
    SERVICE_DATE,
    optional(&["entity_id"]),
    optional(&["trip_type"]),
    optional(&["trip_schedule_relationship", "vehicle.trip.schedule_relationship"]),
    optional(&["occupancy_percentage", "vehicle.occupancy_percentage"]),
    optional(&["occupancy_status", "vehicle.occupancy_status"]),
    optional(&["trip_start_time", "vehicle.trip.start_time", "origin_aimed_departure_time", "start_time"]),
    optional(&["trip_start_date", "vehicle.trip.start_date", "start_date"]),
    optional(&["direction_id", "vehicle.trip.direction_id", "trip.direction_id", "direction_ref"]),
    optional(&["origin_ref"]),
    optional(&["published_line_name"]),
    optional(&["vehicle_label", "vehicle.vehicle.label"]),
];

/// TIDES `fare_transactions` first.
pub const TAP_COLUMNS: [Column; 10] = [
    optional(&["transaction_id", "txn_id", "tap_id"]),
    required(&["event_timestamp", "timestamp", "transaction_time", "tap_time", "datetime", "time"]),
    optional(&["fare_action", "action"]),
    optional(&["token_id", "card_id", "card_no", "card_number", "card"]),
    optional(&["vehicle_id", "vehicle", "bus_id"]),
    optional(&["device_id", "machine_id", "machine", "device"]),
    optional(&["stop_id", "stop"]),
    optional(&["num_riders", "riders"]),
    SERVICE_DATE,
    optional(&["trip_id_scheduled", "trip_id", "trip_id_performed", "trip"]),
];

/// ATSPM's exports have no header at times, and then have these columns in this order.
pub const SIGNAL_EVENT_COLUMNS: [Column; 4] = [
    required(&["signal_id", "location_identifier", "device_id", "signal"]),
    required(&["event_timestamp", "timestamp", "datetime", "time"]),
    required(&["event_code", "event_id", "code"]),
    required(&["event_param", "event_parameter", "parameter", "param"]),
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
    pub(super) fn number(self) -> Option<f64> {
        match self {
            Self::Missing => None,
            Self::Text(text) => number(text),
            Self::Number(value) => value.is_finite().then_some(value),
        }
    }

    pub(super) fn text(self) -> Option<&'a str> {
        match self {
            Self::Text(text) if !is_missing(text) => Some(without_decimal_zero(text)),
            _ => None,
        }
    }
}

/// Defines a struct of values that can be made from an array in the order of its columns.
macro_rules! fields {
    ($(#[$doc:meta])* $name:ident for $columns:ident { $($field:ident),* }) => {
        $(#[$doc])*
        #[derive(Default)]
        pub struct $name<'a> {
            $(pub $field: Value<'a>,)*
        }

        impl<'a> From<[Value<'a>; $columns.len()]> for $name<'a> {
            fn from([$($field),*]: [Value<'a>; $columns.len()]) -> Self {
                Self { $($field),* }
            }
        }
    };
}

fields! {
    /// These are what a source says of one position.
    PingFields for PING_COLUMNS {
        vehicle, time, latitude, longitude, speed, heading, trip, route, feed_time, date, entity, trip_type,
        relationship, occupancy_percent, occupancy_status, start_time, start_date, direction, origin, line_name,
        label
    }
}

fields! {
    /// These are what a source says of one tap.
    TapFields for TAP_COLUMNS { id, time, action, card, vehicle, device, stop, riders, date, trip }
}

fields! {
    /// These are what a source says of one event of a signal controller.
    SignalEventFields for SIGNAL_EVENT_COLUMNS { signal, time, code, parameter }
}
