//! Reads an `.xlsx` workbook as CSV.

use std::io::{self, Cursor};

use calamine::{DataRef, ExcelDateTime, Reader, Xlsx};
use zip::ZipArchive;

use super::cells::{clock_text, guarded, number_text, push_row};
use crate::formats::archive::is_workbook;
use crate::formats::unpack::check_unpacked;

/// These are the limits of a sheet.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
const MAX_TEXT_BYTES: usize = 1 << 30;
const DAY_MILLIS: f64 = 86_400_000.0;
/// A date within this many days of the workbook's epoch is a time of day, perhaps past 24:00.
const MAX_CLOCK_DAYS: f64 = 7.0;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;
/// This finds each wanted column in a row that may be a header.
type Locate<'a> = &'a dyn Fn(&[String]) -> Vec<Option<usize>>;

/// A sheet is a worksheet, with the row that is likeliest to be its header.
#[derive(Default)]
struct Sheet {
    name: String,
    header_row: u32,
    /// The place of each wanted column in that row.
    places: Vec<Option<usize>>,
}

/// This is the table that a workbook holds.
#[derive(Default)]
pub struct WorkbookText {
    pub csv: Vec<u8>,
    /// The sheets that look like the table, but have other columns.
    pub unread_sheets: Vec<String>,
}

impl Sheet {
    fn known_columns(&self) -> usize {
        self.places.iter().flatten().count()
    }

    fn has_columns_of(&self, other: &Self) -> bool {
        self.places.iter().map(Option::is_some).eq(other.places.iter().map(Option::is_some))
    }

    /// Moves a row's wanted cells to where another sheet has them.
    fn arrange_as(&self, other: &Self, cells: &[String]) -> Vec<String> {
        let width = other.places.iter().flatten().max().map_or(0, |last| last + 1);
        let mut arranged = vec![String::new(); width];
        for (&from, &to) in self.places.iter().flatten().zip(other.places.iter().flatten()) {
            arranged[to] = cells.get(from).cloned().unwrap_or_default();
        }
        arranged
    }
}

/// The sheet that has most of the wanted columns, and the rows of any other that has the same ones. A header is looked
/// for in the first `header_rows`. `None` if the zip is not a workbook.
pub fn as_csv(file: &[u8], header_rows: usize, locate: Locate) -> io::Result<Option<WorkbookText>> {
    let mut archive = ZipArchive::new(Cursor::new(file))?;
    if !is_workbook(&archive) {
        return Ok(None);
    }
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        check_unpacked(entry.size(), entry.compressed_size())?;
    }
    guarded(|| {
        let mut workbook = Xlsx::new(Cursor::new(file)).map_err(io::Error::other)?;
        let sheets = find_headers(&mut workbook, header_rows as u32, locate)?;
        join_sheets(&mut workbook, &sheets).map(Some)
    })
}

fn find_headers(workbook: &mut Workbook, header_rows: u32, locate: Locate) -> io::Result<Vec<Sheet>> {
    let mut sheets = Vec::new();
    for name in workbook.sheet_names() {
        let mut best = Sheet { name: name.clone(), ..Sheet::default() };
        for_each_row(workbook, &name, header_rows, |header_row, cells| {
            let sheet = Sheet { name: name.clone(), header_row, places: locate(cells) };
            if sheet.known_columns() > best.known_columns() {
                best = sheet;
            }
            Ok(())
        })?;
        sheets.push(best);
    }
    Ok(sheets)
}

/// Each row of the main sheet has the line of the same number.
fn join_sheets(workbook: &mut Workbook, sheets: &[Sheet]) -> io::Result<WorkbookText> {
    let mut text = WorkbookText::default();
    let Some(main) = sheets.iter().rev().max_by_key(|sheet| sheet.known_columns()) else { return Ok(text) };
    for_each_row(workbook, &main.name, MAX_ROWS, |_, cells| push_bounded(&mut text.csv, cells))?;
    for sheet in sheets.iter().filter(|sheet| sheet.name != main.name && sheet.known_columns() > 0) {
        if sheet.has_columns_of(main) {
            for_each_row(workbook, &sheet.name, MAX_ROWS, |row, cells| {
                if row > sheet.header_row {
                    push_bounded(&mut text.csv, &sheet.arrange_as(main, cells))?;
                }
                Ok(())
            })?;
        } else if 2 * sheet.known_columns() > main.known_columns() {
            text.unread_sheets.push(sheet.name.clone());
        }
    }
    Ok(text)
}

fn push_bounded(csv: &mut Vec<u8>, cells: &[String]) -> io::Result<()> {
    push_row(csv, cells);
    if csv.len() > MAX_TEXT_BYTES { Err(too_large()) } else { Ok(()) }
}

fn too_large() -> io::Error {
    io::Error::other("a sheet is too large; save it as CSV")
}

/// Passes on the first `rows` of a sheet, with those that are blank, up to the last that is not.
fn for_each_row(
    workbook: &mut Workbook,
    name: &str,
    rows: u32,
    mut take: impl FnMut(u32, &[String]) -> io::Result<()>,
) -> io::Result<()> {
    // A sheet that holds only a chart has no cells.
    let Ok(mut reader) = workbook.worksheet_cells_reader(name) else { return Ok(()) };
    let mut current_row = 0;
    let mut cells = Vec::new();
    while let Some(cell) = reader.next_cell().map_err(io::Error::other)? {
        let (row, column) = cell.get_position();
        if row >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(too_large());
        }
        if row >= rows {
            break;
        }
        let text = cell_text(cell.get_value());
        if text.is_empty() {
            continue;
        }
        while current_row < row {
            take(current_row, &cells)?;
            cells.clear();
            current_row += 1;
        }
        cells.resize(cells.len().max(column as usize + 1), String::new());
        cells[column as usize] = text;
    }
    take(current_row, &cells)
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
