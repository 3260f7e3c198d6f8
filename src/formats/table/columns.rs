//! The columns that a reader wants, and how they are found in a header.

use std::collections::BTreeMap;

/// A column is one that a reader wants. The first name is its own; the rest are common alternatives, best
/// first.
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

/// A dialect is what the user has said about how to read a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect<'a> {
    pub encoding: Option<&'a str>,
    /// From a column's own name to the file's name for it.
    pub columns: Option<&'a BTreeMap<String, String>>,
    /// The configuration table that holds the two settings above, if there is one.
    pub section: Option<&'a str>,
    /// Whether a file that names no column, and has as many as are wanted, has them in their own order.
    pub may_lack_header: bool,
}

impl Dialect<'_> {
    /// Whether a file must have this column, because the reader requires it or the user has named it.
    pub(super) fn demands(&self, column: &Column) -> bool {
        column.required || self.columns.is_some_and(|mapped| mapped.contains_key(column.names[0]))
    }
}

/// Letters and digits only, in lower case, so that `Stop ID`, `stop_id` and `stopId` are one name.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The index in `header` of a wanted column, under the user's name for it if there is one.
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
