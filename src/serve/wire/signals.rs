//! The messages about signal priority.

use super::units::timestamp;
use crate::base::time::Time;
use crate::control::day::signals;
use crate::control::view::CorridorView;
use crate::engine::priority::{Cause, PassageVerdict};
use crate::network::Signal;
use crate::proto::v1;
use crate::runtime::shared_state::Totals;

const LONG_DWELLS_LISTED: usize = 20;

/// The counts of passages are those of the corridor's own routes.
pub(super) fn signal_status(
    view: &CorridorView,
    totals: &Totals,
    signal: &Signal,
    now: Time,
) -> v1::SignalStatus {
    let log = totals.signals.logs.get(&signal.id);
    let today = view.logbook.today.signals.get(&signal.id);
    let missed = today.map(|today| today.missed).unwrap_or_default();
    let mut status = v1::SignalStatus {
        signal_id: signal.id.to_string(),
        requests: log.map(|log| log.request_count),
        served_requests: log.map(|log| log.served_count),
        clock_offset_secs: log.and_then(|log| log.clock_offset_secs()).map(f64::round),
        delay_secs: missed.delay_secs.round().into(),
        rider_minutes: missed.rider_minutes.map(|minutes| minutes.round().into()),
        ..v1::SignalStatus::default()
    };
    let Some(health) = totals.signals.get(&signal.id) else { return status };
    status.failing = health.is_failing(now);
    for &route in &view.corridor().routes {
        if let Some(counts) = health.by_route.get(&view.network[route].id) {
            status.passed += counts.passed;
            status.missed_dwell_overrun += counts.dwell_overrun;
            status.missed_other += counts.missed() - counts.dwell_overrun;
            status.missed_no_request += counts.no_request;
            status.missed_not_served += counts.not_served;
            status.unknown += counts.unknown;
            status.not_eligible += counts.not_eligible;
        }
    }
    status
}

pub(super) fn long_dwells(view: &CorridorView) -> Vec<v1::LongDwells> {
    let network = &view.network;
    let places =
        signals::long_dwells(&view.logbook.today.signals).into_iter().filter_map(|(signal, stop, losses)| {
            Some(v1::LongDwells {
                signal_id: signal.to_string(),
                stop_id: stop.to_string(),
                stop_name: network[network.stop(stop)?].label().to_owned(),
                misses: losses.misses,
                mean_extra_dwell_secs: losses.mean_extra_dwell_secs().round(),
                window_secs: network[network.signal(signal)?].window_secs,
                delay_secs: losses.delay_secs.round().into(),
                rider_minutes: losses.rider_minutes.map(|minutes| minutes.round().into()),
            })
        });
    places.take(LONG_DWELLS_LISTED).collect()
}

pub fn miss((sequence, passage): &(u64, PassageVerdict)) -> v1::PriorityMiss {
    v1::PriorityMiss {
        sequence: *sequence,
        time: timestamp(passage.time),
        signal_id: passage.signal.to_string(),
        route_id: passage.route.to_string(),
        vehicle_id: passage.vehicle.to_string(),
        cause: passage.verdict.cause().map_or("", Cause::name).to_owned(),
        delay_secs: passage.delay_secs.unwrap_or(0.0).round(),
    }
}
