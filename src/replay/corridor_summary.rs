//! What a replay found for one corridor.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::control::efficiency::Reading;
use crate::control::efficiency::shortfall::Cause;
use crate::engine::estimate::measurement::{DemandSource, Measurement};
use crate::engine::output::Absence;
use crate::formats::output::{Maybe, rounded};
use crate::formats::text_table::TextTable;
use crate::model::{Level, Resilience};
use crate::optimize::{Answer, Method};

/// A terminal summary lists this many routes; the files have them all.
pub const ROUTES_SHOWN: usize = 15;

#[derive(Default, Serialize)]
pub struct CorridorSummary {
    demand: Option<DemandSource>,
    #[serde(flatten)]
    pub(super) period: Option<Resilience>,
    pub(super) unrated_minutes: BTreeMap<Absence, u32>,
    /// Money, over the whole replay.
    shortfall: BTreeMap<Cause, f64>,
    #[serde(flatten)]
    plans: Option<Plans>,
}

#[derive(Serialize)]
struct Plans {
    boarding_secs: f64,
    alighting_secs: f64,
    planned_resilience: f64,
    resilient_resilience: f64,
    fleet: Option<u32>,
    #[serde(skip)]
    planned_buses: u32,
    #[serde(skip)]
    changes: TextTable,
}

impl CorridorSummary {
    pub fn add(&mut self, reading: &Reading) {
        match &reading.rate {
            Ok(rate) => {
                self.demand = Some(rate.demand);
                self.period = Some(Resilience::after(self.period, rate.efficiency(), 1.0));
                rate.shortfall
                    .iter()
                    .for_each(|part| *self.shortfall.entry(part.cause).or_default() += part.cost);
            }
            Err(absence) => *self.unrated_minutes.entry(*absence).or_default() += 1,
        }
    }

    pub fn add_plans(&mut self, measurement: &Measurement, fleet: Option<u32>, answer: &Answer) {
        let (planned, best) = (&answer.methods[&Method::Planned], &answer.methods[&Method::Resilient]);
        let mut changes = TextTable::with_header(&[
            "  route",
            "timetable, min",
            "needs buses",
            "resilient, min",
            "needs buses",
        ]);
        let routes = planned
            .evaluation
            .plan
            .routes
            .iter()
            .zip(&best.evaluation.plan.routes)
            .zip(planned.evaluation.routes.iter().zip(&best.evaluation.routes));
        for ((old, new), (old_needs, new_needs)) in routes.take(ROUTES_SHOWN) {
            changes.row([
                format!("  {}", old.id),
                format!("{:.1}", old.headway),
                old_needs.vehicles.to_string(),
                format!("{:.1}", new.headway),
                new_needs.vehicles.to_string(),
            ]);
        }
        self.plans = Some(Plans {
            boarding_secs: rounded(measurement.boarding_secs, 2),
            alighting_secs: rounded(measurement.alighting_secs, 2),
            planned_resilience: planned.period.resilience,
            resilient_resilience: best.period.resilience,
            fleet,
            planned_buses: planned.evaluation.vehicles(),
            changes,
        });
    }
}

impl fmt::Display for CorridorSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some((period, demand)) = self.period.zip(self.demand) else {
            let commonest = self
                .unrated_minutes
                .iter()
                .max_by_key(|(_, minutes)| **minutes)
                .map_or(Absence::NoData, |(absence, _)| *absence);
            return writeln!(f, "no efficiency rate, because {}", commonest.meaning());
        };
        let (mean, lowest) = (period.resilience, period.lowest_rate);
        writeln!(f, "resilience {mean:.3}, lowest rate {lowest:.3} (demand is {})", demand.name())?;
        let levels = Level::ALL
            .iter()
            .zip(period.minutes_at_level)
            .map(|(level, minutes)| format!("{level} {minutes}"));
        writeln!(f, "  minutes at each level: {}", levels.collect::<Vec<_>>().join(", "))?;
        let unrated =
            self.unrated_minutes.iter().map(|(absence, minutes)| format!("{minutes} {}", absence.name()));
        writeln!(f, "  minutes with no rate: {}", unrated.collect::<Vec<_>>().join(", "))?;
        if let Some((cause, _)) = self.shortfall.iter().max_by(|a, b| a.1.total_cmp(b.1)) {
            writeln!(f, "  main loss: {}", cause.meaning())?;
        }
        self.plans.iter().try_for_each(|plans| {
            let (planned, best) = (plans.planned_resilience, plans.resilient_resilience);
            write!(f, "  in the model, the timetable has R {planned:.3} and the resilient plan {best:.3} with the {} buses there are:\n{}", Maybe(plans.fleet), plans.changes)?;
            if plans.fleet.is_some_and(|fleet| fleet < plans.planned_buses) {
                let buses = plans.planned_buses;
                writeln!(f, "  the timetable's R counts on {buses} buses, which its headways need in the slowest half hour")?;
            }
            Ok(())
        })
    }
}
