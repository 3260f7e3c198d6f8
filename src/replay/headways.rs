//! Sums up a replay's headways by route, direction and stop.

use std::collections::BTreeMap;
use std::path::Path;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::files::create_csv;
use crate::base::ids::{Key, RouteId};
use crate::base::problem::Problem;
use crate::engine::Spacing;
use crate::engine::estimate::headways::Gap;
use crate::engine::estimate::measurement::Regularity;
use crate::engine::estimate::punctuality::PunctualityRecord;
use crate::engine::estimate::rolling::Sums;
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
    totals: Totals,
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

#[derive(Clone, Copy, Default)]
struct Totals {
    seen: Sums,
    scheduled: Sums,
    /// The part of those two that is from the times at which riders came at random.
    frequent: (Sums, Sums),
    punctuality: PunctualityRecord,
    bunches: f64,
    gaps: f64,
}

/// These are the statistics of the headways at one stop, or over all of a route's stops.
#[derive(Debug, Serialize)]
pub struct HeadwayFigures {
    pub headways: u64,
    pub mean_secs: f64,
    pub scheduled_secs: Option<f64>,
    /// The coefficient of variation.
    pub cv: f64,
    /// For the times at which riders came at random.
    pub excess_wait_secs: Option<f64>,
    /// For the times at which they went by the printed ones.
    pub on_time_share: Option<f64>,
    pub early_share: Option<f64>,
    pub lateness_secs: Option<f64>,
    pub bunches: u64,
    pub gaps: u64,
    /// For routes only.
    pub trips_tracked_share: Option<f64>,
}

impl Totals {
    /// A weight of -1 takes a headway back.
    fn add(&mut self, secs: f64, scheduled_secs: Option<f64>, riders: RiderArrivals, weight: f64) {
        self.seen = self.seen.plus(Sums::sample(secs), weight);
        if let Some(scheduled_secs) = scheduled_secs {
            // Riders arrive by the minute, so a gap's scheduled wait counts in proportion to its length.
            self.scheduled = self.scheduled.plus(Sums::sample(scheduled_secs), weight * secs);
            if let RiderArrivals::AtRandom = riders {
                let (seen, scheduled) = self.frequent;
                self.frequent = (
                    seen.plus(Sums::sample(secs), weight),
                    scheduled.plus(Sums::sample(scheduled_secs), weight * secs),
                );
            }
            self.bunches += weight * f64::from(Spacing::is_bunch(secs, scheduled_secs));
            self.gaps += weight * f64::from(Spacing::is_gap(secs, scheduled_secs));
        }
    }

    fn merge(&mut self, other: &Self) {
        self.seen = self.seen.plus(other.seen, 1.0);
        self.scheduled = self.scheduled.plus(other.scheduled, 1.0);
        self.frequent =
            (self.frequent.0.plus(other.frequent.0, 1.0), self.frequent.1.plus(other.frequent.1, 1.0));
        self.punctuality = self.punctuality.plus(other.punctuality, 1.0);
        self.bunches += other.bunches;
        self.gaps += other.gaps;
    }

    fn excess_wait_secs(&self) -> Option<f64> {
        let (seen, scheduled) = self.frequent;
        Some(Regularity::of(seen)?.excess_wait_secs(scheduled.mean()?))
    }

    fn figures(&self) -> Option<HeadwayFigures> {
        let regularity = Regularity::of(self.seen)?;
        let punctuality = self.punctuality.punctuality();
        Some(HeadwayFigures {
            headways: self.seen.weight as u64,
            mean_secs: rounded(regularity.mean_secs, 0),
            scheduled_secs: self.scheduled.mean().map(|secs| rounded(secs, 0)),
            cv: rounded(regularity.sd_secs / regularity.mean_secs, 3),
            excess_wait_secs: self.excess_wait_secs().map(|secs| rounded(secs, 0)),
            on_time_share: punctuality.map(|each| rounded(each.on_time_share, 3)),
            early_share: punctuality.map(|each| rounded(each.early_share, 3)),
            lateness_secs: punctuality.map(|each| rounded(each.late_secs, 0)),
            bunches: self.bunches as u64,
            gaps: self.gaps as u64,
            trips_tracked_share: None,
        })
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
        let empty = StopTotals { pattern: visit.pattern, call: visit.call, totals: Totals::default() };
        let totals = &mut self.stops.entry(key).or_insert(empty).totals;
        if let RiderArrivals::ByPrintedTime { late_secs: Some(secs) } = riders {
            totals.punctuality = totals.punctuality.plus(PunctualityRecord::of(visit.time, secs), 1.0);
        }
        let Some(Gap { secs, behind_secs }) = gap else { return };
        totals.add(secs, scheduled_secs, riders, 1.0);
        // A visit that is reported late splits a headway that has already been counted.
        if let Some(behind_secs) = behind_secs {
            totals.add(behind_secs, scheduled_secs, riders, 1.0);
            totals.add(secs + behind_secs, scheduled_secs, riders, -1.0);
        }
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
        let mut route_totals = BTreeMap::<&RouteId, Totals>::new();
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
