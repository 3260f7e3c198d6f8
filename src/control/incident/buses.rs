//! Turns the condition of each lost bus into a trouble.

use rustc_hash::{FxHashMap, FxHashSet};

use super::cost;
use super::minute::Minute;
use super::record::{Incident, Kind, Trouble};
use crate::base::time::Time;
use crate::engine::status::{BusStatus, Condition, SILENT_LOST_SECS, WITHDRAWN_SECS};
use crate::formats::words::with_noun;

/// The riders of a stalled bus are taken to have left it for another after this many headways.
const HEADWAYS_ABOARD: f64 = 2.0;

/// Returns the buses' troubles. Silence is counted from `feed_since`, when the feed last came back.
pub(super) fn troubles(minute: &Minute, open: &[Incident], feed_since: Time) -> Vec<Trouble> {
    let ongoing: FxHashMap<_, _> = open
        .iter()
        .filter(|incident| incident.trouble.kind.is_about_a_bus())
        .filter_map(|incident| Some((incident.trouble.vehicle.as_ref()?, &incident.trouble)))
        .collect();
    let mut troubles = Vec::new();
    for bus in minute.snapshot.buses.iter().filter(|bus| !bus.is_running()) {
        // Nothing new is learned of a bus while it is unheard, so its trouble stays as it was.
        let is_unheard = (SILENT_LOST_SECS..WITHDRAWN_SECS).contains(&minute.now().secs_since(bus.heard));
        let trouble = match ongoing.get(&bus.vehicle) {
            Some(&trouble) if is_unheard => Some(trouble.clone()),
            _ if bus.is_lost => trouble_of(minute, bus, feed_since),
            _ => None,
        };
        troubles.extend(trouble.map(|trouble| Trouble {
            vehicle: Some(bus.vehicle.clone()),
            rider_minutes_per_hour: cost_of(minute, bus, &trouble),
            ..trouble
        }));
    }
    without_followers(troubles, open)
}

/// Buses that leave a route at the same stop are one trouble. It stays with the bus that has the incident.
fn without_followers(mut troubles: Vec<Trouble>, open: &[Incident]) -> Vec<Trouble> {
    troubles.sort_by_key(|trouble| {
        (open.iter().all(|incident| incident.trouble.vehicle != trouble.vehicle), trouble.since)
    });
    let mut places = FxHashSet::default();
    troubles.retain(|trouble| {
        trouble.kind != Kind::OffRoute || places.insert((trouble.route.clone(), trouble.stop.clone()))
    });
    troubles
}

fn trouble_of(minute: &Minute, bus: &BusStatus, feed_since: Time) -> Option<Trouble> {
    // A bus that is switched off after a trip shows only as the trips that it then misses.
    let should_be_heard = (bus.is_under_way || bus.is_about_to_start)
        && minute.now().secs_since(feed_since) >= SILENT_LOST_SECS;
    let kind = match bus.condition {
        Condition::Stalled => Kind::StalledBus,
        Condition::OffRoute => Kind::OffRoute,
        Condition::Silent if should_be_heard => Kind::SilentBus,
        _ => return None,
    };
    let trouble =
        minute.trouble_at(kind, bus.since, minute.place(bus), |route, stop| words(kind, bus, route, stop));
    let position = minute.context.network.map.lat_lon(bus.point);
    Some(Trouble { position: Some(position), ..trouble })
}

/// Returns what is wrong, and what to do.
fn words(kind: Kind, bus: &BusStatus, route: &str, stop: &str) -> (String, String) {
    let name = bus.name();
    let subject = with_noun("Bus", name);
    match kind {
        Kind::SilentBus => (
            format!("{subject}, on {route}, was last heard near {stop}."),
            format!("Call the driver of {name}. If the bus has stopped, send a spare or spread the others."),
        ),
        Kind::OffRoute => (
            format!("{subject} has left {route}, near {stop}."),
            format!("Ask the driver of {name} why. If it is a diversion, close the stops that it misses."),
        ),
        _ if bus.is_under_way => (
            format!("{subject}, on {route}, is standing near {stop}."),
            format!(
                "Call the driver of {name}. If it cannot move, put its riders on the next bus, and send a spare or \
                 spread the others."
            ),
        ),
        _ => (
            format!("{subject}, on {route}, is still at {stop}, long after its time."),
            format!("Call the driver of {name}. If it cannot leave, send a spare or spread the others."),
        ),
    }
}

fn cost_of(minute: &Minute, bus: &BusStatus, trouble: &Trouble) -> Option<f64> {
    let route = minute.measure(minute.context.network[bus.location.pattern].route)?;
    let headway_secs = minute.headway_secs(bus.location.pattern)?;
    let has_riders = trouble.kind == Kind::StalledBus
        && bus.is_under_way
        && minute.now().secs_since(trouble.since) < HEADWAYS_ABOARD * headway_secs;
    let aboard = if has_riders { cost::of_riders_aboard(route, headway_secs) } else { 0.0 };
    Some(cost::of_missing_bus(route, headway_secs) + aboard)
}
