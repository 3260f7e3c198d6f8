//! The limits of docs/operations.md that a file can reach: each is kept at the limit, and refused just past it.

mod support;

use std::fmt::Write as _;
use std::fs;
use std::io::Write as _;

use headwayd::model::Scenario;
use serde_json::{Value, json};
use support::site::Site;

fn positions(site: &Site, file: &str) -> Value {
    let report: Value =
        serde_json::from_slice(&site.run(&format!("check --json --positions {file}")).stdout).unwrap();
    report["sources"]["positions"].clone()
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).fold(String::new(), |mut text, index| {
        writeln!(text, "{}", line(index)).unwrap();
        text
    })
}

#[test]
fn a_row_and_an_id() {
    let row = |id_bytes: usize, row_bytes: usize| {
        let start = format!("{},1773097200,31.2,121.4,", "b".repeat(id_bytes));
        start.clone() + &"x".repeat(row_bytes - start.len()) + "\n"
    };
    let rows = [row(256, 300), row(257, 300), row(1, 64 << 10), row(1, (64 << 10) + 1)].concat();
    let report =
        positions(&Site::new().write("big.csv", &format!("vehicle_id,time,lat,lon,note\n{rows}")), "big.csv");
    assert_eq!([&report["used"], &report["rejected"]], [&json!(2), &json!({"oversized": 2})]);
}

