//! At a terminal, shows what a change would do and asks before it is made.

use std::io::{self, IsTerminal};

use tonic::Code;

use super::connect::Client;
use super::names::Names;
use super::plans::OwnPlanEffect;
use super::summary::Summary;
use crate::base::problem::{Findings, Problem};
use crate::cli::console::{Outcome, print};
use crate::proto::v1;
use crate::serve::json::with_printable_text;

/// A change is what the operator is about to do.
pub enum Change<'a> {
    Approve(u64),
    Set {
        routes: &'a [v1::RouteTerms],
        until: &'a str,
    },
    Revert,
    Service(&'a v1::ServiceAction),
    /// A question about the service change with this id.
    InForce(u64, String),
    /// Its effect is in the words of its question.
    Other(String),
}

/// A script is never asked.
pub fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

/// Fails unless the operator says yes.
pub async fn confirm(client: &mut Client, corridor: &str, change: Change<'_>) -> Outcome {
    let names = Names::fetch(client, corridor).await;
    let corridor = corridor.to_owned();
    let (effect, question) = match change {
        Change::Approve(id) => {
            (proposal(client, corridor, id, &names).await, format!("Put proposal {id} in force?"))
        }
        Change::Set { routes, until } => {
            (own_plan(client, corridor, routes, until, &names).await, "Put this plan in force?".to_owned())
        }
        Change::Revert => {
            let plan = plan_in_force(client, corridor).await;
            (plan.map(|plan| plan.text(&names)), "Put every route back on its timetable?".to_owned())
        }
        Change::Service(action) => {
            let request = v1::PreviewServiceChangeRequest { corridor, action: Some(action.clone()) };
            let preview = client.preview_service_change(request).await;
            (
                preview.map(|reply| with_printable_text(reply.get_ref()).text(&names)),
                "Make this change?".to_owned(),
            )
        }
        Change::InForce(id, question) => (service_change(client, corridor, id, &names).await, question),
        Change::Other(question) => (Ok(String::new()), question),
    };
    let effect = match effect {
        Err(status) if status.code() == Code::PermissionDenied => {
            "This token may not read the effect.\n".to_owned()
        }
        other => other?,
    };
    print(&format_args!("{effect}\n{question} [y/N] "))?;
    let mut answer = String::new();
    let is_answered = io::stdin().read_line(&mut answer).is_ok();
    if is_answered && matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
        return Ok(());
    }
    Err(Findings::from(Problem::new("the plan", "was not changed", "answer y, or pass --yes")))
}

async fn plan_in_force(client: &mut Client, corridor: String) -> tonic::Result<v1::Plan> {
    let reply = client.get_plan(v1::GetPlanRequest { corridor, horizon_minutes: 0 }).await?;
    Ok(with_printable_text(reply.get_ref()).plan.unwrap_or_default())
}

async fn service_change(
    client: &mut Client,
    corridor: String,
    id: u64,
    names: &Names,
) -> tonic::Result<String> {
    let reply = client.list_service_changes(v1::ListServiceChangesRequest { corridor }).await?;
    let mut changes = with_printable_text(reply.get_ref()).service_changes;
    changes.retain(|change| change.id == id);
    if changes.is_empty() {
        return Err(tonic::Status::not_found(format!("change {id} is not in force")));
    }
    Ok(changes.text(names))
}

async fn proposal(client: &mut Client, corridor: String, id: u64, names: &Names) -> tonic::Result<String> {
    let open = with_printable_text(client.get_proposal(v1::GetProposalRequest { corridor }).await?.get_ref())
        .proposal;
    if open.as_ref().is_none_or(|open| open.id != id) {
        return Err(tonic::Status::failed_precondition(format!("proposal {id} is not open")));
    }
    Ok(open.text(names))
}

async fn own_plan(
    client: &mut Client,
    corridor: String,
    routes: &[v1::RouteTerms],
    until: &str,
    names: &Names,
) -> tonic::Result<String> {
    let request = v1::PreviewPlanRequest {
        corridor: corridor.clone(),
        routes: routes.to_vec(),
        until: until.to_owned(),
    };
    let changes = with_printable_text(client.preview_plan(request).await?.get_ref()).changes;
    let mut price = async |routes: &[v1::RouteTerms]| {
        let request =
            v1::EvaluateRequest { corridor: corridor.clone(), routes: routes.to_vec(), coordinated: false };
        client.evaluate(request).await.map(|reply| reply.into_inner().plan)
    };
    let after = price(routes).await.ok().flatten();
    let before = price(&[]).await.ok().flatten();
    Ok(OwnPlanEffect { changes: &changes, prices: before.zip(after) }.text(names))
}
