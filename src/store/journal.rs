//! A network's checkpoints and plans in Kafka, where any member of the cluster can take them over.
//!
//! A write is confirmed only if no other member's claim lies before it in the partition. Each confirmed write renews
//! the lease, and the first that is not ends it for good.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::backend::StateStore;
use super::contents::{Contents, Values, damaged};
use super::entries::{Kind, Label, Ledger, join};
use super::format::migrations;
use super::lease::{Lease, Stamp, TERM};
use super::partition::Partition;
use super::saved::Saved;
use crate::base::problem::Problem;

/// Half of what brokers accept by default.
const PART_BYTES: usize = 500_000;
const HEARTBEAT_EVERY: Duration = Duration::from_secs(1);
/// Even with no records coming, everything is written again this often, so that old segments can be deleted.
const REWRITE_EVERY: Duration = Duration::from_secs(600);

pub struct Journal {
    pub lease: Arc<Lease>,
    writer: Mutex<Writer>,
}

struct Writer {
    partition: Partition,
    label: Label,
    epoch: i64,
    /// Where our next record lands unless somebody else writes.
    next_offset: i64,
    entries: u64,
    values: Values,
    rewritten: Instant,
}

impl Journal {
    /// Takes the network from whoever had it. It returns, with what they stored, once they can no longer be serving.
    pub fn claim(partition: Partition, network: &str, owner: &str) -> Result<(Arc<Self>, Saved), Problem> {
        let label = Label { network: network.to_owned(), owner: owner.to_owned(), kind: Kind::Claim };
        // Checked first, since a claim by the wrong network would unseat the right one.
        let bookmark = partition.bookmark()?;
        bookmark.map(|offset| holder(&partition, offset, network)).transpose()?;
        let epoch = partition.append(&label, &[])?;
        let (claimed, mut ledger, mut first) = (Instant::now(), Ledger::default(), None);
        partition.read(bookmark.unwrap_or(0)..epoch, |offset, record, payload| {
            first.get_or_insert(offset);
            ledger
                .read(offset, record.kind, payload)
                .ok_or_else(|| damaged(&partition.name, &"an entry is cut short"))
        })?;
        if ledger.values.is_none() && epoch > 0 && first != Some(0) {
            let remedy = "set the topic's retention.ms to -1; to start afresh, use a new topic and group";
            return Err(Problem::new(&partition.name, "its last checkpoint has been deleted", remedy));
        }
        let place = partition.name.clone();
        let mut contents = match ledger.values {
            Some(values) => Contents { place, values },
            None => migrations::empty(place)?,
        };
        migrations::migrate(&mut contents)?;
        let saved = Saved::read(&contents)?;
        if epoch > 0 {
            std::thread::sleep(TERM.saturating_sub(claimed.elapsed()));
        }
        let writer = Writer {
            partition,
            label,
            epoch,
            next_offset: epoch + 1,
            entries: 0,
            values: contents.values,
            rewritten: claimed,
        };
        let journal = Arc::new(Self { lease: Arc::default(), writer: Mutex::new(writer) });
        journal.checkpoint(Values::new())?;
        Ok((journal, saved))
    }

    /// Keeps the lease, and returns once it is lost or given up.
    pub fn keep_alive(&self) -> Result<(), Problem> {
        while !self.lease.lost.is_cancelled() {
            self.write(|writer, lease| match writer.rewritten.elapsed() > REWRITE_EVERY {
                true => writer.append_whole(lease),
                false => writer.append(lease, Kind::Heartbeat { epoch: writer.epoch }, &[]).map(drop),
            })?;
            std::thread::sleep(HEARTBEAT_EVERY);
        }
        Ok(())
    }

    /// A write that fails may yet have landed, so nothing more is written in this epoch.
    fn write(&self, act: impl FnOnce(&mut Writer, &Lease) -> Result<(), Problem>) -> Result<(), Problem> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        if self.lease.lost.is_cancelled() {
            return Err(writer.deposed());
        }
        act(&mut writer, &self.lease).inspect_err(|_| self.lease.lost.cancel())
    }
}

/// The address of the member that wrote a record.
pub fn holder(partition: &Partition, offset: i64, network: &str) -> Result<Option<String>, Problem> {
    let mut owner = None;
    partition.read(offset..offset + 1, |_, label, _| {
        if label.network != network {
            let fault = format!("belongs to network {:?}, not {network:?}", label.network);
            return Err(Problem::new(
                &partition.name,
                fault,
                "keep [[networks]] in its order, and add only at its end",
            ));
        }
        owner = Some(label.owner);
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
        Duration::from_secs(10)
    }

    fn close(&self) {
        self.lease.lost.cancel();
    }
}

impl Writer {
    fn deposed(&self) -> Problem {
        Problem::new(
            format_args!("network {}", self.label.network),
            "this member no longer owns it",
            "ask its owner",
        )
    }

    fn append_whole(&mut self, lease: &Lease) -> Result<(), Problem> {
        let start = self.append_entry(lease, &join(&self.values), true)?;
        self.partition.move_bookmark(start);
        self.rewritten = Instant::now();
        Ok(())
    }

    /// Returns the offset of its first part.
    fn append_entry(&mut self, lease: &Lease, bytes: &[u8], is_whole: bool) -> Result<i64, Problem> {
        self.entries += 1;
        let (epoch, entry, parts) = (self.epoch, self.entries, bytes.len().div_ceil(PART_BYTES));
        bytes.chunks(PART_BYTES).enumerate().try_fold(i64::MAX, |first, (part, payload)| {
            Ok(first.min(self.append(lease, Kind::Part { epoch, entry, part, parts, is_whole }, payload)?))
        })
    }

    fn append(&mut self, lease: &Lease, kind: Kind, payload: &[u8]) -> Result<i64, Problem> {
        let sent = Stamp::now();
        let offset = self.partition.append(&Label { kind, ..self.label.clone() }, payload)?;
        if offset < self.next_offset {
            return Err(damaged(&self.partition.name, &"it has lost records"));
        }
        if offset > self.next_offset {
            // If the claim has been deleted since, its owner's other records still give it away.
            let is_later = |kind| !matches!(kind, Kind::Heartbeat { epoch } | Kind::Part { epoch, .. } if epoch <= self.epoch);
            self.partition.read(self.next_offset..offset, |_, other, _| {
                if is_later(other.kind) { Err(self.deposed()) } else { Ok(()) }
            })?;
        }
        self.next_offset = offset + 1;
        lease.renew(sent);
        Ok(offset)
    }
}
