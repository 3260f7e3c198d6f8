//! Format 2 had one list of a plan's trips, and repeated in each stop what the timetable says of it.

use rmpv::Value;

use crate::store::format::tree;

pub fn convert(plan_state: &mut Value) -> Option<()> {
    if let Some(proposal) = tree::field(plan_state, "proposal") {
        for service_plan in tree::items(tree::field(proposal, "terms")?)? {
            trim_legs(service_plan)?;
        }
    }
    let active = tree::field(plan_state, "orders")?;
    for (_, change) in tree::entries(tree::field(active, "routes")?)? {
        split_trips(change)?;
        for timing in tree::items(tree::field(change, "timings")?)? {
            trim_stops(timing)?;
        }
        if let Some(service_plan) = tree::field(change, "terms") {
            trim_legs(service_plan)?;
        }
    }
    Some(())
}

fn split_trips(change: &mut Value) -> Option<()> {
    let mut kept = Vec::new();
    let mut added = Vec::new();
    for mut trip in std::mem::take(tree::items(&mut tree::remove(change, "trips")?)?) {
        let Some(Value::Array(id_and_date)) = tree::remove(&mut trip, "scheduled") else {
            added.push(trip);
            continue;
        };
        let [id, date] = id_and_date.try_into().ok()?;
        let index = usize::try_from(tree::remove(&mut trip, "timing")?.as_u64()?).ok()?;
        let timing = tree::items(tree::field(change, "timings")?)?.get_mut(index)?;
        tree::insert(&mut trip, "direction", tree::field(timing, "direction")?.clone())?;
        tree::insert(&mut trip, "trip", id)?;
        tree::insert(&mut trip, "date", date)?;
        kept.push(trip);
    }
    tree::insert(change, "kept", Value::Array(kept))?;
    tree::insert(change, "planned", Value::Array(added))
}

fn trim_legs(service_plan: &mut Value) -> Option<()> {
    for leg in tree::items(tree::field(service_plan, "legs")?)? {
        trim_stops(tree::items(leg)?.get_mut(1)?)?;
    }
    Some(())
}

fn trim_stops(timing: &mut Value) -> Option<()> {
    for stop in tree::items(tree::field(timing, "stops")?)? {
        tree::remove(stop, "sequence")?;
        tree::remove(stop, "is_timing_point")?;
    }
    Some(())
}
