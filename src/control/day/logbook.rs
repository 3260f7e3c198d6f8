//! What a controller writes down as the day goes: its incidents, and the day's record.

use std::ops::Range;
use std::sync::Arc;

use super::past::PastDays;
use super::record::DayRecord;
use super::signals;
use super::trace::Trace;
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::control::gauge::Reading;
use crate::control::incident::{Detector, Incident, IncidentLog};
use crate::engine::output::{CorridorSnapshot, Output};
use crate::service::LONGEST_TRIP_SECS;

/// A logbook is a corridor's incidents and days. It is cheap to clone, and a clone does not change with it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Logbook {
    pub detector: Arc<Detector>,
    pub incidents: Arc<IncidentLog>,
    /// Those that the latest minute closed.
    pub just_closed: Vec<Arc<Incident>>,
    pub today: Arc<DayRecord>,
    pub past: Arc<PastDays>,
}

impl Logbook {
    /// Takes a visit or a passage.
    pub fn handle_output(&mut self, context: &CorridorContext, output: &Output) {
        let network = context.network;
        match output {
            Output::Visit { vehicle, visit, gap, scheduled_gap_secs, riders } => {
                let gaps_secs = gap.map(|gap| gap.secs).zip(*scheduled_gap_secs);
                Arc::make_mut(&mut self.detector).handle_visit(context, vehicle, visit, gaps_secs);
                let today = Arc::make_mut(&mut self.today);
                let totals =
                    today.routes.entry(network[network[visit.pattern].route].id.clone()).or_default();
                totals.add_visit(visit.time, *gap, *scheduled_gap_secs, *riders);
                today.trace_visit(network, context.service.timetable, vehicle, visit);
            }
            Output::PassageVerdict(passage) => Arc::make_mut(&mut self.today).add_passage(passage),
            _ => {}
        }
    }

    pub fn handle_snapshot(
        &mut self,
        context: &CorridorContext,
        snapshot: &CorridorSnapshot,
        reading: &Reading,
    ) {
        let log = Arc::make_mut(&mut self.incidents);
        let closed = Arc::make_mut(&mut self.detector).handle_snapshot(context, snapshot, log);
        self.just_closed = closed.into_iter().map(Arc::new).collect();
        // After a night with no positions, those that close ended on the day before.
        let (of_this_day, of_the_next): (Vec<_>, Vec<_>) =
            self.just_closed.iter().cloned().partition(|incident| incident.last_seen < self.today.span.end);
        for incident in of_this_day {
            Arc::make_mut(&mut self.today).add_incident(incident);
        }
        if !self.today.span.contains(&snapshot.time) {
            let new_day = DayRecord { span: snapshot.schedule.span.clone(), ..DayRecord::default() };
            let ended = Arc::unwrap_or_clone(std::mem::replace(&mut self.today, Arc::new(new_day)));
            if !ended.is_empty() && !ended.span.is_empty() {
                Arc::make_mut(&mut self.past).add(ended);
            }
        }
        let today = Arc::make_mut(&mut self.today);
        today.add_reading(reading);
        today.trips.add_minute(context, &self.detector);
        if let Ok(measurement) = &snapshot.measurement {
            signals::note_loads(&mut today.signals, context, measurement);
        }
        for incident in of_the_next {
            today.add_incident(incident);
        }
    }

    /// Notes that no position has come since this one. Returns whether that is news.
    pub fn handle_silence(&mut self, last_position: Time) -> bool {
        let is_news = !self.detector.knows_of_silence(&self.incidents);
        if is_news {
            Arc::make_mut(&mut self.detector)
                .handle_silence(last_position, Arc::make_mut(&mut self.incidents));
        }
        is_news
    }

    /// Every day on record, oldest first.
    pub fn days(&self) -> impl DoubleEndedIterator<Item = &DayRecord> {
        self.past.days.iter().chain([&self.today]).map(|day| &**day).filter(|day| !day.is_empty())
    }

    /// The trips that were on the road at some time in a span.
    pub fn traces<'a>(&'a self, span: &'a Range<Time>) -> impl Iterator<Item = &'a Trace> {
        // A trip is kept with the day in which it began.
        let days = self.days().filter(|day| {
            day.span.start < span.end && span.start < day.span.end.plus_secs(LONGEST_TRIP_SECS)
        });
        let traces = days.flat_map(|day| &day.traces).map(|trace| &**trace);
        traces.filter(|trace| trace.overlaps(span))
    }

    /// This counts those that are no longer kept too.
    pub fn incident_count(&self, day: &DayRecord) -> u32 {
        let still_open = self.incidents_of(day).filter(|incident| !incident.is_closed);
        day.incident_counts.values().sum::<u32>() + still_open.count() as u32
    }

    /// An incident is kept with the day on which it closed, which may be a later one.
    pub fn incidents_open_at(&self, time: Time) -> impl Iterator<Item = &Incident> {
        let closed = self.days().filter(move |day| day.span.end > time).flat_map(|day| &day.incidents);
        closed
            .map(|incident| &**incident)
            .chain(&self.incidents.open)
            .filter(move |incident| incident.was_open_at(time))
    }

    /// A day's incidents: those that closed in it, and then those that started in it or before and are still open.
    pub fn incidents_of<'a>(&'a self, day: &'a DayRecord) -> impl Iterator<Item = &'a Incident> {
        let open = self.incidents.open.iter().filter(|incident| incident.start < day.span.end);
        day.incidents.iter().map(|incident| &**incident).chain(open)
    }
}
