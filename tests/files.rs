//! `replay`, `check`, `evaluate` and `optimize`, run as a user runs them.

mod support;

use std::fs;
use std::path::Path;

use serde_json::Value;
use support::site::Site;
use support::{PINGS, TAPS, headwayd, sample_until};

#[test]
fn replay_accounts_for_every_record_and_its_plans_are_what_optimize_gives() {
    let site = Site::new().edit("pings.csv", |text| {
        text + "1,,never,,,bus,31.2,121.4,,\n1,,1773097000,,,bus,,,,\n1,2,3,4,5,6,7,8,9,10,11\n"
    });
    site.replayed();
    let tally = &site.json("out/summary.json")["positions"];
    let rejected = tally["rejected"].as_object().unwrap();
    assert_eq!(tally["read"], site.read("pings.csv").lines().count() - 1);
    assert_eq!(
        tally["read"],
        tally["used"].as_u64().unwrap() + rejected.values().map(|count| count.as_u64().unwrap()).sum::<u64>()
    );
    assert!(["bad_time", "no_position", "malformed"].iter().all(|reason| rejected[*reason] == 1));

    assert_eq!(site.succeed("optimize out/all/scenario.json --json"), site.read("out/all/plans.json"));
    assert!(site.succeed("optimize out/all/scenario.json").contains("resilient: proved optimal"));
    let best = &site.json("out/all/plans.json")["methods"]["resilient"];
    let priced = site
        .write("plan.json", &best["plan"].to_string())
        .succeed("evaluate out/all/scenario.json plan.json --json");
    assert_eq!(serde_json::from_str::<Value>(&priced).unwrap()["slices"], best["slices"]);
}

#[test]
fn a_prediction_uses_nothing_later_than_its_own_time() {
    let predictions = |until: &str| {
        let site = Site::new()
            .write("pings.csv", &sample_until(PINGS, until))
            .write("taps.csv", &sample_until(TAPS, until));
        site.succeed("replay --predictions --no-plans --out out");
        ["predictions.csv", "efficiency_forecast.csv"].map(|file| site.read(&format!("out/{file}")))
    };
    let longer = predictions("07:40");
    // The first cut leaves only one round of pings after a whole minute.
    for (until, last_minute) in [("07:20:11", "07:20"), ("07:30:59", "07:30")] {
        for (cut, whole) in predictions(until).iter().zip(&longer) {
            assert!(cut.lines().last().unwrap().starts_with(&format!("2026-03-10T{last_minute}:00")));
            assert!(whole.starts_with(cut), "the rows up to {until} have changed");
            let next_row = &whole[cut.len()..];
            assert!(next_row["2026-03-10T".len()..][..last_minute.len()] > *last_minute);
        }
    }
}

#[test]
fn rows_in_any_order_and_any_dialect_give_the_same_bytes() {
    let reversed = |text: String| {
        let (header, rows) = text.split_once('\n').unwrap();
        [header].into_iter().chain(rows.lines().rev()).collect::<Vec<_>>().join("\r\n")
    };
    let spreadsheet = |text: String| {
        format!(
            "\u{feff}AVL export\n\n{}",
            text.replace(',', ";")
                .replace('.', ",")
                .replace("+08:00", "")
                .replace("vehicle_id", "Vehicle ID")
        )
    };
    let site = Site::new()
        .edit("pings.csv", reversed)
        .edit("pings.csv", spreadsheet)
        .edit("taps.csv", reversed)
        .edit("gtfs/stop_times.txt", reversed);
    assert!(site.replayed() == Site::new().replayed());
}

#[test]
fn the_papers_raw_taps_need_only_a_dated_machine_table() {
    let raw = |text: String| {
        let cells =
            text.lines().map(|line| line.split(',').collect::<Vec<_>>()).filter(|cells| cells[4] == "Enter");
        cells.fold("card,machine,when\n".to_owned(), |all, cells| {
            all + &format!("{},{},{}\n", cells[9], cells[6], cells[2])
        })
    };
    let buses = (1..=9).flat_map(|number| ["T", "A", "B"].map(|route| format!("{route}0{number}")));
    let machines = buses.fold("device_id,vehicle_id,start,end\n".to_owned(), |all, bus| {
        all + &format!("pos-{bus},elsewhere,,2026-03-09\npos-{bus},{bus},2026-03-10,\n")
    });
    let site = Site::new()
        .edit("taps.csv", raw)
        .write("machines.csv", &machines)
        .configure("", "machines = 'machines.csv'\ncolumns = { event_timestamp = 'when' }");
    // Raw taps have no ids and no rail exits, so the route, stop, time and bus are what can be compared.
    let boardings = |site: Site| {
        let ride = |line: &str| {
            let cells: Vec<_> = line.split(',').collect();
            [cells[1], cells[2], cells[4], cells[5]].join(",")
        };
        let mut rides: Vec<_> = site.replayed()[1].lines().map(ride).collect();
        rides.sort();
        rides
    };
    let expected = boardings(Site::new());
    assert!(expected.len() > 500);
    assert_eq!(boardings(site), expected);
}

#[test]
fn top_ups_are_not_boardings_and_no_card_id_is_written() {
    let site = Site::new()
        .edit("taps.csv", |text| text + "top,,2026-03-10T06:07:19+08:00,50,Add,T02,,,false,12de182747\n");
    assert!(!site.replayed()[1].contains("top,"));
    assert_eq!(site.json("out/summary.json")["taps"]["rejected"]["not_a_boarding"], 1);
    let mut written = vec![site.succeed("check")];
    for folder in ["out", "out/all"] {
        let paths = fs::read_dir(site.0.path().join(folder)).unwrap().map(|file| file.unwrap().path());
        written.extend(paths.filter(|path| path.is_file()).map(|path| fs::read_to_string(path).unwrap()));
    }
    for card in ["12de182747", "f0f5d6d305"] {
        assert!(site.read("taps.csv").contains(card));
        assert!(!written.iter().any(|text| text.contains(card)), "{card}");
    }
}

