//! Edits a stored value as a tree of MessagePack, so that a migration need name only the fields that it changes.

use rmpv::Value;

/// The entries of a map, or the fields of a struct. It is `None` for any other value.
pub fn entries(value: &mut Value) -> Option<&mut Vec<(Value, Value)>> {
    match value {
        Value::Map(entries) => Some(entries),
        _ => None,
    }
}

pub fn insert(parent: &mut Value, name: &str, value: Value) -> Option<()> {
    entries(parent)?.push((name.into(), value));
    Some(())
}
