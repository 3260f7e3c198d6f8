//! Keeps checkpoints and plans: in a state folder, or for a cluster in a [`journal`] on Kafka.

mod backend;
mod contents;
mod entries;
mod folder;
mod format;
pub mod journal;
pub mod lease;
pub mod partition;
pub mod predecessor;
mod saved;

pub use self::backend::StateStore;
pub use self::entries::{RecordKey, RecordKind};
pub use self::folder::FolderStore;
#[cfg(test)]
pub use self::saved::packed_and_unpacked;
pub use self::saved::{EngineCheckpoint, Saved};

#[cfg(test)]
mod tests;
