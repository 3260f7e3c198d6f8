//! Lays out any reply for people: plain fields as a list, and lists of messages as tables.

use std::fmt;

use serde_json::{Map, Value};

use super::summary::{ROWS_SHOWN, write_remainder};
use crate::formats::output::rounded;
use crate::formats::text_table::TextTable;

/// A number below this is shown to three decimal places, and any other to one.
const SMALL_NUMBER: f64 = 10.0;

/// This is a reply, as JSON, that displays as tables.
pub struct Tables<'a> {
    reply: &'a Value,
    /// Whether long tables are cut short.
    is_short: bool,
}

impl<'a> Tables<'a> {
    pub fn full(reply: &'a Value) -> Self {
        Self { reply, is_short: false }
    }

    pub fn short(reply: &'a Value) -> Self {
        Self { reply, is_short: true }
    }
}

fn is_table(value: &Value) -> bool {
    value.as_array().is_some_and(|items| items.iter().any(Value::is_object))
}

fn is_blank(value: &Value) -> bool {
    value.as_str() == Some("")
        || value.as_array().is_some_and(Vec::is_empty)
        || value.as_object().is_some_and(Map::is_empty)
}

fn is_nested(value: &Value) -> bool {
    value.is_object() || is_table(value)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(true) => "yes".to_owned(),
        Value::Bool(false) => "no".to_owned(),
        Value::Number(number) => match number.as_f64() {
            Some(float) if number.is_f64() => {
                let places = if float.abs() < SMALL_NUMBER { 3 } else { 1 };
                rounded(float, places).to_string()
            }
            _ => number.to_string(),
        },
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => {
            let pairs: Vec<_> =
                fields.iter().map(|(name, value)| format!("{name} {}", cell(value))).collect();
            pairs.join(", ")
        }
    }
}

/// Formats a table's cell. Coordinates keep enough decimal places to locate a bus.
fn column_cell(column: &str, value: Option<&Value>) -> String {
    let Some(value) = value else { return String::new() };
    match (column, value.as_f64()) {
        ("latitude" | "longitude", Some(degrees)) => format!("{degrees:.5}"),
        _ => cell(value),
    }
}

fn write_message(f: &mut fmt::Formatter, fields: &Map<String, Value>, is_short: bool) -> fmt::Result {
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
            Value::Object(fields) => write_message(f, fields, is_short)?,
            Value::Array(items) => {
                let messages: Vec<_> = items.iter().filter_map(Value::as_object).collect();
                let shown = if is_short { messages.len().min(ROWS_SHOWN) } else { messages.len() };
                write_list(f, &messages[..shown], is_short)?;
                if is_short {
                    write_remainder(f, messages.len())?;
                }
            }
            _ => {}
        }
    }
    Ok(())
}

fn write_list(f: &mut fmt::Formatter, messages: &[&Map<String, Value>], is_short: bool) -> fmt::Result {
    let all_fields = || messages.iter().flat_map(|message| message.iter());
    // Messages that hold tables of their own are shown one after another. Slacks are short enough for a cell.
    if all_fields().any(|(name, value)| name != "slacks" && is_table(value)) {
        for message in messages {
            write_message(f, message, is_short)?;
            writeln!(f)?;
        }
        return Ok(());
    }
    let mut columns = Vec::new();
    for (name, value) in all_fields() {
        if !is_blank(value) && !columns.contains(&name.as_str()) {
            columns.push(name.as_str());
        }
    }
    let mut table = TextTable::with_header(&columns);
    for message in messages {
        table.row(columns.iter().map(|&column| column_cell(column, message.get(column))));
    }
    write!(f, "{table}")
}

impl fmt::Display for Tables<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.reply.as_object() {
            Some(fields) if !fields.values().all(is_blank) => write_message(f, fields, self.is_short),
            _ => writeln!(f, "none"),
        }
    }
}
