//! The days that have ended, each cut down to a bounded size.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::record::DayRecord;
use crate::base::time::DAY_SECS;

const DAYS_KEPT: f64 = 90.0;
const DAYS_WITH_TRACES: f64 = 8.0;
/// A day with more trips than this keeps only those of its worst routes.
const TRACES_KEPT: usize = 10_000;
/// A day that can be played back keeps all its incidents, and an older one this many.
const INCIDENTS_KEPT: usize = 300;
const SIGNALS_KEPT: usize = 100;

/// These are the records of the last 90 days on which anything ran, oldest first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PastDays {
    pub days: VecDeque<Arc<DayRecord>>,
}

impl PastDays {
    pub fn add(&mut self, mut day: DayRecord) {
        day.latest_runs = FxHashMap::default();
        keep_worst_routes(&mut day);
        let mut signals: Vec<_> = std::mem::take(&mut day.signals).into_iter().collect();
        signals.sort_by(|a, b| a.1.missed.rank(&b.1.missed));
        day.signals = signals.into_iter().take(SIGNALS_KEPT).collect();

        let newest = day.span.start;
        let age_days = |day: &DayRecord| (newest.secs_since(day.span.start) / DAY_SECS).round();
        self.days.push_back(Arc::new(day));
        self.days.retain(|day| age_days(day) < DAYS_KEPT);
        for day in &mut self.days {
            let has_detail = !day.traces.is_empty() || day.incidents.len() > INCIDENTS_KEPT;
            if age_days(day) >= DAYS_WITH_TRACES && has_detail {
                drop_detail(Arc::make_mut(day));
            }
        }
    }
}

/// A route is kept whole or not at all, so that no trip seems not to have run.
fn keep_worst_routes(day: &mut DayRecord) {
    let mut room = TRACES_KEPT;
    let mut kept = BTreeSet::new();
    for (route, traces) in day.traced_routes() {
        if traces <= room {
            room -= traces;
            kept.insert(route.clone());
        }
    }
    day.traces.retain(|trace| kept.contains(&trace.route));
}

fn drop_detail(day: &mut DayRecord) {
    day.traces = Vec::new();
    day.keep_costliest_incidents(INCIDENTS_KEPT);
    for incident in &mut day.incidents {
        Arc::make_mut(incident).wordings = Vec::new();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::day::Trace;
    use crate::testkit::at;

    #[test]
    fn a_city_keeps_ninety_days_and_whole_routes_of_the_last_eight() {
        let mut past = PastDays::default();
        for day in 0..100 {
            let start = at(f64::from(day) * DAY_SECS);
            let trace = |route: u32| {
                let route = route.to_string().as_str().into();
                Arc::new(Trace { route, direction: 0, vehicle: "a".into(), start, points: Vec::new() })
            };
            let traces = (0..40).map(trace).flat_map(|trace| vec![trace; 300]).collect();
            past.add(DayRecord { span: start..start.plus_secs(DAY_SECS), traces, ..DayRecord::default() });
        }
        assert_eq!(past.days.len(), 90);
        assert_eq!(past.days.iter().map(|day| day.traces.len()).sum::<usize>(), 8 * 33 * 300);
    }
}
