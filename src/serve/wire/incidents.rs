//! The message that describes an incident.

use super::changes::{service_action, texts};
use super::roads::DEGREE_PLACES;
use super::units::timestamp;
use crate::base::geo::LatLon;
use crate::control::incident::{Incident, Kind};
use crate::control::planning::plan_state::PlanState;
use crate::control::planning::proposal::Proposal;
use crate::control::view::CorridorView;
use crate::formats::output::rounded;
use crate::formats::words::capitalised;
use crate::proto::v1;

/// `proposal` is the one that could be approved now.
pub fn incident(
    view: &CorridorView,
    plan_state: &PlanState,
    proposal: Option<&Proposal>,
    incident: &Incident,
) -> v1::Incident {
    let trouble = &incident.trouble;
    let acknowledgement = plan_state.acknowledgement(incident.id);
    let can_be_replanned =
        !incident.is_closed && !matches!(trouble.kind, Kind::SignalFailing | Kind::Diversion);
    let is_remedy = |proposal: &&Proposal| {
        can_be_replanned && trouble.route.as_ref().is_some_and(|route| proposal.changes_route(route))
    };
    let proposal = proposal.filter(is_remedy);
    let remedy = match proposal {
        Some(proposal) => format!("{} Proposal {} replans the route.", trouble.remedy, proposal.id),
        None => trouble.remedy.clone(),
    };
    let suggestion = if incident.is_closed { None } else { trouble.suggestion.as_ref() };
    v1::Incident {
        id: incident.id.to_string(),
        corridor: view.corridor().name.to_string(),
        kind: trouble.kind.name().to_owned(),
        title: capitalised(trouble.kind.meaning()),
        route_id: trouble.route.as_deref().unwrap_or_default().to_owned(),
        vehicle_id: trouble.vehicle.as_deref().unwrap_or_default().to_owned(),
        stop_id: trouble.stop.as_deref().unwrap_or_default().to_owned(),
        signal_id: trouble.signal.as_deref().unwrap_or_default().to_owned(),
        latitude: trouble.position.map(|position| position.latitude),
        longitude: trouble.position.map(|position| position.longitude),
        start_time: timestamp(incident.start),
        end_time: incident.end().and_then(timestamp),
        summary: trouble.summary.clone(),
        remedy,
        rider_minutes_per_hour: trouble.rider_minutes_per_hour.map(f64::round),
        rider_minutes: incident.rider_minutes.map(f64::round),
        proposal_id: proposal.map_or(0, |proposal| proposal.id),
        acknowledged_by: acknowledgement.map(|each| each.author.clone()).unwrap_or_default(),
        acknowledge_time: acknowledgement.and_then(|each| timestamp(each.time)),
        is_dismissed: plan_state.is_dismissed(incident.id),
        missed_stop_ids: texts(&trouble.missed_stops),
        paths: trouble.paths.iter().map(|positions| path(positions)).collect(),
        suggestion: suggestion.map(|action| service_action(&view.network, action)),
    }
}

fn path(positions: &[LatLon]) -> v1::Path {
    let degrees = |part: fn(&LatLon) -> f64| {
        positions.iter().map(|position| rounded(part(position), DEGREE_PLACES)).collect()
    };
    v1::Path {
        latitudes: degrees(|position| position.latitude),
        longitudes: degrees(|position| position.longitude),
    }
}
