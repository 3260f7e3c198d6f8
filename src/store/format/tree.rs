//! Edits a stored value as a tree of MessagePack, so that a migration need name only the fields that it changes.

use rmpv::Value;

/// The entries of a map, or the fields of a struct. It is `None` for any other value.
pub fn entries(value: &mut Value) -> Option<&mut Vec<(Value, Value)>> {
    match value {
        Value::Map(entries) => Some(entries),
        _ => None,
    }
}

/// The items of a list or a tuple. It is `None` for any other value.
pub fn items(value: &mut Value) -> Option<&mut Vec<Value>> {
    match value {
        Value::Array(items) => Some(items),
        _ => None,
    }
}

/// A struct's field, unless it is absent or nil.
pub fn field<'a>(parent: &'a mut Value, name: &str) -> Option<&'a mut Value> {
    let (_, value) = entries(parent)?.iter_mut().find(|(key, _)| key.as_str() == Some(name))?;
    if value.is_nil() { None } else { Some(value) }
}

pub fn remove(parent: &mut Value, name: &str) -> Option<Value> {
    let fields = entries(parent)?;
    let place = fields.iter().position(|(key, _)| key.as_str() == Some(name))?;
    Some(fields.remove(place).1)
}

pub fn insert(parent: &mut Value, name: &str, value: Value) -> Option<()> {
    entries(parent)?.push((name.into(), value));
    Some(())
}
