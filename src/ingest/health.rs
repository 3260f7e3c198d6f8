//! How each stream's source is doing.

use dashmap::DashMap;

use crate::event::Stream;
use crate::log_limit::LogLimit;

/// The source health is written by the sources, and read by the servers.
#[derive(Default)]
pub struct SourceHealth {
    conditions: DashMap<Stream, Condition>,
    log_limit: LogLimit<(Stream, &'static str)>,
}

/// A condition is how one source stands. Its counts are since the daemon started.
#[derive(Clone, Default)]
pub struct Condition {
    pub fault: Option<String>,
    pub has_been_read: bool,
    /// This is absent unless the source is a Kafka topic whose brokers answer.
    pub lag_records: Option<u64>,
    /// Records that Kafka deleted before they were read.
    pub lost_records: u64,
    /// Partitions that were found to hold other records than before, and were read again from their start.
    pub replaced_partitions: u64,
}

impl SourceHealth {
    pub fn of(&self, stream: Stream) -> Condition {
        self.conditions.get(&stream).map(|condition| condition.clone()).unwrap_or_default()
    }

    fn change<T>(&self, stream: Stream, change: impl FnOnce(&mut Condition) -> T) -> T {
        change(&mut self.conditions.entry(stream).or_default())
    }

    pub fn fail(&self, stream: Stream, fault: String) {
        if self.may_log(stream, "source") {
            tracing::warn!(stream = stream.name(), fault, "the source is failing");
        }
        self.change(stream, |condition| condition.fault = Some(fault));
    }

    /// Notes that the source has just been read.
    pub fn recover(&self, stream: Stream) {
        let fault = self.change(stream, |condition| {
            condition.has_been_read = true;
            condition.fault.take()
        });
        if fault.is_some() && self.may_log(stream, "recovery") {
            tracing::info!(stream = stream.name(), "the source has recovered");
        }
    }

    pub fn set_lag(&self, stream: Stream, records: Option<u64>) {
        self.change(stream, |condition| condition.lag_records = records);
    }

    pub fn count_lost(&self, stream: Stream, records: u64) {
        self.change(stream, |condition| condition.lost_records += records);
    }

    pub fn count_replaced(&self, stream: Stream) {
        self.change(stream, |condition| condition.replaced_partitions += 1);
    }

    /// Returns true at most twice a minute for each kind of message.
    pub fn may_log(&self, stream: Stream, kind: &'static str) -> bool {
        self.log_limit.allows((stream, kind))
    }
}
