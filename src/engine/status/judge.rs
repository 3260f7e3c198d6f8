//! Gives a sighting its condition.

use super::bus_status::{BusStatus, Condition, SILENT_LOST_SECS, WITHDRAWN_SECS};
use crate::base::ids::VehicleId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::sighting::Sighting;
use crate::engine::standstill::{MOVED_ON_M, STALLED_SECS, STANDING_M};
use crate::engine::track::location::{Location, Stage};
use crate::network::schedule::{MAX_FREQUENT_HEADWAY_SECS, MAX_LAYOVER_SECS, SAME_TERMINAL_M, Schedule};
use crate::network::{Network, Pattern, RouteIdx, TripIdx};

/// A bus is silent once it has missed three pings, and at least this long has passed.
const SILENT_INTERVALS: f64 = 3.5;
const MIN_SILENT_SECS: f64 = 90.0;
/// It is not lost until it has been unheard for this many times that. By then a failed feed has silenced the rest too.
const LOST_SILENCES: f64 = 1.5;
const OFF_ROUTE_LOST_SECS: f64 = 3.0 * MINUTE_SECS;
/// Buses take layovers, end their duties and turn for the depot this near to a terminal.
const NEAR_TERMINAL_M: f64 = 300.0;
/// A bus's last ping of the day comes up to this long before the terminal, beyond one and a half of its intervals.
const SIGNING_OFF_SECS: f64 = 45.0;
/// Timetables pad their last links, so a bus is taken to cover them at least this fast.
const RUNNING_IN_MPS: f64 = 6.0;
/// A driver who is this early waits wherever the bus can stand, timing point or not.
const FAR_AHEAD_SECS: f64 = 2.0 * MINUTE_SECS;
/// A plan or a hold can put a departure back by a headway. A bus that stands longer past its time is not going.
pub(super) const OVERDUE_SECS: f64 = MAX_FREQUENT_HEADWAY_SECS;

/// A judge holds what all the buses are judged against at one moment.
pub struct Judge<'a> {
    network: &'a Network,
    timetable: &'a Schedule,
    /// How long the median bus usually goes between reports. It stands in for a bus that has shown little of its own.
    fleet_interval_secs: f64,
    now: Time,
}

/// This is the trip that a bus between trips is to make next, and when.
#[derive(Clone, Copy)]
struct NextTrip {
    trip: TripIdx,
    due: Time,
}

