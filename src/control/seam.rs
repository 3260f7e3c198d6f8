//! Joins a new plan to the one in force, in a way that the buses can follow.
//!
//! A route changes at the start of its round trip only: buses on the road finish as they were told. From there the
//! gaps ease onto the new offset, and no trip leaves before a bus is back, or has come over from another route.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::trips::{Orders, RouteOrders, Terms, Trip, direction_of, timetabled};
use crate::ids::RouteId;
use crate::network::schedule::{MAX_HEADWAY_SECS, Schedule};
use crate::network::{Network, RouteIdx};
use crate::time::{HOUR_SECS, MINUTE_SECS, Time};

/// While easing onto its offset, a gap differs from the headway by at most this share.
const EASING_SHARE: f64 = 0.2;
/// For a bus to go from one route's terminal to another's.
const CHANGE_OF_ROUTE_SECS: f64 = 10.0 * MINUTE_SECS;
/// No trip under way started longer ago than this.
pub const LONGEST_TRIP_SECS: f64 = 4.0 * HOUR_SECS;

pub struct Seam<'a> {
    pub network: &'a Network,
    pub schedule: &'a Schedule,
    pub old: &'a Orders,
    /// From the new plan's start to the end of the period.
    pub span: Range<Time>,
}

/// One route while its departures are being laid out.
struct Line<'a> {
    terms: &'a Terms,
    orders: RouteOrders,
    /// When each of its buses is next ready.
    buses: VecDeque<Time>,
    next: Time,
    /// The timetable's last departure before the period ends or service breaks.
    last: Time,
}

impl Seam<'_> {
    /// The orders for routes on new terms, and those of the other routes as they were.
    pub fn join(&self, terms: &[Terms], spare_buses: u32) -> BTreeMap<RouteId, RouteOrders> {
        let mut lines: Vec<_> =
            terms.iter().filter_map(|terms| self.line(terms, self.network.route(&terms.route)?)).collect();
        let mut free = vec![self.span.start; spare_buses as usize];
        while let Some(line) =
            lines.iter_mut().filter(|line| line.next <= line.last).min_by_key(|line| line.next)
        {
            line.dispatch(&mut free);
        }
        let mut routes = self.old.routes.clone();
        for mut line in lines {
            // After a break in service, or the period's end, the timetable starts afresh.
            let round_trip_over = line.last.plus_secs(line.terms.cycle_secs);
            for (index, (_, timing)) in line.terms.legs.iter().enumerate() {
                let from = if index == 0 { line.last.plus_secs(1.0) } else { round_trip_over };
                line.orders.timetable_from[usize::from(timing.direction)] =
                    from.min(self.span.end.max(line.last.plus_secs(1.0)));
            }
            routes.insert(line.terms.route.clone(), line.orders);
        }
        routes
    }

    /// The orders that take every route back to its printed times.
    pub fn rejoin_timetable(&self) -> BTreeMap<RouteId, RouteOrders> {
        let rejoin = |(id, old): (&RouteId, &RouteOrders)| {
            let (Some(terms), Some(route)) = (&old.terms, self.network.route(id)) else {
                return (id.clone(), old.clone());
            };
            let mut orders = RouteOrders { timetable_from: [self.span.start; 2], ..RouteOrders::default() };
            for trip in self.committed(route, terms).0 {
                // A printed departure close behind the last planned one would be a double departure.
                let from = &mut orders.timetable_from[usize::from(trip.timing.direction)];
                *from = (*from).max(trip.start.plus_secs(terms.headway_minutes * MINUTE_SECS / 2.0));
                orders.push(trip);
            }
            (id.clone(), orders)
        };
        self.old.routes.iter().map(rejoin).collect()
    }

    /// The trips that have left or that a bus on the road will come to, and the earlier starts of the round trip.
    fn committed(&self, route: RouteIdx, terms: &Terms) -> (Vec<Trip>, Vec<Time>) {
        let start = self.span.start;
        let around = start.plus_secs(-LONGEST_TRIP_SECS)..start.plus_secs(LONGEST_TRIP_SECS);
        let trips = self.old.trips(self.network, self.schedule, route, &around);
        let outward = terms.legs.first().map_or(0, |(_, timing)| timing.direction);
        let (out, back): (Vec<_>, Vec<_>) =
            trips.into_iter().partition(|trip| trip.timing.direction == outward);
        let left: Vec<_> = out.into_iter().filter(|trip| trip.start < start).collect();
        let starts = left.iter().map(|trip| trip.start).collect();

        // The last bus out makes the return trip nearest to when it is due to.
        let turn_secs =
            self.old.terms(&terms.route).unwrap_or(terms).legs.get(1).map_or(0.0, |(secs, _)| *secs);
        let due = left.last().map_or(start, |trip| trip.start.plus_secs(turn_secs));
        let last_return =
            back.iter().map(|trip| trip.start).min_by_key(|start| (start.millis() - due.millis()).abs());
        let returns = back.into_iter().filter(|trip| trip.start < start || Some(trip.start) <= last_return);
        (left.into_iter().chain(returns).collect(), starts)
    }

    fn line<'a>(&self, terms: &'a Terms, route: RouteIdx) -> Option<Line<'a>> {
        let (start, outward) = (self.span.start, usize::from(terms.legs.first()?.1.direction));
        let printed = timetabled(self.schedule, route, &self.span)
            .filter(|run| direction_of(self.network, run) == outward);
        let unbroken =
            |last: Time, next: Time| if next.secs_since(last) <= MAX_HEADWAY_SECS { next } else { last };
        let last = Some(printed.map(|run| run.start).fold(start, unbroken)).filter(|&last| last > start)?;

        let (committed, starts) = self.committed(route, terms);
        let had = self.old.terms(&terms.route).map(|old| old.vehicles);
        let had = had
            .or_else(|| Some(self.schedule.route(route).service(self.network, start)?.buses))
            .unwrap_or(terms.vehicles) as usize;
        let out = starts.iter().rev().take(had).rev().map(|left| left.plus_secs(terms.cycle_secs));
        let buses = std::iter::repeat_n(start, had.saturating_sub(starts.len())).chain(out).collect();

        let mut orders = RouteOrders { terms: Some(terms.clone()), ..RouteOrders::default() };
        committed.into_iter().for_each(|trip| orders.push(trip));
        let next = starts.last().map_or(start, |&left| eased(terms, left).max(start));
        Some(Line { terms, orders, buses, next, last })
    }
}

