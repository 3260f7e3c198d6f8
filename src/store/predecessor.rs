//! How long a member that has claimed a network must wait, in case the owner before it is still serving.
//!
//! That owner's lease runs from when it sent its last record before the claim. Clocks on two machines cannot be
//! compared, but a record was surely sent before it was seen. So a member that has been watching waits less.

use std::time::{Duration, Instant};

use super::entries::{RecordKey, RecordKind};

/// A silence is a time since which nothing has been appended to a partition.
#[derive(Clone, Copy)]
pub struct Silence {
    pub end_offset: i64,
    pub since: Instant,
}

/// The predecessor is the last member to have had a write confirmed.
#[derive(Default)]
pub struct Predecessor {
    latest_epoch: i64,
    /// Its epoch and its lease, unless it has given the network up.
    lease: Option<(i64, Duration)>,
}

impl Predecessor {
    /// Takes the partition's next record.
    pub fn read(&mut self, offset: i64, key: &RecordKey) {
        let epoch = key.kind.epoch().unwrap_or(offset);
        self.latest_epoch = self.latest_epoch.max(epoch);
        if key.lease_secs == 0 {
            self.lease.take_if(|(holder, _)| *holder == epoch);
        } else if key.kind != RecordKind::Claim && epoch == self.latest_epoch {
            self.lease = Some((epoch, Duration::from_secs(key.lease_secs.into())));
        }
    }

    /// Returns whether it may still be serving, given a time by which its last record had been sent.
    pub fn may_be_serving(&self, last_sent_by: Instant) -> bool {
        self.lease.is_some_and(|(_, duration)| last_sent_by.elapsed() < duration)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLAIM: (RecordKind, u32) = (RecordKind::Claim, 20);

    fn heartbeat(epoch: i64, lease_secs: u32) -> (RecordKind, u32) {
        (RecordKind::Heartbeat { epoch }, lease_secs)
    }

    fn lease_secs(records: &[(RecordKind, u32)]) -> Option<u64> {
        let mut predecessor = Predecessor::default();
        for (offset, &(kind, lease_secs)) in (0..).zip(records) {
            predecessor.read(
                offset,
                &RecordKey {
                    network: String::new(),
                    owner: String::new(),
                    owner_url: None,
                    lease_secs,
                    kind,
                },
            );
        }
        predecessor.lease.map(|(_, duration)| duration.as_secs())
    }

    #[test]
    fn a_claim_that_came_to_nothing_does_not_shorten_the_lease_before_it() {
        assert_eq!(lease_secs(&[CLAIM, heartbeat(0, 60), CLAIM, CLAIM]), Some(60));
    }

    #[test]
    fn only_its_holder_can_give_a_lease_up_and_may_do_so_after_a_claim() {
        assert_eq!(lease_secs(&[CLAIM, heartbeat(0, 20), CLAIM, heartbeat(0, 0)]), None);
        assert_eq!(
            lease_secs(&[CLAIM, heartbeat(0, 20), CLAIM, heartbeat(2, 30), heartbeat(0, 0)]),
            Some(30)
        );
    }

    #[test]
    fn a_record_of_format_1_has_the_lease_of_that_release() {
        let key: RecordKey =
            serde_json::from_str(r#"{"network":"city","owner":"a:1","kind":"heartbeat","epoch":0}"#).unwrap();
        assert_eq!(key.lease_secs, 4);
    }
}
