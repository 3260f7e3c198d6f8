//! Finds gaps and bunches, from the headways that buses leave their stops with.

use std::collections::BTreeMap;

use super::cost;
use super::minute::{Minute, Place};
use super::record::{Kind, Trouble};
use crate::base::ids::{Key, RouteId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::engine::Spacing;
use crate::engine::status::{BusStatus, Condition};
use crate::engine::track::observation::Visit;
use crate::formats::words::{duration, with_noun};
use crate::network::schedule::MAX_FREQUENT_HEADWAY_SECS;

/// A gap opens at this many planned headways, if that is also this much too long. It lasts while it counts as a gap.
const GAP_OPENS_AT: f64 = 1.75;
const MIN_EXCESS_SECS: f64 = 4.0 * MINUTE_SECS;
/// A bunch opens when it counts as one, and lasts up to this share of the headway.
const BUNCH_ENDS_AT: f64 = 0.5;
/// Either must be seen at this many stops in a row.
const STOPS_TO_CONFIRM: u32 = 3;
/// A bus that has left no stop for this long has no headway.
const FORGET_SECS: f64 = 15.0 * MINUTE_SECS;

/// An uneven headway is a bus's gap to the one ahead, while that is much too long or too short.
#[derive(Clone, Debug, PartialEq)]
pub struct UnevenHeadway {
    pub is_gap: bool,
    pub since: Time,
    pub stops: u32,
    /// As of the latest of those stops, which is on this route and direction.
    pub leg: Key,
    pub time: Time,
    pub secs: f64,
    pub planned_secs: f64,
}

pub(super) type UnevenHeadways = BTreeMap<VehicleId, UnevenHeadway>;

/// Takes the gap that a bus has left a stop with, and the timetable's there.
pub(super) fn handle_departure(
    headways: &mut UnevenHeadways,
    context: &CorridorContext,
    (vehicle, visit): (&VehicleId, &Visit),
    secs: f64,
    scheduled_secs: f64,
) {
    let network = context.network;
    let plan = context.service.plan(network[visit.pattern].route, visit.time);
    let planned_secs = plan.map_or(scheduled_secs, |plan| plan.headway_secs());
    let goes_on = |known: &UnevenHeadway| {
        if known.is_gap { Spacing::is_gap(secs, planned_secs) } else { secs < BUNCH_ENDS_AT * planned_secs }
    };
    let time = visit.time;
    let leg = network[visit.pattern].leg_key;
    let headway = match headways.remove(vehicle) {
        Some(known) if goes_on(&known) => {
            // Its incident may have closed during the layover, and the next must not overlap that.
            let since = if known.leg == leg { known.since } else { time };
            UnevenHeadway { since, stops: known.stops + 1, leg, time, secs, planned_secs, ..known }
        }
        _ => {
            let is_gap = is_long(secs, planned_secs);
            if !(is_gap || is_short(secs, planned_secs)) || is_as_planned(context, visit, secs, planned_secs)
            {
                return;
            }
            UnevenHeadway { is_gap, since: time, stops: 1, leg, time, secs, planned_secs }
        }
    };
    headways.insert(vehicle.clone(), headway);
}

fn is_long(secs: f64, planned_secs: f64) -> bool {
    secs >= GAP_OPENS_AT * planned_secs && secs >= planned_secs + MIN_EXCESS_SECS
}

fn is_short(secs: f64, planned_secs: f64) -> bool {
    planned_secs <= MAX_FREQUENT_HEADWAY_SECS && Spacing::is_bunch(secs, planned_secs)
}

/// Returns whether the plan itself has so uneven a headway about now, as timetables do at the ends of a peak.
fn is_as_planned(context: &CorridorContext, visit: &Visit, secs: f64, mean_secs: f64) -> bool {
    let network = context.network;
    let pattern = &network[visit.pattern];
    let start = visit.time.plus_secs(-network.typical_trip(pattern).due_secs(visit.call));
    let span = start.plus_secs(-secs - 2.0 * mean_secs)..start.plus_secs(mean_secs);
    let starts = context.service.starts(pattern.route, pattern.direction, &span);
    let mut intervals = starts.windows(2).map(|pair| pair[1].secs_since(pair[0]));
    if secs > mean_secs {
        intervals.any(|interval| interval > mean_secs && !is_long(secs, interval))
    } else {
        intervals.any(|interval| interval < BUNCH_ENDS_AT * mean_secs)
    }
}

/// `missing` has a route for each bus or trip that is already known to be missing from it.
pub(super) fn troubles(
    minute: &Minute,
    headways: &mut UnevenHeadways,
    mut missing: Vec<RouteId>,
) -> Vec<Trouble> {
    headways.retain(|_, headway| minute.now().secs_since(headway.time) <= FORGET_SECS);
    let network = minute.context.network;
    let mut troubles = Vec::new();
    let mut explained = Vec::new();
    for (vehicle, headway) in headways.iter().filter(|(_, headway)| headway.stops >= STOPS_TO_CONFIRM) {
        // A bus that has turned round has other neighbours.
        let is_still_there =
            |bus: &&BusStatus| bus.is_running() && network[bus.location.pattern].leg_key == headway.leg;
        let Some(bus) = minute.bus(vehicle).filter(is_still_there) else { continue };
        let place = minute.place(bus);
        let route = &network[network[bus.location.pattern].route].id;
        let ahead = bus_ahead(minute, bus, place.1);
        let trouble = if headway.is_gap {
            if take_explanation(&mut missing, route, headway) {
                explained.push(vehicle.clone());
                continue;
            }
            gap(minute, bus, ahead, headway, place)
        } else {
            // The late bus that causes a bunch has the incident.
            if ahead.is_some_and(|ahead| headways.contains_key(&ahead.vehicle)) {
                continue;
            }
            bunch(minute, bus, ahead, headway, place)
        };
        let cost_of = if headway.is_gap { cost::of_gap } else { cost::of_bunch };
        let measure = minute.measure(network[bus.location.pattern].route);
        troubles.push(Trouble {
            vehicle: Some(vehicle.clone()),
            rider_minutes_per_hour: measure.map(|route| cost_of(route, headway.secs, headway.planned_secs)),
            ..trouble
        });
    }
    // If such a gap outlasts its cause, its own incident starts only then.
    for vehicle in explained {
        headways.entry(vehicle).and_modify(|headway| headway.since = minute.now());
    }
    troubles
}

/// Takes out of `missing` the buses that would explain a gap, if the route lacks enough of them.
fn take_explanation(missing: &mut Vec<RouteId>, route: &RouteId, gap: &UnevenHeadway) -> bool {
    let needed = (gap.secs / gap.planned_secs - GAP_OPENS_AT).ceil().max(1.0) as usize;
    let count = missing.iter().filter(|&each| each == route).count();
    if count < needed {
        return false;
    }
    missing.retain(|each| each != route);
    missing.extend(std::iter::repeat_n(route.clone(), count - needed));
    true
}

fn bus_ahead<'a>(minute: &Minute<'a>, bus: &BusStatus, along_m: f64) -> Option<&'a BusStatus> {
    let pattern = &minute.context.network[bus.location.pattern];
    let others = minute.buses_of(pattern.route).iter().copied().filter(|other| {
        other.condition == Condition::Working
            && other.location.pattern == bus.location.pattern
            && other.vehicle != bus.vehicle
    });
    let placed = others.map(|other| (other.location.along_m(pattern), other));
    placed
        .filter(|&(other_m, _)| other_m >= along_m)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, other)| other)
}

