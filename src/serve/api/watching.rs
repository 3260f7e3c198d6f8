//! The streaming calls. Each stream makes its next message only when its reader asks, from the latest state, so a
//! slow reader costs nothing and holds nobody up.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, stream};
use tonic::Status;

use super::cache::{Cache, Cached};
use super::network_api::{Api, blocking};
use super::reading::is_in_corridor;
use super::watched::{Watched, WatchedStatus};
use super::{incidents, lines};
use crate::base::ids::CorridorId;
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

/// A poller looks at one thing about a corridor at intervals, for one stream.
struct Poller<T> {
    api: Api,
    corridor: CorridorId,
    interval: Duration,
    cache: fn(&Watched) -> &Cache<T>,
    read: fn(&Api, &CorridorView) -> T,
}

impl<T: Clone + PartialEq + Send + Sync + 'static> Poller<T> {
    /// Gives the value now, and then whenever it has changed.
    fn changes(self) -> impl Stream<Item = T> {
        stream::unfold((self, None), |(poller, last_sent)| async move {
            let next = match last_sent {
                None => poller.look(Duration::ZERO).await?,
                Some(last_sent) => poller.next_change(last_sent).await?,
            };
            Some((next.value.clone(), (poller, Some(next))))
        })
    }

    async fn next_change(&self, last_sent: Arc<Cached<T>>) -> Option<Arc<Cached<T>>> {
        let mut looked = last_sent.made;
        loop {
            tokio::time::sleep_until((looked + self.interval).into()).await;
            let latest = self.look(self.interval).await?;
            if latest.value != last_sent.value {
                return Some(latest);
            }
            looked = latest.made;
        }
    }

    /// Reading a city takes milliseconds, so it is kept off the threads that answer calls.
    async fn look(&self, max_age: Duration) -> Option<Arc<Cached<T>>> {
        let view = self.api.shared.corridor(&self.corridor)?;
        let plan_version = self.api.plans.get(&self.corridor).active.version;
        let api = self.api.clone();
        let corridor = self.corridor.clone();
        let read = self.read;
        // Another stream may have its turn first, so the view is fetched again.
        let reading = blocking(move || Ok(read(&api, &api.shared.corridor(&corridor).ok_or_else(stopping)?)));
        (self.cache)(&self.api.watched).get(&view, plan_version, max_age, reading).await.ok()
    }
}

pub fn status(api: &Api, view: CorridorView, _: v1::WatchStatusRequest) -> Replies<v1::WatchStatusResponse> {
    let poller = Poller {
        api: api.clone(),
        corridor: view.corridor().name.clone(),
        interval: STATUS_POLL_INTERVAL,
        cache: |watched| &watched.statuses,
        read: |api, view| {
            WatchedStatus::new(wire::status(&api.shared, view, &api.plans.get(&view.corridor().name)))
        },
    };
    let reply = |status: WatchedStatus| v1::WatchStatusResponse { status: Some(status.into_message()) };
    until_stopped(api, poller.changes().map(reply))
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
    let poller = Poller {
        api: api.clone(),
        corridor: view.corridor().name.clone(),
        interval: HOLDS_POLL_INTERVAL,
        cache: |watched| &watched.holds,
        read: |api, view| lines::advised_holds(api, view).unwrap_or_default(),
    };
    until_stopped(api, poller.changes().map(|holds| v1::WatchHoldsResponse { holds }))
}

pub fn incidents(
    api: &Api,
    view: CorridorView,
    _: v1::WatchIncidentsRequest,
) -> Replies<v1::WatchIncidentsResponse> {
    let poller = Poller {
        api: api.clone(),
        corridor: view.corridor().name.clone(),
        interval: STATUS_POLL_INTERVAL,
        cache: |watched| &watched.incidents,
        read: incidents::open,
    };
    until_stopped(api, poller.changes().map(|incidents| v1::WatchIncidentsResponse { incidents }))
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
