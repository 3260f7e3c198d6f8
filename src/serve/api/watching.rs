//! The streaming calls. Each stream makes its next message only when its reader asks, from the latest state, so a
//! slow reader costs nothing and holds nobody up.

use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, stream};
use tonic::Status;

use super::lines;
use super::network_api::Api;
use super::reading::is_of;
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::serve::errors::stopping;
use crate::serve::wire;

/// Staleness comes with the wall clock, and no event announces it.
const STATUS_POLL: Duration = Duration::from_millis(500);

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
        .chain(stream::iter([Err(stopping(()))]))
        .boxed()
}

pub fn status(api: &Api, view: CorridorView, _: v1::WatchStatusRequest) -> Replies<v1::WatchStatusResponse> {
    let start = (api.clone(), view.corridor().name.clone(), None);
    let statuses = stream::unfold(start, |(api, name, sent)| async move {
        loop {
            let status = wire::status(&api.shared, &api.shared.corridor(&name)?, &api.plans.get(&name));
            // Record counts change all the time, and are not news.
            let feeds: Vec<_> = status.feeds.iter().map(|feed| (feed.stale, feed.error.clone())).collect();
            let news = Some((v1::Status { feeds: Vec::new(), ..status.clone() }, feeds));
            if news != sent {
                return Some((v1::WatchStatusResponse { status: Some(status) }, (api, name, news)));
            }
            tokio::time::sleep(STATUS_POLL).await;
        }
    });
    until_stopped(api, statuses)
}

pub fn plan(api: &Api, view: CorridorView, request: v1::WatchPlanRequest) -> Replies<v1::WatchPlanResponse> {
    let (name, horizon_minutes) = (view.corridor().name.clone(), request.horizon_minutes);
    let plans = stream::unfold(
        (api.clone(), api.plans.subscribe(&name), name, request.after_version),
        move |(api, mut plans, name, sent)| async move {
            let plan_state =
                plans.wait_for(|plan_state| plan_state.active.version != sent).await.ok()?.clone();
            let plan = wire::plan(&api.shared, &api.shared.corridor(&name)?, &plan_state, horizon_minutes);
            Some((v1::WatchPlanResponse { plan: Some(plan) }, (api, plans, name, plan_state.active.version)))
        },
    );
    until_stopped(api, plans)
}

pub fn holds(api: &Api, view: CorridorView, _: v1::WatchHoldsRequest) -> Replies<v1::WatchHoldsResponse> {
    let lists =
        stream::unfold((api.clone(), view.corridor().name.clone(), None), |(api, name, sent)| async move {
            loop {
                let list = lines::holds(&api, api.shared.corridor(&name)?, Default::default())
                    .await
                    .unwrap_or_default();
                if Some(&list) != sent.as_ref() {
                    return Some((
                        v1::WatchHoldsResponse { holds: list.holds.clone() },
                        (api, name, Some(list)),
                    ));
                }
                tokio::time::sleep(lines::RENEW_EVERY).await;
            }
        });
    until_stopped(api, lists)
}

pub fn misses(
    api: &Api,
    view: CorridorView,
    request: v1::WatchPriorityMissesRequest,
) -> Replies<v1::WatchPriorityMissesResponse> {
    let kept = api.shared.misses.subscribe();
    let after =
        request.after_sequence.unwrap_or_else(|| kept.borrow().back().map_or(0, |(sequence, _)| *sequence));
    let misses = stream::unfold((view, kept, after), |(view, mut kept, after)| async move {
        let mut next = None;
        let found = kept.wait_for(|kept| {
            next = kept
                .iter()
                .find(|(sequence, passage)| *sequence > after && is_of(&view, passage))
                .map(wire::miss);
            next.is_some()
        });
        found.await.map(drop).ok()?;
        let sequence = next.as_ref()?.sequence;
        Some((v1::WatchPriorityMissesResponse { miss: next }, (view, kept, sequence)))
    });
    until_stopped(api, misses)
}
