//! Format 2 had two records of each link. The one that is kept is the one that costs and the API read.

use rmpv::Value;

use crate::store::format::tree;

pub fn keep_one(engine: &mut Value) -> Option<()> {
    // State that began in format 1 may have learned nothing of driving.
    let Some(driving) = tree::field(engine, "driving") else { return Some(()) };
    let mut typical = tree::remove(driving, "typical")?;
    tree::insert(driving, "dwells", tree::remove(&mut typical, "dwells")?)
}
