//! What riders who change buses gain or lose by the timing of their connections.
//!
//! Queues count every rider as arriving at random. A rider from another bus arrives when that bus does, so the
//! difference that this makes is worked out from a run's arrivals and departures.

use rustc_hash::FxHashMap;

use crate::base::geo::WALKING_MPS;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::measurement::Measurement;
use crate::network::{Network, PatternIdx};

/// A connection is the riders who change from one pattern's call to another's.
#[derive(Clone, Copy, Debug)]
pub struct Connection {
    pub from: (PatternIdx, usize),
    pub to: (PatternIdx, usize),
    pub walk_secs: f64,
    pub riders_per_sec: f64,
}

impl Connection {
    pub fn all<'a>(network: &'a Network, demand: &'a Measurement) -> impl Iterator<Item = Self> + 'a {
        let end = |(route, call): (usize, usize)| {
            let call = &demand.routes[route].calls[call];
            (call.pattern, call.call)
        };
        let point = |(pattern, call): (PatternIdx, usize)| network[pattern].calls[call].point;
        demand.transfers.iter().filter_map(move |transfer| {
            let from = end(transfer.from?);
            let to = end(transfer.to);
            let walk_secs = point(from).distance_m(point(to)) / WALKING_MPS;
            Some(Self { from, to, walk_secs, riders_per_sec: transfer.flow / MINUTE_SECS })
        })
    }
}

/// A transfer is a connection between two of a model's queues.
pub(super) struct Transfer {
    from: usize,
    pub to: usize,
    connection: Connection,
}

impl Transfer {
    /// The connections whose two ends both have a queue.
    pub fn all(
        network: &Network,
        demand: &Measurement,
        queue_of: impl Fn(PatternIdx, usize) -> Option<usize>,
    ) -> Vec<Self> {
        let transfer = |connection: Connection| {
            let from = queue_of(connection.from.0, connection.from.1)?;
            Some(Self { from, to: queue_of(connection.to.0, connection.to.1)?, connection })
        };
        Connection::all(network, demand).filter_map(transfer).collect()
    }
}

/// A transfer log is one run's arrivals and departures at the queues where riders change.
pub(super) struct TransferLog(FxHashMap<usize, Vec<(f64, f64)>>);

impl TransferLog {
    pub fn new(transfers: &[Transfer]) -> Self {
        Self(
            transfers
                .iter()
                .flat_map(|transfer| [transfer.from, transfer.to])
                .map(|queue| (queue, Vec::new()))
                .collect(),
        )
    }

    pub fn add(&mut self, queue: usize, arrival_secs: f64, departure_secs: f64) {
        if let Some(calls) = self.0.get_mut(&queue) {
            calls.push((arrival_secs, departure_secs));
        }
    }

    /// How much longer a transfer's riders wait in all than they would if they came at random.
    pub fn extra_rider_secs(&self, transfer: &Transfer) -> f64 {
        let departures: Vec<_> =
            self.0[&transfer.to].iter().map(|&(_, departure_secs)| departure_secs).collect();
        let mut gaps_secs = 0.0;
        let mut squares = 0.0;
        for pair in departures.windows(2) {
            let gap_secs = (pair[1] - pair[0]).max(0.0);
            gaps_secs += gap_secs;
            squares += gap_secs * gap_secs;
        }
        if gaps_secs == 0.0 {
            return 0.0;
        }
        let random_wait_secs = squares / gaps_secs / 2.0;

        let mut extra_secs = 0.0;
        for pair in self.0[&transfer.from].windows(2) {
            let riders = transfer.connection.riders_per_sec * (pair[1].0 - pair[0].0);
            let there_secs = pair[1].0 + transfer.connection.walk_secs;
            if let Some(departure_secs) = departures.iter().find(|&&secs| secs >= there_secs) {
                extra_secs += riders * (departure_secs - there_secs - random_wait_secs);
            }
        }
        extra_secs
    }
}
