//! Finds the buses that have stalled, fallen silent or left their route.
//!
//! None of these is looked for near a terminal, where buses take layovers, end their duties and go to the depot.

use rustc_hash::FxHashMap;

use super::cost;
use super::minute::Minute;
use super::record::{Incident, Kind, Trouble};
use crate::base::geo::LatLon;
use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::bus_report::BusReport;
use crate::engine::track::location::Stage;
use crate::formats::words::with_noun;
use crate::network::Pattern;

/// Buses are looked at once a minute, so with these a bus is named within seven minutes.
const STALLED_SECS: f64 = 4.5 * MINUTE_SECS;
const SILENT_SECS: f64 = 4.5 * MINUTE_SECS;
const OFF_ROUTE_SECS: f64 = 3.0 * MINUTE_SECS;
/// A bus that stays within this of one place is standing.
const STANDING_M: f64 = 60.0;
/// A stalled bus has moved on once it is this far away.
const MOVED_ON_M: f64 = 120.0;
const OFF_ROUTE_M: f64 = 200.0;
/// Where the shape is only straight lines between stops, the road may be this far from it, or half a link.
const OFF_SKETCHED_ROUTE_M: f64 = 1_000.0;
const NEAR_TERMINAL_M: f64 = 300.0;
/// A bus's last ping of the day comes up to this long before the terminal, beyond one and a half of its intervals.
const SIGNING_OFF_SECS: f64 = 45.0;
/// Timetables pad their last links, so a bus is taken to cover them at least this fast.
const RUNNING_IN_MPS: f64 = 6.0;
/// A bus that signs off in the middle of a trip has stalled if it stops this soon after its last stop.
const ABANDONED_SECS: f64 = 3.0 * MINUTE_SECS;
/// A bus that has been silent for this long is taken to have been withdrawn.
const WITHDRAWN_SECS: f64 = HOUR_SECS;
/// The riders of a stalled bus are taken to have left it for another after this many headways.
const HEADWAYS_ABOARD: f64 = 2.0;

/// A standstill is where a bus has been, without moving, since some time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Standstill {
    pub position: LatLon,
    pub since: Time,
}

pub(super) type Standstills = FxHashMap<VehicleId, Standstill>;

/// Returns how far along its pattern a bus is, if it is on a trip and clear of both terminals.
pub(super) fn under_way_m(minute: &Minute, bus: &BusReport) -> Option<f64> {
    let location = bus.location?;
    let is_on_trip = matches!(location.stage, Stage::AtStop { .. } | Stage::Driving { .. });
    let along_m = location.along_m(&minute.context.network[bus.pattern]);
    (is_on_trip && is_clear_of_terminals(minute, bus, along_m)).then_some(along_m)
}

fn is_clear_of_terminals(minute: &Minute, bus: &BusReport, along_m: f64) -> bool {
    let network = minute.context.network;
    let own = &network[bus.pattern];
    let point = own.shape.point_at(along_m);
    let is_clear = |pattern: &Pattern, reach_m: f64| {
        [0, pattern.last_call()].iter().all(|&call| pattern.calls[call].point.distance_m(point) > reach_m)
    };
    // The bus may be on a shorter trip than it was taken to be.
    is_clear(own, NEAR_TERMINAL_M)
        && network[own.route].patterns.iter().all(|&other| is_clear(&network[other], STANDING_M))
}

/// Returns the buses' troubles. Silence is counted from `feed_since`, when the feed last came back.
pub(super) fn troubles(
    minute: &Minute,
    standstills: &mut Standstills,
    open: &[Incident],
    feed_since: Time,
) -> Vec<Trouble> {
    let ongoing: FxHashMap<_, _> = open
        .iter()
        .filter(|incident| incident.trouble.kind.is_about_a_bus())
        .filter_map(|incident| Some((incident.trouble.vehicle.as_ref()?, &incident.trouble)))
        .collect();
    let earlier = std::mem::take(standstills);
    standstills.reserve(earlier.len());
    let mut troubles = Vec::new();
    for bus in minute.buses_by_route() {
        let standstill = standstill(minute, bus, earlier.get(&bus.vehicle));
        standstills.extend(standstill.map(|(_, standstill)| (bus.vehicle.clone(), standstill)));
        let trouble = match ongoing.get(&bus.vehicle) {
            Some(&trouble) if goes_on(minute, bus, trouble) => Some(trouble.clone()),
            _ => silent(minute, bus, feed_since)
                .or_else(|| off_route(minute, bus))
                .or_else(|| stalled(minute, bus, standstill?)),
        };
        troubles.extend(trouble.map(|trouble| Trouble {
            vehicle: Some(bus.vehicle.clone()),
            rider_minutes_per_hour: cost_of(minute, bus, &trouble),
            ..trouble
        }));
    }
    troubles.sort_by(|a, b| a.vehicle.cmp(&b.vehicle));
    troubles
}

