//! What the trips that buses name say about the timetable's calendar, and about the zone of their times.

use std::collections::{BTreeMap, BTreeSet};

use jiff::ToSpan;
use jiff::civil::Date;

use super::track::search::nearest_start;
use crate::base::ids::VehicleId;
use crate::base::problem::Problem;
use crate::base::time::{HOUR_SECS, Time};
use crate::network::schedule::UnlistedServices;
use crate::network::{Network, RouteIdx, ServiceIdx, TripIdx};

/// A route runs other services than its calendar's once this many of its trips are theirs, and twice as many as not.
const MIN_UNLISTED_TRIPS: u32 = 2;
const UNLISTED_PER_LISTED: u32 = 2;
/// A service date's trips are over after this many days.
const DAYS_KEPT: i32 = 3;
/// A driver or two sign on wrongly on any day.
const MIN_WRONG_SIGN_ONS: u32 = 3;
/// Times are in the wrong zone if this share of at least this many trips start the same number of hours out.
const MIN_ZONE_SHARE: f64 = 0.7;
const MIN_ZONE_TRIPS: u32 = 10;
/// The counts of those hours are halved when they reach this, so that a mended feed is soon seen to be.
const ZONE_MEMORY_TRIPS: u32 = 400;

/// A timetable fit is the evidence from the trips that buses have signed on to.
#[derive(Clone, Debug, Default)]
pub struct TimetableFit {
    trips: BTreeMap<(Date, RouteIdx), BTreeMap<ServiceIdx, u32>>,
    /// The latest date before those in `trips` on which the calendar was wrong, and for how many routes.
    earlier_unlisted: Option<(Date, usize)>,
    /// How many trips were begun this many hours after their time.
    hours_late: BTreeMap<i32, u32>,
    /// The latest date on which buses drove other trips than they named, how often they did, and the first that did.
    wrong_sign_ons: Option<(Date, u32, VehicleId)>,
}

impl TimetableFit {
    /// A bus that has just changed to a trip is about to start it. One that is heard for the first time may not be.
    pub fn add(&mut self, network: &Network, trip: TripIdx, time: Time, has_changed_trip: bool) {
        let (date, start) = nearest_start(network, trip, time);
        let trip = &network[trip];
        let services = self.trips.entry((date, network[trip.pattern].route)).or_default();
        *services.entry(trip.service).or_default() += 1;
        self.forget_before(network, date.saturating_sub(DAYS_KEPT.days()));

        if has_changed_trip && trip.frequencies.is_empty() {
            *self.hours_late.entry((time.secs_since(start) / HOUR_SECS).round() as i32).or_default() += 1;
            if self.hours_late.values().sum::<u32>() >= ZONE_MEMORY_TRIPS {
                for count in self.hours_late.values_mut() {
                    *count /= 2;
                }
            }
        }
    }

    pub fn add_wrong_sign_on(&mut self, network: &Network, vehicle: &VehicleId, time: Time) {
        let today = time.civil(&network.zone).date();
        self.wrong_sign_ons.take_if(|(date, ..)| *date != today);
        let (_, count, _) = self.wrong_sign_ons.get_or_insert_with(|| (today, 0, vehicle.clone()));
        *count += 1;
    }

    fn forget_before(&mut self, network: &Network, oldest: Date) {
        if self.trips.first_key_value().is_some_and(|(&(date, _), _)| date < oldest) {
            self.earlier_unlisted = self.latest_unlisted(network);
            self.trips.retain(|&(date, _), _| date >= oldest);
        }
    }

    /// Whether any bus has signed on to one of a route's trips on a date.
    pub fn has_trips(&self, date: Date, route: RouteIdx) -> bool {
        self.trips.contains_key(&(date, route))
    }

    pub fn unlisted_services(&self, network: &Network) -> UnlistedServices {
        let mut unlisted = UnlistedServices::new();
        for (&(date, route), services) in &self.trips {
            let count = |is_listed: bool| -> u32 {
                let counted =
                    services.iter().filter(|&(&service, _)| network[service].runs_on(date) == is_listed);
                counted.map(|(_, trips)| trips).sum()
            };
            if count(false) >= MIN_UNLISTED_TRIPS.max(UNLISTED_PER_LISTED * count(true)) {
                unlisted.insert((date, route), main_services(services));
            }
        }
        unlisted
    }

    /// The latest date on which routes ran other services than the calendar's, and how many did.
    pub fn latest_unlisted(&self, network: &Network) -> Option<(Date, usize)> {
        let unlisted = self.unlisted_services(network);
        let Some(&(latest, _)) = unlisted.keys().next_back() else { return self.earlier_unlisted };
        Some((latest, unlisted.keys().filter(|&&(date, _)| date == latest).count()))
    }

    /// What is wrong with the times, or with the calendar from a date on.
    pub fn problems(&self, network: &Network, since: Date) -> Vec<Problem> {
        let mut problems = Vec::from_iter(self.zone_problem());
        if let Some((date, routes)) = self.latest_unlisted(network).filter(|&(date, _)| date >= since) {
            let fault = format!(
                "on {date}, {routes} of its routes ran trips that its calendar does not list, so those are used"
            );
            problems.push(Problem::new(
                "the timetable",
                fault,
                "check that it is current, and lists its holidays",
            ));
        }
        if let Some((date, count @ MIN_WRONG_SIGN_ONS.., first)) = &self.wrong_sign_ons
            && *date >= since
        {
            let fault = format!(
                "on {date}, buses such as {first} drove another trip than they were signed on to {count} times, so their \
                 road and time are used"
            );
            problems.push(Problem::new(
                "positions",
                fault,
                "check the sign-ons, and that the buses have this timetable",
            ));
        }
        problems
    }

    fn zone_problem(&self) -> Option<Problem> {
        let all: u32 = self.hours_late.values().sum();
        let (&hours, &trips) = self.hours_late.iter().max_by_key(|(_, trips)| **trips)?;
        if hours == 0 || trips < MIN_ZONE_TRIPS || f64::from(trips) < MIN_ZONE_SHARE * f64::from(all) {
            return None;
        }
        let way = if hours > 0 { "after" } else { "before" };
        let fault = format!(
            "buses start their trips {} h {way} the timetable's times, as if in another time zone",
            hours.abs()
        );
        Some(Problem::new(
            "positions",
            fault,
            "set positions.time_zone to the zone that the times are in, such as UTC",
        ))
    }
}

/// A service that only a stray trip or two belong to is not running.
fn main_services(services: &BTreeMap<ServiceIdx, u32>) -> BTreeSet<ServiceIdx> {
    let most = services.values().copied().max().unwrap_or(0);
    let main = services.iter().filter(|(_, trips)| **trips > MIN_UNLISTED_TRIPS || **trips == most);
    main.map(|(&service, _)| service).collect()
}
