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
use crate::engine::estimate::rolling::Sums;
use crate::engine::output::RouteStatus;
use crate::engine::track::observation::Visit;
use crate::formats::output::{Maybe, rounded};
use crate::network::{Network, PatternIdx};

#[derive(Default)]
pub struct HeadwayReport {
    stops: FxHashMap<Key, (PatternIdx, usize, Totals)>,
    /// Trips tracked and trips scheduled, summed over the minutes.
    trip_minutes: BTreeMap<RouteId, (u64, u64)>,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    seen: Sums,
    scheduled: Sums,
    bunches: f64,
    gaps: f64,
}

/// Headways at one stop, or over all of a route's.
#[derive(Debug, Serialize)]
pub struct Figures {
    pub headways: u64,
    pub mean_secs: f64,
    pub scheduled_secs: Option<f64>,
    /// The coefficient of variation.
    pub cv: f64,
    pub excess_wait_secs: Option<f64>,
    pub bunches: u64,
    pub gaps: u64,
    /// For routes only.
    pub trips_tracked_share: Option<f64>,
}

impl Totals {
    fn add(&mut self, secs: f64, scheduled_secs: Option<f64>, times: f64) {
        self.seen = self.seen.plus(Sums::sample(secs), times);
        if let Some(scheduled_secs) = scheduled_secs {
            // Riders arrive by the minute, so a gap's scheduled wait counts in proportion to its length.
            self.scheduled = self.scheduled.plus(Sums::sample(scheduled_secs), times * secs);
            self.bunches += times * f64::from(Spacing::is_bunch(secs, scheduled_secs));
            self.gaps += times * f64::from(Spacing::is_gap(secs, scheduled_secs));
        }
    }

    fn figures(&self) -> Option<Figures> {
        let regularity =
            Regularity { mean_secs: self.seen.mean().filter(|&mean| mean > 0.0)?, sd_secs: self.seen.sd()? };
        Some(Figures {
            headways: self.seen.weight as u64,
            mean_secs: rounded(regularity.mean_secs, 0),
            scheduled_secs: self.scheduled.mean().map(|secs| rounded(secs, 0)),
            cv: rounded(regularity.sd_secs / regularity.mean_secs, 3),
            excess_wait_secs: self.scheduled.mean().map(|secs| rounded(regularity.excess_wait_secs(secs), 0)),
            bunches: self.bunches as u64,
            gaps: self.gaps as u64,
            trips_tracked_share: None,
        })
    }
}

impl HeadwayReport {
    pub fn add(&mut self, network: &Network, visit: &Visit, gap: Option<Gap>, scheduled_secs: Option<f64>) {
        let Some(Gap { secs, behind_secs }) = gap else { return };
        let key = network[visit.pattern].calls[visit.call].key;
        let (.., totals) = self.stops.entry(key).or_insert((visit.pattern, visit.call, Totals::default()));
        totals.add(secs, scheduled_secs, 1.0);
        if let Some(behind_secs) = behind_secs {
            totals.add(behind_secs, scheduled_secs, 1.0);
            totals.add(secs + behind_secs, scheduled_secs, -1.0);
        }
    }

    pub fn add_coverage(&mut self, routes: &[RouteStatus]) {
        // Minutes in which the whole feed is silent are outside the recording.
        for route in routes.iter().filter(|_| routes.iter().any(|route| route.tracked_trips > 0)) {
            let (tracked, scheduled) = self.trip_minutes.entry(route.route.clone()).or_default();
            *tracked += u64::from(route.tracked_trips.min(route.scheduled_trips));
            *scheduled += u64::from(route.scheduled_trips);
        }
    }

    /// Writes `headways.csv`, and returns each route's figures.
    pub fn finish(self, network: &Network, out: &Path) -> Result<BTreeMap<RouteId, Figures>, Problem> {
        let header = "route_id,direction_id,stop_id,headways,mean_secs,scheduled_secs,cv,excess_wait_secs,bunches,gaps";
        let mut writer = create_csv(out.join("headways.csv"), header)?;
        let mut stops: Vec<_> = self.stops.into_values().collect();
        stops.sort_by_key(|&(pattern, call, _)| {
            (&network[network[pattern].route].id, network[pattern].direction, call, pattern)
        });
        let mut routes = BTreeMap::<_, Totals>::new();
        for (pattern, call, totals) in stops {
            let (pattern, Some(figures)) = (&network[pattern], totals.figures()) else { continue };
            let (route, stop) = (&network[pattern.route].id, &network[pattern.calls[call].stop].id);
            let Figures { headways, mean_secs, scheduled_secs, cv, excess_wait_secs, bunches, gaps, .. } =
                figures;
            writer.row(&[
                route,
                &pattern.direction,
                stop,
                &headways,
                &mean_secs,
                &Maybe(scheduled_secs),
                &cv,
                &Maybe(excess_wait_secs),
                &bunches,
                &gaps,
            ])?;
            let sum = routes.entry(route).or_default();
            (sum.seen, sum.scheduled) =
                (sum.seen.plus(totals.seen, 1.0), sum.scheduled.plus(totals.scheduled, 1.0));
            (sum.bunches, sum.gaps) = (sum.bunches + totals.bunches, sum.gaps + totals.gaps);
        }
        writer.finish()?;
        let route_figures = routes.into_iter().filter_map(|(route, totals)| {
            let minutes = self.trip_minutes.get(route).filter(|(_, scheduled)| *scheduled > 0);
            let trips_tracked_share =
                minutes.map(|&(tracked, scheduled)| rounded(tracked as f64 / scheduled as f64, 3));
            Some((route.clone(), Figures { trips_tracked_share, ..totals.figures()? }))
        });
        Ok(route_figures.collect())
    }
}