#[test]
fn a_message_and_its_nesting() {
    let ping = |note: &str| {
        format!(r#"{{"vehicle_id":"b","time":1773097200,"lat":31.2,"lon":121.4,"note":{note}}}"#)
    };
    let of_size = |bytes: usize| ping(&format!("\"{}\"", "x".repeat(bytes - ping("\"\"").len())));
    let nested = |levels: usize| ping(&("[".repeat(levels - 1) + &"]".repeat(levels - 1)));
    let site = Site::new()
        .write("big.jsonl", &[nested(127), nested(128), of_size((4 << 20) + 1), of_size(4 << 20)].join("\n"));
    let report = positions(&site, "big.jsonl");
    assert_eq!([&report["used"], &report["rejected"]], [&json!(2), &json!({"malformed": 1, "oversized": 1})]);
    let site = site.write("big.pb", &"x".repeat((32 << 20) + 1));
    assert!(site.fail("check --positions big.pb").contains("over 32 MiB"));
}

#[test]
fn a_file_that_unpacks_too_far() {
    let site = Site::new();
    let text = vec![b' '; 140 << 20];
    let path = site.0.path();
    let mut gzip = flate2::write::GzEncoder::new(
        fs::File::create(path.join("bomb.gz")).unwrap(),
        flate2::Compression::best(),
    );
    gzip.write_all(b"vehicle_id,time,lat,lon\n").and_then(|()| gzip.write_all(&text)).unwrap();
    gzip.finish().unwrap();
    let mut zip = zip::ZipWriter::new(fs::File::create(path.join("bomb.zip")).unwrap());
    zip.start_file("agency.txt", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(&text).unwrap();
    zip.finish().unwrap();
    for args in ["--positions bomb.gz", "--positions bomb.zip", "--gtfs bomb.zip"] {
        assert!(site.fail(&format!("check {args}")).contains("500 times its packed size"), "{args}");
    }
    // The last copy of the size is the one in the zip's directory.
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.start_file("agency.txt", zip::write::SimpleFileOptions::default().large_file(true)).unwrap();
    zip.write_all(&text[..123_456]).unwrap();
    let mut bytes = zip.finish().unwrap().into_inner();
    let size = bytes.windows(8).rposition(|bytes| bytes == 123_456_u64.to_le_bytes()).unwrap();
    bytes[size..size + 8].copy_from_slice(&((8_u64 << 30) + 1).to_le_bytes());
    fs::write(path.join("huge.zip"), bytes).unwrap();
    assert!(site.fail("check --gtfs huge.zip").contains("over 8 GiB"));
}

#[test]
fn a_configuration_and_a_scenario_file() {
    let padded = |bytes: usize| {
        Site::new().edit("headwayd.toml", |text| text.clone() + &"#".repeat(bytes - text.len()))
    };
    padded(4 << 20).succeed("check");
    assert!(padded((4 << 20) + 1).fail("check").contains("limit of 4 MiB"));
    let site = Site::new().write("big.json", "{\"slices\": 1,\n");
    let file = fs::File::options().write(true).open(site.0.path().join("big.json")).unwrap();
    file.set_len((256 << 20) + 1).unwrap();
    assert!(site.fail("optimize big.json").contains("limit of 256 MiB"));
}

#[test]
fn the_stops_of_a_trip() {
    let trips = |stops: usize| {
        let call = |index| {
            format!(
                "long,06:{0:02}:{1:02},06:{0:02}:{1:02},{2},{index}",
                index / 60,
                index % 60,
                1001 + index % 2
            )
        };
        let site = Site::new()
            .edit("gtfs/trips.txt", |text| text + "T,daily,long,0,,\n")
            .edit("gtfs/stop_times.txt", |text| text + &lines(stops, call));
        serde_json::from_str::<Value>(&site.succeed("check --json")).unwrap()["bus_trips"].as_u64().unwrap()
    };
    assert_eq!(trips(1_000), trips(1_001) + 1);
}

#[test]
fn the_trips_that_frequencies_make() {
    // The timetable has 242 bus trips, and each of these rows repeats one of them a thousand times.
    let with = |last: &str| {
        let rows = lines(4_999, |_| "T-0-0604,00:00:00,16:40:00,60".to_owned());
        Site::new()
            .edit("gtfs/frequencies.txt", |text| format!("{text}{rows}T-0-0604,00:00:00,{last}:00,60\n"))
    };
    with("12:39").succeed("check");
    assert!(with("12:40").fail("check").contains("over 5000000"));
}

#[test]
fn signals_and_corridors() {
    let header = "signal_id,latitude,longitude,route_ids,cycle_secs,window_secs\n".to_owned();
    let signals = |count| {
        Site::new().write(
            "signals.csv",
            &(header.clone() + &lines(count, |index| format!("s{index},31,121,T,120,30"))),
        )
    };
    signals(20_000).succeed("check");
    assert!(signals(20_001).fail("check").contains("over 20000 signals"));
    let corridors = |count| {
        Site::new()
            .configure("", &lines(count, |index| format!("[[corridors]]\nname = 'c{index}'")))
            .fail("check")
    };
    assert!(corridors(1_001).contains("over 1000") && !corridors(1_000).contains("over 1000"));
}

#[test]
fn a_scenario() {
    let route = |id: usize, calls: usize| json!({"id": id.to_string(), "planned_headway": 10, "calls": vec![json!({"stop": "s"}); calls]});
    let transfer = json!({"to": {"route": "0", "call": 0}, "flow": 0});
    type OfSize<'a> = &'a dyn Fn(usize) -> Value;
    let cases: [(&str, usize, OfSize); 5] = [
        ("slices", 1_440, &|count| json!({"slices": count, "routes": [route(0, 1)]})),
        ("routes", 2_000, &|count| json!({"routes": (0..count).map(|id| route(id, 1)).collect::<Vec<_>>()})),
        ("routes[0].calls", 2_000, &|count| json!({"routes": [route(0, count)]})),
        (
            "transfers",
            200_000,
            &|count| json!({"routes": [route(0, 1)], "transfers": vec![&transfer; count]}),
        ),
        ("routes[0].max_headway", 3_000, &|count| {
            let route = json!({"id": "0", "planned_headway": 10, "max_headway": count as f64 / 4.0, "calls": [{"stop": "s"}]});
            json!({"parameters": {"slack_step": 0.25}, "routes": [route]})
        }),
    ];
    for (field, limit, scenario) in cases {
        Scenario::from_json(&scenario(limit).to_string()).unwrap();
        assert_eq!(Scenario::from_json(&scenario(limit + 1).to_string()).unwrap_err().field, field);
    }
}
