//! The columns that a reader wants, and how they are found in a header.

use std::collections::BTreeMap;

use super::cells::Cells;

/// A title and some notes may come before the header.
pub const MAX_ROWS_ABOVE_HEADER: usize = 30;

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
    /// Whether the user has said which zone its times are in.
    pub has_time_zone: bool,
}

/// A field is where a file has a wanted column. It may have it under several names, and leave some of them blank.
#[derive(Clone, Copy, Debug, Default)]
pub struct Field([Option<u32>; 4]);

impl Field {
    /// Best first.
    pub(super) fn indices(self) -> impl Iterator<Item = usize> {
        self.0.into_iter().map_while(|index| Some(index? as usize))
    }

    pub(super) fn is_present(self) -> bool {
        self.0[0].is_some()
    }
}

impl Dialect<'_> {
    pub(super) fn encoding_remedy(&self) -> String {
        let setting =
            |section| format!(", or set {section}.encoding to a name such as windows-1252, gbk or utf-16le");
        format!("save it as UTF-8{}", self.section.map(setting).unwrap_or_default())
    }

    /// Whether a file must have this column, because the reader requires it or the user has named it.
    pub(super) fn demands(&self, column: &Column) -> bool {
        column.required || self.columns.is_some_and(|mapped| mapped.contains_key(column.names[0]))
    }
}

/// Letters and digits only, in lower case, so that `Stop ID`, `stop_id` and `stopId` are one name.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Finds each wanted column in a row that may be the header, under the user's name for it if there is one.
pub(super) fn locate(columns: &[Column], header: &[String], dialect: &Dialect) -> Vec<Field> {
    let header: Vec<_> = header.iter().map(|name| fold(name)).collect();
    let find = |name: &str| {
        let name = fold(name);
        header.iter().position(|cell| !name.is_empty() && *cell == name).map(|index| index as u32)
    };
    let field = |column: &Column| {
        let mapped = dialect.columns.and_then(|mapped| mapped.get(column.names[0]));
        let names = mapped.map_or(column.names.to_vec(), |name| vec![name]);
        let mut found = names.into_iter().filter_map(find);
        Field(std::array::from_fn(|_| found.next()))
    };
    columns.iter().map(field).collect()
}

/// This is a row that may be the header.
#[derive(Default)]
pub struct Header {
    pub names: Vec<String>,
    /// Its place among the rows.
    pub index: usize,
    /// How many wanted columns it names.
    pub known: usize,
}

impl Header {
    /// The first of the early rows that name most wanted columns.
    pub fn among<'c>(
        rows: impl IntoIterator<Item = &'c Cells>,
        columns: &[Column],
        dialect: &Dialect,
    ) -> Self {
        let mut best = Self::default();
        for (index, cells) in rows.into_iter().take(MAX_ROWS_ABOVE_HEADER).enumerate() {
            let names = cells.to_vec();
            let known = locate(columns, &names, dialect).iter().filter(|field| field.is_present()).count();
            let header = Self { names, index, known };
            if header.score() > best.score() {
                best = header;
            }
        }
        best
    }

    /// Where no row names a wanted column, the widest is the one to quote in the error.
    pub fn score(&self) -> (usize, usize) {
        (self.known, if self.known == 0 { self.names.len() } else { 0 })
    }
}
