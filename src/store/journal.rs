//! A network's checkpoints and plans in Kafka, where any member of the cluster can take them over.
//!
//! A write is confirmed only if no other member's claim lies before it in the partition. Each confirmed write renews
//! the lease, and the first that is not ends it for good.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::backend::StateStore;
use super::contents::{Contents, Values, damaged};
use super::entries::{EntryReader, RecordKey, RecordKind, join};
use super::format::migrations;
use super::lease::{Lease, Stamp};
use super::partition::Partition;
use super::predecessor::{Predecessor, Silence};
use super::saved::Saved;
use crate::base::problem::Problem;
use crate::config::Member;

/// Half of what brokers accept by default.
const PART_BYTES: usize = 500_000;
const HEARTBEAT_EVERY: Duration = Duration::from_secs(1);
const RELEASE_POLL: Duration = Duration::from_millis(200);
const CHECKPOINT_EVERY: Duration = Duration::from_secs(10);
/// Even with no records coming, everything is written again this often, so that old segments can be deleted.
const REWRITE_EVERY: Duration = Duration::from_secs(600);

/// A journal is the state store of one network of a cluster.
pub struct Journal {
    pub lease: Arc<Lease>,
    writer: Mutex<Writer>,
}

/// A writer appends the records of one epoch, and keeps a copy of all the values so that it can rewrite them.
struct Writer {
    partition: Partition,
    key: RecordKey,
    epoch: i64,
    /// Where our next record lands unless somebody else writes.
    next_offset: i64,
    entries: u64,
    values: Values,
    rewritten_at: Instant,
}

impl Journal {
    /// Takes the network from whoever had it. It returns, with what they stored, once they can no longer be serving.
    ///
    /// `key` is the claim, and `silence` is what this member has lately seen of the partition. It has known the
    /// partition to reach `known_offset`.
    pub fn claim(
        partition: Partition,
        key: RecordKey,
        silence: Option<Silence>,
        known_offset: i64,
    ) -> Result<(Arc<Self>, Saved), Problem> {
        if known_offset > 0 && partition.end_offset()? < known_offset {
            return Err(made_anew(&partition));
        }
        let bookmark = partition.bookmark()?;
        // This fails if the partition is another network's, whose owner a claim would wrongly displace.
        if let Some(offset) = bookmark {
            writer_of(&partition, offset, &key.network)?;
        }
        let epoch = partition.append(&key, &[])?;
        let claimed = Instant::now();
        let mut predecessor = Predecessor::default();
        let mut contents = read_contents(&partition, bookmark.unwrap_or(0), epoch, &mut predecessor)?;
        migrations::migrate(&mut contents)?;
        let saved = Saved::read(&contents)?;
        let unbroken_silence = silence.filter(|silence| silence.end_offset == epoch);
        wait_out(&partition, predecessor, epoch, unbroken_silence.map_or(claimed, |silence| silence.since))?;
        let writer = Writer {
            partition,
            key,
            epoch,
            next_offset: epoch + 1,
            entries: 0,
            values: contents.values,
            rewritten_at: claimed,
        };
        let journal = Arc::new(Self { lease: Arc::default(), writer: Mutex::new(writer) });
        journal.checkpoint(Values::new())?;
        Ok((journal, saved))
    }

    /// The offset after this member's last confirmed record.
    pub fn end_offset(&self) -> i64 {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner).next_offset
    }

    /// Keeps the lease, and returns once it is lost or given up.
    pub fn keep_alive(&self) -> Result<(), Problem> {
        while !self.lease.lost.is_cancelled() {
            self.write(Writer::append_heartbeat)?;
            std::thread::sleep(HEARTBEAT_EVERY);
        }
        Ok(())
    }

    /// A write that fails may yet have landed, so no more values are written in this epoch.
    fn write(&self, act: impl FnOnce(&mut Writer, &Lease) -> Result<(), Problem>) -> Result<(), Problem> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        if self.lease.lost.is_cancelled() {
            return Err(writer.not_owner());
        }
        let outcome = act(&mut writer, &self.lease);
        if outcome.is_err() {
            self.lease.lost.cancel();
        }
        outcome
    }
}

/// Starting from nothing would serve an older plan than dispatch systems already have.
fn made_anew(partition: &Partition) -> Problem {
    let remedy = "restore the topic; to start afresh, stop every member, and use a new topic and group";
    Problem::new(&partition.name, "has been made anew, or has lost records", remedy)
}

/// Waits until the predecessor's lease has lapsed, or it has said that it has stopped.
fn wait_out(
    partition: &Partition,
    mut predecessor: Predecessor,
    epoch: i64,
    last_sent_by: Instant,
) -> Result<(), Problem> {
    let mut next_offset = epoch;
    while predecessor.may_be_serving(last_sent_by) {
        std::thread::sleep(RELEASE_POLL);
        let Ok(end_offset) = partition.end_offset() else { continue };
        if end_offset > next_offset {
            partition.read(next_offset..end_offset, |offset, key, _| {
                predecessor.read(offset, &key);
                Ok(())
            })?;
            next_offset = end_offset;
        }
    }
    Ok(())
}

