//! One bus and its driver, from trip to trip.

use super::active_trip::{ActiveTrip, DOORS_SECS, Motion};
use super::environment::Environment;
use super::feed::Feed;
use super::world::World;
use crate::base::geo::Point;
use crate::base::ids::VehicleId;
use crate::base::time::Time;
use crate::control::holding::Hold;
use crate::event::Ping;
use crate::network::RouteIdx;

/// A waiting driver looks at the advice, and lets riders on, this often.
const LOOK_EVERY_SECS: f64 = 3.0;

/// A bus is one vehicle of the fleet, with its driver.
pub struct Bus<'a> {
    pub id: VehicleId,
    pub ignores_advice: bool,
    /// Absent when it is out of service.
    pub route: Option<RouteIdx>,
    /// Absent until it has made a trip.
    pub parked: Option<Parked>,
    pub trip: Option<ActiveTrip<'a>>,
    pub advice: Option<Hold>,
}

/// This is where and when a bus ended its last trip.
#[derive(Clone, Copy)]
pub struct Parked {
    pub point: Point,
    pub since: Time,
}

/// This is what becomes of a bus after it has acted.
pub enum Next {
    WakeAt(Time),
    Finished,
    BrokenDown { until: Time },
}

impl Bus<'_> {
    /// When the driver has been told to leave the terminal, if they listen.
    pub fn advised_start(&self) -> Option<Time> {
        if self.ignores_advice {
            return None;
        }
        self.advice.as_ref().filter(|hold| hold.call == 0).map(|hold| hold.depart)
    }

    /// Takes the trip's next step: arriving, loading, waiting or leaving.
    pub fn wake(&mut self, world: &World, environment: &mut Environment, now: Time) -> Next {
        let Some(trip) = &mut self.trip else { return Next::Finished };
        let Some(dwell) = trip.dwell() else {
            trip.arrive(world, environment, now);
            let ending = if trip.is_at_last_call() {
                Next::Finished
            } else if let Some(until) = trip.break_down_if_due(world, environment, now) {
                Next::BrokenDown { until }
            } else if trip.is_serving() {
                return Next::WakeAt(now.plus_secs(DOORS_SECS));
            } else {
                return Next::WakeAt(trip.depart(world, environment, now));
            };
            trip.put_off_all(environment, now);
            self.parked = Some(Parked { point: trip.motion(now).point, since: now });
            self.trip = None;
            return ending;
        };
        // Riders board at the front while others alight at the back.
        let boarding_secs = trip.board(world, environment, &self.id, now);
        let busy_until = now.plus_secs(boarding_secs).max(dwell.alighted);
        if busy_until > now {
            return Next::WakeAt(busy_until);
        }
        trip.mark_loaded(now);
        match trip.intended_departure(world, self.advice.as_ref(), self.ignores_advice) {
            Some(departure) if departure > now => Next::WakeAt(departure.min(now.plus_secs(LOOK_EVERY_SECS))),
            _ => Next::WakeAt(trip.depart(world, environment, now)),
        }
    }

    /// A bus reports only while it is in service.
    pub fn send_ping(&self, world: &World, feed: &mut Feed, time: Time) {
        let Some(route) = self.route else { return };
        let Some(Motion { point, speed_mps, heading_degrees }) = self.motion(time) else { return };
        let printed = self.trip.as_ref().and_then(|trip| trip.assignment.planned.printed_as());
        // As in real feeds, the speed has one decimal place and the heading none.
        let ping = Ping {
            vehicle: self.id.clone(),
            time,
            position: world.network.map.lat_lon(point),
            speed_mps: Some(((speed_mps * 10.0).round() / 10.0) as f32),
            heading_degrees: (speed_mps > 0.0).then_some(heading_degrees.floor() as f32),
            trip: printed.map(|trip| world.network[trip].id.clone()),
            route: Some(world.network[route].id.clone()),
            journey: None,
            occupancy_share: None,
            is_out_of_service: false,
            label: None,
        };
        feed.ping(ping, point);
    }

    fn motion(&self, time: Time) -> Option<Motion> {
        match &self.trip {
            Some(trip) => Some(trip.motion(time)),
            None => Some(Motion { point: self.parked?.point, speed_mps: 0.0, heading_degrees: 0.0 }),
        }
    }
}
