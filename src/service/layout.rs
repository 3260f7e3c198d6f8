//! A plan as it is laid out on one route's trips. It names trips and stops by id, and so outlives the timetable that it was made under.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;

use super::cover::Cover;
use super::plan::RouteServicePlan;
use super::timing::Timing;
use super::trip::{Status, Trip};
use crate::base::ids::{BlockId, RouteId, StopId, TripId};
use crate::base::time::Time;
use crate::network::Network;
use crate::network::schedule::Run;

/// Routes that are not here run to the timetable.
pub type Layouts = BTreeMap<RouteId, Layout>;

/// A layout lists the trips that a route runs until its timetable takes over. A printed one that it does not
/// name is cancelled.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    /// Absent unless the route has been given a headway.
    pub service_plan: Option<RouteServicePlan>,
    /// Those of the lost blocks that have trips on this route.
    pub covers: Vec<Cover>,
    /// For each direction, when the printed trips take over again.
    pub timetable_from: [Time; 2],
    /// The trips that run as they are printed.
    pub kept: Vec<PrintedTrip>,
    /// They include those of earlier plans that are still to finish.
    pub planned: Vec<PlannedTrip>,
    pub timings: Vec<Arc<Timing>>,
    /// In order of time.
    pub orders: Vec<Order>,
}

/// A printed trip is one journey of the timetable.
#[derive(Clone, Debug, PartialEq)]
pub struct PrintedTrip {
    pub trip: TripId,
    pub date: Date,
    pub start: Time,
    pub direction: u8,
}

/// A planned trip is one that has been moved or added.
#[derive(Clone, Debug, PartialEq)]
pub struct PlannedTrip {
    pub start: Time,
    /// An index into the layout's `timings`.
    pub timing: usize,
    /// Absent for an added trip.
    pub printed: Option<PrintedTrip>,
    pub block: Option<BlockId>,
    /// Whether it waits for that block's bus. If not, buses take the departures in turn.
    pub keeps_block: bool,
}

/// An order asks for a spare bus, or one from another route, to make a departure.
#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    pub start: Time,
    pub stop: StopId,
    /// The block that the bus is to work from then on.
    pub block: Option<BlockId>,
}

impl PrintedTrip {
    fn of(network: &Network, run: &Run) -> Self {
        let direction = run.pattern(network).direction;
        Self { trip: network[run.trip].id.clone(), date: run.date, start: run.start, direction }
    }

    /// The runs of a frequency share an id. Any other trip is the same one even if a new timetable has moved it.
    pub(super) fn is(&self, network: &Network, run: &Run) -> bool {
        let trip = &network[run.trip];
        self.trip == trip.id
            && self.date == run.date
            && (trip.frequencies.is_empty() || self.start == run.start)
    }
}

impl Order {
    /// The order for a bus to make a trip.
    pub fn for_trip(network: &Network, trip: &Trip) -> Self {
        let stop = network[network[trip.pattern].calls[0].stop].id.clone();
        Self { start: trip.start, stop, block: trip.block.clone() }
    }

    pub fn is_for(&self, block: &BlockId) -> bool {
        self.block.as_ref() == Some(block)
    }
}

impl Layout {
    /// The layout under which a route runs these trips, and no others until `timetable_from`.
    pub fn running(network: &Network, trips: &[Trip], timetable_from: [Time; 2]) -> Self {
        let mut layout = Self { timetable_from, ..Self::default() };
        for trip in trips {
            let printed = trip.run.map(|run| PrintedTrip::of(network, &run));
            if trip.status != Status::Printed {
                let timing = layout.timing_index(Timing::of(network, trip));
                let block = trip.block.clone();
                let keeps_block = trip.status == Status::OnBlock;
                layout.planned.push(PlannedTrip { start: trip.start, timing, printed, block, keeps_block });
            } else if trip.start < timetable_from[usize::from(trip.direction(network))] {
                layout.kept.extend(printed);
            }
        }
        layout
    }

    fn timing_index(&mut self, timing: Timing) -> usize {
        self.timings.iter().position(|known| **known == timing).unwrap_or_else(|| {
            self.timings.push(Arc::new(timing));
            self.timings.len() - 1
        })
    }

    /// When the last of the trips that it moves or adds has ended, and it has nothing more to say.
    pub fn end(&self) -> Time {
        let trip_end = |trip: &PlannedTrip| {
            Some(trip.start.plus_secs(self.timings.get(trip.timing)?.stops.last()?.arrival_secs))
        };
        let ends =
            self.planned.iter().filter_map(trip_end).chain(self.covers.iter().map(|cover| cover.until));
        ends.chain(self.timetable_from).max().unwrap_or_default()
    }

    /// Its service plan, unless the timetable has taken over again by `time`.
    pub(super) fn plan_at(&self, time: Time) -> Option<&RouteServicePlan> {
        self.service_plan.as_ref().filter(|plan| time < self.timetable_from[usize::from(plan.outward())])
    }

    /// Whether a printed trip runs as it is printed.
    pub(super) fn keeps(&self, network: &Network, run: &Run) -> bool {
        if run.start < self.timetable_from[usize::from(run.pattern(network).direction)] {
            self.kept.iter().any(|kept| kept.is(network, run))
        } else {
            !self.moves(network, run)
        }
    }

    pub(super) fn moves(&self, network: &Network, run: &Run) -> bool {
        self.planned.iter().filter_map(|trip| trip.printed.as_ref()).any(|printed| printed.is(network, run))
    }
}