/// Returns what earlier owners stored between `start_offset` and the claim that began `epoch`.
fn read_contents(
    partition: &Partition,
    start_offset: i64,
    epoch: i64,
    predecessor: &mut Predecessor,
) -> Result<Contents, Problem> {
    let mut reader = EntryReader::default();
    let mut first_offset = None;
    partition.read(start_offset..epoch, |offset, key, payload| {
        first_offset.get_or_insert(offset);
        // Only an owner from before the topic was made anew writes to it without a claim.
        if offset == 0 && key.kind != RecordKind::Claim {
            return Err(made_anew(partition));
        }
        predecessor.read(offset, &key);
        reader
            .read(offset, key.kind, payload)
            .ok_or_else(|| damaged(&partition.name, &"an entry is cut short"))
    })?;
    let place = partition.name.clone();
    if let Some(values) = reader.values {
        return Ok(Contents { place, values });
    }
    if epoch > 0 && first_offset != Some(0) {
        let remedy = "set the topic's retention.ms to -1; to start afresh, use a new topic and group";
        return Err(Problem::new(place, "its last checkpoint has been deleted", remedy));
    }
    migrations::empty(place)
}

/// Returns the address of the member that wrote a record.
pub fn writer_of(partition: &Partition, offset: i64, network: &str) -> Result<Option<Member>, Problem> {
    let mut owner = None;
    partition.read(offset..offset + 1, |_, key, _| {
        if key.network != network {
            let fault = format!("belongs to network {:?}, not {network:?}", key.network);
            let remedy = "keep [[networks]] in its order, and add only at its end";
            return Err(Problem::new(&partition.name, fault, remedy));
        }
        owner = Some(Member { address: key.owner, url: key.owner_url });
        Ok(())
    })?;
    Ok(owner)
}

impl StateStore for Journal {
    fn put(&self, values: Values) -> Result<(), Problem> {
        self.write(|writer, lease| {
            writer.append_entry(lease, &join(&values), false)?;
            writer.values.extend(values);
            Ok(())
        })
    }

    fn checkpoint(&self, values: Values) -> Result<(), Problem> {
        self.write(|writer, lease| {
            writer.values.extend(values);
            writer.append_whole(lease)
        })
    }

    fn checkpoint_interval(&self) -> Duration {
        CHECKPOINT_EVERY
    }

    /// Says that this member has stopped serving, which spares the next owner its wait.
    fn close(&self) {
        self.lease.lost.cancel();
        let writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        let kind = RecordKind::Heartbeat { epoch: writer.epoch };
        if let Err(problem) =
            writer.partition.append(&RecordKey { kind, lease_secs: 0, ..writer.key.clone() }, &[])
        {
            tracing::debug!(%problem, "the lease was not given up");
        }
    }
}

impl Writer {
    fn not_owner(&self) -> Problem {
        Problem::new(
            format_args!("network {}", self.key.network),
            "this member no longer owns it",
            "ask its owner",
        )
    }

    /// Appends a heartbeat, or all the values if they are due to be written again.
    fn append_heartbeat(&mut self, lease: &Lease) -> Result<(), Problem> {
        self.partition.serve_events();
        if self.rewritten_at.elapsed() > REWRITE_EVERY {
            return self.append_whole(lease);
        }
        self.append(lease, RecordKind::Heartbeat { epoch: self.epoch }, &[])?;
        Ok(())
    }

    fn append_whole(&mut self, lease: &Lease) -> Result<(), Problem> {
        let start = self.append_entry(lease, &join(&self.values), true)?;
        self.partition.move_bookmark(start);
        self.rewritten_at = Instant::now();
        Ok(())
    }

    /// Appends an entry in parts, and returns the offset of the first.
    fn append_entry(&mut self, lease: &Lease, bytes: &[u8], is_whole: bool) -> Result<i64, Problem> {
        self.entries += 1;
        let parts = bytes.len().div_ceil(PART_BYTES);
        let mut first_offset = i64::MAX;
        for (part, payload) in bytes.chunks(PART_BYTES).enumerate() {
            let kind = RecordKind::Part { epoch: self.epoch, entry: self.entries, part, parts, is_whole };
            first_offset = first_offset.min(self.append(lease, kind, payload)?);
        }
        Ok(first_offset)
    }

    fn append(&mut self, lease: &Lease, kind: RecordKind, payload: &[u8]) -> Result<i64, Problem> {
        let sent = Stamp::now();
        let offset = self.partition.append(&RecordKey { kind, ..self.key.clone() }, payload)?;
        if offset < self.next_offset {
            return Err(made_anew(&self.partition));
        }
        if offset > self.next_offset {
            // If the claim has been deleted since, its owner's other records still give it away.
            self.partition.read(self.next_offset..offset, |_, other, _| {
                let is_later_owner = other.kind.epoch().is_none_or(|epoch| epoch > self.epoch);
                if is_later_owner { Err(self.not_owner()) } else { Ok(()) }
            })?;
        }
        self.next_offset = offset + 1;
        lease.renew(sent, Duration::from_secs(self.key.lease_secs.into()));
        Ok(offset)
    }
}
