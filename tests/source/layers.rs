//! Imports run one way: between modules in the order of [`LAYERS`], and without a cycle between any files.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::paths::{Segments, Sources, sources};

/// A module may use those of the rows before its own.
const LAYERS: &[&[&str]] = &[
    &["base"],
    &["formats"],
    &["model"],
    &["optimize"],
    &["network"],
    &["service"],
    &["event"],
    &["engine"],
    &["forecast"],
    &["control"],
    &["retime"],
    &["report"],
    &["config", "proto", "log_limit", "blocking"],
    &["kafka"],
    &["ingest", "store"],
    &["runtime"],
    &["serve"],
    &["sim", "replay"],
    &["daemon"],
    &["cli", "benchmarks"],
];
const LAST_OF_THE_CORE: &str = "report";
/// The servers reach sources and stores only through `runtime`.
const ALSO_FORBIDDEN: &[(&str, &str)] = &[("serve", "ingest"), ("serve", "store"), ("serve", "kafka")];
/// What brings I/O, a clock or unseeded randomness.
const NOT_IN_THE_CORE: &[&str] = &[
    "std::env",
    "std::fs",
    "std::net",
    "std::process",
    "std::time",
    "getrandom",
    "rdkafka",
    "redb",
    "reqwest",
    "tempfile",
    "tokio",
    "tonic",
    "tracing",
];

/// For each file, the other files that it uses.
fn imports(sources: &Sources) -> BTreeMap<&Segments, BTreeSet<&Segments>> {
    let mut imports = BTreeMap::new();
    for (module, paths) in sources {
        let ours = paths.iter().filter_map(|path| path.strip_prefix(&["crate".to_owned()]));
        let files = ours.filter_map(|path| sources.keys().rfind(|file| path.starts_with(file)));
        imports.insert(module, files.filter(|&file| file != module).collect());
    }
    imports
}

fn layer(module: &str) -> usize {
    LAYERS.iter().position(|row| row.contains(&module)).unwrap_or_else(|| panic!("{module} has no layer"))
}

#[test]
fn each_module_uses_only_those_before_it() {
    let sources = sources();
    let mut faults = Vec::new();
    for (file, used_files) in imports(&sources) {
        let Some(user) = file.first() else { continue };
        for used in used_files.iter().filter_map(|used| used.first()).filter(|&used| used != user) {
            if layer(used) >= layer(user) || ALSO_FORBIDDEN.contains(&(user, used)) {
                faults.push(format!("{} uses {used}", file.join("::")));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

/// The shortest chain of imports from a file back to itself.
fn cycle_through<'a>(
    start: &'a Segments,
    imports: &BTreeMap<&'a Segments, BTreeSet<&'a Segments>>,
) -> Option<Vec<&'a Segments>> {
    let mut chains = VecDeque::from([vec![start]]);
    let mut reached = BTreeSet::new();
    while let Some(chain) = chains.pop_front() {
        for &next in &imports[chain[chain.len() - 1]] {
            if next == start {
                return Some(chain);
            }
            if reached.insert(next) {
                chains.push_back([&chain[..], &[next]].concat());
            }
        }
    }
    None
}

#[test]
fn no_files_import_each_other_in_a_cycle() {
    let sources = sources();
    let imports = imports(&sources);
    let mut cycles = BTreeSet::new();
    for mut cycle in sources.keys().filter_map(|file| cycle_through(file, &imports)) {
        cycle.sort();
        cycles.insert(cycle.iter().map(|file| file.join("::")).collect::<Vec<_>>().join(", "));
    }
    assert!(cycles.is_empty(), "{cycles:#?}");
}

#[test]
fn the_core_has_no_io_clock_or_unseeded_randomness() {
    let mut faults = Vec::new();
    for (file, paths) in sources() {
        if file.first().is_none_or(|module| layer(module) > layer(LAST_OF_THE_CORE)) {
            continue;
        }
        for path in paths.iter().map(|path| path.join("::")) {
            if NOT_IN_THE_CORE.iter().any(|banned| path.starts_with(banned)) {
                faults.push(format!("{} uses {path}", file.join("::")));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
