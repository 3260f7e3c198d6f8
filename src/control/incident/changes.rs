//! The troubles that a change to the service would mend, and the changes that are about to run out.

use super::minute::Minute;
use super::record::{Kind, Trouble};
use crate::base::ids::StopId;
use crate::engine::diversion::found::Diversion;
use crate::formats::words::{clock, listed};
use crate::network::RouteIdx;
use crate::service::{Action, ServiceChange};

pub(super) fn troubles(minute: &Minute) -> Vec<Trouble> {
    let diversions =
        minute.snapshot.diversions.iter().filter_map(|(route, found)| diversion(minute, *route, found));
    let reminders = minute.context.service.changes.iter().filter_map(|change| reminder(minute, change));
    diversions.chain(other_service(minute)).chain(reminders).collect()
}

fn diversion(minute: &Minute, route: RouteIdx, found: &Diversion) -> Option<Trouble> {
    let network = minute.context.network;
    let route = &network[route];
    let missed_stops: Vec<_> = found.missed_stops().cloned().collect();
    let first = &network[network.stop(missed_stops.first()?)?];
    let is_closed = |stop: &&StopId| {
        minute.context.service.changes.iter().any(|change| {
            matches!(&change.action, Action::CloseStops { routes, stops } if routes.contains(&route.id) && stops.contains(stop))
        })
    };
    let stops: Vec<_> = missed_stops.iter().filter(|stop| !is_closed(stop)).cloned().collect();
    let remedy = if stops.is_empty() {
        "Its stops are closed, and riders have been told. Undo that once the buses are back."
    } else {
        "Close those stops, so that riders are told. Until then no bus is promised there."
    };
    let names = listed(missed_stops.iter().map(|stop| network.stop_label(stop)));
    let summary = format!("Buses on route {} are taking another road, and missing {names}.", route.name);
    let paths = found.paths.iter().filter(|path| !path.points.is_empty());
    Some(Trouble {
        route: Some(route.id.clone()),
        stop: Some(first.id.clone()),
        position: first.point.map(|point| network.map.lat_lon(point)),
        paths: paths.map(|path| path.points.iter().map(|&(_, position)| position).collect()).collect(),
        missed_stops,
        suggestion: (!stops.is_empty()).then(|| Action::CloseStops { routes: vec![route.id.clone()], stops }),
        ..Trouble::new(Kind::Diversion, found.since, summary, remedy.to_owned())
    })
}

fn other_service(minute: &Minute) -> Option<Trouble> {
    let service = minute.context.service;
    let like = minute.snapshot.seen_like?;
    let date = service.timetable.date(minute.context.network);
    if service
        .changes
        .iter()
        .any(|change| matches!(change.action, Action::RunAs { date: own, .. } if own == date))
    {
        return None;
    }
    let summary =
        format!("The buses are running the service of {}, and not today's.", like.strftime("%A %-d %B"));
    let remedy = "Run today as that day, so that riders are told which trips will come.".to_owned();
    Some(Trouble {
        suggestion: Some(Action::RunAs { date, like }),
        ..Trouble::new(Kind::OtherService, minute.now(), summary, remedy)
    })
}

fn reminder(minute: &Minute, change: &ServiceChange) -> Option<Trouble> {
    let network = minute.context.network;
    let from = change.reminder(minute.context.service.timetable.span.end)?;
    if !(from..change.end).contains(&minute.now()) {
        return None;
    }
    let ServiceChange { id, by, action, .. } = change;
    let summary = format!(
        "Change {id}, by {}, ends at {}: {}.",
        by.author,
        clock(change.end, &network.zone),
        action.summary(network)
    );
    Some(Trouble::new(
        Kind::ChangeEnding,
        from,
        summary,
        format!("If it is still needed, extend change {id}."),
    ))
}