fn named(bus: Option<&BusStatus>) -> String {
    bus.map_or_else(|| "the bus ahead".to_owned(), |bus| with_noun("bus", bus.name()))
}

fn gap(
    minute: &Minute,
    bus: &BusStatus,
    ahead: Option<&BusStatus>,
    headway: &UnevenHeadway,
    place: Place,
) -> Trouble {
    let name = bus.name();
    let ahead = named(ahead);
    minute.trouble_at(Kind::Gap, headway.since, place, |route, stop| {
        let summary = format!(
            "{}, on {route}, is {} behind {ahead} near {stop}. The plan has {}.",
            with_noun("Bus", name),
            duration(headway.secs),
            duration(headway.planned_secs)
        );
        (
            summary,
            format!(
                "Hold {ahead} at its next terminal or control stop, and send {name} out as soon as it is in."
            ),
        )
    })
}

fn bunch(
    minute: &Minute,
    bus: &BusStatus,
    ahead: Option<&BusStatus>,
    headway: &UnevenHeadway,
    place: Place,
) -> Trouble {
    let name = bus.name();
    minute.trouble_at(Kind::Bunching, headway.since, place, |route, stop| {
        let summary = format!(
            "{}, on {route}, is only {} behind {} near {stop}. The plan has {}.",
            with_noun("Bus", name),
            duration(headway.secs),
            named(ahead),
            duration(headway.planned_secs)
        );
        (summary, format!("Have {name} follow its hold at the next terminal or control stop."))
    })
}
