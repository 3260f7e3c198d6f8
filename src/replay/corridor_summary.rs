//! What a replay found for one corridor.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::control::gauge::Reading;
use crate::control::gauge::shortfall::Cause;
use crate::engine::estimate::measurement::{DemandSource, Measurement};
use crate::engine::output::Absence;
use crate::formats::output::{Maybe, rounded};
use crate::formats::text_table::TextTable;
use crate::model::{Evaluation, Level, Resilience};
use crate::optimize::{Answer, Method};

/// A terminal summary lists this many routes; the files have them all.
pub const ROUTES_SHOWN: usize = 15;

/// This is a corridor's entry in `summary.json`.
#[derive(Default, Serialize)]
pub struct CorridorSummary {
    demand: Option<DemandSource>,
    #[serde(flatten)]
    period: Option<Resilience>,
    unrated_minutes: BTreeMap<Absence, u32>,
    /// The cost of each cause, in money over the whole replay.
    shortfall: BTreeMap<Cause, f64>,
    #[serde(flatten)]
    plans: Option<PlanComparison>,
}

/// This sets the timetable beside the resilient plan, as the model prices them.
#[derive(Serialize)]
struct PlanComparison {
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
                for part in &rate.shortfall {
                    *self.shortfall.entry(part.cause).or_default() += part.cost;
                }
            }
            Err(absence) => *self.unrated_minutes.entry(*absence).or_default() += 1,
        }
    }

    /// Whether the timetable had no regular service in any minute of the replay.
    pub fn had_no_service(&self) -> bool {
        self.period.is_none() && self.unrated_minutes.keys().eq(&[Absence::NoService])
    }

    pub fn add_plans(&mut self, measurement: &Measurement, fleet: Option<u32>, answer: &Answer) {
        let planned = &answer.methods[&Method::Planned];
        let resilient = &answer.methods[&Method::Resilient];
        self.plans = Some(PlanComparison {
            boarding_secs: rounded(measurement.boarding_secs, 2),
            alighting_secs: rounded(measurement.alighting_secs, 2),
            planned_resilience: planned.period.resilience,
            resilient_resilience: resilient.period.resilience,
            fleet,
            planned_buses: planned.evaluation.vehicles(),
            changes: changes_table(&planned.evaluation, &resilient.evaluation),
        });
    }
}

/// Each route's headway and buses under the two plans.
fn changes_table(planned: &Evaluation, resilient: &Evaluation) -> TextTable {
    let header = ["  route", "timetable, min", "needs buses", "resilient, min", "needs buses"];
    let mut table = TextTable::with_header(&header);
    for (index, route) in planned.plan.routes.iter().enumerate().take(ROUTES_SHOWN) {
        table.row([
            format!("  {}", route.id),
            format!("{:.1}", route.headway),
            planned.routes[index].vehicles.to_string(),
            format!("{:.1}", resilient.plan.routes[index].headway),
            resilient.routes[index].vehicles.to_string(),
        ]);
    }
    table
}

impl fmt::Display for CorridorSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some((period, demand)) = self.period.zip(self.demand) else {
            let commonest = self.unrated_minutes.iter().max_by_key(|(_, minutes)| **minutes);
            let absence = commonest.map_or(Absence::NoData, |(absence, _)| *absence);
            return writeln!(f, "no efficiency rate, because {}", absence.meaning());
        };
        let Resilience { resilience, lowest_rate, .. } = period;
        writeln!(
            f,
            "resilience {resilience:.3}, lowest rate {lowest_rate:.3} (demand is {})",
            demand.name()
        )?;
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
        if let Some(plans) = &self.plans {
            write!(f, "{plans}")?;
        }
        Ok(())
    }
}

impl fmt::Display for PlanComparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "  in the model, the timetable has R {:.3} and the resilient plan {:.3} with the {} buses there are:",
            self.planned_resilience,
            self.resilient_resilience,
            Maybe(self.fleet)
        )?;
        write!(f, "{}", self.changes)?;
        let buses = self.planned_buses;
        if self.fleet.is_some_and(|fleet| fleet < buses) {
            writeln!(
                f,
                "  the timetable's R counts on {buses} buses, which its headways need in the slowest half hour"
            )?;
        }
        Ok(())
    }
}
