//! The configuration's keys and their values. `check` is given a name that it does not know, and lists those that it does.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::snapshot::{Items, assert_kept};
use crate::support::site::Site;
use crate::support::{data, headwayd};

/// It is like no real name, so that `check` lists them all and does not suggest one.
const UNKNOWN: &str = "qqqqqqqq";

#[test]
fn keys_and_enumerated_values_stay() {
    let mut items = Items::new();
    add_table("", &mut items);
    assert_kept("configuration.txt", &items);
}

/// The snapshot has only names. This has a value of each type and form.
#[test]
fn a_released_configuration_is_still_accepted() {
    let config = fs::read_to_string(data("released/headwayd.toml")).unwrap();
    let site = Site::new()
        .write("headwayd.toml", &config)
        .write("machines.csv", "device_id,vehicle_id\npos-T01,T01\n")
        .write("dispatch.token", "0123456789abcdef0123456789abcdef");
    let report: Value = serde_json::from_str(&site.succeed("check --json")).unwrap();
    assert_eq!(report["corridors"], serde_json::json!({"trunk": ["T"], "feeders": ["A", "B"]}));
}

/// Adds the keys of the table at a path such as `.server.tokens[]`, if that is a table.
fn add_table(path: &str, items: &mut Items) {
    for key in names_offered(&format!("{path}.{UNKNOWN}"), "key") {
        let key_path = format!("{path}.{key}");
        items.insert(key_path[1..].to_owned());
        // The key may hold one thing, a list of them, or a table of them under names of the user's own.
        for place in [key_path.clone(), format!("{key_path}[]")] {
            add_table(&place, items);
            add_values(&place, items);
        }
        if !items.iter().any(|item| item.starts_with(&format!("{}.", &key_path[1..]))) {
            add_values(&format!("{key_path}.*"), items);
        }
    }
}

fn add_values(path: &str, items: &mut Items) {
    for value in names_offered(path, "value") {
        items.insert(format!("{} = {value}", &path[1..]));
    }
}

/// What `check` offers in place of an unknown key or value at this path. `kind` is "key" or "value".
fn names_offered(path: &str, kind: &str) -> Vec<String> {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("probe.toml"), document_with_unknown_at(path)).unwrap();
    let output = headwayd().current_dir(&folder).args(["check", "--json", "--config", "probe.toml"]).output();
    let report: Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let error = &report["errors"][0];
    if error["fault"] != format!("`{UNKNOWN}` is not a known {kind}") {
        return Vec::new();
    }
    let names = error["mend"].as_str().unwrap().strip_prefix("use one of ").unwrap();
    names.split(", ").map(str::to_owned).collect()
}

/// For `.corridors[].mode`, this is `"corridors" = [{ "mode" = "qqqqqqqq" }]`.
fn document_with_unknown_at(path: &str) -> String {
    let mut value = format!("{UNKNOWN:?}");
    let mut assignment = String::new();
    for step in path[1..].rsplit('.') {
        assignment = match step.strip_suffix("[]") {
            Some(key) => format!("{key:?} = [{value}]"),
            None => format!("{step:?} = {value}"),
        };
        value = format!("{{ {assignment} }}");
    }
    assignment
}