impl Line<'_> {
    fn dispatch(&mut self, free: &mut Vec<Time>) {
        let wanted = self.terms.vehicles as usize;
        // A bus that is not needed goes once another is there to take its trip.
        while self.buses.len() > wanted && self.buses.get(1).is_some_and(|&ready| ready <= self.next) {
            free.extend(
                self.buses.pop_front().map(|ready| ready.max(self.next).plus_secs(CHANGE_OF_ROUTE_SECS)),
            );
        }
        let soonest = (0..free.len()).min_by_key(|&index| free[index]);
        let is_better =
            |&index: &usize| self.buses.front().is_none_or(|&own| own > self.next && free[index] < own);
        let ready = match soonest.filter(is_better).filter(|_| self.buses.len() < wanted) {
            Some(index) => free.swap_remove(index),
            None => self.buses.pop_front().unwrap_or(self.next),
        };
        let start = self.next.max(ready).whole_secs();
        for (after_secs, timing) in &self.terms.legs {
            self.orders.push(Trip {
                start: start.plus_secs(after_secs.round()),
                timing: timing.clone(),
                scheduled: None,
            });
        }
        self.buses.push_back(start.plus_secs(self.terms.cycle_secs));
        self.next = eased(self.terms, start);
    }
}

/// The departure after one at `previous`. It drifts later to find the offset, since buses can always wait.
fn eased(terms: &Terms, previous: Time) -> Time {
    let headway_secs = terms.headway_minutes * MINUTE_SECS;
    let early_secs = terms.anchor.secs_since(previous).rem_euclid(headway_secs);
    let most_secs = EASING_SHARE * headway_secs;
    let change_secs = if headway_secs - early_secs <= most_secs {
        early_secs - headway_secs
    } else {
        early_secs.min(most_secs)
    };
    previous.plus_secs(headway_secs + change_secs)
}
