//! The one check of whether an action can be carried out, whoever asks for it.

use super::clash;
use super::turning::turning_calls;
use crate::base::ids::{BlockId, StopId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::planning::refusal::Refusal;
use crate::control::planning::transition::MAX_OVERTIME_SECS;
use crate::formats::words::{clock, duration, listed};
use crate::network::schedule::SAME_TERMINAL_M;
use crate::service::{Action, LONGEST_TRIP_SECS, MAX_SHIFT_SECS, Status, Trip, TripName};

/// A trip may still be on the road this long after its time, so it can be changed, and a change to it lasts, until then.
pub const OVERRUN_SECS: f64 = 30.0 * MINUTE_SECS;
/// The speed of a bus that runs empty between two terminals, as the crow flies.
const EMPTY_RUNNING_MPS: f64 = 8.0;

pub fn check(context: &CorridorContext, action: &Action) -> Result<(), Refusal> {
    let CorridorContext { network, service, .. } = *context;
    if let Some(other) = clash::first(service.changes, action) {
        return Err(Refusal::Clash { id: other.id, summary: other.action.summary(network) });
    }
    let checker = Checker(context);
    match action {
        Action::Cancel { trips } => {
            for name in trips {
                checker.running(name)?;
            }
            Ok(())
        }
        Action::AddTrip { route, start, block, .. } => {
            let trip = service.added_trip(action);
            let trip =
                trip.ok_or_else(|| unworkable(format!("route {route} has no trip in that direction today")))?;
            checker.is_to_come(*start)?;
            block.as_ref().map_or(Ok(()), |block| checker.fits_block(block, &trip, None))
        }
        Action::Move { trip, start, slack } => checker.can_move(trip, *start, slack.as_ref()),
        Action::ShortTurn { trip, last_stop, back } => {
            checker.running(&back.trip)?;
            checker.can_turn(&checker.running(trip)?, last_stop)
        }
        Action::Express { trip, from, to } => {
            let trip = checker.running(trip)?;
            let first = checker.call(&trip, from, 0)?;
            if checker.call(&trip, to, first + 1)? == first + 1 {
                return Err(unworkable("there is no stop between those two".to_owned()));
            }
            Ok(())
        }
        Action::Assign { vehicle, trips } => checker.is_free_for(vehicle, trips),
        Action::RunAs { date, like } => {
            let services = network.services_on(*like);
            let patterns = context.corridor.routes.iter().flat_map(|&route| &network[route].patterns);
            let mut trips = patterns.flat_map(|&pattern| &network[pattern].trips);
            if *date < service.timetable.date(network) {
                Err(unworkable(format!("{date} has passed")))
            } else if services == network.services_on(*date) {
                Err(unworkable(format!("{date} already has the same service as {like}")))
            } else if trips.any(|&trip| services.contains(&network[trip].service)) {
                Ok(())
            } else {
                Err(unworkable(format!("the timetable has no service on {like}")))
            }
        }
        Action::CloseStops { .. } | Action::Withdraw { .. } | Action::MarkLayover { .. } => Ok(()),
    }
}

fn unworkable(reason: String) -> Refusal {
    Refusal::Unworkable(reason)
}

struct Checker<'a>(&'a CorridorContext<'a>);

impl Checker<'_> {
    fn clock(&self, time: Time) -> String {
        clock(time, &self.0.network.zone)
    }

    fn running(&self, name: &TripName) -> Result<Trip, Refusal> {
        match self.0.service.trip(name) {
            None => Err(unworkable(format!("trip {} is not going to run", name.id))),
            Some(trip) if self.0.now.secs_since(trip.end()) > OVERRUN_SECS => {
                Err(unworkable(format!("trip {} ended at {}", name.id, self.clock(trip.end()))))
            }
            Some(trip) => Ok(trip),
        }
    }

    fn is_to_come(&self, start: Time) -> Result<(), Refusal> {
        if start < self.0.now { Err(unworkable(format!("{} has passed", self.clock(start)))) } else { Ok(()) }
    }

    fn call(&self, trip: &Trip, stop: &StopId, from: usize) -> Result<usize, Refusal> {
        let network = self.0.network;
        let order = if from > 0 { " after that" } else { "" };
        network.call_at(&network[trip.pattern], stop, from).ok_or_else(|| {
            unworkable(format!("trip {} does not call at stop {stop}{order}", trip.id(network)))
        })
    }

    fn can_move(&self, name: &TripName, start: Time, slack: Option<&(StopId, f64)>) -> Result<(), Refusal> {
        let old = self.running(name)?;
        let Some(run) = old.run else {
            return Err(unworkable("an added trip cannot be moved; cancel it, and add another".to_owned()));
        };
        if start.secs_since(run.start).abs() > MAX_SHIFT_SECS {
            return Err(unworkable(format!(
                "a trip moves by {} at most; cancel it, and add another",
                duration(MAX_SHIFT_SECS)
            )));
        }
        if start != old.start {
            self.is_to_come(start)?;
        }
        let mut new = Trip { start, ..old.clone() };
        if let Some((stop, minutes)) = slack {
            new.add_slack(self.call(&old, stop, 1)?, *minutes);
        }
        // Where buses take turns, the trip has no bus of its own to fit.
        let (Some(block), Status::Printed | Status::OnBlock) = (&old.block, old.status) else {
            return Ok(());
        };
        let late_secs = new.end().secs_since(run.end);
        if late_secs > MAX_OVERTIME_SECS && (run.next_trip.is_none() || run.has_relief(self.0.network)) {
            let late = duration(late_secs);
            return Err(unworkable(format!(
                "its driver would be {late} late for a relief, or for the end of their work"
            )));
        }
        self.fits_block(block, &new, Some(&old))
    }

    /// A block's bus must have time to get to a trip, and from it to its next. No pause that was `replaced` need grow.
    fn fits_block(&self, block: &BlockId, trip: &Trip, replaced: Option<&Trip>) -> Result<(), Refusal> {
        let CorridorContext { network, corridor, service, settings, .. } = *self.0;
        let spare_secs = |before: &Trip, after: &Trip| {
            let apart_m = network[before.pattern].calls[before.last_call()]
                .point
                .distance_m(network[after.pattern].calls[0].point);
            let driving_secs = if apart_m > SAME_TERMINAL_M { apart_m / EMPTY_RUNNING_MPS } else { 0.0 };
            after.start.secs_since(before.end()) - driving_secs - settings.turnaround_secs()
        };
        let pause_secs = |own: &Trip, other: &Trip| {
            if other.start < replaced.unwrap_or(own).start {
                spare_secs(other, own)
            } else {
                spare_secs(own, other)
            }
        };
        for other in service.block_trips(&corridor.routes, block, trip.start.plus_secs(-LONGEST_TRIP_SECS)) {
            let name = TripName::of(network, &other);
            let least_secs = replaced.map_or(0.0, |old| pause_secs(old, &other).min(0.0));
            let is_itself = replaced.is_some_and(|old| name.is(network, old));
            if !is_itself && pause_secs(trip, &other) < least_secs && service.trip(&name).is_some() {
                let other = format!("trip {} at {}", name.id, self.clock(other.start));
                return Err(unworkable(format!(
                    "block {block} could not also make {other}; move or cancel that first"
                )));
            }
        }
        Ok(())
    }

    fn can_turn(&self, trip: &Trip, stop: &StopId) -> Result<(), Refusal> {
        let network = self.0.network;
        let calls = turning_calls(self.0, trip);
        if calls.contains(&self.call(trip, stop, 1)?) {
            return Ok(());
        }
        let ids = calls.iter().map(|&call| &*network[network[trip.pattern].calls[call].stop].id);
        let others =
            if calls.is_empty() { String::new() } else { format!(", or turn at stop {}", listed(ids)) };
        Err(unworkable(format!(
            "no bus is known to turn at stop {stop}; list it in planning.short_turn_stops{others}"
        )))
    }

    /// A bus cannot be given trips that overlap those which it has been given already.
    fn is_free_for(&self, vehicle: &VehicleId, trips: &[TripName]) -> Result<(), Refusal> {
        let CorridorContext { network, service, .. } = *self.0;
        let (Some(first), Some(last)) = (trips.first(), trips.last()) else {
            return Err(unworkable("there is no trip left to give it".to_owned()));
        };
        for change in service.changes {
            if let Action::Assign { vehicle: other, trips: given } = &change.action
                && other == vehicle
                && given
                    .iter()
                    .filter_map(|name| service.trip(name))
                    .any(|trip| trip.start <= last.start && first.start < trip.end())
            {
                let summary = change.action.summary(network);
                return Err(Refusal::Clash { id: change.id, summary });
            }
        }
        Ok(())
    }
}
