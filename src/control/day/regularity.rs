//! Sums up headways and punctuality, over a day or a whole replay.

use serde::Serialize;

use crate::base::time::Time;
use crate::engine::Spacing;
use crate::engine::estimate::headways::Gap;
use crate::engine::estimate::measurement::Regularity;
use crate::engine::estimate::punctuality::PunctualityRecord;
use crate::engine::estimate::rolling::Sums;
use crate::engine::output::RiderArrivals;
use crate::formats::output::rounded;

/// These are the sums that [`HeadwayFigures`] are made from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HeadwayTotals {
    pub seen: Sums,
    pub scheduled: Sums,
    /// The part of those two that is from the times at which riders came at random.
    pub frequent: (Sums, Sums),
    pub punctuality: PunctualityRecord,
    pub bunches: f64,
    pub gaps: f64,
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

impl HeadwayTotals {
    /// Takes a visit, with the gap ahead of its bus and the timetable's.
    pub fn add_visit(
        &mut self,
        time: Time,
        gap: Option<Gap>,
        scheduled_secs: Option<f64>,
        riders: RiderArrivals,
    ) {
        if let RiderArrivals::ByPrintedTime { late_secs: Some(secs) } = riders {
            self.punctuality = self.punctuality.plus(PunctualityRecord::of(time, secs), 1.0);
        }
        let Some(Gap { secs, behind_secs }) = gap else { return };
        self.add(secs, scheduled_secs, riders, 1.0);
        // A visit that is reported late splits a headway that has already been counted.
        if let Some(behind_secs) = behind_secs {
            self.add(behind_secs, scheduled_secs, riders, 1.0);
            self.add(secs + behind_secs, scheduled_secs, riders, -1.0);
        }
    }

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

    pub fn merge(&mut self, other: &Self) {
        self.seen = self.seen.plus(other.seen, 1.0);
        self.scheduled = self.scheduled.plus(other.scheduled, 1.0);
        self.frequent =
            (self.frequent.0.plus(other.frequent.0, 1.0), self.frequent.1.plus(other.frequent.1, 1.0));
        self.punctuality = self.punctuality.plus(other.punctuality, 1.0);
        self.bunches += other.bunches;
        self.gaps += other.gaps;
    }

    pub(super) fn excess_wait_secs(&self) -> Option<f64> {
        let (seen, scheduled) = self.frequent;
        Some(Regularity::of(seen)?.excess_wait_secs(scheduled.mean()?))
    }

    pub fn figures(&self) -> Option<HeadwayFigures> {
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
