//! Reads a Parquet file as CSV.

use std::io::{self, Cursor, Read};

use bytes::Bytes;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;

use super::cells::{clock_text, guarded, number_text, push_row};
use crate::base::time::DAY_SECS;

pub const MAGIC: [u8; 4] = *b"PAR1";
const ROWS_AT_ONCE: usize = 1_000;

/// This reader turns rows into text as they are asked for.
struct ParquetCsv {
    schema: Type,
    rows: RowIter<'static>,
    text: Cursor<Vec<u8>>,
}

/// The fields of a struct become columns with dotted names, as in flattened GTFS-Realtime.
pub fn as_csv(file: Vec<u8>) -> io::Result<impl Read> {
    guarded(|| {
        let reader = SerializedFileReader::new(Bytes::from(file)).map_err(io::Error::other)?;
        let schema = reader.metadata().file_metadata().schema().clone();
        let mut header = Vec::new();
        for column in schema.get_fields() {
            push_names(&mut header, column.name(), column);
        }
        let mut text = Vec::new();
        push_row(&mut text, &header);
        Ok(ParquetCsv { schema, rows: RowIter::from_file_into(Box::new(reader)), text: Cursor::new(text) })
    })
}

impl Read for ParquetCsv {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.text.position() == self.text.get_ref().len() as u64 {
            self.text = Cursor::new(guarded(|| self.next_rows())?);
        }
        self.text.read(buffer)
    }
}

impl ParquetCsv {
    fn next_rows(&mut self) -> io::Result<Vec<u8>> {
        let mut text = Vec::new();
        for row in self.rows.by_ref().take(ROWS_AT_ONCE) {
            let mut cells = Vec::new();
            push_cells(&mut cells, &self.schema, &Field::Group(row.map_err(io::Error::other)?));
            push_row(&mut text, &cells);
        }
        Ok(text)
    }
}

/// A list or a map is a group too, but has no fixed fields.
fn is_struct(column: &Type) -> bool {
    let info = column.get_basic_info();
    let is_repeated = info.has_repetition() && info.repetition() == Repetition::REPEATED;
    column.is_group() && info.converted_type() == ConvertedType::NONE && (column.is_schema() || !is_repeated)
}

fn push_names(header: &mut Vec<String>, name: &str, column: &Type) {
    if !is_struct(column) {
        header.push(name.to_owned());
        return;
    }
    for field in column.get_fields() {
        push_names(header, &format!("{name}.{}", field.name()), field);
    }
}

fn push_cells(cells: &mut Vec<String>, column: &Type, value: &Field) {
    if !is_struct(column) {
        cells.push(cell_text(column, value).unwrap_or_default());
        return;
    }
    let mut values = if let Field::Group(row) = value { Some(row.get_column_iter()) } else { None };
    for field in column.get_fields() {
        let value = values.as_mut().and_then(Iterator::next).map_or(&Field::Null, |(_, value)| value);
        push_cells(cells, field, value);
    }
}

fn cell_text(column: &Type, value: &Field) -> Option<String> {
    let logical_type = column.get_basic_info().logical_type_ref();
    if let Some(LogicalType::Timestamp(kind)) = logical_type
        && let Field::Long(count) | Field::TimestampMillis(count) | Field::TimestampMicros(count) = *value
    {
        let per_milli = match kind.unit {
            TimeUnit::MILLIS => 1,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1_000_000,
        };
        return timestamp_text(count / per_milli, kind.is_adjusted_to_u_t_c);
    }
    Some(match value {
        Field::Null | Field::Group(_) | Field::ListInternal(_) | Field::MapInternal(_) => return None,
        Field::Bool(value) => u8::from(*value).to_string(),
        Field::Str(text) => text.clone(),
        Field::Bytes(bytes) => String::from_utf8_lossy(bytes.data()).into_owned(),
        Field::Float(number) => number.to_string(),
        Field::Double(number) => number_text(*number),
        Field::Date(days) => TimeZone::UTC
            .to_datetime(Timestamp::from_second(i64::from(*days) * DAY_SECS as i64).ok()?)
            .date()
            .to_string(),
        Field::TimeMillis(millis) => clock_text((*millis).into()),
        Field::TimeMicros(micros) => clock_text(micros / 1_000),
        Field::Long(nanos) if matches!(logical_type, Some(LogicalType::Time(_))) => {
            clock_text(nanos / 1_000_000)
        }
        Field::TimestampMillis(millis) => timestamp_text(*millis, true)?,
        Field::TimestampMicros(micros) => timestamp_text(micros / 1_000, true)?,
        other => other.to_string(),
    })
}

/// A timestamp that is not in UTC is a reading of the local clock.
fn timestamp_text(millis: i64, is_utc: bool) -> Option<String> {
    let timestamp = Timestamp::from_millisecond(millis).ok()?;
    Some(if is_utc { timestamp.to_string() } else { TimeZone::UTC.to_datetime(timestamp).to_string() })
}
