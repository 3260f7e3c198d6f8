//! Whether drivers follow holds.
//!
//! A hold is a test only if following it makes a clear difference. The driver has followed it if the bus leaves nearer
//! to the advised time than to the time at which it would have left anyway, and close to it.

use std::collections::BTreeMap;

use crate::base::ids::{RouteId, VehicleId};
use crate::base::time::{HOUR_SECS, Time};
use crate::engine::estimate::habits::Ratio;

const HALF_LIFE_SECS: f64 = 3.0 * HOUR_SECS;
/// The least difference that makes a test. Departures from a terminal vary more by themselves.
const TERMINAL_TEST_SECS: f64 = 45.0;
const CONTROL_STOP_TEST_SECS: f64 = 15.0;
/// A departure further than this from the expected one did not follow the advice, whatever else it followed.
const TOLERANCE_SECS: f64 = 45.0;
/// Drivers who hear no advice seem to follow at most this share of it by chance.
const CHANCE_SHARE: f64 = 0.35;
/// Plans count on holds only once a corridor's share is this many standard errors above chance.
const CLEAR_ERRORS: f64 = 2.0;
/// With fewer tests at terminals than this, a share that is not clear of chance may yet turn out to be.
const ENOUGH_TERMINAL_TESTS: f64 = 10.0;
/// A route's share starts from this many tests at the corridor's.
const PRIOR_TESTS: f64 = 3.0;
/// A bus's starts from fewer at its route's, since a driver mostly follows all holds or none.
const BUS_PRIOR_TESTS: f64 = 2.0;
/// A bus's record is forgotten once it has faded to this.
const FORGOTTEN_TESTS: f64 = 0.1;
/// A share is shown once it rests on this many.
const MIN_SHOWN_TESTS: f64 = 3.0;
/// Until it has been measured, drivers are taken to leave a terminal this long after the advised time.
const USUAL_LAG_SECS: f64 = 20.0;
const MAX_LAG_SECS: f64 = 120.0;

/// Compliance is the record of a corridor's drivers, by route and by bus.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Compliance {
    pub routes: BTreeMap<RouteId, RouteCompliance>,
    /// The holds that each followed over those that were tested.
    pub buses: BTreeMap<VehicleId, Ratio>,
    /// The share that is taken to follow holds, while no share is clear.
    pub assumed_share: Option<f64>,
}

/// These are one route's holds that were followed over those that were tested, and its drivers' lag.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RouteCompliance {
    pub terminals: Ratio,
    pub control_stops: Ratio,
    /// Seconds from an advised time to the departure from a terminal, over the departures.
    pub lag: Ratio,
}

/// This is what plans may assume of a route's drivers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Following {
    terminal_share: f64,
    control_stop_share: f64,
    pub lag_secs: f64,
}

/// This is one piece of advice, with what was expected of its bus.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expectation {
    pub is_terminal: bool,
    pub ready: Time,
    pub advised: Time,
    pub if_followed: Time,
    pub if_ignored: Time,
}

impl Following {
    /// The share of drivers who follow holds.
    pub fn share(&self, at_terminal: bool) -> f64 {
        if at_terminal { self.terminal_share } else { self.control_stop_share }
    }

    /// The chance that a bus with its own record follows a hold. It is absent if the route's drivers are not known to.
    pub(super) fn chance(&self, at_terminal: bool, own: Ratio) -> Option<f64> {
        let share = self.share(at_terminal);
        (share > 0.0).then(|| own.shrunk(share, BUS_PRIOR_TESTS))
    }
}

impl RouteCompliance {
    fn followed(&self) -> f64 {
        self.terminals.numerator + self.control_stops.numerator
    }

    fn tested(&self) -> f64 {
        self.terminals.denominator + self.control_stops.denominator
    }
}

impl Compliance {
    /// Lets the evidence age. Without this, a route whose holds are no longer tested would keep its last share for ever.
    pub fn fade(&mut self, now: Time) {
        for record in self.routes.values_mut() {
            for ratio in [&mut record.terminals, &mut record.control_stops, &mut record.lag] {
                *ratio = ratio.faded(now, HALF_LIFE_SECS);
            }
        }
        for record in self.buses.values_mut() {
            *record = record.faded(now, HALF_LIFE_SECS);
        }
        self.buses.retain(|_, record| record.denominator > FORGOTTEN_TESTS);
    }

