//! The one tolerant reader of users' delimited files.
//!
//! It takes gzip, any common encoding, delimiter and line ending, titles above the header, and headers in any
//! case or spacing. Callers name the columns that they want, and get trimmed text.

mod columns;
pub mod decode;
mod records;
pub mod times;
mod values;

use std::io::{self, Read};

use self::columns::locate;
pub use self::columns::{Column, Dialect, fold, optional, required};
use self::records::Records;
pub use self::values::{is_missing, number};
use crate::base::ids::without_decimal_zero;
use crate::base::problem::Problem;

/// A title, a note and some blank lines may come before the header.
const MAX_LINES_ABOVE_HEADER: usize = 30;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// Where a wanted column is, if the file has it.
#[derive(Clone, Copy, Debug)]
pub struct Field(Option<usize>);

pub struct Table<'a> {
    name: String,
    records: Records<'a>,
    header: Vec<String>,
    /// Which column was taken for each wanted one.
    pub understood: Vec<(&'static str, String)>,
    /// Says that the encoding had to be guessed.
    pub notice: Option<Problem>,
}

impl<'a> Table<'a> {
    pub fn open<const N: usize>(
        name: &str,
        bytes: impl Read + 'a,
        columns: &[Column; N],
        dialect: &Dialect,
    ) -> Result<(Self, [Field; N]), Problem> {
        let (text, notice) = decode::text(name, bytes, dialect)?;
        let mut records = Records::new(text);
        let header = Self::find_header(&mut records, columns, dialect)
            .map_err(|error| decode::unreadable(name, &error))?;
        let Some(header) = header else {
            return Err(Problem::new(name, "the file is empty", "give a file with a header row"));
        };
        let fields = columns.map(|column| Field(locate(&column, &header, dialect)));
        let named = || columns.iter().zip(&fields).map(|(column, field)| (column, column.names[0], field.0));
        let is_mapped = |name: &str| dialect.columns.is_some_and(|mapped| mapped.contains_key(name));
        let lacking: Vec<_> = (named()
            .filter(|(column, name, at)| at.is_none() && (column.required || is_mapped(name))))
        .map(|(_, name, _)| name)
        .collect();
        if let Some(first) = lacking.first() {
            let found: String = header.join(", ").chars().filter(|c| !c.is_control()).take(600).collect();
            let remedy = dialect.columns.and(dialect.section).map_or("add or rename the column".to_owned(), |section| {
                format!(
                    "rename the column, or map it under [{section}.columns], as in {first} = \"your name\""
                )
            });
            return Err(Problem::new(
                name,
                format_args!("no column for {} among: {found}", lacking.join(", ")),
                remedy,
            ));
        }
        let understood = named().filter_map(|(_, name, at)| Some((name, header[at?].clone()))).collect();
        Ok((Self { name: name.to_owned(), records, header, understood, notice }, fields))
    }

    /// Takes the early line and the delimiter that together name most wanted columns.
    fn find_header(
        records: &mut Records,
        columns: &[Column],
        dialect: &Dialect,
    ) -> io::Result<Option<Vec<String>>> {
        let (mut best, mut best_merit) = (None, None);
        for delimiter in DELIMITERS {
            for (index, cells) in records.preview(delimiter, MAX_LINES_ABOVE_HEADER)?.into_iter().enumerate()
            {
                let known = columns.iter().filter(|column| locate(column, &cells, dialect).is_some()).count();
                let merit = Some((known, if known == 0 { cells.len() } else { 0 }));
                if merit > best_merit {
                    (best, best_merit) = (Some((delimiter, index, cells)), merit);
                }
            }
        }
        let Some((delimiter, index, header)) = best else { return Ok(None) };
        records.start_after(delimiter, index, header.len())?;
        Ok(Some(header))
    }

    /// The next row that is not blank and does not repeat the header, as joined exports do.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Problem> {
        while self.records.advance().map_err(|error| decode::unreadable(&self.place(), &error))? {
            let repeats_header = (self.header.iter().enumerate())
                .all(|(index, name)| self.records.cell(index).trim_start_matches('\u{feff}') == name);
            if !repeats_header {
                return Ok(Some(Row { table: self }));
            }
        }
        Ok(None)
    }

    fn place(&self) -> String {
        format!("{} line {}", self.name, self.records.line())
    }
}

pub struct Row<'a> {
    table: &'a Table<'a>,
}

impl<'a> Row<'a> {
    /// The cell, even if it says `NA`: a timetable may really have such an id.
    pub fn raw(&self, field: Field) -> &'a str {
        field.0.map_or("", |index| self.table.records.cell(index))
    }

    pub fn text(&self, field: Field) -> Option<&'a str> {
        Some(self.raw(field)).filter(|text| !is_missing(text))
    }

    pub fn id(&self, field: Field) -> Option<&'a str> {
        self.text(field).map(without_decimal_zero)
    }

    /// A finite number, or `None` if the cell is missing or holds anything else.
    pub fn number(&self, field: Field) -> Option<f64> {
        number(self.raw(field))
    }

    pub fn whole(&self, field: Field) -> Option<u32> {
        self.number(field)
            .filter(|value| value.fract() == 0.0 && (0.0..4e9).contains(value))
            .map(|value| value as u32)
    }

    pub fn is_oversized(&self) -> bool {
        self.table.records.is_oversized()
    }

    /// Whether the row has more cells than the header, so that its columns cannot be trusted.
    pub fn overflows(&self) -> bool {
        self.is_oversized()
            || (self.table.header.len()..self.table.records.width())
                .any(|index| !self.table.records.cell(index).is_empty())
    }

    pub fn place(&self) -> String {
        self.table.place()
    }

    /// A problem with one cell of this row.
    pub fn problem(&self, field: Field, fault: &str, remedy: &str) -> Problem {
        let column = field.0.map_or("a column", |index| &self.table.header[index]);
        let value: String = self.raw(field).chars().take(80).collect();
        Problem::new(self.place(), format_args!("{column} {value:?} {fault}"), remedy)
    }
}

#[cfg(test)]
mod tests;
