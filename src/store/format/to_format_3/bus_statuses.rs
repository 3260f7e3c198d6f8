//! In format 3 the engine makes each bus's status. Format 2 had its duties, and the incident detector's standstills.

use rmpv::Value;

use crate::base::problem::Problem;
use crate::store::contents::Contents;
use crate::store::format::{keys, tree};

/// Duties are dropped, since they say nothing that the trackers do not.
pub fn add(engine: &mut Value) -> Option<()> {
    tree::remove(engine, "duties")?;
    for (_, observations) in tree::entries(tree::field(engine, "observed")?)? {
        tree::items(observations)?.retain(|observation| observation["OnDuty"].is_nil());
    }
    tree::entries(tree::field(engine, "observed")?)?.retain(|(_, observations)| !observations[0].is_nil());
    for (_, vehicle) in tree::entries(tree::field(engine, "fleet")?)? {
        let watch = vec![
            ("interval_secs".into(), vehicle["interval_secs"].clone()),
            ("superseded".into(), Value::Array(Vec::new())),
        ];
        tree::insert(vehicle, "watch", Value::Map(watch))?;
    }
    tree::insert(engine, "lapses", Value::Map(vec![("by_route".into(), Value::Map(Vec::new()))]))
}

/// Moves the standstills from the controllers to their vehicles, so that a stalled bus stays stalled.
pub fn move_standstills(contents: &mut Contents) -> Result<(), Problem> {
    let Some(mut controllers) = contents.get::<Value>(keys::CONTROLLERS)? else { return Ok(()) };
    let Some(mut engine) = contents.get::<Value>(keys::ENGINE)? else { return Ok(()) };
    for (_, controller) in tree::entries(&mut controllers).into_iter().flatten() {
        for (vehicle, standstill) in take_standstills(controller).unwrap_or_default() {
            give(&mut engine, &vehicle, standstill);
        }
    }
    contents.set(keys::CONTROLLERS, &controllers)?;
    contents.set(keys::ENGINE, &engine)
}

/// Returns `None` for a controller that has no logbook yet.
fn take_standstills(controller: &mut Value) -> Option<Vec<(Value, Value)>> {
    let detector = tree::field(tree::field(controller, "logbook")?, "detector")?;
    Some(std::mem::take(tree::entries(&mut tree::remove(detector, "standstills")?)?))
}

/// Format 2 did not say when a standing bus last reported, so its standstill is confirmed by its next ping.
fn give(engine: &mut Value, vehicle: &Value, mut standstill: Value) -> Option<()> {
    let vehicle = tree::field(tree::field(engine, "fleet")?, vehicle.as_str()?)?;
    let since = standstill["since"].clone();
    tree::insert(&mut standstill, "until", since)?;
    tree::insert(tree::field(vehicle, "watch")?, "standstill", standstill)
}
