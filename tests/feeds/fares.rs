//! Troubles in an export of taps.

use std::collections::BTreeMap;

use crate::rows::{CLEAN, Row, set, unix_secs};
use crate::support::site::Site;

#[test]
fn ids_that_a_spreadsheet_has_rounded_do_not_make_taps_repeats() {
    for (rounded, warning) in
        [("2.02603E+17", "such as 2.02603E+14"), ("202603100000001000", "only zeros after")]
    {
        let replay = Site::new().edit_each("taps.csv", |tap| set(tap, "transaction_id", rounded)).replay("");
        assert!(replay.rides.len().abs_diff(CLEAN.rides.len()) * 100 < CLEAN.rides.len());
        assert!(replay.warnings().contains(warning), "{}", replay.warnings());
    }
}

#[test]
fn a_rider_who_taps_at_a_stops_gate_takes_the_next_bus() {
    let rides: BTreeMap<_, _> = CLEAN.rides.iter().map(|ride| (&ride["transaction_id"], ride)).collect();
    let site = Site::new().edit_each("taps.csv", |tap| {
        if let Some(ride) = rides.get(&tap["transaction_id"]).filter(|ride| ride["route_id"] == "T") {
            set(tap, "event_timestamp", unix_secs(tap) - 30);
            set(tap, "stop_id", &ride["boarding_stop_id"]);
            set(tap, "vehicle_id", "");
            set(tap, "device_id", "gate");
        }
    });
    let is_trunk = |ride: &&Row| ride["route_id"] == "T";
    let is_as_before = |ride: &&Row| {
        let before = rides.get(&ride["transaction_id"]);
        before.is_some_and(|before| before["vehicle_id"] == ride["vehicle_id"])
    };
    let replay = site.replay("");
    let same = replay.rides.iter().filter(is_trunk).filter(is_as_before).count();
    let all = CLEAN.rides.iter().filter(is_trunk).count();
    assert!(same * 100 > all * 90, "{same} of {all}");
    assert!((replay.mean_rate() - CLEAN.mean_rate()).abs() < 0.03);
}
