//! One journey that is meant to run.

use std::ops::Range;
use std::sync::Arc;

use crate::base::ids::{BlockId, RunId, VehicleId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::model::Slack;
use crate::network::schedule::Run;
use crate::network::{Listing, Network, PatternIdx, TripIdx, long_wait_secs};

/// No trip under way started longer ago than this.
pub const LONGEST_TRIP_SECS: f64 = 4.0 * HOUR_SECS;

/// A trip is one dated journey along a pattern, whether the timetable prints it or a change has added it.
#[derive(Clone, Debug)]
pub struct Trip {
    pub pattern: PatternIdx,
    pub start: Time,
    /// Arrival and departure at each of the pattern's calls, in seconds after `start`.
    pub times: Arc<[(i32, i32)]>,
    /// The calls at which its bus waits for its time, because a plan has put slack there.
    pub slacks: Vec<Slack>,
    /// Absent for an added trip.
    pub run: Option<Run>,
    pub block: Option<BlockId>,
    pub status: Status,
    pub alterations: Alterations,
}

/// These are what service changes have done to a trip, besides its times.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Alterations {
    /// The call at which it ends, if its bus turns short.
    pub turns_at: Option<usize>,
    /// The call at which a bus that has turned short takes it up, with the printed start of that bus's trip before.
    pub taken_up: Option<(usize, Time)>,
    /// The calls that it passes, and leaves to the bus behind.
    pub express: Range<usize>,
    /// The calls that no bus serves.
    pub closed: Vec<usize>,
    /// The bus that it has been given to.
    pub vehicle: Option<VehicleId>,
    /// Whether a bus comes into service to make it.
    pub brings_bus: bool,
    /// Whether it belongs to another date's service, so that riders' apps do not know of it.
    pub is_substitute: bool,
}

/// A status says where a trip's times come from, and which bus makes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Printed,
    /// It has been moved or added, for its block's bus.
    OnBlock,
    /// A plan has moved or added it, for whichever bus is next. Its block is that of the bus that should be.
    InTurn,
}

impl Trip {
    pub fn printed(network: &Network, run: &Run) -> Self {
        let trip = &network[run.trip];
        Self {
            pattern: trip.pattern,
            start: run.start,
            times: trip.times.clone(),
            slacks: Vec::new(),
            run: Some(*run),
            block: trip.own_block().cloned(),
            status: Status::Printed,
            alterations: Alterations::default(),
        }
    }

    /// The timetable's id. That of an added trip is its route, direction and start in Unix seconds.
    pub fn id(&self, network: &Network) -> String {
        let pattern = &network[self.pattern];
        match self.run {
            Some(run) => network[run.trip].id.to_string(),
            None => {
                format!("{}-{}-{}", network[pattern.route].id, pattern.direction, self.start.millis() / 1_000)
            }
        }
    }

    /// Its row of the timetable, which all the runs of a frequency share.
    pub fn printed_as(&self) -> Option<TripIdx> {
        self.run.map(|run| run.trip)
    }

    /// The run whose driver takes it away from a call. That is not known once it has gone to another block.
    pub fn run_id<'a>(&self, network: &'a Network, call: usize) -> Option<&'a RunId> {
        let run = self.run.filter(|run| network[run.trip].own_block() == self.block.as_ref())?;
        network.run_leaving(run.trip, run.date, call)
    }

    /// The trip as riders know it.
    #[must_use]
    pub fn as_printed(&self, network: &Network) -> Self {
        self.run.map_or_else(|| self.clone(), |run| Self::printed(network, &run))
    }

    /// An added trip is shown to riders as the printed ones of its pattern are.
    pub fn listing<'a>(&self, network: &'a Network) -> &'a Listing {
        &self
            .run
            .map_or_else(|| network.typical_trip(&network[self.pattern]), |run| &network[run.trip])
            .listing
    }

    /// When the feed has it leave its first stop, which may be closed to riders.
    pub fn listed_start(&self, network: &Network) -> Time {
        self.run
            .map_or(self.start, |run| run.start.plus_secs(-f64::from(network[run.trip].listing.lead_secs)))
    }

    pub fn direction(&self, network: &Network) -> u8 {
        network[self.pattern].direction
    }

    pub fn arrival(&self, call: usize) -> Time {
        self.start.plus_secs(self.times[call].0.into())
    }

    pub fn departure(&self, call: usize) -> Time {
        self.start.plus_secs(self.times[call].1.into())
    }

    pub fn end(&self) -> Time {
        self.arrival(self.times.len() - 1)
    }

    pub fn first_call(&self) -> usize {
        self.alterations.taken_up.map_or(0, |(call, _)| call)
    }

    pub fn last_call(&self) -> usize {
        self.alterations.turns_at.unwrap_or(self.times.len() - 1)
    }

    /// Whether riders can board or alight at a call.
    pub fn serves(&self, call: usize) -> bool {
        (self.first_call()..=self.last_call()).contains(&call)
            && !self.alterations.express.contains(&call)
            && !self.alterations.closed.contains(&call)
    }

    /// Whether it leaves some stops' riders to the bus behind, by turning short, starting short or running express.
    pub fn leaves_riders(&self) -> bool {
        let Alterations { turns_at, taken_up, express, .. } = &self.alterations;
        turns_at.is_some() || taken_up.is_some() || !express.is_empty()
    }

    pub fn skipped_calls(&self) -> impl Iterator<Item = usize> {
        (0..self.times.len()).filter(|&call| !self.serves(call))
    }

    /// Has the trip wait at a call, and so be later at every one after.
    pub fn add_slack(&mut self, call: usize, minutes: f64) {
        let slack_secs = (minutes * MINUTE_SECS).round() as i32;
        let mut times = self.times.to_vec();
        times[call].1 += slack_secs;
        for (arrival_secs, departure_secs) in &mut times[call + 1..] {
            *arrival_secs += slack_secs;
            *departure_secs += slack_secs;
        }
        self.times = times.into();
        self.slacks.push(Slack { call, minutes });
    }

    pub fn slack_minutes(&self, call: usize) -> f64 {
        self.slacks.iter().filter(|slack| slack.call == call).fold(0.0, |sum, slack| sum + slack.minutes)
    }

    /// Whether its driver waits for its time at a call: at the start, for a plan's slack, or for a printed wait.
    pub fn waits_at(&self, call: usize) -> bool {
        call == self.first_call()
            || self.slack_minutes(call) > 0.0
            || long_wait_secs(self.times[call]).is_some()
    }

    /// Whether its time at a call is exact, and not an estimate.
    pub fn is_timing_point(&self, network: &Network, call: usize) -> bool {
        network[self.pattern].calls[call].has_exact_time || self.waits_at(call)
    }
}
