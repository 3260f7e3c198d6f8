//! Turns what a caller asks for into an action, by looking up its trips, stops and times.

use tonic::Status;

use super::times::{self, local_time, optional_time};
use crate::base::geo::LatLon;
use crate::base::ids::{RouteId, StopId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::changes::check::OVERRUN_SECS;
use crate::control::changes::turning::{short_turn, turning_calls};
use crate::control::context::CorridorContext;
use crate::control::planning::plan_state::Command;
use crate::engine::status::BusStatus;
use crate::formats::words::{listed, with_noun};
use crate::network::{RouteIdx, StopIdx};
use crate::proto::v1;
use crate::proto::v1::service_action::{self as asked, Kind};
use crate::serve::errors::{invalid_field, shortened};
use crate::service::{Action, LONGEST_TRIP_SECS, MAX_SHIFT_SECS, Trip, TripName};

/// One action names at most this many trips, or stops.
const MAX_NAMES: usize = 500;
const MAX_VEHICLE_ID_BYTES: usize = 100;

/// The bus that a request names, if it names one. [`command`] wants its status.
pub fn vehicle_of(request: &v1::ServiceAction) -> Option<&str> {
    match request.kind.as_ref()? {
        Kind::Assign(asked::Assign { vehicle_id, .. })
        | Kind::Withdraw(asked::Withdraw { vehicle_id, .. }) => Some(vehicle_id.trim()),
        _ => None,
    }
}

pub fn command(
    context: &CorridorContext,
    request: &v1::ServiceAction,
    bus: Option<&BusStatus>,
) -> Result<Command, Status> {
    let finder = Finder { context, bus };
    let action = match request.kind.as_ref().ok_or_else(|| invalid_field("action", "say what to do"))? {
        Kind::Cancel(asked) => {
            Action::Cancel { trips: finder.trips_and_block(&asked.trips, &asked.block_id, true)? }
        }
        Kind::AddTrip(asked) => finder.add_trip(asked)?,
        Kind::Move(asked) => finder.move_trip(asked)?,
        Kind::ShortTurn(asked) => finder.short_turn(asked)?,
        Kind::Express(asked) => Action::Express {
            trip: finder.name(&finder.trip(&asked.trip)?),
            from: finder.stop_id("from_stop_id", &asked.from_stop_id)?,
            to: finder.stop_id("to_stop_id", &asked.to_stop_id)?,
        },
        Kind::CloseStops(asked) => finder.close_stops(asked)?,
        Kind::Assign(asked) => finder.assign(asked)?,
        Kind::Withdraw(asked) => finder.withdraw(asked)?,
        Kind::RunAs(asked) => Action::RunAs {
            date: if asked.date.is_empty() {
                context.service.timetable.date(context.network)
            } else {
                times::date("date", &asked.date)?
            },
            like: times::date("like_date", &asked.like_date)?,
        },
        Kind::MarkLayover(asked) => finder.mark_layover(asked)?,
    };
    Ok(Command::Change(action, optional_time(context, "until", &request.until)?))
}

fn unknown(field: &str, noun: &str, id: &str) -> Status {
    invalid_field(field, &format!("the corridor has no {noun} {:?}", shortened(id)))
}

fn check_count(field: &str, names: &[String]) -> Result<(), Status> {
    if names.len() > MAX_NAMES {
        Err(invalid_field(field, &format!("name at most {MAX_NAMES}")))
    } else {
        Ok(())
    }
}

fn vehicle_id(text: &str) -> Result<VehicleId, Status> {
    if text.trim().is_empty() || text.len() > MAX_VEHICLE_ID_BYTES {
        return Err(invalid_field(
            "vehicle_id",
            &format!("give an id of up to {MAX_VEHICLE_ID_BYTES} bytes"),
        ));
    }
    Ok(text.trim().into())
}

struct Finder<'a> {
    context: &'a CorridorContext<'a>,
    bus: Option<&'a BusStatus>,
}

