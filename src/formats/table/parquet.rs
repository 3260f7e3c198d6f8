//! The rows of a Parquet file.

use std::io;
use std::iter;

use bytes::Bytes;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit, Type as PhysicalType};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;
use uuid::Uuid;

use super::cells::{Cells, clock_text, guarded, number_text};
use super::columns::Dialect;
use crate::base::time::DAY_SECS;
use crate::formats::unpack::check_unpacked;

pub const MAGIC: [u8; 4] = *b"PAR1";

/// The header comes first. The fields of a struct become columns with dotted names, as in flattened GTFS-Realtime.
pub fn rows(file: Vec<u8>, dialect: &Dialect) -> io::Result<impl Iterator<Item = io::Result<Cells>> + use<>> {
    let file_bytes = file.len() as u64;
    let reader = guarded(|| SerializedFileReader::new(Bytes::from(file)).map_err(io::Error::other))?;
    let chunks = reader.metadata().row_groups().iter().flat_map(|group| group.columns());
    check_unpacked(
        chunks.map(|chunk| chunk.uncompressed_size().unsigned_abs()).fold(0, u64::saturating_add),
        file_bytes,
    )?;
    let schema = reader.metadata().file_metadata().schema().clone();
    let mut header = Vec::new();
    for column in schema.get_fields() {
        push_names(&mut header, column.name(), column);
    }

    let has_time_zone = dialect.has_time_zone;
    let mut rows = (2..).zip(guarded(|| Ok(RowIter::from_file_into(Box::new(reader))))?);
    // Rows can share one value, so a small file can hold any amount of text.
    let mut unpacked_bytes = 0;
    let mut next_row = move || {
        let Some((line, row)) = rows.next() else { return Ok(None) };
        let mut cells = Vec::new();
        push_cells(&mut cells, &schema, &Field::Group(row.map_err(io::Error::other)?), has_time_zone);
        unpacked_bytes += cells.iter().map(|cell| cell.len() as u64 + 1).sum::<u64>();
        check_unpacked(unpacked_bytes, file_bytes)?;
        Ok(Some(Cells::of(line, &cells)))
    };
    Ok(iter::once(Ok(Cells::of(1, &header))).chain(iter::from_fn(move || guarded(&mut next_row).transpose())))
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

fn push_cells(cells: &mut Vec<String>, column: &Type, value: &Field, has_time_zone: bool) {
    if !is_struct(column) {
        cells.push(cell_text(column, value, has_time_zone).unwrap_or_default());
        return;
    }
    let mut values = if let Field::Group(row) = value { Some(row.get_column_iter()) } else { None };
    for field in column.get_fields() {
        let value = values.as_mut().and_then(Iterator::next).map_or(&Field::Null, |(_, value)| value);
        push_cells(cells, field, value, has_time_zone);
    }
}

fn cell_text(column: &Type, value: &Field, has_time_zone: bool) -> Option<String> {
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
        Field::Bytes(bytes) => match str::from_utf8(bytes.data()) {
            _ if logical_type == Some(&LogicalType::Uuid) => Uuid::from_slice(bytes.data()).ok()?.to_string(),
            Ok(text) => text.to_owned(),
            Err(_) => bytes.data().iter().map(|byte| format!("{byte:02x}")).collect(),
        },
        Field::Decimal(_) => {
            let text = value.to_string();
            let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
            let whole = if whole.is_empty() { "0" } else { whole };
            format!("{whole}.{fraction}").trim_end_matches('0').trim_end_matches('.').to_owned()
        }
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
        // INT96 does not say which zone it is in. Spark writes UTC, and Impala the local time.
        Field::TimestampMillis(millis) => {
            timestamp_text(*millis, !(has_time_zone && column.get_physical_type() == PhysicalType::INT96))?
        }
        Field::TimestampMicros(micros) => timestamp_text(micros / 1_000, true)?,
        other => other.to_string(),
    })
}

/// A timestamp that is not in UTC is a reading of the local clock.
fn timestamp_text(millis: i64, is_utc: bool) -> Option<String> {
    let timestamp = Timestamp::from_millisecond(millis).ok()?;
    Some(if is_utc { timestamp.to_string() } else { TimeZone::UTC.to_datetime(timestamp).to_string() })
}
