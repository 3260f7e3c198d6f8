//! Finds why a new timetable cannot be meant for the service that is running.

use std::collections::BTreeSet;

use jiff::civil::Date;

use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::engine::Engine;
use crate::engine::track::Whereabouts;
use crate::network::{Network, RouteIdx};

const ROUTES_NAMED: usize = 5;

/// The reason to refuse a reload that is not forced, if there is one.
pub fn problem(engine: &Engine, new: &Network, now: Time) -> Option<Problem> {
    let today = now.civil(&new.zone).date();
    let with_buses = engine.reader().and_then(|reader| {
        let buses: Vec<_> = engine.buses().into_iter().map(|(_, bus, _)| bus).collect();
        area_fault(reader.network, new, &buses).or_else(|| route_fault(reader.network, new, &buses, today))
    });
    let fault = new.date_problem(today).map(|problem| problem.fault).or(with_buses)?;
    Some(Problem::new(
        "the new timetable",
        fault,
        "check that it is the one in force here, or use `ctl reload --force`",
    ))
}

fn area_fault(old: &Network, new: &Network, buses: &[Whereabouts]) -> Option<String> {
    let position = |bus: &Whereabouts| old.map.lat_lon(old[bus.pattern].shape.point_at(bus.along_m));
    let outside = buses.iter().filter(|bus| !new.covers(position(bus))).count();
    (2 * outside > buses.len())
        .then(|| format!("{outside} of the {} running buses are outside its area", buses.len()))
}

fn route_fault(old: &Network, new: &Network, buses: &[Whereabouts], today: Date) -> Option<String> {
    let is_kept = |route: RouteIdx| {
        let kept = new.route(&old[route].id).filter(|&kept| !new[kept].patterns.is_empty());
        kept.is_some_and(|kept| runs_on(new, kept, today) || !runs_on(old, route, today))
    };
    let running: BTreeSet<_> = buses.iter().map(|bus| old[bus.pattern].route).collect();
    let lost: Vec<_> =
        running.into_iter().filter(|&route| !is_kept(route)).map(|route| &*old[route].id).collect();
    let named = lost[..lost.len().min(ROUTES_NAMED)].join(", ");
    (!lost.is_empty()).then(|| {
        format!("has no trip today for {} of the routes that have buses running, such as {named}", lost.len())
    })
}

fn runs_on(network: &Network, route: RouteIdx, date: Date) -> bool {
    let mut trips = network[route].patterns.iter().flat_map(|&pattern| &network[pattern].trips);
    trips.any(|&trip| network[network[trip].service].runs_on(date))
}
