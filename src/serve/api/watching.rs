//! The streaming calls. Each stream makes its next message only when its reader asks, from the latest state, so a
//! slow reader costs nothing and holds nobody up.

use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, stream};
use tonic::Status;

use super::network_api::Api;
use super::reading::is_in_corridor;
use super::{incidents, lines};
use crate::control::view::CorridorView;
use crate::engine::priority::PassageVerdict;
use crate::proto::v1;
use crate::serve::errors::stopping;
use crate::serve::wire;

/// Staleness comes with the wall clock, and no event announces it.
const STATUS_POLL_INTERVAL: Duration = Duration::from_millis(500);
const HOLDS_POLL_INTERVAL: Duration = Duration::from_millis(100);

pub type Replies<T> = BoxStream<'static, Result<T, Status>>;

/// Ends a stream with UNAVAILABLE at shutdown or a change of owner, which tells clients to reconnect.
fn until_stopped<T: Send + 'static>(
    api: &Api,
    messages: impl Stream<Item = T> + Send + 'static,
) -> Replies<T> {
    let lease = api.shared.lease.clone();
    messages
        .take_while(move |_| std::future::ready(lease.is_held()))
        .map(Ok)
        .take_until(api.stopping.clone().cancelled_owned())
        .chain(stream::iter([Err(stopping())]))
        .boxed()
}

/// This is the part of a status whose change is worth a message. Record counts change all the time, and are left out.
#[derive(PartialEq)]
struct StatusSummary {
    without_feeds: v1::Status,
    /// For each feed, whether it is stale, and its error.
    feed_health: Vec<(bool, String)>,
}

impl StatusSummary {
    fn of(status: &v1::Status) -> Self {
        Self {
            without_feeds: v1::Status { feeds: Vec::new(), ..status.clone() },
            feed_health: status.feeds.iter().map(|feed| (feed.stale, feed.error.clone())).collect(),
        }
    }
}

pub fn status(api: &Api, view: CorridorView, _: v1::WatchStatusRequest) -> Replies<v1::WatchStatusResponse> {
    let start = (api.clone(), view.corridor().name.clone(), None);
    let statuses = stream::unfold(start, |(api, corridor, last_sent)| async move {
        loop {
            let status =
                wire::status(&api.shared, &api.shared.corridor(&corridor)?, &api.plans.get(&corridor));
            let summary = Some(StatusSummary::of(&status));
            if summary != last_sent {
                let response = v1::WatchStatusResponse { status: Some(status) };
                return Some((response, (api, corridor, summary)));
            }
            tokio::time::sleep(STATUS_POLL_INTERVAL).await;
        }
    });
    until_stopped(api, statuses)
}

pub fn plan(api: &Api, view: CorridorView, request: v1::WatchPlanRequest) -> Replies<v1::WatchPlanResponse> {
    let corridor = view.corridor().name.clone();
    let horizon_minutes = request.horizon_minutes;
    let start = (api.clone(), api.plans.subscribe(&corridor), corridor, request.after_version);
    let plans = stream::unfold(start, move |(api, mut states, corridor, sent_version)| async move {
        let plan_state = states.wait_for(|state| state.active.version != sent_version).await.ok()?.clone();
        let view = api.shared.corridor(&corridor)?;
        let plan = api.plan(&view, &plan_state, horizon_minutes).into_message();
        let response = v1::WatchPlanResponse { plan: Some(plan) };
        Some((response, (api, states, corridor, plan_state.active.version)))
    });
    until_stopped(api, plans)
}

pub fn holds(api: &Api, view: CorridorView, _: v1::WatchHoldsRequest) -> Replies<v1::WatchHoldsResponse> {
    let start = (api.clone(), view.corridor().name.clone(), None);
    let lists = stream::unfold(start, |(api, corridor, last_sent)| async move {
        loop {
            let view = api.shared.corridor(&corridor)?;
            let list =
                lines::holds(&api, view, v1::ListHoldsRequest::default()).await.unwrap_or_default().holds;
            if Some(&list) != last_sent.as_ref() {
                let response = v1::WatchHoldsResponse { holds: list.clone() };
                return Some((response, (api, corridor, Some(list))));
            }
            tokio::time::sleep(HOLDS_POLL_INTERVAL).await;
        }
    });
    until_stopped(api, lists)
}

pub fn incidents(
    api: &Api,
    view: CorridorView,
    _: v1::WatchIncidentsRequest,
) -> Replies<v1::WatchIncidentsResponse> {
    let start = (api.clone(), view.corridor().name.clone(), None);
    let lists = stream::unfold(start, |(api, corridor, last_sent)| async move {
        loop {
            let list = incidents::open(&api, &api.shared.corridor(&corridor)?);
            if Some(&list) != last_sent.as_ref() {
                let response = v1::WatchIncidentsResponse { incidents: list.clone() };
                return Some((response, (api, corridor, Some(list))));
            }
            tokio::time::sleep(STATUS_POLL_INTERVAL).await;
        }
    });
    until_stopped(api, lists)
}

pub fn misses(
    api: &Api,
    view: CorridorView,
    request: v1::WatchPriorityMissesRequest,
) -> Replies<v1::WatchPriorityMissesResponse> {
    let recent = api.shared.misses.subscribe();
    let latest_sequence = recent.borrow().back().map_or(0, |(sequence, _)| *sequence);
    let start = (view, recent, request.after_sequence.unwrap_or(latest_sequence));
    let misses = stream::unfold(start, |(view, mut recent, sent_sequence)| async move {
        let is_unsent = |(sequence, passage): &(u64, PassageVerdict)| {
            *sequence > sent_sequence && is_in_corridor(&view, passage)
        };
        let misses = recent.wait_for(|misses| misses.iter().any(is_unsent)).await.ok()?.clone();
        let miss = wire::miss(misses.iter().find(|miss| is_unsent(miss))?);
        let sequence = miss.sequence;
        Some((v1::WatchPriorityMissesResponse { miss: Some(miss) }, (view, recent, sequence)))
    });
    until_stopped(api, misses)
}
