//! Runs the corridors' controllers on the engine's outputs, and records both.

use std::fs;
use std::path::Path;

use super::changes::{ChangeIds, Entry};
use super::corridor_summary::CorridorSummary;
use super::files::{remove_stale, write_json};
use super::headways::HeadwayReport;
use super::summary::Summary;
use super::writer::Tables;
use crate::base::problem::Problem;
use crate::control::controller::corridor_of;
use crate::control::gauge::PricingContext;
use crate::control::gauge::period::{Period, SLICE_MINUTES};
use crate::control::gauge::scenario::{self, Purpose};
use crate::control::unattended::UnattendedCorridor;
use crate::engine::output::{CorridorSnapshot, Output};
use crate::engine::status::BusStatus;
use crate::formats::output::unwritable;
use crate::ingest::load::LoadedNetwork;
use crate::optimize::{Constraints, Method, Optimizer};
use crate::report::{Report, ReportedDay};
use crate::service::ServiceChanges;

/// These are the parts of a replay's output that take long, and so can be done without.
#[derive(Clone, Copy)]
pub struct Extras {
    pub plans: bool,
    pub predictions: bool,
}

/// A recorder is the last stage of a replay. It takes every output of the engine, in order.
pub struct Recorder<'a> {
    loaded: &'a LoadedNetwork,
    tables: Tables<'a>,
    headways: HeadwayReport,
    corridors: Vec<UnattendedCorridor>,
    records: Vec<CorridorRecord>,
    change_ids: ChangeIds,
    makes_plans: bool,
}

/// This is what the recorder has gathered for one corridor.
#[derive(Default)]
struct CorridorRecord {
    /// The first review that failed, if any did.
    failed_review: Option<Problem>,
    period: Period,
    /// Of the earlier periods, the one with most rated minutes. Plans are made for it.
    fullest_period: Period,
    summary: CorridorSummary,
}

impl<'a> Recorder<'a> {
    pub fn new(
        loaded: &'a LoadedNetwork,
        out: &Path,
        extras: Extras,
        has_changes: bool,
    ) -> Result<Self, Problem> {
        let records = loaded.settings.corridors.iter().map(|_| CorridorRecord::default()).collect();
        Ok(Self {
            loaded,
            tables: Tables::create(
                &loaded.network,
                has_changes || loaded.settings.adopts_plans(),
                out,
                extras.predictions,
            )?,
            headways: HeadwayReport::default(),
            corridors: UnattendedCorridor::all(&loaded.network, &loaded.settings),
            records,
            change_ids: ChangeIds::default(),
            makes_plans: extras.plans,
        })
    }

    pub fn record(&mut self, output: Output) -> Result<(), Problem> {
        if let Output::CorridorSnapshot(snapshot) = &output
            && !self.corridors[snapshot.corridor].controller.view().gauge.period.contains(&snapshot.time)
        {
            self.records[snapshot.corridor].close_period();
        }
        if let Some(index) = corridor_of(&output, &self.loaded.network, &self.loaded.settings) {
            self.control(index, &output)?;
        }
        match &output {
            Output::CorridorSnapshot(snapshot) => self.record_snapshot(snapshot)?,
            Output::ServiceState(state) => self.record_predictions(state.corridor)?,
            Output::Visit { visit, gap, scheduled_gap_secs, riders, .. } => {
                self.headways.add(&self.loaded.network, visit, *gap, *scheduled_gap_secs, *riders);
            }
            _ => {}
        }
        self.tables.write(&output)
    }

    /// Gives an output to a corridor's controller, and writes down any change of plan.
    fn control(&mut self, index: usize, output: &Output) -> Result<(), Problem> {
        let corridor = &mut self.corridors[index];
        let version = corridor.plan_state.active.version;
        if let Err(problem) = corridor.handle_output(output) {
            self.records[index].failed_review.get_or_insert(problem);
        }
        self.record_change(index, version)
    }

    /// Makes one of the file's changes, and returns those that are then in force in its corridor.
    pub fn change(&mut self, entry: &Entry, bus: Option<&BusStatus>) -> Result<ServiceChanges, Problem> {
        let corridor = &mut self.corridors[entry.corridor];
        let version = corridor.plan_state.active.version;
        self.change_ids.apply(entry, bus, corridor)?;
        let changes = corridor.plan_state.active.changes.clone();
        self.record_change(entry.corridor, version)?;
        Ok(changes)
    }

