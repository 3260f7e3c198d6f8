//! Places each signal on the patterns that pass it.

use super::signals::RawSignal;
use super::{Mark, MarkKind, Network, RouteIdx, Signal, SignalIdx};
use crate::base::problem::{Findings, Problem, suggest};

/// From the middle of a wide junction to the farthest lane.
const JUNCTION_M: f64 = 35.0;
/// Straight lines between stops stray this far from the road.
const SKETCHED_JUNCTION_M: f64 = 100.0;

/// Adds the signals to every pattern that passes them, with or without priority, since all buses wait there.
pub(super) fn install(network: &mut Network, mut signals: Vec<RawSignal>, findings: &mut Findings) {
    signals.sort_by(|a, b| a.id.cmp(&b.id));
    for raw in signals {
        if network.signals.last().is_some_and(|last| last.id == raw.id) {
            findings.error(Problem::new(
                &raw.place,
                format_args!("signal {:?} is repeated", &*raw.id),
                "list all its routes in one row",
            ));
            continue;
        }
        let Some(routes) = findings.keep(priority_routes(network, &raw)) else { continue };
        let (point, signal) = (network.map.point(raw.position), SignalIdx::new(network.signals.len()));
        let mut unreached = routes.clone();
        for index in network.patterns_near(point, SKETCHED_JUNCTION_M) {
            let pattern = &mut network.patterns[index.get()];
            let kind = MarkKind::Signal { signal, has_priority: routes.contains(&pattern.route) };
            let served = pattern.calls[0].along_m + 0.1..=pattern.calls[pattern.last_call()].along_m - 0.1;
            let within_m = if pattern.is_sketched { SKETCHED_JUNCTION_M } else { JUNCTION_M };
            pattern.shape.passes(point, served, within_m, |pass| {
                let position = pattern.marks.partition_point(|mark| mark.along_m <= pass.along_m);
                pattern.marks.insert(position, Mark { along_m: pass.along_m, kind, link: None });
                unreached.retain(|&route| route != pattern.route);
            });
        }
        for route in unreached {
            let fault = format!(
                "route {} does not pass within {JUNCTION_M} m of signal {}",
                network[route].id, raw.id
            );
            findings.warn(Problem::new(&raw.place, fault, "check the signal's position and routes"));
        }
        network.signals.push(Signal {
            id: raw.id,
            routes,
            cycle_secs: raw.cycle_secs,
            window_secs: raw.window_secs,
        });
    }
    for pattern in &mut network.patterns {
        for (index, mark) in pattern.marks.iter().enumerate() {
            if let MarkKind::Call(call) = mark.kind {
                pattern.calls[call].mark = index;
            }
        }
    }
}

fn priority_routes(network: &Network, raw: &RawSignal) -> Result<Vec<RouteIdx>, Problem> {
    let find = |id: &str| {
        network.route(id).ok_or_else(|| {
            let remedy = suggest(
                id,
                network.routes.iter().map(|route| &*route.id),
                "use route_id values from routes.txt",
            );
            Problem::new(&raw.place, format_args!("route {id:?} is not in the timetable"), remedy)
        })
    };
    let mut routes = Vec::new();
    if let Ok(route) = find(&raw.route_ids) {
        return Ok(vec![route]);
    }
    // An id may hold spaces, so they separate only where the whole is no id.
    for listed in raw.route_ids.split([',', ';', '|']).map(str::trim) {
        match find(listed) {
            Ok(route) => routes.push(route),
            Err(_) => routes.extend(listed.split_whitespace().map(find).collect::<Result<Vec<_>, _>>()?),
        }
    }
    if routes.is_empty() {
        return Err(Problem::new(&raw.place, "no route has priority", "list route ids, separated by spaces"));
    }
    routes.sort_unstable();
    routes.dedup();
    Ok(routes)
}