/// A trouble keeps its kind for as long as it lasts, as when a stalled bus is then switched off.
fn goes_on(minute: &Minute, bus: &BusReport, trouble: &Trouble) -> bool {
    let silent_secs = minute.now().secs_since(bus.heard);
    if silent_secs >= SILENT_SECS {
        return silent_secs < WITHDRAWN_SECS;
    }
    let map = &minute.context.network.map;
    match trouble.kind {
        Kind::StalledBus => {
            trouble.position.is_some_and(|at| map.point(at).distance_m(bus.point) < MOVED_ON_M)
        }
        Kind::OffRoute => bus.left_road.is_some(),
        _ => false,
    }
}

fn cost_of(minute: &Minute, bus: &BusReport, trouble: &Trouble) -> Option<f64> {
    let route = minute.measure(minute.context.network[bus.pattern].route)?;
    let headway_secs = minute.headway_secs(bus.pattern)?;
    let has_riders = trouble.kind == Kind::StalledBus
        && minute.now().secs_since(trouble.since) < HEADWAYS_ABOARD * headway_secs;
    let aboard = if has_riders { cost::of_riders_aboard(route, headway_secs) } else { 0.0 };
    Some(cost::of_missing_bus(route, headway_secs) + aboard)
}

fn silent(minute: &Minute, bus: &BusReport, feed_since: Time) -> Option<Trouble> {
    if minute.now().secs_since(bus.heard.max(feed_since)) < SILENT_SECS {
        return None;
    }
    let along_m = under_way_m(minute, bus)?;
    let network = minute.context.network;
    let pattern = &network[bus.pattern];
    let trip = network.typical_trip(pattern);
    let timetabled_secs = trip.duration_secs() - pattern.due_secs(trip, along_m);
    let left_secs =
        timetabled_secs.min((pattern.calls[pattern.last_call()].along_m - along_m) / RUNNING_IN_MPS);
    if left_secs < SIGNING_OFF_SECS + 1.5 * bus.interval_secs.unwrap_or(MINUTE_SECS) {
        return None;
    }
    let name = &bus.vehicle;
    Some(minute.trouble_at(Kind::SilentBus, bus.heard, (bus.pattern, along_m), |route, stop| {
        let summary = format!("{}, on {route}, was last heard near {stop}.", with_noun("Bus", name));
        (
            summary,
            format!("Call the driver of {name}. If the bus has stopped, send a spare or spread the others."),
        )
    }))
}

fn off_route(minute: &Minute, bus: &BusReport) -> Option<Trouble> {
    let since = bus.left_road.filter(|&since| bus.heard.secs_since(since) >= OFF_ROUTE_SECS)?;
    let along_m = under_way_m(minute, bus)?;
    let network = minute.context.network;
    let is_near = |pattern: &Pattern| {
        let links_m = pattern.calls.windows(2).map(|pair| pair[1].along_m - pair[0].along_m);
        let sketched_reach_m = OFF_SKETCHED_ROUTE_M.max(links_m.fold(0.0, f64::max) / 2.0);
        let reach_m = if pattern.is_sketched { sketched_reach_m } else { OFF_ROUTE_M };
        !pattern.shape.all_passes(bus.point, reach_m).is_empty()
    };
    // A bus that has turned back, or taken another branch, is still on its route.
    if network[network[bus.pattern].route].patterns.iter().any(|&pattern| is_near(&network[pattern])) {
        return None;
    }
    let name = &bus.vehicle;
    let trouble = minute.trouble_at(Kind::OffRoute, since, (bus.pattern, along_m), |route, stop| {
        let summary = format!("{} has left {route}, near {stop}.", with_noun("Bus", name));
        (
            summary,
            format!(
                "Ask the driver of {name} why. If it is a detour, tell riders at the stops that it misses."
            ),
        )
    });
    Some(Trouble { position: Some(network.map.lat_lon(bus.point)), ..trouble })
}

