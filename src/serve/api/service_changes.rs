//! The calls that make, list and end changes to the service.

use std::collections::BTreeMap;

use tonic::Status;

use super::actions;
use super::changing::carry_out;
use super::network_api::Api;
use super::planning::search;
use super::times::local_time;
use crate::control::changes::check::OVERRUN_SECS;
use crate::control::changes::ledger;
use crate::control::context::CorridorContext;
use crate::control::planning::plan_state::{Command, PlanState};
use crate::control::planning::review::claim_for;
use crate::control::view::CorridorView;
use crate::engine::status::BusStatus;
use crate::event::Stream;
use crate::network::RouteIdx;
use crate::proto::v1;
use crate::serve::wire;
use crate::service::{Action, Attribution, Trip};

const TRIPS_PREVIEWED: usize = 200;

async fn named_bus(
    api: &Api,
    view: &CorridorView,
    action: &v1::ServiceAction,
) -> Result<Option<BusStatus>, Status> {
    let Some(vehicle) = actions::vehicle_of(action).map(str::to_owned) else { return Ok(None) };
    let view = view.clone();
    api.ask(move |engine| if view.is_of(engine) { engine.bus(&vehicle) } else { None }).await
}

/// `token` is the name of the token that the call came with.
pub async fn make(
    api: Api,
    view: CorridorView,
    request: v1::ChangeServiceRequest,
    token: Option<String>,
) -> Result<v1::ChangeServiceResponse, Status> {
    let action = request.action.unwrap_or_default();
    let bus = named_bus(&api, &view, &action).await?;
    let request_id = request.change.as_ref().map(|change| change.request_id.clone()).unwrap_or_default();
    let decide = move |api: &Api, view: &CorridorView, plan_state: &PlanState| {
        api.in_context(view, &plan_state.active, |context| actions::command(context, &action, bus.as_ref()))
    };
    let (plan_state, plan) = carry_out(&api, view.clone(), request.change, token, decide).await?;
    // After a retry, the change is not the latest.
    let made = plan_state.active.changes.iter().rfind(|change| change.by.request_id == request_id);
    Ok(v1::ChangeServiceResponse {
        plan: Some(plan),
        service_change: made.map(|change| wire::service_change(&view.network, change)),
    })
}

pub fn extend(
    api: &Api,
    view: &CorridorView,
    plan_state: &PlanState,
    request: v1::ExtendServiceChangeRequest,
) -> Result<Command, Status> {
    let until =
        api.in_context(view, &plan_state.active, |context| local_time(context, "until", &request.until))?;
    Ok(Command::Extend { change: request.service_change_id, until })
}

pub fn end(
    _: &Api,
    _: &CorridorView,
    _: &PlanState,
    request: v1::EndServiceChangeRequest,
) -> Result<Command, Status> {
    Ok(Command::Undo { change: request.service_change_id })
}

pub async fn list(
    api: &Api,
    view: CorridorView,
    _: v1::ListServiceChangesRequest,
) -> Result<v1::ListServiceChangesResponse, Status> {
    let plan_state = api.plans.get(&view.corridor().name);
    let changes = plan_state.active.changes.iter().map(|change| wire::service_change(&view.network, change));
    Ok(v1::ListServiceChangesResponse { service_changes: changes.collect() })
}

pub async fn preview(
    api: &Api,
    view: CorridorView,
    request: v1::PreviewServiceChangeRequest,
) -> Result<v1::PreviewServiceChangeResponse, Status> {
    let asked = request.action.unwrap_or_default();
    let bus = named_bus(api, &view, &asked).await?;
    let asking = view.clone();
    let state = if api.shared.is_stale(Stream::Positions) {
        None
    } else {
        api.ask(move |engine| asking.service_state(engine)).await?
    };
    search(api, move |api, _| {
        let before = api.plans.get(&view.corridor().name);
        let after = api.in_context(&view, &before.active, |context| {
            let command = actions::command(context, &asked, bus.as_ref())?;
            Ok::<_, Status>(before.after(context, &command, Attribution::default())?.active)
        })?;
        let change = ledger::find(&after, after.changes_made)?;
        let [old, mut trips] = [&before.active, &after]
            .map(|active| api.in_context(&view, active, |context| rest_of_day(context, &change.action)));
        let old: BTreeMap<_, _> = old.iter().map(|trip| (&trip.name, trip)).collect();
        trips.retain(|trip| old.get(&trip.name) != Some(&trip));
        trips.sort_by_key(|trip| trip.start_time.map(|time| time.seconds));
        let more = trips.split_off(trips.len().min(TRIPS_PREVIEWED));
        // The model does not know where the riders of a closed stop go, or what another day's demand is.
        let is_priced = !matches!(
            change.action,
            Action::CloseStops { .. }
                | Action::RunAs { .. }
                | Action::MarkLayover { .. }
                | Action::Withdraw { .. }
        );
        let claim = if is_priced {
            state.and_then(|state| claim_for(&view, &before, &state, &change.action))
        } else {
            None
        };
        Ok(v1::PreviewServiceChangeResponse {
            service_change: Some(wire::service_change(&view.network, change)),
            trips,
            more_trips: more.len() as u32,
            claim: claim.as_ref().map(wire::claim),
        })
    })
    .await
}

/// The trips of the routes that an action may alter, from those that may still be on the road.
fn rest_of_day(context: &CorridorContext, action: &Action) -> Vec<v1::Trip> {
    let network = context.network;
    let span = context.now.plus_secs(-OVERRUN_SECS)..context.service.timetable.span.end;
    let is_altered = |route: &&RouteIdx| {
        matches!(action, Action::RunAs { .. }) || action.routes().any(|id| *id == network[**route].id)
    };
    let trips = context
        .corridor
        .routes
        .iter()
        .filter(is_altered)
        .flat_map(|&route| wire::listed_trips(context, route, &span));
    let is_current =
        |trip: &Trip| trip.end() >= context.now || action.trips().any(|name| name.is(network, trip));
    trips
        .filter(|(trip, _)| is_current(trip))
        .map(|(trip, is_cancelled)| wire::trip(network, &trip, is_cancelled))
        .collect()
}
