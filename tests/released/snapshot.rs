//! A snapshot is a sorted text file in `tests/data/released`, with one released item on each line.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::data;

/// With this variable set, whatever is new is added to the snapshots. Nothing ever removes a line.
const EXTEND_VARIABLE: &str = "EXTEND_RELEASED";

/// Objects whose keys are ids or reasons that come from the data. Their keys are recorded as `*`.
const KEYED_BY_DATA: [&str; 7] =
    [".columns", ".corridors", ".rejected", ".routes", ".shortfall", ".signals", ".unrated_minutes"];

pub type Items = BTreeSet<String>;

fn path(name: &str) -> PathBuf {
    data("released").join(name)
}

pub fn read(name: &str) -> Items {
    let text = fs::read_to_string(path(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
    text.lines().map(str::to_owned).collect()
}

/// Fails unless every line of the snapshot is among the items that the product has now.
pub fn assert_kept(name: &str, found: &Items) {
    let mut released = read(name);
    if std::env::var_os(EXTEND_VARIABLE).is_some() {
        released.extend(found.iter().cloned());
        let text: String = released.iter().map(|item| format!("{item}\n")).collect();
        fs::write(path(name), text).unwrap();
    }
    assert!(!released.is_empty(), "{name} is empty");
    let gone: Vec<_> = released.difference(found).map(String::as_str).collect();
    assert!(gone.is_empty(), "these are released, as {name} shows, but are gone:\n  {}", gone.join("\n  "));
}

/// An item for each key of a document, with its type, such as `summary.json .positions.read number`.
pub fn json_keys(document: &str, value: &Value) -> Items {
    let mut items = Items::new();
    add_json_keys(&format!("{document} "), value, &mut items);
    items
}

fn add_json_keys(path: &str, value: &Value, items: &mut Items) {
    let kind = match value {
        // A null says nothing of the type, and may be a number on another day.
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(elements) => {
            for element in elements {
                add_json_keys(&format!("{path}[]"), element, items);
            }
            "array"
        }
        Value::Object(fields) => {
            // A signal's counts are by route.
            let is_keyed_by_data =
                path.ends_with(".signals.*") || KEYED_BY_DATA.iter().any(|name| path.ends_with(name));
            for (key, field) in fields {
                let key = if is_keyed_by_data { "*" } else { key };
                add_json_keys(&format!("{path}.{key}"), field, items);
            }
            "object"
        }
    };
    items.insert(format!("{} {kind}", path.trim_end()));
}
