//! The call about when buses will arrive.

use std::sync::Arc;
use std::time::Duration;

use tonic::Status;

use super::cache::Cached;
use super::network_api::{Api, blocking};
use super::validation::check_route;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::planning::active_plan::ActivePlan;
use crate::control::view::CorridorView;
use crate::engine::output::Absence;
use crate::engine::service_state::MAX_FORECAST_SECS;
use crate::event::Stream;
use crate::forecast::predict::{Predictions, StopPrediction, TripPrediction};
use crate::network::Network;
use crate::proto::v1;
use crate::serve::errors::{invalid_field, shortened, too_little_data};
use crate::serve::wire::timestamp;

const DEFAULT_HORIZON_SECS: f64 = 30.0 * MINUTE_SECS;
/// A page of this many stays well within the 4 MB that gRPC clients accept by default.
const MAX_PAGE_SIZE: usize = 10_000;
/// However many clients ask, the engine is asked about a corridor only this often.
const MAX_AGE: Duration = Duration::from_millis(500);

impl Api {
    /// Returns the corridor's predictions, for at least `horizon_secs`. There are none while positions are stale, since they would be wrong.
    pub async fn predictions(
        &self,
        view: &CorridorView,
        active: &Arc<ActivePlan>,
        horizon_secs: f64,
    ) -> Result<Arc<Cached<Predictions>>, Status> {
        if self.shared.is_stale(Stream::Positions) {
            return Err(too_little_data(Absence::PositionsStale));
        }
        let (cache, horizon_secs) = if horizon_secs <= DEFAULT_HORIZON_SECS {
            (&self.near_predictions, DEFAULT_HORIZON_SECS)
        } else {
            (&self.far_predictions, MAX_FORECAST_SECS)
        };
        let predict = async {
            let asking = view.clone();
            let state = self.ask(move |engine| asking.service_state(engine)).await?;
            let state = state.ok_or_else(|| too_little_data(Absence::NoData))?;
            let view = view.clone();
            let active = active.clone();
            blocking(move || {
                let (model, mut rule) = view.model(&state, &active);
                Ok(model.predict(&mut rule, horizon_secs))
            })
            .await
        };
        cache.get(view, active.version, MAX_AGE, predict).await
    }
}

/// A page ends with a bus's last prediction, and its token is that bus's id.
pub async fn list(
    api: &Api,
    view: CorridorView,
    request: v1::ListPredictionsRequest,
) -> Result<v1::ListPredictionsResponse, Status> {
    let network = &view.network;
    for id in &request.route_ids {
        check_route(&view, "route_ids", id)?;
    }
    let stop = network.stop(&request.stop_id);
    if stop.is_none() && !request.stop_id.is_empty() {
        return Err(invalid_field(
            "stop_id",
            &format!("{:?} is not in the timetable", shortened(&request.stop_id)),
        ));
    }
    let horizon_secs = horizon_secs(request.horizon_minutes)?;
    let page_size =
        if request.page_size == 0 { MAX_PAGE_SIZE } else { MAX_PAGE_SIZE.min(request.page_size as usize) };

    let cached = api.predictions(&view, &api.plans.get(&view.corridor().name).active, horizon_secs).await?;
    let Predictions { time, trips } = &cached.value;
    let is_asked_for = |trip: &&TripPrediction| {
        let route_id = &network[network[trip.pattern].route].id;
        *trip.vehicle > *request.page_token
            && (request.vehicle_id.is_empty() || *trip.vehicle == *request.vehicle_id)
            && (request.route_ids.is_empty() || request.route_ids.iter().any(|id| *id == **route_id))
    };
    let mut reply = v1::ListPredictionsResponse { time: timestamp(*time), ..Default::default() };
    for trip in trips.iter().filter(is_asked_for) {
        if let Some(last) = reply.predictions.last()
            && reply.predictions.len() >= page_size
            && *last.vehicle_id != *trip.vehicle
        {
            reply.next_page_token = last.vehicle_id.clone();
            break;
        }
        for each in within(trip, time.plus_secs(horizon_secs)) {
            if stop.is_none_or(|stop| stop == network[trip.pattern].calls[each.call].stop) {
                reply.predictions.push(prediction(network, trip, each));
            }
        }
    }
    Ok(reply)
}

fn horizon_secs(minutes: u32) -> Result<f64, Status> {
    let secs = if minutes == 0 { DEFAULT_HORIZON_SECS } else { MINUTE_SECS * f64::from(minutes) };
    if secs > MAX_FORECAST_SECS {
        return Err(invalid_field(
            "horizon_minutes",
            &format!("must be at most {}", MAX_FORECAST_SECS / MINUTE_SECS),
        ));
    }
    Ok(secs)
}

fn within(trip: &TripPrediction, end: Time) -> impl Iterator<Item = &StopPrediction> {
    trip.stops.iter().take_while(move |stop| stop.arrival <= end)
}

fn prediction(network: &Network, trip: &TripPrediction, stop: &StopPrediction) -> v1::Prediction {
    let pattern = &network[trip.pattern];
    let call = &pattern.calls[stop.call];
    let route_id = &network[pattern.route].id;
    v1::Prediction {
        vehicle_id: trip.vehicle.to_string(),
        route_id: route_id.to_string(),
        direction_id: pattern.direction.into(),
        trip_id: trip.trip.as_ref().map(|trip| trip.id(network)).unwrap_or_default(),
        stop_id: network[call.stop].id.to_string(),
        stop_sequence: call.sequence,
        arrival_time: timestamp(stop.arrival),
        earliest_time: timestamp(stop.earliest),
        latest_time: timestamp(stop.latest),
        departure_time: timestamp(stop.departure),
        at_stop: stop.has_arrived,
    }
}
