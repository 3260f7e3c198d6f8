//! The columns that a reader wants, and how they are found in a header.

use std::collections::BTreeMap;

/// A column that a reader wants. The first name is its own; the rest are common alternatives, best first.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub names: &'static [&'static str],
    pub required: bool,
}

pub const fn required(names: &'static [&'static str]) -> Column {
    Column { names, required: true }
}

pub const fn optional(names: &'static [&'static str]) -> Column {
    Column { names, required: false }
}

/// What the user has said about a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect<'a> {
    pub encoding: Option<&'a str>,
    /// From a column's own name to the file's name for it.
    pub columns: Option<&'a BTreeMap<String, String>>,
    /// The configuration table that holds the two settings above, if there is one.
    pub section: Option<&'a str>,
}

/// Letters and digits only, in lower case, so that `Stop ID`, `stop_id` and `stopId` are one name.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn locate(column: &Column, header: &[String], dialect: &Dialect) -> Option<usize> {
    let find = |name: &str| {
        let name = fold(name);
        header.iter().position(|cell| !name.is_empty() && fold(cell) == name)
    };
    match dialect.columns.and_then(|mapped| mapped.get(column.names[0])) {
        Some(mapped) => find(mapped),
        None => column.names.iter().find_map(|name| find(name)),
    }
}
