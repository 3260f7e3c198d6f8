//! Parquet's types, as databases write them.

use std::sync::Arc;

use parquet::data_type::{
    ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, Int64Type, Int96, Int96Type,
};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use crate::support::site::Site;

type Group<'a> = SerializedRowGroupWriter<'a, Vec<u8>>;

/// The Julian day of 10 March 2026.
const DAY: u32 = 2_461_110;

fn write_column<T: DataType>(group: &mut Group, values: &[T::T]) {
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, None, None).unwrap();
    column.close().unwrap();
}

/// Pings at 06:00 by an INT96 time, whose vehicle is written by `write_ids`.
fn pings(id_column: &str, rows: usize, write_ids: impl Fn(&mut Group)) -> Vec<u8> {
    let schema = format!(
        "message pings {{ {id_column}; required int96 time; required double lat; required double lon; }}"
    );
    let properties = WriterProperties::builder().set_dictionary_page_size_limit(4 << 20).build();
    let schema = Arc::new(parse_message_type(&schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties)).unwrap();
    let mut group = file.next_row_group().unwrap();
    write_ids(&mut group);
    let nanos: u64 = 6 * 3_600 * 1_000_000_000;
    write_column::<Int96Type>(
        &mut group,
        &vec![Int96::from(vec![nanos as u32, (nanos >> 32) as u32, DAY]); rows],
    );
    write_column::<DoubleType>(&mut group, &vec![31.22; rows]);
    write_column::<DoubleType>(&mut group, &vec![121.41; rows]);
    group.close().unwrap();
    file.into_inner().unwrap()
}

fn checked(file: &[u8], settings: &str) -> String {
    Site::new().write_bytes("pings.csv", file).configure(settings, "").check()
}

fn with_decimal_id() -> Vec<u8> {
    pings("required int64 vehicle_id (DECIMAL(12,3))", 1, |group| {
        write_column::<Int64Type>(group, &[5_530_000]);
    })
}

#[test]
fn a_decimal_or_a_uuid_is_the_id_that_other_files_give() {
    assert!(checked(&with_decimal_id(), "").contains("vehicle 5530 at"));
    let uuid = pings("required fixed_len_byte_array(16) vehicle_id (UUID)", 1, |group| {
        write_column::<FixedLenByteArrayType>(group, &[Vec::from_iter(0xf0..=0xff_u8).into()]);
    });
    assert!(checked(&uuid, "").contains("vehicle f0f1f2f3-f4f5-f6f7-f8f9-fafbfcfdfeff at"));
}

#[test]
fn an_int96_time_is_in_utc_unless_a_zone_is_stated() {
    assert!(checked(&with_decimal_id(), "").contains("on 2026-03-10T14:00:00+08:00"));
    assert!(
        checked(&with_decimal_id(), "time_zone = 'Asia/Shanghai'").contains("on 2026-03-10T06:00:00+08:00")
    );
}

#[test]
fn rows_that_share_a_huge_id_are_refused_in_little_memory() {
    let file = pings("required binary vehicle_id (STRING)", 2_000, |group| {
        write_column::<ByteArrayType>(group, &vec![ByteArray::from(vec![b'x'; 1 << 20]); 2_000]);
    });
    let site = Site::new().write_bytes("pings.csv", &file);
    assert!(site.fail_in_little_memory("check").contains("500 times its packed size"));
}
