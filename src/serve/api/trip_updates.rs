//! Keeps each corridor's feed of trip updates up to date.

use std::time::{Duration, Instant};

use tonic::{Code, Status};

use super::network_api::Api;
use crate::control::view::CorridorView;
use crate::engine::Engine;
use crate::engine::service_state::MAX_FORECAST_SECS;

/// Each new message needs a later second in its header, so more frequent ones would carry that ahead of the clock.
const MIN_INTERVAL: Duration = Duration::from_secs(1);

impl Api {
    pub async fn trip_updates(&self, view: &CorridorView) -> Result<Vec<u8>, Status> {
        let mut published = self.published[view.index].lock().await;
        let active = &self.plans.get(&view.corridor().name).active;
        let now = self.shared.now();
        let is_current = now.unix_secs() as u64 <= published.feed.time_secs()
            && published
                .renewed
                .is_some_and(|(made, version)| made.elapsed() < MIN_INTERVAL && version == active.version);
        if is_current {
            return Ok(published.feed.encode());
        }
        // While positions are stale nothing is predicted, but the plan's changes to trips still hold.
        let predictions = match self.predictions(view, active, MAX_FORECAST_SECS).await {
            Err(status) if status.code() == Code::FailedPrecondition => None,
            other => Some(other?),
        };
        let asking = view.clone();
        let progress = move |engine: &Engine| asking.is_of(engine).then(|| engine.progress(asking.index));
        let progress = if predictions.is_some() { self.ask(progress).await? } else { None };
        let trips = predictions.as_ref().map_or(&[][..], |cached| &cached.value.trips);
        tokio::task::block_in_place(|| {
            let schedule = view.under(self.shared.schedule(view, now), active);
            published.feed.renew(&view.context(&schedule, active, now), trips, &progress.unwrap_or_default());
            published.renewed = Some((Instant::now(), active.version));
            Ok(published.feed.encode())
        })
    }
}
