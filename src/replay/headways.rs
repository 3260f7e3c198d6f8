//! Sums up a replay's headways by route, direction and stop.

use std::collections::BTreeMap;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::files::create_csv;
use crate::base::ids::{Key, RouteId};
use crate::base::problem::Problem;
use crate::control::day::regularity::{HeadwayFigures, HeadwayTotals};
use crate::engine::estimate::headways::Gap;
use crate::engine::output::{RiderArrivals, RouteStatus};
use crate::engine::track::observation::Visit;
use crate::formats::output::{Maybe, rounded};
use crate::network::{Network, PatternIdx};

const HEADER: &str = "route_id,direction_id,stop_id,headways,mean_secs,scheduled_secs,cv,excess_wait_secs,bunches,gaps,\
     on_time_share,early_share,lateness_secs";

/// A headway report gathers every headway of a replay.
#[derive(Default)]
pub struct HeadwayReport {
    stops: FxHashMap<Key, StopTotals>,
    trip_minutes: BTreeMap<RouteId, TripMinutes>,
}

/// These are the totals at one stop, with the first call that was seen there.
struct StopTotals {
    pattern: PatternIdx,
    call: usize,
    totals: HeadwayTotals,
}

/// These are a route's trips under way, summed over the minutes.
#[derive(Default)]
struct TripMinutes {
    tracked: u64,
    scheduled: u64,
}

impl TripMinutes {
    fn tracked_share(&self) -> Option<f64> {
        (self.scheduled > 0).then(|| rounded(self.tracked as f64 / self.scheduled as f64, 3))
    }
}

impl HeadwayReport {
    pub fn add(
        &mut self,
        network: &Network,
        visit: &Visit,
        gap: Option<Gap>,
        scheduled_secs: Option<f64>,
        riders: RiderArrivals,
    ) {
        let key = network[visit.pattern].calls[visit.call].key;
        let empty = StopTotals { pattern: visit.pattern, call: visit.call, totals: HeadwayTotals::default() };
        self.stops.entry(key).or_insert(empty).totals.add_visit(visit.time, gap, scheduled_secs, riders);
    }

    pub fn add_coverage(&mut self, routes: &[RouteStatus]) {
        // Minutes in which the whole feed is silent are outside the recording.
        if routes.iter().all(|route| route.tracked_trips == 0) {
            return;
        }
        for route in routes {
            let minutes = self.trip_minutes.entry(route.route.clone()).or_default();
            minutes.tracked += u64::from(route.tracked_trips.min(route.scheduled_trips));
            minutes.scheduled += u64::from(route.scheduled_trips);
        }
    }

    /// Writes `headways.csv`, and returns each route's figures.
    pub fn finish(self, network: &Network, out: &Path) -> Result<BTreeMap<RouteId, HeadwayFigures>, Problem> {
        let mut writer = create_csv(out.join("headways.csv"), HEADER)?;
        let mut stops: Vec<_> = self.stops.into_values().collect();
        stops.sort_by_key(|stop| {
            let pattern = &network[stop.pattern];
            (&network[pattern.route].id, pattern.direction, stop.call, stop.pattern)
        });
        let mut route_totals = BTreeMap::<&RouteId, HeadwayTotals>::new();
        for stop in stops {
            let pattern = &network[stop.pattern];
            let route = &network[pattern.route].id;
            route_totals.entry(route).or_default().merge(&stop.totals);
            let Some(figures) = stop.totals.figures() else { continue };
            writer.row(&[
                route,
                &pattern.direction,
                &network[pattern.calls[stop.call].stop].id,
                &figures.headways,
                &figures.mean_secs,
                &Maybe(figures.scheduled_secs),
                &figures.cv,
                &Maybe(figures.excess_wait_secs),
                &figures.bunches,
                &figures.gaps,
                &Maybe(figures.on_time_share),
                &Maybe(figures.early_share),
                &Maybe(figures.lateness_secs),
            ])?;
        }
        writer.finish()?;

        let mut routes = BTreeMap::new();
        for (route, totals) in route_totals {
            let Some(figures) = totals.figures() else { continue };
            let trips_tracked_share = self.trip_minutes.get(route).and_then(TripMinutes::tracked_share);
            routes.insert(route.clone(), HeadwayFigures { trips_tracked_share, ..figures });
        }
        Ok(routes)
    }
}
