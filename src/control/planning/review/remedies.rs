//! Suggests what to do with single trips, on each route where a bus has a long gap ahead of it or is late.
//!
//! Holding and doing nothing need no suggestion, since every rollout has the holds that drivers follow.

use std::collections::BTreeSet;

use super::search::Search;
use super::trial::Trial;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::changes::turning::{short_turn, turning_calls};
use crate::control::context::CorridorContext;
use crate::control::planning::transition::{NOTICE_SECS, PlanTransition};
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::settings::TripRemedy;
use crate::forecast::predict::{Predictions, TripPrediction};
use crate::network::RouteIdx;
use crate::network::schedule::MAX_HEADWAY_SECS;
use crate::service::{Action, Terms, Trip, TripName};

/// A bus is worth a remedy once it has this many headways between it and the bus ahead.
const LONG_GAP_HEADWAYS: f64 = 1.5;
/// A person needs this long to read a proposal, so nothing is suggested that must be decided sooner.
const DECIDING_SECS: f64 = 3.0 * MINUTE_SECS;
/// A bus runs express for these shares of the rest of its trip.
const EXPRESS_SHARES: [f64; 2] = [0.33, 0.67];

/// A remedy is an action, with the time after which it could no longer be carried out.
pub(super) struct TimedRemedy {
    pub action: Action,
    pub deadline: Time,
}

/// The best remedy for each route that has one which is clearly better than doing nothing.
pub(super) fn best(
    search: &Search,
    trial: &Trial,
    predictions: &Predictions,
    mut spares: i64,
) -> Vec<TimedRemedy> {
    let context = search.context;
    let mut remedies = Vec::new();
    // Each remedy gains for some riders at the cost of others, so it must be known where they are.
    let measures = search.planning.forecast.middle_slice().routes.iter();
    for route in
        measures.filter(|measure| measure.demand == DemandSource::Measured).map(|measure| measure.route)
    {
        let is_pinned = search.plan_state.pins.contains_key(&context.network[route].id);
        if is_pinned || !search.may_offer(route) {
            continue;
        }
        let Some(straggler) = Straggler::of(context, predictions, route) else { continue };
        let part = trial.part(&BTreeSet::from([route]));
        let mut scored = Vec::new();
        for remedy in straggler.options(spares > 0) {
            let terms = Terms { actions: vec![remedy.action.clone()], ..Terms::default() };
            if let Some(layouts) = search.check(&terms) {
                let mut score = part.score(layouts, &terms.actions);
                score.bus_saving_minutes = search.bus_saving_minutes(&terms);
                scored.extend(score.is_clear().then(|| (score.gain(), remedy)));
            }
        }
        if let Some((_, remedy)) = scored.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
            spares -= i64::from(remedy.action.takes_spare());
            remedies.push(remedy);
        }
    }
    remedies
}

/// A straggler is the bus that has the longest gap ahead of it on its route, with the trips that it is about to make.
struct Straggler<'a> {
    context: &'a CorridorContext<'a>,
    trips: Vec<&'a TripPrediction>,
    /// The gap ahead of it, beyond a headway.
    excess_secs: f64,
}

impl<'a> Straggler<'a> {
    fn of(context: &'a CorridorContext<'a>, predictions: &'a Predictions, route: RouteIdx) -> Option<Self> {
        let own: Vec<_> =
            predictions.trips.iter().filter(|trip| context.network[trip.pattern].route == route).collect();
        let excesses = own.iter().filter_map(|&trip| Some((excess_gap_secs(context, &own, trip)?, trip)));
        let (excess_secs, worst) = excesses.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let trips = own.iter().copied().filter(|trip| trip.vehicle == worst.vehicle).take(2).collect();
        Some(Self { context, trips, excess_secs })
    }

    fn options(&self, has_spare: bool) -> Vec<TimedRemedy> {
        let mut options = Vec::new();
        for prediction in &self.trips {
            let Some(trip) = prediction.trip.as_ref().filter(|trip| !self.is_last_of_the_day(trip)) else {
                continue;
            };
            let is_to_start = prediction.stops[0].call == 0;
            for remedy in self.context.settings.planning.remedies() {
                match remedy {
                    TripRemedy::ShortTurn => options.extend(self.short_turns(prediction, trip)),
                    TripRemedy::Express => options.extend(self.expresses(prediction, trip)),
                    TripRemedy::Move if is_to_start => options.extend(self.move_ahead(trip)),
                    TripRemedy::AddTrip if is_to_start && has_spare => {
                        options.extend(self.spare(prediction, trip));
                    }
                    TripRemedy::Move | TripRemedy::AddTrip => {}
                }
            }
        }
        options.retain(|option| option.deadline.secs_since(self.context.now) >= DECIDING_SECS);
        options
    }