    pub(super) fn of_bus(&self, vehicle: &VehicleId) -> Ratio {
        self.buses.get(vehicle).copied().unwrap_or_default()
    }

    /// The share of a bus's recent holds that were followed, if enough have been tested.
    pub(super) fn measured_share_of_bus(&self, vehicle: &VehicleId) -> Option<f64> {
        let record = self.of_bus(vehicle);
        (record.denominator >= MIN_SHOWN_TESTS).then(|| record.numerator / record.denominator)
    }

    /// The share of a route's recent holds that were followed, if enough have been tested.
    pub fn measured_share(&self, route: &str) -> Option<f64> {
        let record = self.routes.get(route).filter(|record| record.tested() >= MIN_SHOWN_TESTS)?;
        Some(record.followed() / record.tested())
    }

    /// Whether too few holds have been tested to say if the corridor's drivers follow them.
    pub fn is_in_doubt(&self) -> bool {
        let terminal_tests: f64 = self.routes.values().map(|record| record.terminals.denominator).sum();
        terminal_tests < ENOUGH_TERMINAL_TESTS && self.clear_share().is_none()
    }

    /// The share of the corridor's holds that were followed, if it is clearly above chance.
    pub(super) fn clear_share(&self) -> Option<f64> {
        let followed: f64 = self.routes.values().map(RouteCompliance::followed).sum();
        let tested: f64 = self.routes.values().map(RouteCompliance::tested).sum();
        let chance_error = (tested * CHANCE_SHARE * (1.0 - CHANCE_SHARE)).sqrt();
        (followed > CHANCE_SHARE * tested + CLEAR_ERRORS * chance_error).then(|| followed / tested)
    }

    pub fn following(&self, route: &str) -> Following {
        let record = self.routes.get(route).copied().unwrap_or_default();
        let corridor_share = self.clear_share().or(self.assumed_share);
        let share = |own: Ratio| {
            let share = corridor_share.map_or(0.0, |prior| own.shrunk(prior, PRIOR_TESTS));
            if share > CHANCE_SHARE { share } else { 0.0 }
        };
        Following {
            terminal_share: share(record.terminals),
            control_stop_share: share(record.control_stops),
            lag_secs: record.lag.shrunk(USUAL_LAG_SECS, PRIOR_TESTS),
        }
    }

    pub(super) fn add(&mut self, route: &RouteId, vehicle: &VehicleId, expected: &Expectation, left: Time) {
        let record = self.routes.entry(route.clone()).or_default();
        let (tests, least_secs) = if expected.is_terminal {
            (&mut record.terminals, TERMINAL_TEST_SECS)
        } else {
            (&mut record.control_stops, CONTROL_STOP_TEST_SECS)
        };
        let error_secs = left.secs_since(expected.if_followed).abs();
        let is_followed = error_secs <= left.secs_since(expected.if_ignored).abs().min(TOLERANCE_SECS);
        let is_test = expected.if_followed.secs_since(expected.if_ignored).abs() >= least_secs;
        if is_test {
            // A driver who ignores holds is tested far more often than the rest, and must not speak for them.
            let own = self.buses.entry(vehicle.clone()).or_default();
            let weight = BUS_PRIOR_TESTS / (BUS_PRIOR_TESTS + own.denominator);
            tests.add(left, HALF_LIFE_SECS, weight * f64::from(is_followed), weight);
            own.add(left, HALF_LIFE_SECS, is_followed.into(), 1.0);
        }
        // The lag shows only where the driver was waiting for the advised time.
        if expected.is_terminal
            && (is_followed || !is_test)
            && expected.advised.secs_since(expected.ready) >= least_secs
        {
            let lag_secs = left.secs_since(expected.advised).clamp(0.0, MAX_LAG_SECS);
            record.lag.add(left, HALF_LIFE_SECS, lag_secs, 1.0);
        }
    }
}
