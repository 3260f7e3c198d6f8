//! The columns and JSON keys of what the offline commands write and print.

use std::fs;

use serde_json::Value;

use crate::library::{BREACHING_PLAN, TIGHT_SCENARIO};
use crate::snapshot::{Items, assert_kept, json_keys};
use crate::support::site::Site;
use crate::support::{PINGS, TAPS, data, sample_until};

#[test]
fn what_replay_writes_stays() {
    let site = Site::new()
        .write("pings.csv", &sample_until(PINGS, "08:00"))
        .write("taps.csv", &sample_until(TAPS, "08:00"));
    site.succeed("replay --out out");
    let mut items = written(&site, "out", "");

    // Warnings and errors have keys of their own.
    let site = site.write("signals.csv", "signal_id,latitude,longitude,route_ids,cycle_secs,window_secs\n");
    let site = site.edit("pings.csv", |text| text.replace("latitude,longitude", "longitude,latitude"));
    let site = site.edit("taps.csv", |text| text.lines().take(1).collect());
    site.fail("replay --out faulty");
    items.extend(json_keys("summary.json", &site.json("faulty/summary.json")));
    assert_kept("replay.txt", &items);
}

#[test]
fn what_simulate_writes_and_prints_stays() {
    let site = Site::new();
    let day = printed(&site, "simulate --until 07:30 --out day --json");
    let comparison = printed(&site, "simulate --until 07:30 --compare --policy holding --seeds 2 --json");
    let mut items = written(&site, "day", "");
    items.extend(json_keys("simulate --json", &day));
    items.extend(json_keys("simulate --compare --json", &comparison));
    assert_kept("simulate.txt", &items);
}

#[test]
fn what_check_evaluate_and_optimize_print_stays() {
    let short_of_buses = fs::read_to_string(data("model/short-of-buses/scenario.json")).unwrap();
    let site = Site::new()
        .write("short.json", &short_of_buses)
        .write("tight.json", TIGHT_SCENARIO)
        .write("plan.json", BREACHING_PLAN);
    let mut items = json_keys("check --json", &printed(&site, "check --json"));
    items.extend(json_keys("optimize --json", &printed(&site, "optimize short.json --json")));
    items.extend(json_keys("evaluate --json", &printed(&site, "evaluate tight.json plan.json --json")));

    let site = site.write("signals.csv", "signal_id,latitude,longitude,route_ids,cycle_secs,window_secs\n");
    let site = site.edit("pings.csv", |text| text.replace("latitude,longitude", "longitude,latitude"));
    let faulty = serde_json::from_slice(&site.run("check --json").stdout).unwrap();
    items.extend(json_keys("check --json", &faulty));
    assert_kept("reports.txt", &items);
}

fn printed(site: &Site, args: &str) -> Value {
    serde_json::from_str(&site.succeed(args)).unwrap()
}

/// Each file under a command's output folder, with its columns or keys. `within` is a subfolder, such as `all/`.
fn written(site: &Site, folder: &str, within: &str) -> Items {
    let mut items = Items::new();
    for entry in fs::read_dir(site.0.path().join(folder).join(within)).unwrap() {
        let entry = entry.unwrap();
        let name = format!("{within}{}", entry.file_name().display());
        let path = format!("{folder}/{name}");
        if entry.path().is_dir() {
            items.extend(written(site, folder, &format!("{name}/")));
        } else if name.ends_with(".json") {
            items.extend(json_keys(&name, &site.json(&path)));
        } else if name.ends_with(".csv") {
            let text = site.read(&path);
            let header = text.lines().next().unwrap();
            items.extend(header.split(',').map(|column| format!("{name} {column}")));
        } else {
            items.insert(name);
        }
    }
    items
}
