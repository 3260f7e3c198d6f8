//! What happened to the riders and buses, added up. Nothing here comes from the cost model.

use super::rider::{Rider, Wait};
use crate::base::ids::RouteId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::settings::Costs;

/// A score is the totals over the scored hours, and over the riders who set out in them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    pub hours: f64,
    pub journeys: u64,
    pub finished_journeys: u64,
    /// Every wait for a bus, until it leaves.
    pub waits: u64,
    pub waited_secs: f64,
    /// Of each journey's first wait, what is beyond half the timetable's headway.
    pub excess_wait_secs: f64,
    pub aboard_secs: f64,
    /// Parts of `aboard_secs`: at stops beyond the timetable's dwell, loading or held, and at priority signals.
    pub overrun_secs: f64,
    pub held_secs: f64,
    pub signal_secs: f64,
    pub left_behind: u64,
    pub connections: u64,
    pub connection_wait_secs: f64,
    /// The next bus left between when the rider was due at its stop and when they got there.
    pub missed_connections: u64,
    pub priority_passages: u64,
    pub dwell_misses: u64,
    pub other_misses: u64,
    pub trips: u64,
    pub stop_visits: u64,
    pub cancelled_trips: u64,
    /// In service, layovers included.
    pub bus_secs: f64,
    /// Those that kept their timetable, because their blocks could not run the policy's plan.
    pub refused_routes: Vec<RouteId>,
}

/// A bill is the cost of a day, term by term, in money an hour.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bill {
    pub buses: f64,
    pub waiting: f64,
    pub boarding_delay: f64,
    /// Holds, slack and missed priority.
    pub other_delay: f64,
}

impl Bill {
    pub fn total(&self) -> f64 {
        self.buses + self.waiting + self.boarding_delay + self.other_delay
    }

    pub fn terms(&self) -> [(&'static str, f64); 5] {
        let Self { buses, waiting, boarding_delay, other_delay } = *self;
        [
            ("buses", buses),
            ("waiting", waiting),
            ("boarding_delay", boarding_delay),
            ("other_delay", other_delay),
            ("total", self.total()),
        ]
    }
}

impl Score {
    pub(super) fn count_wait(&mut self, rider: &Rider, until: Time) {
        if !rider.is_scored {
            return;
        }
        let waited_secs = until.secs_since(rider.since).max(0.0);
        self.waits += 1;
        self.waited_secs += waited_secs;
        match rider.wait {
            Wait::First { scheduled_secs } => {
                self.journeys += 1;
                self.excess_wait_secs += waited_secs - scheduled_secs;
            }
            Wait::Transfer { .. } => {
                self.connections += 1;
                self.connection_wait_secs += waited_secs;
            }
            Wait::PutOff => {}
        }
    }

    pub(super) fn count_ride(&mut self, rider: &Rider, until: Time) {
        if rider.is_scored {
            self.aboard_secs += until.secs_since(rider.since);
        }
    }

    /// The cost an hour of `secs` at a price a minute.
    fn hourly(&self, per_minute: f64, secs: f64) -> f64 {
        per_minute * secs / MINUTE_SECS / self.hours
    }

    /// The things that the cost model prices. Like it, this leaves out the undelayed ride.
    pub fn bill(&self, costs: &Costs) -> Bill {
        Bill {
            buses: self.hourly(costs.vehicle_cost, self.bus_secs),
            waiting: self.hourly(costs.wait_value, self.waited_secs),
            boarding_delay: self.hourly(costs.boarding_delay_value, self.overrun_secs),
            other_delay: self.hourly(costs.in_vehicle_value, self.held_secs + self.signal_secs),
        }
    }

    /// The figures that policies are compared on.
    pub fn figures(&self, costs: &Costs) -> [(&'static str, f64); 13] {
        let bill = self.bill(costs);
        let rides = self.hourly(costs.in_vehicle_value, self.aboard_secs);
        let mean = |secs: f64, count: u64| secs / count.max(1) as f64;
        [
            ("cost_per_hour", bill.total()),
            ("cost_with_rides_per_hour", bill.buses + bill.waiting + rides),
            ("mean_wait_secs", mean(self.waited_secs, self.waits)),
            ("excess_wait_secs", mean(self.excess_wait_secs, self.journeys)),
            ("aboard_secs", mean(self.aboard_secs, self.journeys)),
            ("connection_wait_secs", mean(self.connection_wait_secs, self.connections)),
            ("missed_connections", self.missed_connections as f64),
            ("left_behind", self.left_behind as f64),
            ("unfinished_journeys", self.journeys.saturating_sub(self.finished_journeys) as f64),
            ("dwell_misses", self.dwell_misses as f64),
            ("other_misses", self.other_misses as f64),
            ("cancelled_trips", self.cancelled_trips as f64),
            ("bus_hours", self.bus_secs / HOUR_SECS),
        ]
    }
}
