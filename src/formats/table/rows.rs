//! Opens any kind of table as rows, and finds its header among them.

use std::io::{self, Cursor, Read};

use super::cells::{Cells, whole_file};
use super::columns::{Column, Dialect, Header, MAX_ROWS_ABOVE_HEADER};
use super::decode::{self, not_text, unreadable};
use super::delimited::{Delimited, Unsplit};
use super::{parquet, workbook};
use crate::base::problem::Problem;
use crate::formats::unpack::{ZIP_MAGIC, gunzipped, peek};

const PREVIEW_BYTES: u64 = 256 << 10;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

pub type Rows<'a> = Box<dyn Iterator<Item = Result<Cells, Problem>> + 'a>;

/// Returns the header, the rows from it on, and a notice if a sheet was left out.
pub fn open<'a>(
    name: &str,
    bytes: impl Read + 'a,
    columns: &[Column],
    dialect: &Dialect,
) -> Result<(Header, Rows<'a>, Option<Problem>), Problem> {
    let failed = |error: io::Error| unreadable(name, &error);
    let (magic, bytes) = gunzipped(bytes).and_then(|bytes| peek(bytes, 4)).map_err(failed)?;
    let mut notice = None;
    let rows: Rows = if magic == parquet::MAGIC {
        let rows = whole_file(bytes).and_then(|file| parquet::rows(file, dialect)).map_err(failed)?;
        let name = name.to_owned();
        Box::new(rows.map(move |row| row.map_err(|error| unreadable(&name, &error))))
    } else if magic == ZIP_MAGIC {
        let file = whole_file(bytes).map_err(failed)?;
        match workbook::read(&file, columns, dialect).map_err(failed)? {
            Some(table) => {
                notice = table.unread_sheet.map(|sheet| {
                    let fault =
                        format!("the sheet {sheet:?} has other columns than the main one, so it is not read");
                    Problem::new(name, fault, "give it the same columns, or a file of its own")
                });
                Box::new(table.rows.into_iter().map(Ok))
            }
            None => text_rows(name, Cursor::new(file), columns, dialect)?,
        }
    } else {
        text_rows(name, bytes, columns, dialect)?
    };
    let mut rows = rows.filter(|row| !row.as_ref().is_ok_and(Cells::is_blank));
    let mut early: Vec<_> = rows.by_ref().take(MAX_ROWS_ABOVE_HEADER).collect();
    let header = Header::among(early.iter().map_while(|row| row.as_ref().ok()), columns, dialect);
    if header.known == 0
        && let Some(problem) = early.iter().find_map(|row| row.as_ref().err())
    {
        return Err(problem.clone());
    }
    early.drain(..header.index);
    Ok((header, Box::new(early.into_iter().chain(rows)), notice))
}

/// The delimiter is the one that gives the best header.
fn text_rows<'a>(
    name: &str,
    bytes: impl Read + 'a,
    columns: &[Column],
    dialect: &Dialect,
) -> Result<Rows<'a>, Problem> {
    let text = decode::text(name, bytes, dialect)?;
    let (start, text) = peek(text, PREVIEW_BYTES).map_err(|error| unreadable(name, &error))?;
    let headers = DELIMITERS.map(|delimiter| {
        let rows = Delimited::new(start.as_slice(), delimiter, 0).map_while(Result::ok);
        let rows: Vec<_> = rows.filter(|cells| !cells.is_blank()).take(MAX_ROWS_ABOVE_HEADER).collect();
        (delimiter, Header::among(&rows, columns, dialect))
    });
    let best = headers.iter().rev().max_by_key(|(_, header)| header.score());
    let (delimiter, width) = best.map_or((b',', 0), |(delimiter, header)| (*delimiter, header.names.len()));

    let name = name.to_owned();
    let is_transcoded = dialect.encoding.is_some();
    let fault = not_text(&name, 0, dialect);
    let not_text_at =
        move |name: &str, line| Problem { place: format!("{name} line {line}"), ..fault.clone() };
    Ok(Box::new(Delimited::new(text, delimiter, width).map(move |row| match row {
        // This is what a decoder leaves of bytes that its encoding lacks.
        Ok(cells) if is_transcoded && cells.text.contains('\u{fffd}') => Err(not_text_at(&name, cells.line)),
        Ok(cells) => Ok(cells),
        Err(Unsplit::NotText { line }) => Err(not_text_at(&name, line)),
        Err(Unsplit::Unreadable(error)) => Err(unreadable(&name, &error)),
    })))
}
