//! Handles a batch of records in three passes: it admits them, tracks their pings, and learns from that.
//!
//! The first pass lists the steps that the third takes. They are the steps that the records would have brought one by
//! one, in the same order. So the results do not depend on how records are cut into batches.

use super::output::Output;
use super::shards::PingIdx;
use super::step::{Outcome, Step, Work};
use super::track::observation::Observation;
use super::{Engine, TAP_DELAY_SECS};
use crate::event::{Event, Record, Stream};

impl Engine {
    /// Takes records in the order in which they came, and returns their outcomes. Larger batches are handled faster.
    pub fn handle_records(&mut self, records: impl IntoIterator<Item = (Stream, Record)>) -> Vec<Outcome> {
        for (stream, record) in records {
            let place = self.batch.outcomes.len();
            self.batch.outcomes.push(Ok(()));
            let now = self.state.clock.confirmed_now();
            match record.and_then(|event| self.check(event)) {
                Ok(Event::Ping(ping)) => {
                    let outcome = self.admit_ping(ping);
                    self.count(stream, place, outcome);
                }
                Ok(Event::Tap(tap)) => self.add_step(Work::Tap { tap: Box::new(tap), now, place }),
                Ok(Event::Signal(event)) => {
                    self.add_step(Work::Signal { event: Box::new(event), now, place });
                }
                Err(fault) => self.count(stream, place, Err(fault)),
            }
            if let Some(now) = self.state.clock.confirmed_now() {
                self.advance_to(now.plus_secs(-self.settings.tracking.reorder_secs));
            }
        }
        self.finish_steps();
        std::mem::take(&mut self.batch.outcomes)
    }

    fn count(&mut self, stream: Stream, place: usize, outcome: Outcome) {
        self.state.counts.tally_mut(stream).count(outcome);
        self.batch.outcomes[place] = outcome;
    }

    pub(super) fn add_step(&mut self, work: Work) {
        let feed_names_trips = self.state.counts.feed_names_trips();
        self.batch.steps.push(Step { work, watermark: self.state.watermark, feed_names_trips });
    }

    /// Does the work so far. This comes before anything that reads trackers or estimates.
    pub(super) fn finish_steps(&mut self) {
        let context = self.state.context(&self.network, &self.settings);
        self.batch.shards.track(&mut self.state.fleet, &context);
        let mut steps = std::mem::take(&mut self.batch.steps);
        for step in steps.drain(..) {
            match step.work {
                Work::File(ping) => self.file(ping),
                Work::Tap { tap, now, place } => {
                    let outcome = self.admit_tap(*tap, now);
                    self.count(Stream::Taps, place, outcome);
                }
                Work::Signal { event, now, place } => {
                    let outcome = self.admit_signal_event(&event, now);
                    self.count(Stream::SignalEvents, place, outcome);
                }
                Work::Learn => {}
            }
            self.feed_names_trips = step.feed_names_trips;
            self.learn_before(step.watermark, step.watermark.plus_secs(-TAP_DELAY_SECS));
        }
        self.batch.steps = steps;
        self.batch.shards.clear();
    }

    fn file(&mut self, index: PingIdx) {
        let (ready, observations) = self.batch.shards.get(index);
        let ping = &ready.ping;
        if let Some((trip, has_changed_trip)) = ready.new_trip {
            self.state.timetable_fit.add(&self.network, trip, ping.time, has_changed_trip);
        }
        // A warning is of use only at once, so it does not wait for the watermark.
        for observation in observations {
            if let Observation::AtRisk { signal, route, time } = *observation {
                self.state.signals.count_at_risk(&self.network[signal].id, &self.network[route].id);
                self.outputs.push(Output::AtRisk { vehicle: ping.vehicle.clone(), signal, route, time });
            }
        }
        self.state.observed.add(ping.time, &ping.vehicle, observations);
    }
}