#[test]
fn a_vehicle_with_no_time_takes_the_feeds_and_milliseconds_are_recognised() {
    let site = Site::new().write("pings.csv", "feed_timestamp,timestamp,vehicle_id,lat,lon\n1773097200,,a,31.2,121.4\n1,1773097260000,a,31.2,121.4\n");
    let report: Value = serde_json::from_str(&site.succeed("check --json")).unwrap();
    assert_eq!(report["sources"]["positions"]["first_time"], "2026-03-10T07:00:00+08:00");
    assert_eq!(report["sources"]["positions"]["last_time"], "2026-03-10T07:01:00+08:00");
    assert_eq!([&report["routes"], &report["stops"], &report["trips"]], [4, 50, 243]);
}

#[test]
fn a_file_that_is_mostly_useless_fails_with_its_likely_cause() {
    for (from, to, cause) in [
        ("latitude,longitude", "longitude,latitude", "swapped"),
        (",121.", ",12.", "outside the timetable's area"),
        ("2026-03-10T", "2016-03-10T", "the timetable runs from 2026-01-01"),
        ("2026-03-10T", "03/10/2026 ", "positions.date_order"),
        ("event_timestamp", "stamp", "[positions.columns]"),
    ] {
        let site =
            Site::new().edit("pings.csv", |text| text.replace(from, to).replace("trip_id_scheduled", "note"));
        for command in ["replay --out out", "check"] {
            let message = site.fail(command);
            assert!(message.contains(cause) && message.contains("pings.csv"), "{message}");
        }
    }
}

#[test]
fn check_reports_every_mistake_at_once_with_suggestions() {
    let site = Site::new().configure("datun = 'gcj02'", "[demand]\ntap_share = 7\n[costs]\ncapacity = 'big'\n[[corridors]]\nname = 'main'\nroutes = ['T', 'AA']");
    let message = site.fail("check");
    for expected in [
        "headwayd.toml line 7, positions.datun",
        "did you mean `datum`?",
        "demand.tap_share: 7 is out of range",
        "costs.capacity",
        "no bus route \"AA\"",
    ] {
        assert!(message.contains(expected), "{expected} is not in {message}");
    }
}

#[test]
fn a_flag_overrides_a_variable_which_overrides_the_file() {
    let site = Site::new();
    let check = |args: &[&str]| {
        headwayd()
            .current_dir(site.0.path())
            .env("HEADWAYD_GTFS", "nowhere")
            .args(["check", "--config", "headwayd.toml"])
            .args(args)
            .output()
            .unwrap()
    };
    let refused = check(&[]);
    assert!(!refused.status.success() && String::from_utf8_lossy(&refused.stderr).contains("nowhere"));
    assert!(check(&["--gtfs", "gtfs"]).status.success());
}

#[test]
fn ids_cannot_run_as_spreadsheet_formulas() {
    let visits = &Site::new().edit("pings.csv", |text| text.replace(",B01,", ",=1+cmd,")).replayed()[0];
    assert!(visits.contains(",'=1+cmd,") && !visits.contains(",=1+cmd"));
}

#[test]
fn the_example_configurations_are_valid() {
    let example =
        fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("config/headwayd.toml")).unwrap();
    // Every commented-out setting is switched on, so that none can go out of date.
    let all_on = example.lines().map(|line| {
        line.strip_prefix('#')
            .filter(|rest| !rest.starts_with([' ', '#']) && !rest.is_empty())
            .unwrap_or(line)
    });
    let site = Site::new().write("headwayd.toml", &all_on.collect::<Vec<_>>().join("\n"));
    let message = site.fail("check");
    assert!(
        message.contains("cannot be read")
            && !message.contains("headwayd.toml line")
            && !message.contains("out of range"),
        "{message}"
    );
}

#[test]
fn check_warns_of_ids_and_dates_that_will_not_join() {
    for (file, from, to, expected) in [
        ("taps.csv", ",Enter,", ",Enter,bus-", "of the vehicles that have taps are in the positions"),
        ("taps.csv", "2026-03-10T", "2026-03-12T", "share no time"),
        ("pings.csv", "-0-0", "-9-0", "name a trip that the timetable lacks"),
        ("pings.csv", ",T,T0", ",T1,T0", "a route that the timetable lacks, such as \"T1\""),
    ] {
        let output = Site::new().edit(file, |text| text.replace(from, to)).run("check");
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains(expected), "{expected} is not in {message}");
    }
    assert!(Site::new().run("check").stderr.is_empty());
}

#[test]
fn a_file_with_only_its_header_is_pointed_out() {
    for (file, expected) in [
        ("pings.csv", "pings.csv: holds no records"),
        ("taps.csv", "taps.csv: holds no records"),
        ("signals.csv", "lists no signals"),
        ("machines.csv", "lists no machines"),
    ] {
        let site = Site::new().write("machines.csv", "device_id,vehicle_id\npos-T01,T01");
        let site =
            site.configure("", "machines = 'machines.csv'").edit(file, |text| text.lines().take(1).collect());
        for command in ["check", "replay --out out"] {
            let message = String::from_utf8(site.run(command).stderr).unwrap();
            assert!(message.contains(expected), "{command}: {message}");
        }
    }
}

#[test]
fn a_timetables_missing_column_is_to_be_renamed_since_it_cannot_be_mapped() {
    let message = Site::new().edit("gtfs/calendar.txt", |text| text.replace("service_id", "x")).fail("check");
    assert!(message.contains("add or rename the column") && !message.contains("gtfs.columns"), "{message}");
}
