//! Retimes one kind of day, and tests the method on recorded days that it has not seen.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use jiff::civil::Date;
use rayon::prelude::*;

use super::arrivals::{ARRIVED_SHARE, arrived_shares};
use super::breaks::Pause;
use super::demand::Demand;
use super::findings::{DayFindings, DayTest, Verdict};
use super::groups::Grouping;
use super::headways::HeadwayAdvice;
use super::options::{Options, Progress};
use super::printing::Printer;
use super::recording::RecordedDay;
use super::search::best_shifts;
use super::sheet::Sheet;
use super::tables::{self, BeforeAfter};
use super::timetable::Timetable;
use super::traffic::Evidence;
use super::trial::Conditions;
use crate::base::time::Time;
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::settings::Settings;
use crate::network::TripIdx;
use crate::network::schedule::Schedule;

/// The days are left out in this many lots, each of which takes a search of its own.
const LOTS: usize = 3;

/// A study is the retiming of one sheet from its recorded days.
pub struct Study<'a> {
    pub sheet: &'a Sheet<'a>,
    pub schedule: &'a Schedule,
    pub settings: &'a Settings,
    pub options: &'a Options,
    /// The zero of the service day that the sheet was made for.
    pub origin: Time,
    pub days: Vec<(Date, &'a RecordedDay)>,
    pub movable: BTreeSet<TripIdx>,
    pub pauses: Vec<Pause>,
}

/// These are what one search gives: new running times alone, and with its departures moved too.
struct Drafts<'a> {
    refitted: Timetable<'a>,
    retimed: Timetable<'a>,
}

impl<'a> Study<'a> {
    /// Returns the timetable that the tests bear out, which may be the present one.
    pub fn run(&self, progress: Progress) -> ControlFlow<(), (Timetable<'a>, DayFindings)> {
        if self.days.len() < 2 || self.movable.is_empty() {
            progress(1.0)?;
            let present = self.sheet.timetable;
            return ControlFlow::Continue((
                present.clone(),
                self.findings(present, Verdict::Unchanged, Vec::new()),
            ));
        }
        let lots = LOTS.min(self.days.len());
        // The last search is of no lot, and so leaves out no day.
        let search = |lot: usize| {
            let days = self.days_where(|day| day % lots != lot);
            self.search(&days, &|share| progress(share / (lots + 1) as f64)).continue_value()
        };
        let Some(drafts) = (0..=lots).into_par_iter().map(search).collect::<Option<Vec<_>>>() else {
            return ControlFlow::Break(());
        };
        let tests: Vec<_> = (0..self.days.len()).map(|day| self.test(day, &drafts[day % lots])).collect();
        let verdict = Verdict::of(&tests, &self.settings.costs);
        let timetable = match verdict {
            Verdict::Retimed => &drafts[lots].retimed,
            Verdict::Refitted => &drafts[lots].refitted,
            Verdict::Unchanged => self.sheet.timetable,
        };
        ControlFlow::Continue((timetable.clone(), self.findings(timetable, verdict, tests)))
    }