/// Returns where a bus is along its pattern and since when, unless it is at a terminal or has finished its duty.
fn standstill(minute: &Minute, bus: &BusReport, earlier: Option<&Standstill>) -> Option<(f64, Standstill)> {
    let network = minute.context.network;
    let pattern = &network[bus.pattern];
    let along_m = if bus.location.is_some() { under_way_m(minute, bus)? } else { abandoned_m(minute, bus)? };
    // The place on the road is steadier than the ping, but it does not move while the bus is off the road.
    let is_detouring = bus.left_road.is_some_and(|since| bus.heard.secs_since(since) > MINUTE_SECS);
    let point = if is_detouring { bus.point } else { pattern.shape.point_at(along_m) };
    match earlier {
        Some(&earlier) if network.map.point(earlier.position).distance_m(point) <= STANDING_M => {
            Some((along_m, earlier))
        }
        _ => {
            let has_just_stopped = |(_, left): (_, Time)| bus.heard.secs_since(left) <= ABANDONED_SECS;
            let standstill = Standstill { position: network.map.lat_lon(point), since: bus.heard };
            (bus.location.is_some() || bus.unfinished_at.is_some_and(has_just_stopped))
                .then_some((along_m, standstill))
        }
    }
}

/// Returns the place of a bus that has signed off in the middle of a trip, if it is still on the road there.
fn abandoned_m(minute: &Minute, bus: &BusReport) -> Option<f64> {
    let (stop, _) = bus.unfinished_at?;
    let pattern = &minute.context.network[bus.pattern];
    let stop_m = pattern.calls.iter().find(|call| call.stop == stop)?.along_m;
    let passes = pattern.shape.all_passes(bus.point, STANDING_M);
    let along_m = passes.iter().map(|pass| pass.along_m).find(|along_m| along_m + STANDING_M >= stop_m)?;
    is_clear_of_terminals(minute, bus, along_m).then_some(along_m)
}

fn stalled(minute: &Minute, bus: &BusReport, (along_m, standstill): (f64, Standstill)) -> Option<Trouble> {
    if bus.heard.secs_since(standstill.since) < STALLED_SECS {
        return None;
    }
    let since = standstill.since.max(timetabled_departure(minute, bus, along_m).unwrap_or_default());
    if bus.heard.secs_since(since) < STALLED_SECS {
        return None;
    }
    let name = &bus.vehicle;
    let trouble = minute.trouble_at(Kind::StalledBus, since, (bus.pattern, along_m), |route, stop| {
        let summary = format!("{}, on {route}, is standing near {stop}.", with_noun("Bus", name));
        let remedy =
            "If it cannot move, put its riders on the next bus, and send a spare or spread the others.";
        (summary, format!("Call the driver of {name}. {remedy}"))
    });
    Some(Trouble { position: Some(standstill.position), ..trouble })
}

/// Returns when a bus is due to leave the stop that it is at, if the timetable has it wait there.
fn timetabled_departure(minute: &Minute, bus: &BusReport, along_m: f64) -> Option<Time> {
    let network = minute.context.network;
    let pattern = &network[bus.pattern];
    let index = pattern.nearest_call(along_m);
    let call = &pattern.calls[index];
    let run = minute.context.service.timetable.run_at(
        network,
        bus.pattern,
        bus.location?.trip,
        along_m,
        bus.heard,
    )?;
    let &(arrival_secs, departure_secs) = network[run.trip].times.get(index)?;
    // Without a trip id, the nearest run is only a guess, and a stalled bus would always seem to wait for the next.
    let keeps_time =
        call.has_exact_time && bus.location?.trip.is_some() && network[run.trip].frequencies.is_empty();
    let is_long_dwell = f64::from(departure_secs - arrival_secs) > MINUTE_SECS;
    let is_waiting = (call.along_m - along_m).abs() <= MOVED_ON_M && (keeps_time || is_long_dwell);
    is_waiting.then(|| run.start.plus_secs(departure_secs.into()))
}
