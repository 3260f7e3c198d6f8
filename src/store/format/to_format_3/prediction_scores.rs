//! Format 3 keeps the scores of each corridor's predictions, which start from nothing.

use rmpv::Value;

use crate::store::format::tree;

const HORIZONS: usize = 4;

pub fn add(controllers: &mut Value) -> Option<()> {
    let mut score = vec![("scored".into(), 0.into()), ("faded".into(), 0.into())];
    for sum in ["weight", "absolute_error_secs", "error_secs", "within_interval"] {
        score.push((sum.into(), Value::F64(0.0)));
    }
    let scores = Value::Array(vec![Value::Map(score); HORIZONS]);
    for (_, controller) in tree::entries(controllers)? {
        tree::insert(controller, "prediction_scores", scores.clone())?;
    }
    Some(())
}
