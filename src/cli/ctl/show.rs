//! Lays out any reply for people: plain fields as a list, and lists of messages as tables.

use std::fmt;

use serde_json::{Map, Value};

use crate::formats::text_table::TextTable;

pub struct Tables<'a>(pub &'a Value);

fn is_table(value: &Value) -> bool {
    value.as_array().is_some_and(|items| items.iter().any(Value::is_object))
}

fn is_blank(value: &Value) -> bool {
    value.as_str() == Some("")
        || value.as_array().is_some_and(Vec::is_empty)
        || value.as_object().is_some_and(Map::is_empty)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.to_owned(),
        Value::Number(number) => match number.as_f64().filter(|_| number.is_f64()) {
            Some(value) => {
                crate::formats::output::rounded(value, if value.abs() < 10.0 { 3 } else { 1 }).to_string()
            }
            None => number.to_string(),
        },
        Value::String(text) => text.replace('\n', " "),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| format!("{name} {}", cell(value)))
            .collect::<Vec<_>>()
            .join(", "),
    }
}

/// Coordinates keep the places that locate a bus.
fn field(name: &str, value: &Value) -> String {
    let degrees = value.as_f64().filter(|_| matches!(name, "latitude" | "longitude"));
    degrees.map_or_else(|| cell(value), |degrees| format!("{degrees:.5}"))
}

fn write_message(f: &mut fmt::Formatter, fields: &Map<String, Value>) -> fmt::Result {
    let is_nested = |value: &Value| value.is_object() || is_table(value);
    let mut plain = TextTable::default();
    for (name, value) in fields.iter().filter(|(_, value)| !is_nested(value) && !is_blank(value)) {
        plain.row([name.clone(), cell(value)]);
    }
    write!(f, "{}", plain.left_aligned())?;
    for (name, value) in fields.iter().filter(|(_, value)| is_nested(value) && !is_blank(value)) {
        if fields.len() > 1 {
            writeln!(f, "\n[{name}]")?;
        }
        match value {
            Value::Object(fields) => write_message(f, fields)?,
            _ => write_list(
                f,
                &value.as_array().into_iter().flatten().filter_map(Value::as_object).collect::<Vec<_>>(),
            )?,
        }
    }
    Ok(())
}

fn write_list(f: &mut fmt::Formatter, items: &[&Map<String, Value>]) -> fmt::Result {
    // Messages that hold tables of their own are shown one after another.
    if items.iter().flat_map(|item| item.iter()).any(|(name, value)| name != "slacks" && is_table(value)) {
        return items.iter().try_for_each(|item| write_message(f, item).and_then(|()| writeln!(f)));
    }
    let mut names = Vec::new();
    for (name, _) in items.iter().flat_map(|item| item.iter()).filter(|(_, value)| !is_blank(value)) {
        names.extend(Some(name.as_str()).filter(|name| !names.contains(name)));
    }
    let mut grid = TextTable::with_header(&names);
    items.iter().for_each(|item| {
        grid.row(names.iter().map(|&name| item.get(name).map(|value| field(name, value)).unwrap_or_default()))
    });
    write!(f, "{grid}")
}

impl fmt::Display for Tables<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0.as_object().filter(|fields| !fields.values().all(is_blank)) {
            Some(fields) => write_message(f, fields),
            None => writeln!(f, "none"),
        }
    }
}
