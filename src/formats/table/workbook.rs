//! The rows of an `.xlsx` workbook.

use std::io::{self, Cursor};

use calamine::{DataRef, ExcelDateTime, Reader, Xlsx};
use zip::ZipArchive;

use super::cells::{Cells, clock_text, guarded, number_text};
use super::columns::{Column, Dialect, Field, Header, locate};
use crate::formats::archive::is_workbook;
use crate::formats::unpack::check_unpacked;

const MAX_COLUMNS: u32 = 1 << 14;
const DAY_MILLIS: f64 = 86_400_000.0;
/// A date within this many days of the workbook's epoch is a time of day, perhaps past 24:00.
const MAX_CLOCK_DAYS: f64 = 7.0;

/// A sheet is a worksheet's rows, with the one that is likeliest to be its header.
struct Sheet {
    name: String,
    rows: Vec<Cells>,
    header: Header,
    fields: Vec<Field>,
}

/// This is the table that a workbook holds.
#[derive(Default)]
pub struct WorkbookTable {
    pub rows: Vec<Cells>,
    /// A sheet that looks like the table, but has other columns.
    pub unread_sheet: Option<String>,
}

impl Sheet {
    fn has_columns_of(&self, other: &Self) -> bool {
        self.fields.iter().zip(&other.fields).all(|(own, other)| own.is_present() == other.is_present())
    }

    /// Moves a row's wanted cells to where another sheet has them.
    fn arrange_as(&self, other: &Self, cells: &Cells) -> Cells {
        let mut arranged = vec![String::new(); other.header.names.len()];
        for (own, other) in self.fields.iter().zip(&other.fields) {
            for (from, to) in own.indices().zip(other.indices()) {
                cells.get(from).clone_into(&mut arranged[to]);
            }
        }
        Cells { is_oversized: cells.is_oversized, ..Cells::of(cells.line, &arranged) }
    }
}

/// The sheet that has most of the wanted columns, and any other that has the same ones. `None` if the zip is no workbook.
pub fn read(file: &[u8], columns: &[Column], dialect: &Dialect) -> io::Result<Option<WorkbookTable>> {
    let mut archive = ZipArchive::new(Cursor::new(file))?;
    if !is_workbook(&archive) {
        return Ok(None);
    }
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        check_unpacked(entry.size(), entry.compressed_size())?;
    }
    let mut sheets = Vec::new();
    for (name, rows) in guarded(|| read_sheets(file))? {
        let header = Header::among(&rows, columns, dialect);
        sheets.push(Sheet { name, rows, fields: locate(columns, &header.names, dialect), header });
    }
    sheets.sort_by_key(|sheet| std::cmp::Reverse(sheet.header.known));
    let Some((main, others)) = sheets.split_first_mut() else { return Ok(Some(WorkbookTable::default())) };
    let mut table = WorkbookTable { rows: std::mem::take(&mut main.rows), unread_sheet: None };
    for sheet in others.iter().filter(|sheet| 2 * sheet.header.known > main.header.known) {
        if sheet.has_columns_of(main) {
            let rows = &sheet.rows[sheet.header.index + 1..];
            table.rows.extend(rows.iter().map(|cells| sheet.arrange_as(main, cells)));
        } else {
            table.unread_sheet.get_or_insert_with(|| sheet.name.clone());
        }
    }
    Ok(Some(table))
}

/// Each sheet's name, and its rows that are not blank.
fn read_sheets(file: &[u8]) -> io::Result<Vec<(String, Vec<Cells>)>> {
    let mut workbook = Xlsx::new(Cursor::new(file)).map_err(io::Error::other)?;
    let mut sheets = Vec::new();
    // Cells can share one text, and a row can start far to the right, so a small file can unpack to any size.
    let mut unpacked_bytes = 0;
    for name in workbook.sheet_names() {
        // A sheet that holds only a chart has no cells.
        let Ok(mut reader) = workbook.worksheet_cells_reader(&name) else { continue };
        let mut rows = Vec::new();
        let mut line = 0;
        let mut cells = Vec::new();
        while let Some(cell) = reader.next_cell().map_err(io::Error::other)? {
            let (row, column) = cell.get_position();
            let text = cell_text(cell.get_value());
            if text.is_empty() || column >= MAX_COLUMNS {
                continue;
            }
            if u64::from(row) + 1 != line {
                rows.push(Cells::of(line, &std::mem::take(&mut cells)));
                line = u64::from(row) + 1;
            }
            let more_cells = (column as usize + 1).saturating_sub(cells.len());
            unpacked_bytes += (text.len() + more_cells * size_of::<usize>()) as u64;
            check_unpacked(unpacked_bytes, file.len() as u64)?;
            cells.resize(cells.len() + more_cells, String::new());
            cells[column as usize] = text;
        }
        rows.push(Cells::of(line, &cells));
        rows.retain(|cells| !cells.is_blank());
        sheets.push((name, rows));
    }
    Ok(sheets)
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