impl<'a> Judge<'a> {
    pub fn new<'s>(
        network: &'a Network,
        timetable: &'a Schedule,
        fleet: impl Iterator<Item = &'s Sighting>,
        now: Time,
    ) -> Self {
        let mut intervals_secs: Vec<_> = fleet.filter_map(|bus| bus.interval_secs).collect();
        intervals_secs.sort_unstable_by(f64::total_cmp);
        let fleet_interval_secs =
            intervals_secs.get(intervals_secs.len() / 2).copied().unwrap_or(MINUTE_SECS);
        Self { network, timetable, fleet_interval_secs, now }
    }

    pub fn status(&self, vehicle: VehicleId, bus: &Sighting, pace: f64) -> BusStatus {
        let is_under_way = self.is_under_way(bus);
        let next = if is_under_way { None } else { self.next_trip(&bus.location) };
        let (condition, since) = if self.now.secs_since(bus.location.time) >= WITHDRAWN_SECS {
            (Condition::OutOfService, bus.heard)
        } else if is_under_way {
            self.on_the_road(bus)
        } else {
            self.at_terminal(bus, next)
        };
        BusStatus {
            vehicle,
            label: None,
            condition,
            since,
            is_lost: self.is_lost(bus, condition, since),
            location: bus.location,
            detour_secs: 0.0,
            point: bus.point,
            heard: bus.heard,
            is_unheard: self.is_silent(bus),
            route: self.route(bus),
            is_under_way,
            next_trip: next.map(|next| next.trip),
            is_about_to_start: self.is_about_to_start(bus, next),
            pace,
            occupancy_share: bus.occupancy_share.map(f64::from),
        }
    }

    /// A bus that stalls or leaves its route, and is then switched off, keeps the condition that it was last seen in.
    fn on_the_road(&self, bus: &Sighting) -> (Condition, Time) {
        let standing_since = bus.standing.start.max(self.timetabled_departure(bus).unwrap_or_default());
        if bus.is_off_route {
            (Condition::OffRoute, bus.location.time)
        } else if bus.standing.end.secs_since(standing_since) >= STALLED_SECS {
            (Condition::Stalled, standing_since)
        } else if !bus.is_signed_on {
            (Condition::OutOfService, bus.heard)
        } else if self.is_silent(bus) {
            (Condition::Silent, bus.heard)
        } else {
            (Condition::Working, bus.heard)
        }
    }

    fn at_terminal(&self, bus: &Sighting, next: Option<NextTrip>) -> (Condition, Time) {
        if !bus.is_signed_on || bus.is_off_route {
            return (Condition::OutOfService, bus.heard);
        }
        if let Some(due) = self.overdue_since(bus, next) {
            // Only a driver who has signed on to a trip is known to have meant to make it.
            let condition =
                if self.is_about_to_start(bus, next) { Condition::Stalled } else { Condition::OutOfService };
            return (condition, due);
        }
        if self.is_silent(bus) {
            // Buses are switched off on layover, and for good after their last trip.
            return match next {
                Some(next) => (Condition::Silent, bus.heard.max(next.due)),
                None if self.now.secs_since(bus.heard) < SILENT_LOST_SECS => (Condition::Silent, bus.heard),
                None => (Condition::OutOfService, bus.heard),
            };
        }
        (if bus.location.is_on_trip() { Condition::Working } else { Condition::Waiting }, bus.heard)
    }

    fn is_about_to_start(&self, bus: &Sighting, next: Option<NextTrip>) -> bool {
        let first_stop = self.network[bus.location.pattern].calls[0].point;
        next.is_some_and(|next| bus.location.trip == Some(next.trip))
            && first_stop.distance_m(bus.point) <= NEAR_TERMINAL_M
    }

    fn interval_secs(&self, bus: &Sighting) -> f64 {
        bus.interval_secs.unwrap_or(0.0).max(self.fleet_interval_secs)
    }

    fn silent_after_secs(&self, bus: &Sighting) -> f64 {
        MIN_SILENT_SECS.max(SILENT_INTERVALS * self.interval_secs(bus))
    }

    fn is_silent(&self, bus: &Sighting) -> bool {
        self.now.secs_since(bus.heard) > self.silent_after_secs(bus)
    }

    fn is_lost(&self, bus: &Sighting, condition: Condition, since: Time) -> bool {
        let lasted_secs = self.now.secs_since(since);
        match condition {
            Condition::Working | Condition::Waiting | Condition::OutOfService => false,
            Condition::Stalled => true,
            Condition::Silent => {
                lasted_secs >= SILENT_LOST_SECS.max(LOST_SILENCES * self.silent_after_secs(bus))
            }
            Condition::OffRoute => lasted_secs >= OFF_ROUTE_LOST_SECS,
        }
    }

    fn is_under_way(&self, bus: &Sighting) -> bool {
        if !bus.location.is_on_trip() {
            return false;
        }
        let own = &self.network[bus.location.pattern];
        let along_m = bus.location.along_m(own);
        let point = own.shape.point_at(along_m);
        let is_near = |pattern: &Pattern, reach_m: f64| {
            [0, pattern.last_call()]
                .iter()
                .any(|&call| pattern.calls[call].point.distance_m(point) <= reach_m)
        };
        // The bus may be on a shorter trip than it was taken to be.
        let mut others = self.network[own.route].patterns.iter().map(|&other| &self.network[other]);
        if is_near(own, NEAR_TERMINAL_M) || others.any(|other| is_near(other, STANDING_M)) {
            return false;
        }
        !self.is_silent(bus)
            || bus.is_off_route
            || bus.stood_secs() >= STALLED_SECS
            || !self.is_running_in(bus)
    }

    /// Whether the bus could have reached its terminal before its next ping was due.
    fn is_running_in(&self, bus: &Sighting) -> bool {
        let pattern = &self.network[bus.location.pattern];
        let along_m = bus.location.along_m(pattern);
        let trip = self.network.typical_trip(pattern);
        let timetabled_secs = trip.duration_secs() - pattern.due_secs(trip, along_m);
        let driving_secs = (pattern.calls[pattern.last_call()].along_m - along_m) / RUNNING_IN_MPS;
        timetabled_secs.min(driving_secs) < SIGNING_OFF_SECS + 1.5 * self.interval_secs(bus)
    }

    /// When a bus is due to leave the stop that it is standing at, if it has reason to wait for that.
    fn timetabled_departure(&self, bus: &Sighting) -> Option<Time> {
        if bus.stood_secs() < STALLED_SECS {
            return None;
        }
        let Location { pattern, trip, .. } = bus.location;
        let along_m = bus.location.along_m(&self.network[pattern]);
        let index = self.network[pattern].nearest_call(along_m);
        let call = &self.network[pattern].calls[index];
        let run = self.timetable.run_at(self.network, pattern, trip, along_m, bus.heard)?;
        let &(arrival_secs, departure_secs) = self.network[run.trip].times.get(index)?;
        let due = run.start.plus_secs(departure_secs.into());
        // Without a trip id, the nearest run is only a guess, and a stalled bus would always seem to wait for the next.
        let is_own_run = trip.is_some() && self.network[run.trip].frequencies.is_empty();
        let is_long_dwell = f64::from(departure_secs - arrival_secs) > MINUTE_SECS;
        let is_timing_point = (call.along_m - along_m).abs() <= MOVED_ON_M
            && (is_long_dwell || (is_own_run && call.has_exact_time));
        let is_far_ahead = is_own_run && due.secs_since(bus.standing.start) > FAR_AHEAD_SECS;
        (is_timing_point || is_far_ahead).then_some(due)
    }

    /// The trip that a bus names if it is at the start of that, and otherwise the one after.
    fn next_trip(&self, location: &Location) -> Option<NextTrip> {
        let trip = location.trip.filter(|&trip| self.network[trip].frequencies.is_empty())?;
        let pattern = &self.network[location.pattern];
        let along_m = location.along_m(pattern);
        let run =
            self.timetable.run_at(self.network, location.pattern, Some(trip), along_m, location.time)?;
        if along_m - pattern.calls[0].along_m < pattern.length_m() / 2.0 {
            Some(NextTrip { trip, due: run.start })
        } else {
            Some(NextTrip { trip: run.next_trip?, due: run.released })
        }
    }

    /// When a bus should have left its terminal, if it has stood there for too long since.
    fn overdue_since(&self, bus: &Sighting, next: Option<NextTrip>) -> Option<Time> {
        if bus.stood_secs() < STALLED_SECS {
            return None;
        }
        let arrived = match bus.location.stage {
            Stage::Waiting { arrived: Some(arrived), .. } | Stage::Finished { arrived } => arrived,
            _ => bus.standing.start,
        };
        let due = match next {
            Some(next) => next.due.max(arrived),
            None => arrived.plus_secs(self.longest_wait_secs(bus)),
        };
        (bus.standing.end.secs_since(due) > OVERDUE_SECS).then_some(due)
    }

    /// A bus that names no trip takes its layover, and may then have to wait a headway for one.
    fn longest_wait_secs(&self, bus: &Sighting) -> f64 {
        let route = self.timetable.route(self.network[bus.location.pattern].route);
        // One that has come from the depot has no layover to go by.
        let Some(service) = bus.last_route.and_then(|_| route.service(self.network, self.now)) else {
            return MAX_LAYOVER_SECS;
        };
        service.legs.iter().map(|&(_, layover_secs)| layover_secs).fold(service.headway_secs, f64::max)
    }

    /// As in the timetable's count of buses, a layover belongs to the trip before it.
    fn route(&self, bus: &Sighting) -> Option<RouteIdx> {
        let own = self.network[bus.location.pattern].route;
        match bus.location.stage {
            Stage::Waiting { arrived: Some(_), .. } => bus.last_route.or(Some(own)),
            Stage::Waiting { arrived: None, away_m } if away_m > SAME_TERMINAL_M => None,
            _ => Some(own),
        }
    }
}