    fn days_where(&self, is_kept: impl Fn(usize) -> bool) -> Vec<&'a RecordedDay> {
        (0..self.days.len()).filter(|&day| is_kept(day)).map(|day| self.days[day].1).collect()
    }

    fn demand(&self, days: &[&RecordedDay]) -> Demand {
        Demand::tapped(self.sheet, days)
            .unwrap_or_else(|| Demand::without_taps(self.sheet, self.settings, self.schedule, self.origin))
    }

    /// Riders count only on trips that were timed on these days, since nothing is known of what the others meet.
    fn conditions(&self, days: &[&RecordedDay]) -> (Conditions<'a>, Demand) {
        let evidence = Evidence::of(self.sheet.timetable, days);
        let mut demand = self.demand(days);
        demand.retain(|trip| evidence.covers(self.sheet, trip, 1));
        let traffic = evidence.traffic(self.sheet, self.settings.turnaround_secs());
        (Conditions::new(self.sheet, self.settings, traffic, &demand), demand)
    }

    fn search(&self, days: &[&RecordedDay], progress: Progress) -> ControlFlow<(), Drafts<'a>> {
        let (conditions, _) = self.conditions(days);
        let Self { sheet, options, movable, pauses, .. } = self;
        let grouping = Grouping { sheet, traffic: &conditions.traffic, movable, pauses, options };
        let groups = grouping.groups();
        let printer = Printer::new(&grouping, &groups);
        let print = |shifts_minutes: &[i32], arrived_share: &dyn Fn(usize) -> f64| Timetable {
            network: sheet.timetable.network,
            changed: printer.times(shifts_minutes, arrived_share),
        };
        let refitted = print(&vec![0; groups.all.len()], &|_| ARRIVED_SHARE);
        let shifts_minutes = best_shifts(&conditions, &groups, &sheet.departures_secs(&refitted), progress)?;
        let hubs: BTreeSet<_> = conditions.changers.connections.iter().map(|each| each.way.hub).collect();
        let print_retimed = |shares: &[f64]| {
            print(&shifts_minutes, &|stage| {
                let is_to_hub = hubs.contains(&sheet.last_call(stage).stop);
                if is_to_hub { shares[groups.of_stage[stage]] } else { ARRIVED_SHARE }
            })
        };
        let retimed = print_retimed(&arrived_shares(&conditions, &groups, print_retimed));
        ControlFlow::Continue(Drafts { refitted, retimed })
    }

    fn test(&self, day: usize, drafts: &Drafts) -> DayTest {
        let (date, recorded) = self.days[day];
        let (conditions, _) = self.conditions(&[recorded]);
        let [before, after] =
            [self.sheet.timetable, &drafts.retimed].map(|timetable| conditions.bill(timetable));
        let error_secs = |timetable: &Timetable| self.running_error_secs(recorded, timetable);
        DayTest {
            date,
            riders_minutes: before.all_riders_minutes(),
            saved_minutes: before.all_riders_minutes() - after.all_riders_minutes(),
            more_bus_minutes: after.bus_minutes - before.bus_minutes,
            running_error_secs: BeforeAfter {
                before: error_secs(self.sheet.timetable),
                after: error_secs(&drafts.refitted),
            },
        }
    }

    /// How far a day's running times between timing points were from a timetable's, on average. No model is involved.
    fn running_error_secs(&self, day: &RecordedDay, timetable: &Timetable) -> f64 {
        let mut errors_secs = Vec::new();
        for trip in day.trips.iter().filter(|trip| self.movable.contains(&trip.trip)) {
            let first = self.sheet.trips[&trip.trip].stages.start;
            for span in self.sheet.spans(trip.trip) {
                let [from, to] = [span.start, span.end].map(|stage| trip.calls[stage - first]);
                let printed_secs = timetable.at(trip.trip, to.call).arrival_secs
                    - timetable.at(trip.trip, from.call).departure_secs;
                let seen = to.arrival_secs.zip(from.departure_secs);
                errors_secs
                    .extend(seen.map(|(arrival, departure)| (arrival - departure - printed_secs).abs()));
            }
        }
        errors_secs.iter().sum::<f64>() / errors_secs.len().max(1) as f64
    }

    fn findings(&self, timetable: &Timetable, verdict: Verdict, tests: Vec<DayTest>) -> DayFindings {
        let days = self.days_where(|_| true);
        let (conditions, demand) = self.conditions(&days);
        let [before, after] = [self.sheet.timetable, timetable].map(|timetable| conditions.trial(timetable));
        let mut headways = Vec::new();
        if self.options.advises_headways && demand.source == DemandSource::Measured {
            headways = HeadwayAdvice::all(&conditions, &before, &demand, self.settings);
            headways.retain(|advice| self.options.includes(self.settings, advice.route));
        }
        DayFindings {
            dates: self.days.iter().map(|&(date, _)| date).collect(),
            demand: demand.source,
            has_taps: days.iter().any(|day| !day.boardings.is_empty()),
            tests,
            verdict,
            running_times: tables::running_times(self.sheet, timetable, &days),
            connections: tables::connection_waits(&conditions, &before, &after),
            routes: tables::route_savings(
                &conditions.bill(self.sheet.timetable),
                &conditions.bill(timetable),
            ),
            on_time_share: BeforeAfter {
                before: tables::on_time_share(self.sheet, &before),
                after: tables::on_time_share(self.sheet, &after),
            },
            headways,
        }
    }
}
