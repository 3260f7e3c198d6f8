//! In format 3 the clock follows the fleet's median. Format 2 counted the vehicles heard, and listed those far ahead.

use rmpv::Value;

use crate::store::format::tree;

/// Until the vehicles have been counted, a ping this soon after the stored time moves the clock.
const LEAD_MILLIS: i64 = 30_000;

/// Each vehicle is given a say, with the time of its last ping, until the others have gone on without it.
pub fn add(engine: &mut Value) -> Option<()> {
    tree::remove(engine, "heard")?;
    let mut voices = Vec::new();
    for (id, vehicle) in tree::entries(tree::field(engine, "fleet")?)? {
        if let Some(time) = vehicle["released"].as_array()?.last() {
            let voice = [("time", time.clone()), ("heard_secs", 0.0.into()), ("is_repeated", false.into())];
            voices.push((id.clone(), structure(voice)));
        }
    }
    let clock = tree::field(engine, "clock")?;
    let limit_millis = clock["now"].as_i64().map_or(0, |now| now.saturating_add(LEAD_MILLIS));
    let fleet = structure([
        ("voices", Value::Map(voices)),
        ("elapsed_secs", 0.0.into()),
        ("limit", limit_millis.into()),
        ("pings_since_count", 0.into()),
    ]);
    tree::remove(clock, "witnesses")?;
    tree::insert(clock, "doubted", Value::Array(Vec::new()))?;
    tree::insert(clock, "fleet", fleet)
}

fn structure<const N: usize>(fields: [(&str, Value); N]) -> Value {
    Value::Map(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
}
