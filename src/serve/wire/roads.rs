//! The messages that describe lines, holds and places.

use super::units::{distance_m, timestamp};
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::control::holding::Hold;
use crate::control::view::CorridorView;
use crate::formats::output::rounded;
use crate::network::{MarkKind, Network, Pattern, StopIdx};
use crate::proto::v1;

/// A hundred-thousandth of a degree is about a metre.
pub(super) const DEGREE_PLACES: i32 = 5;

pub fn hold(network: &Network, hold: &Hold) -> v1::Hold {
    let pattern = &network[hold.pattern];
    let stop = &network[pattern.calls[hold.call].stop];
    v1::Hold {
        vehicle_id: hold.vehicle.to_string(),
        route_id: network[pattern.route].id.to_string(),
        route_name: network[pattern.route].name.clone(),
        direction_id: pattern.direction.into(),
        stop_id: stop.id.to_string(),
        stop_name: stop.label().to_owned(),
        is_terminal: hold.call == 0,
        at_stop: hold.is_at_stop,
        depart_time: timestamp(hold.depart),
        hold_secs: hold.hold_secs.round(),
        gap_ahead_secs: hold.gap_ahead_secs.round(),
        gap_behind_secs: hold.gap_behind_secs.map(f64::round),
        reason: hold.reason.name().to_owned(),
        explanation: hold.reason.meaning().to_owned(),
        bus_compliance: hold.compliance,
    }
}

/// Returns a pattern's line with its priority signals, but no buses or trails.
pub fn empty_line(view: &CorridorView, pattern: &Pattern, with_stops: bool) -> v1::Line {
    let network = &view.network;
    let control_stops = &view.settings.holding.control_stops;
    let stops = pattern.calls.iter().map(|call| v1::LineStop {
        stop_id: network[call.stop].id.to_string(),
        name: network[call.stop].name.clone(),
        distance_m: distance_m(pattern, call.along_m),
        is_control_stop: control_stops.contains(&*network[call.stop].id),
    });
    let signals = pattern.marks.iter().filter_map(|mark| match mark.kind {
        MarkKind::Signal { signal, has_priority: true } => Some(v1::LineSignal {
            signal_id: network[signal].id.to_string(),
            distance_m: distance_m(pattern, mark.along_m),
        }),
        _ => None,
    });
    v1::Line {
        route_id: network[pattern.route].id.to_string(),
        route_name: network[pattern.route].name.clone(),
        direction_id: pattern.direction.into(),
        length_m: pattern.length_m().round(),
        destination: network.destination(pattern).to_owned(),
        stops: if with_stops { stops.collect() } else { Vec::new() },
        signals: signals.collect(),
        ..v1::Line::default()
    }
}

pub fn trail(vehicle: &str, points: impl IntoIterator<Item = (Time, f64)>) -> v1::Trail {
    let points =
        points.into_iter().map(|(time, distance_m)| v1::TrailPoint { time: timestamp(time), distance_m });
    v1::Trail { vehicle_id: vehicle.to_owned(), points: points.collect() }
}

/// Returns a point's latitude and longitude, with no more digits than a map needs.
pub fn degrees(network: &Network, point: Point) -> (f64, f64) {
    let position = network.map.lat_lon(point);
    (rounded(position.latitude, DEGREE_PLACES), rounded(position.longitude, DEGREE_PLACES))
}

pub fn stop(network: &Network, stop: StopIdx) -> v1::Place {
    let stop = &network[stop];
    let (latitude, longitude) = degrees(network, stop.point.unwrap_or_default());
    v1::Place { id: stop.id.to_string(), name: stop.label().to_owned(), latitude, longitude }
}