    /// Writes down what has been done to a corridor's plan, if it no longer has some version.
    fn record_change(&mut self, index: usize, version: u64) -> Result<(), Problem> {
        match self.corridors[index].plan_state.history.back() {
            Some(change) if change.version != version => {
                self.tables.write_change(&self.loaded.settings.corridors[index].name, change)
            }
            _ => Ok(()),
        }
    }

    fn record_predictions(&mut self, corridor: usize) -> Result<(), Problem> {
        let controller = &self.corridors[corridor].controller;
        let predictions = controller.predictions();
        self.tables.write_predictions(predictions)?;
        match &controller.view().rate_forecast {
            Some(forecast) if forecast.made == predictions.time => {
                self.tables.write_rate_forecast(&controller.view().corridor().name, forecast)
            }
            _ => Ok(()),
        }
    }

    fn record_snapshot(&mut self, snapshot: &CorridorSnapshot) -> Result<(), Problem> {
        let view = self.corridors[snapshot.corridor].controller.view();
        let Some(reading) = &view.gauge.latest else { return Ok(()) };
        let record = &mut self.records[snapshot.corridor];
        record.summary.add(reading);
        self.headways.add_coverage(&snapshot.routes);
        if let Ok(measurement) = &snapshot.measurement
            && reading.rate.is_ok()
            && self.makes_plans
        {
            record.period.add(measurement);
        }
        for incident in &view.logbook.just_closed {
            self.tables.write_incident(&view.corridor().name, incident)?;
        }
        self.tables.write_reading(&view.corridor().name, reading)
    }

    fn write_report(&self, out: &Path) -> Result<(), Problem> {
        let mut days = Vec::new();
        for UnattendedCorridor { controller, plan_state } in &self.corridors {
            let view = controller.view();
            days.extend(view.logbook.days().map(|record| ReportedDay { view, plan_state, record }));
        }
        let path = out.join("report.html");
        let report = Report { network: &self.loaded.network, days, is_simulated: false };
        fs::write(&path, report.to_string()).map_err(|error| unwritable(&path, &error))
    }

    pub fn finish(mut self, out: &Path, summary: &mut Summary) -> Result<(), Problem> {
        for corridor in &self.corridors {
            let view = corridor.controller.view();
            for incident in &view.logbook.incidents.open {
                self.tables.write_incident(&view.corridor().name, incident)?;
            }
        }
        self.write_report(out)?;
        summary.rows = self.tables.finish()?;
        summary.routes = self.headways.finish(&self.loaded.network, out)?;
        for (index, mut record) in self.records.into_iter().enumerate() {
            let pricing = PricingContext::of_timetable(&self.loaded.network, &self.loaded.settings, index);
            summary.warnings.extend(record.failed_review.take());
            record.close_period();
            record.write_plans(&pricing, &out.join(&*pricing.corridor.name))?;
            summary.corridors.insert(pricing.corridor.name.clone(), record.summary);
        }
        Ok(())
    }
}

impl CorridorRecord {
    fn close_period(&mut self) {
        let closed = std::mem::take(&mut self.period);
        if closed.minutes() > self.fullest_period.minutes() {
            self.fullest_period = closed;
        }
    }

    fn write_plans(&mut self, pricing: &PricingContext, folder: &Path) -> Result<(), Problem> {
        let scenario_path = folder.join("scenario.json");
        let plans_path = folder.join("plans.json");
        let slices = self.fullest_period.measurements(pricing.network);
        let Some(first) = slices.first() else {
            remove_stale(&scenario_path)?;
            return remove_stale(&plans_path);
        };
        let unusable = |error: &dyn std::fmt::Display| {
            Problem::new(
                format_args!("corridor {}", pricing.corridor.name),
                format_args!("cannot be planned: {error}"),
                "check the [planning] settings",
            )
        };
        let scenario = scenario::build(pricing, &slices, SLICE_MINUTES, Purpose::AsMeasured)
            .map_err(|error| unusable(&error))?;
        fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
        write_json(&scenario_path, &scenario)?;
        let answer = Optimizer::new()
            .optimize(&scenario, Method::ALL, &Constraints::default())
            .map_err(|error| unusable(&error))?;
        self.summary.add_plans(first, scenario.spec.max_vehicles, &answer);
        write_json(&plans_path, &answer)
    }
}
