//! Where demand comes from when there are no taps.

use std::collections::BTreeSet;

use crate::rows::Replay;
use crate::support::site::Site;

fn site_without_taps() -> Site {
    Site::new().write("headwayd.toml", "gtfs.source = 'gtfs'\npositions.source = 'pings.csv'")
}

fn demand_sources(replay: &Replay) -> Vec<&str> {
    replay.rates.iter().map(|rate| rate["demand"].as_str()).collect::<BTreeSet<_>>().into_iter().collect()
}

#[test]
fn a_timetable_and_positions_are_enough_for_a_gauge() {
    let replay = site_without_taps().replay("");
    assert_eq!(demand_sources(&replay), ["implied"]);
    assert!(replay.mean_rate() > 0.85);
}

#[test]
fn a_figure_is_a_cause_only_if_it_was_counted() {
    let site = site_without_taps().write("counts.csv", "route,hour,boardings\nT,6,2500\nA,6,40\nB,6,40\n");
    let blames_demand = || {
        let parts = site.rows("out/shortfall.csv");
        parts.iter().any(|part| ["demand", "over_service"].contains(&part["cause"].as_str()))
    };
    assert_eq!(demand_sources(&site.replay("--ridership counts.csv")), ["measured"]);
    assert!(blames_demand());
    assert_eq!(demand_sources(&site.replay("--boardings-per-hour 2500")), ["assumed"]);
    assert!(!blames_demand());
}

#[test]
fn a_route_with_no_counts_is_named_and_its_demand_is_implied() {
    let site = site_without_taps()
        .write("counts.csv", "route,boardings\nT,9000\nA,900\n")
        .edit("headwayd.toml", |text| text + "\nridership.source = 'counts.csv'");
    assert!(site.check().contains("has no counts for 1 of the routes, such as B"));
    assert_eq!(demand_sources(&site.replay("")), ["implied"]);
}