    /// Nobody is left to a bus behind that does not exist.
    fn is_last_of_the_day(&self, trip: &Trip) -> bool {
        let route = self.context.network[trip.pattern].route;
        let later = self
            .context
            .service
            .trips(route, &(trip.start.plus_secs(1.0)..trip.start.plus_secs(MAX_HEADWAY_SECS)));
        !later.iter().any(|next| next.pattern == trip.pattern && !next.leaves_riders())
    }

    fn short_turns(&self, prediction: &TripPrediction, trip: &Trip) -> Vec<TimedRemedy> {
        let calls = turning_calls(self.context, trip);
        let mut options = Vec::new();
        for stop in prediction.stops.iter().filter(|stop| calls.contains(&stop.call)) {
            let Some(action) = short_turn(self.context, trip, stop.call) else { continue };
            let takes_last_trip = action
                .trips()
                .filter_map(|name| self.context.service.trip(name))
                .any(|trip| self.is_last_of_the_day(&trip));
            if !takes_last_trip {
                options.push(TimedRemedy { action, deadline: stop.arrival.plus_secs(-NOTICE_SECS) });
            }
        }
        options
    }

    /// It starts from the first stop that the driver can be told of in time.
    fn expresses(&self, prediction: &TripPrediction, trip: &Trip) -> Vec<TimedRemedy> {
        let network = self.context.network;
        let pattern = &network[trip.pattern];
        let earliest = self.context.now.plus_secs(DECIDING_SECS + NOTICE_SECS);
        let Some(from) = prediction.stops.iter().find(|stop| stop.departure >= earliest) else {
            return Vec::new();
        };
        let id = |call: usize| network[pattern.calls[call].stop].id.clone();
        let express = |share: f64| {
            let to = from.call + (share * (pattern.last_call() - from.call) as f64) as usize;
            let action =
                Action::Express { trip: TripName::of(network, trip), from: id(from.call), to: id(to) };
            TimedRemedy { action, deadline: from.departure.plus_secs(-NOTICE_SECS) }
        };
        EXPRESS_SHARES.map(express).into()
    }

    /// Puts the trip ahead back, so that it shares the gap.
    fn move_ahead(&self, trip: &Trip) -> Option<TimedRemedy> {
        let CorridorContext { network, service, now, .. } = *self.context;
        let earlier = service.trips(network[trip.pattern].route, &(now..trip.start));
        let ahead = earlier.iter().rfind(|ahead| ahead.pattern == trip.pattern)?;
        let start = ahead.start.plus_secs((self.excess_secs / 2.0 / MINUTE_SECS).floor() * MINUTE_SECS);
        let action = Action::Move { trip: TripName::of(network, ahead), start, slack: None };
        Some(TimedRemedy { action, deadline: ahead.start.plus_secs(-NOTICE_SECS) })
    }

    /// Sends a spare out in the middle of the gap, or as soon after as it can be there.
    fn spare(&self, prediction: &TripPrediction, trip: &Trip) -> Option<TimedRemedy> {
        let CorridorContext { network, now, .. } = *self.context;
        let lead_secs = PlanTransition::at(self.context).spare_ready().secs_since(now);
        let gap_secs = self.context.headway_secs(trip.pattern)? + self.excess_secs;
        let own_start = prediction.stops[0].departure;
        let start =
            own_start.plus_secs(-gap_secs / 2.0).max(now.plus_secs(lead_secs + DECIDING_SECS)).next_minute();
        let route = network[network[trip.pattern].route].id.clone();
        let action = Action::AddTrip { route, direction: trip.direction(network), start, block: None };
        (start < own_start).then(|| TimedRemedy { action, deadline: start.plus_secs(-lead_secs) })
    }
}

/// How much longer than a headway the gap ahead of a bus will be, if it is long. That is judged at the furthest stop
/// for which the bus ahead has a prediction too. With no such bus, it is how late this one is.
fn excess_gap_secs(
    context: &CorridorContext,
    route: &[&TripPrediction],
    own: &TripPrediction,
) -> Option<f64> {
    let headway_secs = context.headway_secs(own.pattern)?;
    let stop = own.stops.last()?;
    let others = route.iter().filter(|other| other.pattern == own.pattern && other.vehicle != own.vehicle);
    let there = others.filter_map(|other| other.stops.iter().find(|each| each.call == stop.call));
    let ahead = there.map(|each| each.arrival).filter(|&arrival| arrival <= stop.arrival).max();
    let excess_secs = match ahead {
        Some(ahead) => stop.arrival.secs_since(ahead) - headway_secs,
        None => stop.arrival.secs_since(own.trip.as_ref()?.arrival(stop.call)),
    };
    (excess_secs >= (LONG_GAP_HEADWAYS - 1.0) * headway_secs).then_some(excess_secs)
}
