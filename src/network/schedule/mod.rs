//! What the timetable asks of each route on one operating day.

mod leg;
mod route_day;
mod runs;

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;

pub use self::leg::{Leg, MAX_HEADWAY_SECS};
pub use self::route_day::{RouteDay, Service};
pub use self::runs::{MAX_LAYOVER_SECS, Run, SAME_TERMINAL_M};
use self::runs::{chain_buses, dated_runs};
use super::{Network, PatternIdx, RouteIdx};
use crate::base::time::{HOUR_SECS, Time};

/// The trips kept from the days on either side, for headways and buses at the edges.
const OVERLAP_SECS: f64 = 4.0 * HOUR_SECS;

/// A schedule is the trips of one operating day, whichever service date they belong to.
pub struct Schedule {
    pub span: Range<Time>,
    routes: Vec<RouteDay>,
}

impl Schedule {
    /// The operating day that holds `time`, where days change at the local time `day_starts`.
    pub fn at(network: &Network, time: Time, day_starts: jiff::civil::Time) -> Self {
        let start_of = |date: Date| Time::local(date.to_datetime(day_starts), &network.zone);
        let today = time.civil(&network.zone).date();
        let date = if time < start_of(today) { today.saturating_sub(1.day()) } else { today };
        let span = start_of(date)..start_of(date.saturating_add(1.day()));

        let window = span.start.plus_secs(-OVERLAP_SECS)..span.end.plus_secs(OVERLAP_SECS);
        let mut runs = dated_runs(network, date, window);
        chain_buses(network, &mut runs);
        let mut by_route = vec![Vec::new(); network.routes.len()];
        for run in runs {
            by_route[run.pattern(network).route.get()].push(run);
        }
        let routes = by_route.iter().map(|runs| RouteDay::new(network, runs, &span)).collect();
        Self { span, routes }
    }

    /// The scheduled gap between a route's buses at one of a pattern's calls.
    pub fn gap_secs(&self, network: &Network, pattern: PatternIdx, call: usize, time: Time) -> Option<f64> {
        let own = &network[pattern];
        let leg =
            self.route(own.route).legs.iter().find(|leg| network[leg.pattern].direction == own.direction)?;
        let main_call = if leg.pattern == pattern {
            Some(call)
        } else {
            network[leg.pattern].calls.iter().position(|main| main.key == own.calls[call].key)
        };
        Some(leg.headway_secs(time)? / leg.served_share(network, main_call?, time))
    }

    pub fn route(&self, route: RouteIdx) -> &RouteDay {
        &self.routes[route.get()]
    }
}
