use std::collections::BTreeMap;
use std::io::Write;

use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::dates::{BadTime, DateOrder};
use super::times::{TimeReader, service_secs};
use super::*;
use crate::testkit::seeded;

const COLUMNS: [Column; 3] =
    [required(&["stop_id"]), required(&["stop_name"]), optional(&["stop_lat", "lat"])];
const CLEAN: &str = "stop_id,stop_name,stop_lat\n36,延安西路凯旋路公交枢纽站,31.25\n7,\"人民广场, 北\",\n";

type Stop = (String, String, Option<f64>);

fn read_as(bytes: &[u8], dialect: &Dialect) -> Result<(Vec<Stop>, Option<Problem>), Problem> {
    let (mut table, [id, name, lat]) = Table::open("stops.txt", bytes, &COLUMNS, dialect)?;
    let mut stops = Vec::new();
    while let Some(row) = table.next_row()? {
        stops.push((row.id(id).unwrap_or_default().to_owned(), row.raw(name).to_owned(), row.number(lat)));
    }
    Ok((stops, table.notice))
}

fn read(bytes: impl AsRef<[u8]>) -> Vec<Stop> {
    read_as(bytes.as_ref(), &Dialect::default()).unwrap().0
}

#[test]
fn every_common_form_reads_as_the_clean_file() {
    let clean = read(CLEAN);
    assert_eq!(clean[1], ("7".to_owned(), "人民广场, 北".to_owned(), None));
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let forms: [Vec<u8>; 12] = [
        format!("\u{feff}{CLEAN}").into(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        format!("{CLEAN}\u{feff}stop_id,stop_name,stop_lat\n").into(),
        gzip.finish().unwrap(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace('\n', "\n\n,,\n").into(),
        format!("Stops, as of May\n\n{CLEAN}").into(),
        format!("{CLEAN}stop_id,stop_name,stop_lat\n").into(),
        "sep=;\nStop ID; Stop Name ;LAT\n36,0;延安西路凯旋路公交枢纽站;31,25\n7;人民广场, 北;NA".into(),
        "lat\tstopId\tstop_name\n31.25\t36.0\t延安西路凯旋路公交枢纽站\nNULL\t7\t人民广场, 北\n".into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(read(form), clean, "form {index}");
    }
}

#[test]
fn text_that_is_not_utf8_is_refused_by_line_wherever_that_is_until_its_encoding_is_set() {
    let text = format!("stop_id,stop_name\n{}2,Łódź\n", "1,Oak\n".repeat(300_000));
    let bytes = encoding_rs::WINDOWS_1250.encode(&text).0;
    let mut dialect = Dialect { section: Some("taps"), ..Dialect::default() };
    let problem = read_as(&bytes, &dialect).unwrap_err();
    assert!(
        problem.place == "stops.txt line 300002" && problem.remedy.contains("taps.encoding"),
        "{problem}"
    );
    dialect.encoding = Some("shift_jis");
    assert_eq!(read_as(&bytes, &dialect).unwrap_err().place, "stops.txt line 300002");
    dialect.encoding = Some("windows-1250");
    assert_eq!(read_as(&bytes, &dialect).unwrap().0.last().unwrap().1, "Łódź");
}

#[test]
fn a_blank_column_does_not_hide_another_name_for_it() {
    let latitudes: Vec<_> = read("stop_id,stop_name,stop_lat,lat\n1,Oak,,2\n2,Elm,3,4\n3,Ash,NA,5\n")
        .iter()
        .map(|stop| stop.2)
        .collect();
    assert_eq!(latitudes, [Some(2.0), Some(3.0), Some(5.0)]);
}

#[test]
fn a_row_of_data_is_not_quoted_as_a_header() {
    for file in ["6011000990139424,2026-03-10 08:00:00,bus 7\n", "CBEHFCFCG;stop_name;10/03/26 8:00\n"] {
        let message = read_as(file.as_bytes(), &Dialect::default()).unwrap_err().to_string();
        assert!(message.contains("no header row") && !message.contains(&file[..9]), "{message}");
    }
}

#[test]
fn a_stray_quote_costs_no_other_row() {
    let stops =
        read("stop_id,stop_name,lat\n1,\"Main,1\n2,Oak,2\n3,\"Elm \"\"East\"\"\",3\n4,\"Two\nlines\",4\n");
    assert_eq!(
        stops.iter().map(|stop| stop.1.as_str()).collect::<Vec<_>>(),
        ["\"Main", "Oak", "Elm \"East\"", "Two\nlines"]
    );
}

#[test]
fn a_record_past_the_size_limit_is_one_bad_row() {
    for length in [cells::MAX_ROW_BYTES, 3 << 20] {
        let stops = read(format!("stop_id,stop_name\n1,{}\n2,Oak\n", "x".repeat(length)));
        assert_eq!(stops.iter().map(|stop| stop.0.as_str()).collect::<Vec<_>>(), ["", "2"]);
    }
}

#[test]
fn a_missing_column_lists_those_found_and_can_be_mapped() {
    let file = b"code,stop_name\n1,Oak\n";
    let mapping = BTreeMap::from([("stop_id".to_owned(), "Code".to_owned())]);
    let unmapped = BTreeMap::new();
    let mut dialect = Dialect { section: Some("taps"), columns: Some(&unmapped), ..Dialect::default() };
    let message = read_as(file, &dialect).unwrap_err().to_string();
    assert!(
        message.contains("stop_id among: code, stop_name") && message.contains("[taps.columns]"),
        "{message}"
    );
    dialect.columns = Some(&mapping);
    assert_eq!(read_as(file, &dialect).unwrap().0[0].0, "1");
}

fn new_york(order: Option<DateOrder>) -> TimeReader {
    TimeReader::new(TimeZone::get("America/New_York").unwrap(), order)
}

#[test]
fn times_in_the_usual_spellings_agree() {
    let spellings = "2026-02-16T18:05:00Z|2026-02-16 13:05:00-05|2026-02-16 18:05:00 UTC|2026-02-16 13:05:00 -0500|\
        1771265100|1771265100.0|1771265100000|1,771,265,100|2026-02-16 13:05|2026-02-16T13:05:00.000|2026/2/16 13:05:00|\
        16.02.2026 13:05|16/02/2026 13:05:00|2/16/26 1:05 PM|16-Feb-2026 13:05|Feb 16, 2026 1:05:00 p.m.|20260216130500|\
        20260216T130500|2026年2月16日 13:05";
    for text in spellings.split('|') {
        assert_eq!(new_york(None).read(text).map(|time| time.millis()), Ok(1_771_265_100_000), "{text}");
    }
    for text in ["0", "13:05", "2026-02-16", "2026-02-30 10:00", "1e400", "2026-02-16 13:05 EST"] {
        assert_eq!(new_york(None).read(text), Err(BadTime::Unreadable), "{text}");
    }
}

#[test]
fn day_and_month_are_never_guessed() {
    assert_eq!(new_york(None).read("03/04/2026 10:00"), Err(BadTime::Ambiguous));
    assert_eq!(
        new_york(Some(DateOrder::DayFirst)).read("03/04/2026 10:00"),
        new_york(None).read("2026-04-03 10:00")
    );
}

#[test]
fn an_impossible_date_settles_nothing_and_dates_that_disagree_are_refused() {
    let mut reader = new_york(None);
    assert_eq!(reader.read("31/02/2026 10:00"), Err(BadTime::Unreadable));
    assert_eq!(reader.read("03/04/2026 10:00"), Err(BadTime::Ambiguous));
    assert_eq!(reader.read("03/14/2026 10:00"), new_york(None).read("2026-03-14 10:00"));
    assert_eq!(reader.read("14/03/2026 10:00"), Err(BadTime::Ambiguous));
}

#[test]
fn the_repeated_autumn_hour_follows_the_rows_before_it() {
    let mut reader = new_york(None);
    let before = reader.read("2026-11-01 01:59:50").unwrap();
    let after = reader.read("2026-11-01 01:00:10").unwrap();
    assert_eq!(after.secs_since(before), 20.0);
}

#[test]
fn service_times_run_past_midnight() {
    assert_eq!(
        ["28:10:00", "5:33", "1:00:00 PM", "7:61:00"].map(service_secs),
        [Some(101_400), Some(19_980), Some(46_800), None]
    );
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn every_line_without_quotes_is_one_row(lines in prop::collection::vec("[a-z][^\"\r\n]{0,20}", 0..20)) {
        prop_assert_eq!(read(format!("stop_id,stop_name,lat\n{}", lines.join("\n"))).len(), lines.len());
    }

    #[test]
    fn any_bytes_give_finite_numbers(body in prop::collection::vec(prop::sample::select(b"\"\",,;;\r\n\n  11..ee--\xff\0".to_vec()), 0..60)) {
        match read_as(&[b"stop_id,stop_name,lat\n".as_slice(), &body].concat(), &Dialect::default()) {
            Ok((stops, _)) => prop_assert!(stops.iter().all(|stop| stop.2.is_none_or(f64::is_finite))),
            Err(_) => prop_assert!(str::from_utf8(&body).is_err()),
        }
    }

    #[test]
    fn any_text_gives_a_plausible_time_or_none(text in "[0-9:/. TZ+pm年-]{0,26}|[0-9]{1,4}[-/.][0-9]{1,3}[-/.][0-9]{1,5} [0-9]{1,3}:[0-9]{2}\\PC{0,6}") {
        if let Ok(time) = new_york(None).read(&text) {
            prop_assert!((1989..2201).contains(&time.civil(&TimeZone::UTC).year()));
        }
    }
}
