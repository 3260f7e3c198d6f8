//! Every kind of file, in the forms that spreadsheets and exporters save it in, gives what the clean file gives.

mod support;

use std::fs;
use std::io::Write;

use support::site::Site;

type Form = (&'static str, fn(&str) -> Vec<u8>);

const TABLES: [&str; 12] = [
    "pings.csv",
    "taps.csv",
    "signals.csv",
    "machines.csv",
    "gtfs/agency.txt",
    "gtfs/calendar.txt",
    "gtfs/routes.txt",
    "gtfs/stops.txt",
    "gtfs/trips.txt",
    "gtfs/stop_times.txt",
    "gtfs/shapes.txt",
    "gtfs/frequencies.txt",
];

/// For any text file.
const ENCODINGS: [Form; 6] = [
    ("byte-order mark", |text| format!("\u{feff}{text}").into()),
    ("UTF-16LE", |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
    ("UTF-16BE", |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect()),
    ("CRLF", |text| text.replace('\n', "\r\n").into()),
    ("gzip", |text| {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(text.as_bytes()).unwrap();
        packer.finish().unwrap()
    }),
    ("zip", |text| zipped([("export/data".to_owned(), text.into())])),
];

/// Each is named as the `encoding` setting would name it.
const STATED_ENCODINGS: [Form; 3] = [
    ("gbk", |text| encoding_rs::GBK.encode(&with_column(text, "延安西路凯旋路公交车站")).0.into()),
    ("windows-1252", |text| {
        encoding_rs::WINDOWS_1252.encode(&with_column(text, "Hôtel de Ville – côté été")).0.into()
    }),
    ("utf-16be", |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
];

const LAYOUTS: [Form; 8] = [
    ("semicolons and decimal commas", |text| {
        cells(
            text,
            |cell| if cell.parse::<f64>().is_ok() { cell.replace('.', ",") } else { cell.into() },
            ";",
        )
    }),
    ("tabs", |text| text.replace(',', "\t").into()),
    ("headers in capitals", |text| {
        text.split_once('\n')
            .map(|(head, rows)| format!("{}\n{rows}", head.to_uppercase().replace('_', " ")))
            .unwrap()
            .into()
    }),
    ("a title", |text| format!("Exported for the planning office\n\n{text}").into()),
    ("empty rows", |text| text.replace('\n', "\n\n,,\n").into()),
    ("NA", |text| cells(text, |cell| if cell.is_empty() { "NA" } else { cell }.into(), ",")),
    ("integers as decimals", |text| {
        cells(text, |cell| cell.parse::<u32>().map_or(cell.into(), |_| format!("{cell}.0")), ",")
    }),
    ("rows in another order", |text| {
        let mut lines: Vec<_> = text.lines().collect();
        lines[1..].reverse();
        lines.join("\n").into()
    }),
];

fn cells(text: &str, change: impl Fn(&str) -> String, delimiter: &str) -> Vec<u8> {
    let line = |line: &str| line.split(',').map(&change).collect::<Vec<_>>().join(delimiter) + "\n";
    text.lines().map(line).collect::<String>().into()
}

fn with_column(text: &str, value: &str) -> String {
    text.lines().map(|line| format!("{value},{line}\n")).collect()
}

/// As a Mac packs a folder.
fn zipped(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let with_fork = |(name, bytes)| [(format!("__MACOSX/{name}"), b"\0\x05\x16\x07".to_vec()), (name, bytes)];
    support::zipped(files.into_iter().flat_map(with_fork))
}

/// A site in which one bus's taps need the machine table.
fn site() -> Site {
    Site::new()
        .edit("taps.csv", |text| text.replace(",T01,", ",,"))
        .write("machines.csv", "device_id,vehicle_id,start,end\npos-T01,T01,2026-03-10,\n")
        .configure("", "machines = 'machines.csv'")
}

fn save(site: &Site, file: &str, form: Form) {
    fs::write(site.0.path().join(file), form.1(&site.read(file))).unwrap();
}

fn results(site: &Site) -> ([String; 4], String) {
    (site.replayed(), site.read("out/signal_passages.csv"))
}

#[test]
fn tables_and_the_configuration_in_every_form() {
    let clean = results(&site());
    assert!(clean.0[1].contains(",T01,") && clean.1.contains("sig-4"));
    for form in ENCODINGS.into_iter().chain(LAYOUTS) {
        let site = site();
        for file in TABLES.into_iter().filter(|file| form.0 != "zip" || !file.starts_with("gtfs")) {
            save(&site, file, form);
        }
        if ENCODINGS.iter().any(|encoding| encoding.0 == form.0) {
            save(&site, "headwayd.toml", form);
        }
        assert!(results(&site) == clean, "{}", form.0);
    }
}

#[test]
fn another_encoding_is_refused_with_its_setting_and_read_once_that_is_set() {
    let clean = results(&Site::new());
    for form in STATED_ENCODINGS {
        let site = Site::new();
        for file in TABLES.into_iter().filter(|file| !["signals.csv", "machines.csv"].contains(file)) {
            save(&site, file, form);
        }
        assert!(site.fail("check").contains("set gtfs.encoding"), "{}", form.0);
        let state = |site: Site, source: &str| {
            site.edit("headwayd.toml", |text| {
                text.replace(source, &format!("{source}\nencoding = '{}'", form.0))
            })
        };
        let site = state(site, "'gtfs'");
        assert!(site.fail("check").contains("set positions.encoding"), "{}", form.0);
        assert!(results(&state(state(site, "'pings.csv'"), "'taps.csv'")) == clean, "{}", form.0);
    }
}

#[test]
fn a_timetable_zipped_with_its_folder() {
    let clean = results(&site());
    let site = site().edit("headwayd.toml", |text| text.replace("'gtfs'", "'gtfs.zip'"));
    let files = TABLES
        .into_iter()
        .filter(|file| file.starts_with("gtfs"))
        .map(|file| (file.to_owned(), site.read(file).into()));
    fs::write(site.0.path().join("gtfs.zip"), zipped(files)).unwrap();
    fs::remove_dir_all(site.0.path().join("gtfs")).unwrap();
    assert!(results(&site) == clean);
}

#[test]
fn times_in_every_spelling() {
    let clean = results(&site());
    fn local(time: jiff::Timestamp, form: &str) -> String {
        jiff::tz::offset(8).to_datetime(time).strftime(form).to_string()
    }
    let spellings: [fn(jiff::Timestamp) -> String; 5] = [
        |time| time.to_string(),
        |time| time.as_second().to_string(),
        |time| time.as_millisecond().to_string(),
        |time| local(time, "%Y/%m/%d %H:%M:%S"),
        |time| local(time, "%d-%b-%Y %I:%M:%S %p"),
    ];
    for (index, spell) in spellings.into_iter().enumerate() {
        let cell = |cell: &str| cell.parse().map_or(cell.to_owned(), spell);
        let respell = |text: String| {
            let respelled = String::from_utf8(cells(&text, cell, ",")).unwrap();
            assert!(!respelled.contains("+08:00"), "spelling {index} left a time as it was");
            respelled
        };
        assert!(
            results(&site().edit("pings.csv", respell).edit("taps.csv", respell)) == clean,
            "spelling {index}"
        );
    }
}

#[test]
fn scenarios_and_plans_in_every_form() {
    let scenario = r#"{"slices": 2, "max_vehicles": 9,
        "routes": [{"id": "7", "planned_headway": 20, "max_vehicles": 9, "calls": [{"stop": "a", "run": 20, "boardings": 0.4, "max_slack": 1}]}],
        "transfers": [{"to": {"route": "7", "call": 0}, "flow": 0.1}]}"#;
    let plan = r#"{"routes": [{"id": "7", "headway": 10, "slacks": [{"call": 0, "minutes": 1}]}]}"#;
    let site = || Site::new().write("scenario.json", scenario).write("plan.json", plan);
    let clean = site().succeed("evaluate scenario.json plan.json --json");
    let decimals: Form = ("integers as decimals", |text| {
        text.replace("2,", "2.0,")
            .replace("9,", "9.0,")
            .replace("\": 0}", "\": 0.0}")
            .replace("\": 0,", "\": 0.0,")
            .into()
    });
    for form in ENCODINGS.into_iter().chain([decimals]) {
        let site = site();
        for file in ["scenario.json", "plan.json"] {
            save(&site, file, form);
        }
        assert_eq!(site.succeed("evaluate scenario.json plan.json --json"), clean, "{}", form.0);
    }
    for (from, to, expected) in [
        ("\"slices\": 2", "\"slices\": 2.5", "slices: 2.5 is not a whole"),
        ("0.1}]", "0.1,}]", "transfers[0]: trailing comma at line 3"),
    ] {
        let message =
            site().write("scenario.json", &scenario.replace(from, to)).fail("optimize scenario.json");
        assert!(message.contains(expected), "{message}");
    }
    assert!(site().fail("optimize scenario.json --pin 7=10 --pin 7=12").contains("pinned twice"));
}

#[test]
fn the_configuration_takes_numbers_for_ids_and_decimals_for_counts() {
    let site = Site::new().configure(
        "",
        "[holding]\ncontrol_stops = [1011, 1016.0]\n[[corridors]]\nname = 71\nspare_buses = 2.0",
    );
    assert!(site.succeed("check").contains("corridor   71:"));
    assert!(
        site.edit("headwayd.toml", |text| text.replace("'taps.csv'", "''"))
            .fail("check")
            .contains("taps.source: it is empty")
    );
}
