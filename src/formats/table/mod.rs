//! The one tolerant reader of users' tables.
//!
//! It takes workbooks, Parquet, gzip, any common delimiter and line ending, titles above the header, and headers in any
//! case or spacing. Callers name the columns that they want, and get trimmed text.

mod binary;
mod cells;
mod columns;
pub mod dates;
pub mod decode;
mod delimited;
mod parquet;
mod rows;
pub mod times;
mod values;
mod workbook;

use std::io::Read;

use self::cells::Cells;
use self::columns::locate;
pub use self::columns::{Column, Dialect, Field, fold, optional, required};
use self::rows::Rows;
pub use self::values::{ROUNDED_REMEDY, is_missing, number, rounded_digits};
use crate::base::ids::without_decimal_zero;
use crate::base::problem::Problem;

/// A message quotes at most this much of a header or a cell, which may be binary junk.
const MAX_QUOTED_HEADER_CHARS: usize = 600;
const MAX_QUOTED_CELL_CHARS: usize = 80;
/// A cell with this many digits is a time or an id, and not the name of a column.
const DATA_DIGITS: usize = 5;
/// Whole numbers stay below this, and so fit a `u32`.
const WHOLE_LIMIT: f64 = 4e9;

/// A table is a file whose header has been found, read one row at a time.
pub struct Table<'a> {
    name: String,
    rows: Rows<'a>,
    cells: Cells,
    pub header: Vec<String>,
    /// Which column was taken for each wanted one.
    pub understood: Vec<(&'static str, String)>,
    /// Says that a sheet was left out.
    pub notice: Option<Problem>,
}

impl<'a> Table<'a> {
    pub fn open<const N: usize>(
        name: &str,
        bytes: impl Read + 'a,
        columns: &[Column; N],
        dialect: &Dialect,
    ) -> Result<(Self, [Field; N]), Problem> {
        let (found, rows, notice) = rows::open(name, bytes, columns, dialect)?;
        let header = if found.names.is_empty() {
            return Err(Problem::new(name, "the file is empty", "give a file with a header row"));
        } else if dialect.may_lack_header && found.known == 0 && found.names.len() == N {
            columns.iter().map(|column| column.names[0].to_owned()).collect()
        } else {
            found.names
        };
        let fields = locate(columns, &header, dialect);
        let mut understood = Vec::new();
        let mut missing = Vec::new();
        for (column, field) in columns.iter().zip(&fields) {
            match field.indices().next() {
                Some(index) => understood.push((column.names[0], header[index].clone())),
                None if dialect.demands(column) => missing.push(column.names[0]),
                None => {}
            }
        }
        if !missing.is_empty() {
            return Err(missing_columns(name, &missing, &header, dialect));
        }
        let table = Self { name: name.to_owned(), rows, cells: Cells::default(), header, understood, notice };
        Ok((table, std::array::from_fn(|index| fields[index])))
    }

    /// The next row that is not the header, which joined exports repeat.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Problem> {
        while let Some(cells) = self.rows.next().transpose()? {
            if self.header.iter().enumerate().any(|(index, name)| cells.get(index) != name) {
                self.cells = cells;
                return Ok(Some(Row { table: self }));
            }
        }
        Ok(None)
    }
}

/// A row of data is never quoted, since it may hold a card's number.
fn missing_columns(name: &str, missing: &[&str], header: &[String], dialect: &Dialect) -> Problem {
    let first = missing[0];
    let missing = missing.join(", ");
    if header.iter().any(|cell| cell.matches(char::is_numeric).count() >= DATA_DIGITS) {
        let fault = format!("no column for {missing}, and it seems to have no header row");
        return Problem::new(name, fault, "add a first row that names its columns");
    }
    let found: String =
        header.join(", ").chars().filter(|c| !c.is_control()).take(MAX_QUOTED_HEADER_CHARS).collect();
    let remedy = match dialect.section {
        Some(section) if dialect.columns.is_some() => {
            format!("rename the column, or map it under [{section}.columns], as in {first} = \"your name\"")
        }
        _ => "add or rename the column".to_owned(),
    };
    Problem::new(name, format_args!("no column for {missing} among: {found}"), remedy)
}

/// A row is the record that a table has just read.
pub struct Row<'a> {
    table: &'a Table<'a>,
}

impl<'a> Row<'a> {
    /// The cell, even if it says `NA`: a timetable may really have such an id.
    pub fn raw(&self, field: Field) -> &'a str {
        self.index(field).map_or("", |index| self.table.cells.get(index))
    }

    /// The first of a field's columns that has a value in this row, or else its last.
    fn index(&self, field: Field) -> Option<usize> {
        field.indices().reduce(|best, next| if is_missing(self.table.cells.get(best)) { next } else { best })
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
        let number = self.raw(field).parse::<u32>().map(f64::from).ok().or_else(|| self.number(field))?;
        let whole = number as u32;
        (f64::from(whole) == number && number < WHOLE_LIMIT).then_some(whole)
    }

    /// Every cell as it was written, but for some fields that are given other text.
    pub fn cells_with<'b>(&'b self, replacements: &'b [(Field, String)]) -> impl Iterator<Item = &'b str> {
        (0..self.table.cells.ends.len()).map(move |index| {
            let replacement = replacements.iter().find(|&&(field, _)| self.index(field) == Some(index));
            replacement.map_or(self.table.cells.as_written(index), |(_, text)| text)
        })
    }

    pub fn is_oversized(&self) -> bool {
        self.table.cells.is_oversized
    }

    /// Whether the row has more cells than the header, so that its columns cannot be trusted.
    pub fn overflows(&self) -> bool {
        let Table { cells, header, .. } = self.table;
        cells.is_oversized || (header.len()..cells.ends.len()).any(|index| !cells.get(index).is_empty())
    }

    pub fn place(&self) -> String {
        format!("{} line {}", self.table.name, self.table.cells.line)
    }

    /// A problem with one cell of this row.
    pub fn problem(&self, field: Field, fault: &str, remedy: &str) -> Problem {
        let column = self.index(field).map_or("a column", |index| &self.table.header[index]);
        let value: String = self.raw(field).chars().take(MAX_QUOTED_CELL_CHARS).collect();
        let remedy = if rounded_digits(&value).is_some() { ROUNDED_REMEDY } else { remedy };
        Problem::new(self.place(), format_args!("{column} {value:?} {fault}"), remedy)
    }
}

#[cfg(test)]
mod tests;
