//! Places each signal on the patterns that pass it.

use super::signals::RawSignal;
use super::{Mark, MarkKind, Network, RouteIdx, Signal, SignalIdx};
use crate::base::geo::Point;
use crate::base::problem::{Findings, Problem, suggest};

/// A pattern this close passes the signal. It is the way from the middle of a wide junction to the farthest lane.
const JUNCTION_M: f64 = 35.0;
/// Straight lines between stops stray this far from the road.
const SKETCHED_JUNCTION_M: f64 = 100.0;
/// A signal lies at least this far inside the ends of a pattern, whose first and last marks must be calls.
const END_MARGIN_M: f64 = 0.1;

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
        let point = network.map.point(raw.position);
        let passing_routes = add_marks(network, SignalIdx::new(network.signals.len()), point, &routes);
        for &route in routes.iter().filter(|route| !passing_routes.contains(route)) {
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
            min_lateness_secs: raw.min_lateness_secs,
        });
    }
    renumber_call_marks(network);
}

/// Adds a mark wherever a pattern passes a signal, and returns the routes of those patterns.
fn add_marks(
    network: &mut Network,
    signal: SignalIdx,
    point: Point,
    priority_routes: &[RouteIdx],
) -> Vec<RouteIdx> {
    let mut passing_routes = Vec::new();
    for index in network.patterns_near(point, SKETCHED_JUNCTION_M) {
        let pattern = &mut network.patterns[index.get()];
        let kind = MarkKind::Signal { signal, has_priority: priority_routes.contains(&pattern.route) };
        let first_m = pattern.calls[0].along_m + END_MARGIN_M;
        let last_m = pattern.calls[pattern.last_call()].along_m - END_MARGIN_M;
        let within_m = if pattern.is_sketched { SKETCHED_JUNCTION_M } else { JUNCTION_M };
        pattern.shape.passes(point, first_m..=last_m, within_m, |pass| {
            let position = pattern.marks.partition_point(|mark| mark.along_m <= pass.along_m);
            pattern.marks.insert(position, Mark { along_m: pass.along_m, kind, link: None });
            passing_routes.push(pattern.route);
        });
    }
    passing_routes
}

fn renumber_call_marks(network: &mut Network) {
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
    if let Ok(route) = find(&raw.route_ids) {
        return Ok(vec![route]);
    }
    let mut routes = Vec::new();
    // An id may hold spaces, so they separate only where the whole is no id.
    for listed in raw.route_ids.split([',', ';', '|']).map(str::trim) {
        match find(listed) {
            Ok(route) => routes.push(route),
            Err(_) => {
                for id in listed.split_whitespace() {
                    routes.push(find(id)?);
                }
            }
        }
    }
    if routes.is_empty() {
        return Err(Problem::new(&raw.place, "no route has priority", "list route ids, separated by spaces"));
    }
    routes.sort_unstable();
    routes.dedup();
    Ok(routes)
}
