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
    view.open_incidents(&plan_state)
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
        let dismissed =
            view.logbook.incidents.open.iter().filter(|incident| plan_state.is_dismissed(incident.id));
        let closed = view.logbook.today.incidents.iter().rev().map(|incident| &**incident);
        incidents.extend(
            dismissed.chain(closed).map(|incident| wire::incident(&view, &plan_state, None, incident)),
        );
    }
    Ok(v1::ListIncidentsResponse { incidents, time: timestamp(api.shared.now()) })
}

/// `token` is the name of the token that the call came with.
pub async fn acknowledge(
    api: Api,
    view: CorridorView,
    request: v1::AcknowledgeIncidentRequest,
    token: Option<String>,
) -> Result<v1::AcknowledgeIncidentResponse, Status> {
    let incident = mark(api, view, request.incident_id, author(&request.author, token)?, false).await?;
    Ok(v1::AcknowledgeIncidentResponse { incident: Some(incident) })
}

pub async fn dismiss(
    api: Api,
    view: CorridorView,
    request: v1::DismissIncidentRequest,
    token: Option<String>,
) -> Result<v1::DismissIncidentResponse, Status> {
    let incident = mark(api, view, request.incident_id, author(&request.author, token)?, true).await?;
    Ok(v1::DismissIncidentResponse { incident: Some(incident) })
}

fn author(given: &str, token: Option<String>) -> Result<String, Status> {
    let author = given.trim().to_owned();
    if (author.is_empty() && token.is_none()) || author.len() > MAX_AUTHOR_BYTES {
        return Err(invalid_field("author", &format!("give a name of up to {MAX_AUTHOR_BYTES} bytes")));
    }
    signature(author, token)
}

/// Answers once the acknowledgement is on disk.
async fn mark(
    api: Api,
    view: CorridorView,
    id: String,
    author: String,
    is_dismissal: bool,
) -> Result<v1::Incident, Status> {
    blocking(move || {
        let mut open = view.logbook.incidents.open.iter();
        let Some(incident) = open.find(|incident| incident.id.to_string() == id) else {
            return Err(Status::not_found(format!("incident {:?} is not open", shortened(&id))));
        };
        let acknowledgement =
            Acknowledgement { incident: incident.id, author, time: api.shared.now(), is_dismissal };
        let plan_state = api
            .plans
            .change(&view.corridor().name, |state| Ok::<_, Status>(state.acknowledged(acknowledgement)))?;
        let proposal = wire::open_proposal(&api.shared, &plan_state);
        Ok(wire::incident(&view, &plan_state, proposal, incident))
    })
    .await
}
