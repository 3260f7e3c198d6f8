//! A corridor made ready to be run forward many times.

use super::line::{Line, LineBuilder, QueueStart};
use super::start::{Start, Step};
use super::trips::{Onward, ScheduledTrip, TripList};
use crate::base::time::Time;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::engine::settings::Settings;
use crate::engine::track::location::Stage;
use crate::network::{Network, PatternIdx};

/// A departure longer ago than this has been through the reorder window.
const LEARNED_AFTER_SECS: f64 = 120.0;
/// A bus that left this much before a trip's start was making that trip.
const EARLY_START_SECS: f64 = 60.0;

/// A corridor model is the lines, trips and buses that every run starts from. Its times are in seconds from the
/// service state's.
pub struct CorridorModel<'a> {
    pub(super) state: &'a ServiceState,
    /// By pattern.
    pub(super) lines: Vec<Line>,
    pub(super) trip_list: TripList<'a>,
    /// For each trip.
    pub(super) trips: Vec<TripModel>,
    /// The tracked buses, in the service state's order, and then those that are due to come into service.
    pub(super) buses: Vec<Bus>,
    pub(super) queues: Vec<QueueStart>,
}

pub(super) struct TripModel {
    pub line: usize,
    pub start_secs: f64,
    pub onward: Onward,
    /// Whether a tracked bus is on it.
    pub is_taken: bool,
    /// Whether it has been run or missed, so that a bus with no trip of its own will not take it.
    pub has_gone: bool,
}

/// A bus is a vehicle as the model moves it.
#[derive(Clone, Copy)]
pub(super) struct Bus {
    pub line: usize,
    pub trip: Option<usize>,
    pub call: usize,
    pub step: Step,
    /// When that step happens.
    pub secs: f64,
    pub pace: f64,
    pub load: f64,
    /// When it last reached a terminal.
    pub arrived_secs: Option<f64>,
    /// Whether its feed says which trip it is on. If not, that is a guess.
    pub names_trips: bool,
}

impl<'a> CorridorModel<'a> {
    /// `trips` are those that start within [`super::trips::span_of_starts`]. Without `demand` there are no riders, and
    /// dwells grow with the gap ahead by a fixed share.
    pub fn new(
        network: &'a Network,
        settings: &Settings,
        state: &'a ServiceState,
        mut trips: Vec<ScheduledTrip>,
        demand: Option<&Measurement>,
    ) -> Self {
        let mut builder = LineBuilder::new(network, settings, state, demand);
        let lines = state.patterns.iter().map(|(&index, pattern)| builder.line(index, pattern)).collect();
        trips.retain(|trip| state.patterns.contains_key(&trip.pattern));
        let mut model = Self {
            state,
            lines,
            trip_list: TripList::new(network, trips),
            trips: Vec::new(),
            buses: Vec::new(),
            queues: builder.queues,
        };
        model.add_trips();
        model.add_tracked_buses(network);
        model.add_latest_departures();
        model.mark_gone_trips();
        model.add_pull_outs();
        model
    }

    pub fn time(&self) -> Time {
        self.state.time
    }

    fn line_of(&self, pattern: PatternIdx) -> usize {
        self.lines.partition_point(|line| line.pattern < pattern)
    }

    fn add_trips(&mut self) {
        for (index, trip) in self.trip_list.trips.iter().enumerate() {
            self.trips.push(TripModel {
                line: self.line_of(trip.pattern),
                start_secs: trip.start.secs_since(self.state.time),
                onward: self.trip_list.next_in_block(index),
                is_taken: false,
                has_gone: false,
            });
        }
    }

    fn add_tracked_buses(&mut self, network: &Network) {
        let state = self.state;
        for (bus, trip) in state.buses.iter().zip(self.trip_list.assign(&state.buses)) {
            let pattern = bus.location.pattern;
            let line = self.line_of(pattern);
            let Start { step, call, secs } =
                Start::of(&bus.location, &network[pattern], &self.lines[line], state.time);
            let arrived = match bus.location.stage {
                Stage::Waiting { arrived, .. } => arrived,
                Stage::Finished { arrived } => Some(arrived),
                Stage::AtStop { .. } | Stage::Driving { .. } => None,
            };
            let load = self.lines[line].stops[call].usual_load;
            self.buses.push(Bus {
                line,
                trip,
                call,
                step,
                secs,
                pace: bus.pace,
                load,
                arrived_secs: arrived.map(|time| time.secs_since(state.time)),
                names_trips: bus.location.trip.is_some(),
            });
            if let Some(trip) = trip {
                self.trips[trip].is_taken = true;
            }
        }
    }

    /// Visits are learned a minute or so late, so the stops just behind each bus do not yet know that it has been.
    fn add_latest_departures(&mut self) {
        for bus in &self.buses {
            let stops = &self.lines[bus.line].stops;
            let mut arrival_secs = bus.secs.min(stops[bus.call].segment(0.0).running_secs);
            for call in (0..bus.call).rev() {
                let departure_secs = arrival_secs - stops[call + 1].segment(0.0).running_secs;
                let known_secs = &mut self.queues[stops[call].queue].last_departure_secs;
                if departure_secs < -LEARNED_AFTER_SECS {
                    break;
                }
                *known_secs = Some(known_secs.map_or(departure_secs, |secs| secs.max(departure_secs)));
                arrival_secs = departure_secs - stops[call].segment(0.0).dwell_secs;
            }
        }
    }

    /// A line's trips leave in order, so those before the latest to leave have gone. Its start is known if a bus is
    /// still on it, and is otherwise taken from the last departure seen.
    fn mark_gone_trips(&mut self) {
        let mut latest_starts_secs: Vec<Option<f64>> = vec![None; self.lines.len()];
        for bus in self.buses.iter().filter(|bus| bus.call > 0) {
            if let Some(trip) = bus.trip {
                let start_secs = self.trips[trip].start_secs;
                let latest_secs = latest_starts_secs[bus.line].get_or_insert(start_secs);
                *latest_secs = latest_secs.max(start_secs);
            }
        }
        for trip in &mut self.trips {
            let left_secs = self.queues[self.lines[trip.line].stops[0].queue].last_departure_secs;
            let latest_secs = latest_starts_secs[trip.line].or(left_secs.map(|secs| secs + EARLY_START_SECS));
            trip.has_gone = latest_secs.is_some_and(|secs| trip.start_secs <= secs);
        }
    }

    /// A trip that no earlier one leads to needs a bus from the depot.
    fn add_pull_outs(&mut self) {
        for (index, (trip, scheduled)) in self.trips.iter().zip(&self.trip_list.trips).enumerate() {
            let is_first_of_duty = scheduled.run.is_some_and(|run| run.layover_secs.is_none());
            if is_first_of_duty && trip.start_secs > 0.0 && !trip.is_taken {
                self.buses.push(Bus {
                    line: trip.line,
                    trip: Some(index),
                    call: 0,
                    step: Step::PullOut,
                    secs: trip.start_secs,
                    pace: 1.0,
                    load: 0.0,
                    arrived_secs: None,
                    names_trips: true,
                });
            }
        }
    }
}