impl Finder<'_> {
    fn name(&self, trip: &Trip) -> TripName {
        TripName::of(self.context.network, trip)
    }

    fn route(&self, field: &str, id: &str) -> Result<RouteIdx, Status> {
        let route = self
            .context
            .network
            .route(id.trim())
            .filter(|route| self.context.corridor.routes.contains(route));
        route.ok_or_else(|| unknown(field, "route", id))
    }

    fn stop(&self, field: &str, id: &str) -> Result<StopIdx, Status> {
        self.context.network.stop(id.trim()).ok_or_else(|| unknown(field, "stop", id))
    }

    fn stop_id(&self, field: &str, id: &str) -> Result<StopId, Status> {
        Ok(self.context.network[self.stop(field, id)?].id.clone())
    }

    /// The day's trips with an id, whether or not a change has cancelled them.
    fn trips_with_id(&self, id: &str) -> Vec<Trip> {
        let CorridorContext { network, corridor, service, now, .. } = *self.context;
        let day =
            service.timetable.span.start.min(now.plus_secs(-LONGEST_TRIP_SECS))..service.timetable.span.end;
        let printed = network.trip(id).map(|trip| &network[trip]);
        let id = printed.map_or(id, |trip| &*trip.id);
        let may_have_it = |route: &&RouteIdx| match printed {
            Some(trip) => network[trip.pattern].route == **route,
            None => id.starts_with(&*network[**route].id),
        };
        let routes = corridor.routes.iter().filter(may_have_it);
        let trips = routes
            .flat_map(|&route| [service.trips(route, &day), service.dropped_trips(route, &day)].concat());
        trips.filter(|trip| trip.id(network) == id).collect()
    }

    /// `text` is an id, which may be followed by `@` and a printed start.
    fn trip(&self, text: &str) -> Result<Trip, Status> {
        let CorridorContext { network, now, .. } = *self.context;
        let text = text.trim();
        let mut trips = self.trips_with_id(text);
        if trips.is_empty()
            && let Some((id, start)) = text.rsplit_once('@')
        {
            trips = self.trips_with_id(id);
            trips.retain(|trip| {
                let printed = self.name(trip).start.civil(&network.zone);
                ["%H:%M", "%H:%M:%S"].iter().any(|format| printed.strftime(format).to_string() == start)
            });
        }
        let over: Vec<_> = trips.extract_if(.., |trip| now.secs_since(trip.end()) > OVERRUN_SECS).collect();
        match (&trips[..], over.last()) {
            ([only], _) | ([], Some(only)) => Ok(only.clone()),
            ([], None) => Err(invalid_field(
                "trip",
                &format!("the corridor is not running a trip {:?} today", shortened(text)),
            )),
            _ => Err(invalid_field(
                "trip",
                &format!("{:?} repeats; add its printed start, as in ID@08:30", shortened(text)),
            )),
        }
    }

    /// A block's trips that start from a time on.
    fn rest_of_block(&self, block: &str, from: Time) -> Vec<Trip> {
        let mut trips = self.context.service.block_trips(&self.context.corridor.routes, &block.into(), from);
        trips.retain(|trip| trip.start >= from);
        trips
    }

    /// Some trips, with those of a block that have yet to start, in order.
    fn trips_and_block(
        &self,
        names: &[String],
        block: &str,
        only_running: bool,
    ) -> Result<Vec<TripName>, Status> {
        check_count("trips", names)?;
        let mut trips =
            names.iter().map(|name| Ok(self.name(&self.trip(name)?))).collect::<Result<Vec<_>, Status>>()?;
        if !block.trim().is_empty() {
            let mut rest: Vec<_> = self
                .rest_of_block(block.trim(), self.context.now)
                .iter()
                .map(|trip| self.name(trip))
                .collect();
            rest.retain(|name| !only_running || self.context.service.trip(name).is_some());
            if rest.is_empty() {
                return Err(unknown("block_id", "trip to come in block", block));
            }
            trips.append(&mut rest);
        }
        if trips.is_empty() {
            return Err(invalid_field("trips", "name a trip, or a block"));
        }
        trips.sort_by(|a, b| (a.start, &a.id).cmp(&(b.start, &b.id)));
        trips.dedup();
        Ok(trips)
    }

    fn add_trip(&self, asked: &asked::AddTrip) -> Result<Action, Status> {
        let CorridorContext { network, service, .. } = *self.context;
        let block = asked.block_id.trim();
        if !block.is_empty() && self.rest_of_block(block, service.timetable.span.start).is_empty() {
            return Err(unknown("block_id", "block", block));
        }
        let start = local_time(self.context, "start", &asked.start)?;
        if start >= service.timetable.span.end {
            return Err(invalid_field("start", "is after the end of the operating day"));
        }
        Ok(Action::AddTrip {
            route: network[self.route("route_id", &asked.route_id)?].id.clone(),
            direction: u8::try_from(asked.direction_id)
                .map_err(|_| invalid_field("direction_id", "must be 0 or 1"))?,
            start,
            block: (!block.is_empty()).then(|| block.into()),
        })
    }

    fn move_trip(&self, asked: &asked::Move) -> Result<Action, Status> {
        let trip = self.trip(&asked.trip)?;
        let most = MAX_SHIFT_SECS / MINUTE_SECS;
        if !(-most..=most).contains(&asked.minutes) {
            return Err(invalid_field("minutes", &format!("must be from -{most} to {most}")));
        }
        let start = optional_time(self.context, "start", &asked.start)?.unwrap_or(trip.start);
        let start = start.plus_secs((asked.minutes * MINUTE_SECS).round());
        let slack = if asked.slack_stop_id.is_empty() && asked.slack_minutes == 0.0 {
            None
        } else if asked.slack_minutes > 0.0 && asked.slack_minutes <= most {
            Some((self.stop_id("slack_stop_id", &asked.slack_stop_id)?, asked.slack_minutes))
        } else {
            return Err(invalid_field("slack_minutes", &format!("must be over 0, and at most {most}")));
        };
        if start == trip.start && slack.is_none() {
            return Err(invalid_field("minutes", "give the trip another start, or some slack"));
        }
        Ok(Action::Move { trip: self.name(&trip), start, slack })
    }

    fn short_turn(&self, asked: &asked::ShortTurn) -> Result<Action, Status> {
        let network = self.context.network;
        let trip = self.trip(&asked.trip)?;
        let pattern = &network[trip.pattern];
        let call = network
            .call_at(pattern, &self.stop_id("stop_id", &asked.stop_id)?, 1)
            .filter(|&call| call < pattern.last_call());
        let Some(call) = call else {
            let calls = turning_calls(self.context, &trip);
            let stops = listed(calls.iter().map(|&call| &*network[pattern.calls[call].stop].id));
            let hint = if stops.is_empty() { stops } else { format!("; it can turn at {stops}") };
            return Err(invalid_field(
                "stop_id",
                &format!("the trip does not call there between its terminals{hint}"),
            ));
        };
        short_turn(self.context, &trip, call).ok_or_else(|| {
            Status::failed_precondition("the bus's next trip does not come back past that stop")
        })
    }

    fn close_stops(&self, asked: &asked::CloseStops) -> Result<Action, Status> {
        let CorridorContext { network, corridor, .. } = *self.context;
        check_count("stop_ids", &asked.stop_ids)?;
        check_count("route_ids", &asked.route_ids)?;
        let mut candidates =
            asked.route_ids.iter().map(|id| self.route("route_ids", id)).collect::<Result<Vec<_>, _>>()?;
        if candidates.is_empty() {
            candidates.clone_from(&corridor.routes);
        }
        let mut routes = Vec::<RouteId>::new();
        let mut stops = Vec::<StopId>::new();
        for id in &asked.stop_ids {
            let wanted = self.stop("stop_ids", id)?;
            let patterns = candidates
                .iter()
                .flat_map(|&route| &network[route].patterns)
                .map(|&pattern| &network[pattern]);
            let calls =
                patterns.flat_map(|pattern| pattern.calls.iter().map(|call| (pattern.route, call.stop)));
            let here: Vec<_> =
                calls.filter(|&(_, stop)| stop == wanted || network[stop].station == Some(wanted)).collect();
            if here.is_empty() {
                return Err(invalid_field(
                    "stop_ids",
                    &format!("none of those routes calls at {:?}", shortened(id)),
                ));
            }
            for (route, stop) in here {
                push_new(&mut routes, &network[route].id);
                push_new(&mut stops, &network[stop].id);
            }
        }
        if stops.is_empty() {
            Err(invalid_field("stop_ids", "name at least one"))
        } else {
            Ok(Action::CloseStops { routes, stops })
        }
    }

    /// The trips that the named bus has yet to finish: the one that it names, and the rest of that block.
    fn duty(&self) -> Vec<Trip> {
        let network = self.context.network;
        let named = self.bus.and_then(|bus| bus.next_trip.or(bus.location.trip));
        let Some(trip) = named.and_then(|trip| self.trip(&network[trip].id).ok()) else { return Vec::new() };
        match &trip.block {
            Some(block) => self.rest_of_block(block, trip.start),
            None => vec![trip],
        }
    }

    /// Those of them that are going to run, and have not been given to another bus.
    fn own_trips(&self, vehicle: &VehicleId) -> Vec<TripName> {
        let given = self.context.service.changes.iter().filter_map(|change| match &change.action {
            Action::Assign { vehicle: own, trips } if own == vehicle => Some(trips.clone()),
            _ => None,
        });
        let mut names: Vec<_> =
            self.duty().iter().map(|trip| self.name(trip)).chain(given.flatten()).collect();
        names.sort_by_key(|name| name.start);
        names.dedup();
        names.retain(|name| {
            let trip = self.context.service.trip(name);
            trip.is_some_and(|trip| trip.alterations.vehicle.is_none_or(|given_to| given_to == *vehicle))
        });
        names
    }

    fn assign(&self, asked: &asked::Assign) -> Result<Action, Status> {
        let vehicle = vehicle_id(&asked.vehicle_id)?;
        let trips = self.trips_and_block(&asked.trips, &asked.block_id, false)?;
        let starts = trips[0].start..=trips[trips.len() - 1].start;
        let is_working = self.bus.is_some_and(BusStatus::is_running);
        let own = self.own_trips(&vehicle);
        if is_working
            && let Some(other) = own.iter().find(|name| starts.contains(&name.start) && !trips.contains(name))
        {
            let bus = with_noun("bus", &vehicle);
            return Err(Status::failed_precondition(format!(
                "{bus} has trip {} then; cancel that, or give it to another bus",
                other.id
            )));
        }
        Ok(Action::Assign { vehicle, trips })
    }

    fn withdraw(&self, asked: &asked::Withdraw) -> Result<Action, Status> {
        let vehicle = vehicle_id(&asked.vehicle_id)?;
        let trips = if asked.trips.is_empty() {
            self.own_trips(&vehicle)
        } else {
            self.trips_and_block(&asked.trips, "", true)?
        };
        if self.bus.is_none() && trips.is_empty() {
            return Err(unknown("vehicle_id", "bus", &vehicle));
        }
        Ok(Action::Withdraw { vehicle, trips })
    }

    fn mark_layover(&self, asked: &asked::MarkLayover) -> Result<Action, Status> {
        let network = self.context.network;
        let stop = if asked.stop_id.is_empty() {
            None
        } else {
            Some(&network[self.stop("stop_id", &asked.stop_id)?])
        };
        let given = LatLon { latitude: asked.latitude, longitude: asked.longitude };
        let position = stop.and_then(|stop| stop.point).map_or(given, |point| network.map.lat_lon(point));
        if !position.is_real() || !network.covers(position) {
            return Err(invalid_field("latitude", "give a stop, or a place within the network's area"));
        }
        let point = network.map.point(position);
        let distances = network.stops.iter().filter_map(|stop| Some((stop.point?.distance_m(point), stop)));
        let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, stop)| stop);
        let name = stop.or(nearest).map(|stop| stop.label().to_owned()).unwrap_or_default();
        Ok(Action::MarkLayover { position, name })
    }
}

fn push_new<T: Clone + PartialEq>(list: &mut Vec<T>, item: &T) {
    if !list.contains(item) {
        list.push(item.clone());
    }
}
