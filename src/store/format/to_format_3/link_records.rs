//! Format 2 had two records of each link. The one that costs and the API read is kept, as running times with no halts.

use rmpv::Value;

use crate::store::format::tree;

pub fn keep_one(engine: &mut Value) -> Option<()> {
    let no_halts = Value::Map(vec![
        ("numerator".into(), Value::F64(0.0)),
        ("denominator".into(), Value::F64(0.0)),
        ("updated".into(), 0.into()),
    ]);
    let estimates = tree::field(engine, "estimates")?;
    for (_, link) in tree::entries(tree::field(estimates, "links")?)? {
        let running = std::mem::replace(link, Value::Nil);
        *link = Value::Map(vec![("running".into(), running), ("halts".into(), no_halts.clone())]);
    }

    // State that began in format 1 may have learned nothing of driving.
    let Some(driving) = tree::field(engine, "driving") else { return Some(()) };
    let mut typical = tree::remove(driving, "typical")?;
    tree::insert(driving, "dwells", tree::remove(&mut typical, "dwells")?)
}
