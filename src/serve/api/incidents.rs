//! The calls about incidents.

use tonic::Status;

use super::changing::signature;
use super::network_api::{Api, blocking};
use crate::control::incident::Acknowledgement;
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::serve::errors::{invalid_field, shortened};
use crate::serve::wire::{self, timestamp};

const MAX_AUTHOR_BYTES: usize = 100;

pub fn open(api: &Api, view: &CorridorView) -> Vec<v1::Incident> {
    let plan_state = api.plans.get(&view.corridor().name);
    let proposal = wire::open_proposal(&api.shared, &plan_state);
    view.logbook
        .incidents
        .open
        .iter()
        .map(|incident| wire::incident(view, &plan_state, proposal, incident))
        .collect()
}

pub async fn list(
    api: &Api,
    view: CorridorView,
    request: v1::ListIncidentsRequest,
) -> Result<v1::ListIncidentsResponse, Status> {
    let mut incidents = open(api, &view);
    if request.with_closed {
        let plan_state = api.plans.get(&view.corridor().name);
        let closed = view.logbook.today.incidents.iter().rev();
        incidents.extend(closed.map(|incident| wire::incident(&view, &plan_state, None, incident)));
    }
    Ok(v1::ListIncidentsResponse { incidents, time: timestamp(api.shared.now()) })
}

/// Answers once the acknowledgement is on disk. `token` is the name of the token that the call came with.
pub async fn acknowledge(
    api: Api,
    view: CorridorView,
    request: v1::AcknowledgeIncidentRequest,
    token: Option<String>,
) -> Result<v1::AcknowledgeIncidentResponse, Status> {
    let author = request.author.trim().to_owned();
    if (author.is_empty() && token.is_none()) || author.len() > MAX_AUTHOR_BYTES {
        return Err(invalid_field("author", &format!("give a name of up to {MAX_AUTHOR_BYTES} bytes")));
    }
    let author = signature(author, token)?;
    blocking(move || {
        let mut open = view.logbook.incidents.open.iter();
        let Some(incident) = open.find(|incident| incident.id.to_string() == request.incident_id) else {
            return Err(Status::not_found(format!(
                "incident {:?} is not open",
                shortened(&request.incident_id)
            )));
        };
        let acknowledgement = Acknowledgement { incident: incident.id, author, time: api.shared.now() };
        let plan_state = api
            .plans
            .change(&view.corridor().name, |state| Ok::<_, Status>(state.acknowledged(acknowledgement)))?;
        let proposal = wire::open_proposal(&api.shared, &plan_state);
        Ok(v1::AcknowledgeIncidentResponse {
            incident: Some(wire::incident(&view, &plan_state, proposal, incident)),
        })
    })
    .await
}
