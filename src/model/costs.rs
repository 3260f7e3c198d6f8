//! The terms of a slice's cost.

use serde::Serialize;

/// Costs are the terms of one slice's cost, in money a minute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Costs {
    /// Running the buses (4).
    pub operating: f64,
    /// Waiting by those who did not transfer (6).
    pub waiting: f64,
    /// Dwell beyond the schedule, for those aboard (8).
    pub boarding_delay: f64,
    /// Missed priority, for those aboard (9).
    pub signal_delay: f64,
    /// Another headway's wait for those left behind.
    pub crowding: f64,
    /// Waiting after a transfer that is not timed (7).
    pub untimed_transfer: f64,
    /// Slack, for the bus and those aboard (12).
    pub slack: f64,
    /// The scheduled wait at timed transfers (13).
    pub inter_cycle: f64,
    /// The receiving bus leaving late (14).
    pub dispatch_delay: f64,
    /// Timed connections that fail (15).
    pub missed_connection: f64,
    /// The saving when a passenger catches an earlier bus than scheduled (16).
    pub early_catch: f64,
    /// The sum of the others, with `early_catch` subtracted.
    pub total: f64,
}

impl Costs {
    /// Each term with its name, `total` last.
    pub(crate) fn terms(&self) -> [(&'static str, f64); 12] {
        [
            ("operating", self.operating),
            ("waiting", self.waiting),
            ("boarding_delay", self.boarding_delay),
            ("signal_delay", self.signal_delay),
            ("crowding", self.crowding),
            ("untimed_transfer", self.untimed_transfer),
            ("slack", self.slack),
            ("inter_cycle", self.inter_cycle),
            ("dispatch_delay", self.dispatch_delay),
            ("missed_connection", self.missed_connection),
            ("early_catch", self.early_catch),
            ("total", self.total),
        ]
    }

    /// Each term's name and its mean over some slices.
    pub(crate) fn mean(slices: &[Self]) -> [(&'static str, f64); 12] {
        let mut means = Self::default().terms();
        for terms in slices.iter().map(Self::terms) {
            for ((_, mean), (_, cost)) in means.iter_mut().zip(terms) {
                *mean += cost / slices.len() as f64;
            }
        }
        means
    }

    pub(super) fn totalled(self) -> Self {
        let riding = self.boarding_delay + self.signal_delay + self.slack;
        let waiting = self.waiting + self.crowding + self.untimed_transfer;
        let timed = self.inter_cycle + self.dispatch_delay + self.missed_connection - self.early_catch;
        Self { total: self.operating + riding + waiting + timed, ..self }
    }
}
