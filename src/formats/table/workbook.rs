//! Reads an `.xlsx` workbook as CSV.

use std::collections::BTreeMap;
use std::io::{self, Cursor};

use calamine::{DataRef, ExcelDateTime, Reader, Xlsx};
use zip::ZipArchive;

use super::cells::{clock_text, guarded, number_text, push_row};
use crate::formats::unpack::check_unpacked;

/// These are the limits of a sheet.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
const MAX_TEXT_BYTES: usize = 1 << 30;
const DAY_MILLIS: f64 = 86_400_000.0;
/// A date within this many days of the workbook's epoch is a time of day, perhaps past 24:00.
const MAX_CLOCK_DAYS: f64 = 7.0;

/// A sheet is the text of one worksheet, with the row that is likeliest to be its header.
#[derive(Default)]
struct Sheet {
    csv: Vec<u8>,
    header: Vec<String>,
    known_columns: usize,
    /// Where the rows below the header start in `csv`.
    body_start: usize,
}

/// The sheet that has most of the wanted columns, and the rows of any other with the same header. `count_known` counts
/// those that a row names, and is asked about the first `header_rows`. `None` if the zip is not a workbook.
pub fn as_csv(
    file: &[u8],
    header_rows: usize,
    count_known: &dyn Fn(&[String]) -> usize,
) -> io::Result<Option<Vec<u8>>> {
    let mut archive = ZipArchive::new(Cursor::new(file))?;
    if archive.by_name("xl/workbook.xml").is_err() {
        return Ok(None);
    }
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        check_unpacked(entry.size(), entry.compressed_size())?;
    }
    let mut sheets = guarded(|| read_sheets(file, header_rows, count_known))?;
    let best = (0..sheets.len()).rev().max_by_key(|&index| sheets[index].known_columns);
    let mut first = best.map(|index| sheets.remove(index)).unwrap_or_default();
    for sheet in sheets.iter().filter(|sheet| sheet.header == first.header) {
        first.csv.extend(&sheet.csv[sheet.body_start..]);
    }
    Ok(Some(first.csv))
}

fn read_sheets(
    file: &[u8],
    header_rows: usize,
    count_known: &dyn Fn(&[String]) -> usize,
) -> io::Result<Vec<Sheet>> {
    let mut workbook = Xlsx::new(Cursor::new(file)).map_err(io::Error::other)?;
    let mut sheets = Vec::new();
    for name in workbook.sheet_names() {
        // A sheet that holds only a chart has no cells.
        let Ok(mut reader) = workbook.worksheet_cells_reader(&name) else { continue };
        let mut sheet =
            SheetWriter { header_rows, count_known, sheet: Sheet::default(), row: 0, cells: BTreeMap::new() };
        while let Some(cell) = reader.next_cell().map_err(io::Error::other)? {
            sheet.add(cell.get_position(), cell_text(cell.get_value()))?;
        }
        sheet.end_row();
        sheets.push(sheet.sheet);
    }
    Ok(sheets)
}

/// A sheet writer takes cells in order, and gives each row the line of the same number.
struct SheetWriter<'a> {
    header_rows: usize,
    count_known: &'a dyn Fn(&[String]) -> usize,
    sheet: Sheet,
    row: u32,
    /// Of that row, by column.
    cells: BTreeMap<u32, String>,
}

impl SheetWriter<'_> {
    fn add(&mut self, (row, column): (u32, u32), text: String) -> io::Result<()> {
        if row >= MAX_ROWS || column >= MAX_COLUMNS || self.sheet.csv.len() > MAX_TEXT_BYTES {
            return Err(io::Error::other("a sheet is too large; save it as CSV"));
        }
        if !text.is_empty() {
            while self.row < row {
                self.end_row();
            }
            self.cells.insert(column, text);
        }
        Ok(())
    }

    fn end_row(&mut self) {
        let width = self.cells.last_key_value().map_or(0, |(&column, _)| column + 1);
        let cells: Vec<_> = (0..width).map(|column| self.cells.remove(&column).unwrap_or_default()).collect();
        let sheet = &mut self.sheet;
        push_row(&mut sheet.csv, &cells);
        let known_columns =
            if (self.row as usize) < self.header_rows { (self.count_known)(&cells) } else { 0 };
        if known_columns > sheet.known_columns {
            sheet.header = cells;
            sheet.known_columns = known_columns;
            sheet.body_start = sheet.csv.len();
        }
        self.row += 1;
    }
}

fn cell_text(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number_text(*number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(value) => u8::from(*value).to_string(),
        DataRef::DateTime(time) => time_text(time),
        DataRef::Error(_) | DataRef::Empty => String::new(),
    }
}

fn time_text(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if time.is_duration() || days < MAX_CLOCK_DAYS {
        return clock_text((days * DAY_MILLIS).round() as i64);
    }
    let (year, month, day, hour, minute, second, millis) = time.to_ymd_hms_milli();
    format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{millis:03}")
}
