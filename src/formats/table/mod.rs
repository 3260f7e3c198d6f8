//! The one tolerant reader of users' tables.
//!
//! It takes workbooks, Parquet, gzip, any common encoding, delimiter and line ending, titles above the header, and headers in any
//! case or spacing. Callers name the columns that they want, and get trimmed text.

mod binary;
mod cells;
mod columns;
pub mod decode;
mod parquet;
mod records;
pub mod times;
mod values;
mod workbook;

use std::io::{self, Cursor, Read};

use self::columns::locate;
pub use self::columns::{Column, Dialect, fold, optional, required};
use self::records::Records;
pub use self::values::{ROUNDED_REMEDY, is_missing, number, rounded_digits};
use super::unpack::{ZIP_MAGIC, gunzipped, peek};
use crate::base::ids::without_decimal_zero;
use crate::base::problem::Problem;

/// A title, a note and some blank lines may come before the header.
const MAX_LINES_ABOVE_HEADER: usize = 30;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// A message quotes at most this much of a header or a cell, which may be binary junk.
const MAX_QUOTED_HEADER_CHARS: usize = 600;
const MAX_QUOTED_CELL_CHARS: usize = 80;
/// Whole numbers stay below this, and so fit a `u32`.
const WHOLE_LIMIT: f64 = 4e9;

/// A field is the place of a wanted column, if the file has it.
#[derive(Clone, Copy, Debug)]
pub struct Field(Option<usize>);

/// A table is a delimited file whose header has been found, read one row at a time.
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
        let (text, notice) = as_text(name, bytes, columns, dialect)?;
        let mut records = Records::new(text);
        let header = Self::find_header(&mut records, columns, dialect)
            .map_err(|error| decode::unreadable(name, &error))?;
        let Some(header) = header else {
            return Err(Problem::new(name, "the file is empty", "give a file with a header row"));
        };
        let fields = columns.map(|column| Field(locate(&column, &header, dialect)));
        let mut understood = Vec::new();
        let mut missing = Vec::new();
        for (column, field) in columns.iter().zip(&fields) {
            match field.0 {
                Some(index) => understood.push((column.names[0], header[index].clone())),
                None if dialect.demands(column) => missing.push(column.names[0]),
                None => {}
            }
        }
        if !missing.is_empty() {
            return Err(missing_columns(name, &missing, &header, dialect));
        }
        Ok((Self { name: name.to_owned(), records, header, understood, notice }, fields))
    }

    /// Takes the early line and the delimiter that together name most wanted columns.
    fn find_header(
        records: &mut Records,
        columns: &[Column],
        dialect: &Dialect,
    ) -> io::Result<Option<Vec<String>>> {
        let mut best = None;
        let mut best_score = None;
        for delimiter in DELIMITERS {
            let lines = records.preview(delimiter, MAX_LINES_ABOVE_HEADER)?;
            for (index, cells) in lines.into_iter().enumerate() {
                let known = columns.iter().filter(|column| locate(column, &cells, dialect).is_some()).count();
                // Where no line names a wanted column, the widest is the one to quote in the error.
                let tie_break = if known == 0 { cells.len() } else { 0 };
                let score = Some((known, tie_break));
                if score > best_score {
                    best = Some((delimiter, index, cells));
                    best_score = score;
                }
            }
        }
        let Some((delimiter, index, header)) = best else { return Ok(None) };
        if dialect.may_lack_header && best_score == Some((0, columns.len())) {
            records.start_at(delimiter, index, columns.len())?;
            return Ok(Some(columns.iter().map(|column| column.names[0].to_owned()).collect()));
        }
        records.start_at(delimiter, index + 1, header.len())?;
        Ok(Some(header))
    }

    /// The next row that is not blank and does not repeat the header, as joined exports do.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Problem> {
        while self.records.advance().map_err(|error| decode::unreadable(&self.place(), &error))? {
            if !self.repeats_header() {
                return Ok(Some(Row { table: self }));
            }
        }
        Ok(None)
    }

    fn repeats_header(&self) -> bool {
        let cell = |index: usize| self.records.cell(index).trim_start_matches('\u{feff}');
        self.header.iter().enumerate().all(|(index, name)| cell(index) == name)
    }

    fn place(&self) -> String {
        format!("{} line {}", self.name, self.records.line())
    }
}

/// Any kind of table as UTF-8. The problem, if any, says that the encoding was guessed or a sheet was left out.
fn as_text<'a>(
    name: &str,
    bytes: impl Read + 'a,
    columns: &[Column],
    dialect: &Dialect,
) -> Result<(Box<dyn Read + 'a>, Option<Problem>), Problem> {
    let failed = |error: io::Error| decode::unreadable(name, &error);
    let (magic, bytes) = gunzipped(bytes).and_then(|bytes| peek(bytes, 4)).map_err(failed)?;
    if magic == parquet::MAGIC {
        return Ok((Box::new(cells::whole_file(bytes).and_then(parquet::as_csv).map_err(failed)?), None));
    }
    if magic != ZIP_MAGIC {
        return decode::text(name, bytes, dialect);
    }
    let file = cells::whole_file(bytes).map_err(failed)?;
    let places = |cells: &[String]| columns.iter().map(|column| locate(column, cells, dialect)).collect();
    let Some(text) = workbook::as_csv(&file, MAX_LINES_ABOVE_HEADER, &places).map_err(failed)? else {
        return decode::text(name, Cursor::new(file), dialect);
    };
    let notice = text.unread_sheets.first().map(|sheet| {
        let fault = format!("the sheet {sheet:?} has other columns than the main one, so it is not read");
        Problem::new(name, fault, "give it the same columns, or a file of its own")
    });
    Ok((Box::new(Cursor::new(text.csv)), notice))
}

fn missing_columns(name: &str, missing: &[&str], header: &[String], dialect: &Dialect) -> Problem {
    let found: String =
        header.join(", ").chars().filter(|c| !c.is_control()).take(MAX_QUOTED_HEADER_CHARS).collect();
    let remedy = match dialect.section {
        Some(section) if dialect.columns.is_some() => {
            let first = missing[0];
            format!("rename the column, or map it under [{section}.columns], as in {first} = \"your name\"")
        }
        _ => "add or rename the column".to_owned(),
    };
    Problem::new(name, format_args!("no column for {} among: {found}", missing.join(", ")), remedy)
}

/// A row is the record that a table has just read.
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
        let number = self.raw(field).parse::<u32>().map(f64::from).ok().or_else(|| self.number(field))?;
        let whole = number as u32;
        (f64::from(whole) == number && number < WHOLE_LIMIT).then_some(whole)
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
        let value: String = self.raw(field).chars().take(MAX_QUOTED_CELL_CHARS).collect();
        let remedy = if rounded_digits(&value).is_some() { ROUNDED_REMEDY } else { remedy };
        Problem::new(self.place(), format_args!("{column} {value:?} {fault}"), remedy)
    }
}

#[cfg(test)]
mod tests;
