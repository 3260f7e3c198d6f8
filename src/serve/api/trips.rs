//! The call that lists trips.

use rustc_hash::FxHashMap;
use tonic::Status;

use super::network_api::{Api, blocking};
use super::validation::check_route;
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::control::changes::check::OVERRUN_SECS;
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::serve::wire;

/// This many stay well within the 4 MB that gRPC clients accept by default.
const MAX_TRIPS: usize = 10_000;
const DEFAULT_HORIZON_SECS: f64 = 2.0 * HOUR_SECS;

pub async fn list(
    api: &Api,
    view: CorridorView,
    request: v1::ListTripsRequest,
) -> Result<v1::ListTripsResponse, Status> {
    for id in &request.route_ids {
        check_route(&view, "route_ids", id)?;
    }
    let active = api.plans.get(&view.corridor().name).active.clone();
    // Without positions the trips are listed all the same, with no buses.
    let predictions = api.predictions(&view, &active, 0.0).await.ok();
    let horizon_secs = if request.horizon_minutes == 0 {
        DEFAULT_HORIZON_SECS
    } else {
        f64::from(request.horizon_minutes) * MINUTE_SECS
    };
    let api = api.clone();
    blocking(move || {
        let network = &view.network;
        let predicted = predictions.iter().flat_map(|cached| &cached.value.trips);
        let buses: FxHashMap<_, _> = predicted
            .filter_map(|each| Some(((each.pattern, each.trip.as_ref()?.start), &each.vehicle)))
            .collect();
        let mut trips = Vec::new();
        api.in_context(&view, &active, |context| {
            let span = context.now.plus_secs(-OVERRUN_SECS)
                ..context.now.plus_secs(horizon_secs).min(context.service.timetable.span.end);
            let is_asked_for =
                |id: &str| request.route_ids.is_empty() || request.route_ids.iter().any(|asked| asked == id);
            for &route in context.corridor.routes.iter().filter(|&&route| is_asked_for(&network[route].id)) {
                for (trip, is_cancelled) in wire::listed_trips(context, route, &span) {
                    let bus = buses.get(&(trip.pattern, trip.start));
                    let mut listed = wire::trip(network, &trip, is_cancelled);
                    if let Some(bus) = bus {
                        listed.vehicle_id = bus.to_string();
                    }
                    if (bus.is_some() || trip.end() >= context.now)
                        && (request.block_id.is_empty() || request.block_id == listed.block_id)
                    {
                        trips.push(listed);
                    }
                }
            }
        });
        trips.sort_by_key(|trip| trip.start_time.map(|time| time.seconds));
        let more = trips.split_off(trips.len().min(MAX_TRIPS)).len() as u32;
        Ok(v1::ListTripsResponse { trips, more })
    })
    .await
}
