//! Names the signals and the radios that the engine has found to be failing.

use super::cost;
use super::minute::Minute;
use super::record::{Kind, Trouble};
use crate::base::ids::VehicleId;
use crate::base::time::Time;
use crate::formats::words::with_noun;
use crate::network::{MarkKind, SignalIdx};

pub(super) fn troubles(minute: &Minute) -> Vec<Trouble> {
    let signals = minute
        .snapshot
        .failing_signals
        .iter()
        .filter_map(|&(signal, since)| failing_signal(minute, signal, since));
    let radios = minute.snapshot.silent_radios.iter().filter_map(|vehicle| silent_radio(minute, vehicle));
    signals.chain(radios).collect()
}

/// Returns `None` for a signal that none of the corridor's routes has priority at.
fn failing_signal(minute: &Minute, signal: SignalIdx, since: Time) -> Option<Trouble> {
    let network = minute.context.network;
    let routes =
        || network[signal].routes.iter().filter(|route| minute.context.corridor.routes.contains(route));
    let place = routes().flat_map(|&route| &network[route].patterns).find_map(|&pattern| {
        let mut marks = network[pattern].marks.iter();
        let mark = marks.find(|mark| mark.kind == MarkKind::Signal { signal, has_priority: true })?;
        Some((pattern, mark.along_m))
    })?;
    let id = &network[signal].id;
    let trouble = minute.trouble_at(Kind::SignalFailing, since, place, |_, stop| {
        let summary = format!("Signal {id}, near {stop}, is not granting buses priority.");
        (summary, format!("Call the traffic authority, and give the signal's id, {id}, and the time."))
    });
    let costs = routes().filter_map(|&route| Some(cost::of_signal(network, minute.measure(route)?, signal)));
    Some(Trouble { signal: Some(id.clone()), rider_minutes_per_hour: costs.reduce(|a, b| a + b), ..trouble })
}

/// Returns `None` for a bus that has not lately been in service in the corridor.
fn silent_radio(minute: &Minute, vehicle: &VehicleId) -> Option<Trouble> {
    let network = minute.context.network;
    let bus = minute.bus(vehicle)?;
    let pattern = &network[bus.location.pattern];
    let trouble = minute.trouble_at(Kind::SilentRadio, minute.now(), minute.place(bus), |route, stop| {
        let summary = format!(
            "{}, on {route} near {stop}, gets no priority at signals that serve other buses.",
            with_noun("Bus", bus.name())
        );
        (summary, format!("Have the depot check the priority radio of {}, or change the bus.", bus.name()))
    });
    let measured = minute.measure(pattern.route).zip(minute.headway_secs(bus.location.pattern));
    Some(Trouble {
        vehicle: Some(vehicle.clone()),
        rider_minutes_per_hour: measured
            .map(|(route, headway_secs)| cost::of_silent_radio(network, route, headway_secs)),
        ..trouble
    })
}
