//! Checkpoints and plans: in the embedded database of a state folder, or for a cluster in a [`journal`].
//!
//! Each value is MessagePack with named fields, gzipped. The gzip checksum catches damage, and the names let later
//! formats add fields.

pub mod journal;
pub mod lease;
mod ledger;
pub mod partition;

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use redb::{Database, DatabaseError, ReadOnlyDatabase, ReadableDatabase, ReadableTable, TableDefinition};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::ledger::Values;
use crate::problem::Problem;

/// Raise this when older releases could not read what is stored, and keep a fixture of the old one.
pub const FORMAT_VERSION: u32 = 1;
const FORMAT_KEY: &str = "format_version";
const FILE: &str = "headwayd.redb";
const VALUES: TableDefinition<&str, &[u8]> = TableDefinition::new("values");
const CACHE_BYTES: usize = 16 << 20;

/// Somewhere to keep [`encode`]d values.
pub trait Keep: Send + Sync {
    /// Writes all the values or none, and returns once they are safe.
    fn put(&self, values: &[(&str, &[u8])]) -> Result<(), Problem>;

    /// The same, for values that make up most of what is kept.
    fn checkpoint(&self, values: &[(&str, &[u8])]) -> Result<(), Problem>;

    /// The least time between checkpoints.
    fn checkpoint_interval(&self) -> Duration;

    fn close(&self);
}

pub struct Store {
    path: PathBuf,
    /// Absent after a failed write, which leaves the database unusable until it is opened again.
    database: Mutex<Option<Database>>,
    _lock: File,
}

/// Everything that a store held when it was opened.
#[derive(Default)]
pub struct Contents {
    place: String,
    values: Values,
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>, Problem> {
    rmp_serde::to_vec_named(value).map_err(|error| Problem::new("the state", error, "report this as a bug"))
}

fn damaged(place: impl std::fmt::Display, error: &dyn std::fmt::Display) -> Problem {
    Problem::new(
        place,
        format_args!("is damaged: {error}"),
        "restore it from a backup, or move it away to start afresh",
    )
}

impl Contents {
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Problem> {
        let decode = |packed: &Vec<u8>| {
            let mut bytes = Vec::new();
            GzDecoder::new(packed.as_slice()).read_to_end(&mut bytes)?;
            rmp_serde::from_slice(&bytes).map_err(io::Error::other)
        };
        self.values
            .get(key)
            .map(decode)
            .transpose()
            .map_err(|error| damaged(&self.place, &format_args!("{key}: {error}")))
    }

    fn read(path: &Path, database: &impl ReadableDatabase) -> Result<Self, Problem> {
        let all = || -> Result<_, redb::Error> {
            let table = database.begin_read()?.open_table(VALUES)?;
            table
                .iter()?
                .map(|entry| Ok(entry.map(|(key, value)| (key.value().to_owned(), value.value().to_vec()))?))
                .collect()
        };
        Self::checked(path.display().to_string(), all().map_err(|error| damaged(path.display(), &error))?)
    }

    fn checked(place: String, values: Values) -> Result<Self, Problem> {
        let contents = Self { place, values };
        match contents.get::<u32>(FORMAT_KEY)? {
            Some(..=FORMAT_VERSION) => Ok(contents),
            Some(newer) => {
                let fault = format!("has format {newer}, and this release reads up to {FORMAT_VERSION}");
                Err(Problem::new(
                    contents.place,
                    fault,
                    "run the newer headwayd, or use another state folder",
                ))
            }
            None => Err(damaged(contents.place, &"it has no format version")),
        }
    }
}

impl Store {
    /// Opens or creates the store, and passes what it holds to `restore`. If that fails, nothing is overwritten.
    pub fn open<T>(
        folder: &Path,
        restore: impl Fn(&Contents) -> Result<T, Problem>,
    ) -> Result<(Self, T), Problem> {
        let unusable = |error: &dyn std::fmt::Display| {
            Problem::new(
                folder.display(),
                format_args!("cannot be used for state: {error}"),
                "check its permissions and free space",
            )
        };
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(|error| unusable(&error))?;
        let lock = File::create(folder.join("lock")).map_err(|error| unusable(&error))?;
        lock.try_lock().map_err(|_| {
            Problem::new(
                folder.display(),
                "is in use by another headwayd",
                "stop that one, or give another --state",
            )
        })?;
        let path = folder.join(FILE);
        if !path.try_exists().map_err(|error| unusable(&error))? {
            create(&path).map_err(|error| unusable(&error))?;
        }

        let open = || {
            // Looking without writing leaves a refused file byte for byte. After a crash that is not possible.
            let clean = match ReadOnlyDatabase::open(&path) {
                Ok(database) => Some(restore(&Contents::read(&path, &database)?)?),
                Err(DatabaseError::RepairAborted) => None,
                Err(error) => return Err(damaged(path.display(), &error)),
            };
            let database = open_database(&path).map_err(|error| damaged(path.display(), &error))?;
            let restored = clean.map_or_else(|| restore(&Contents::read(&path, &database)?), Ok)?;
            Ok((database, restored))
        };
        // redb asserts on some kinds of damage.
        let (database, restored) = catch_unwind(AssertUnwindSafe(open))
            .unwrap_or_else(|_| Err(damaged(path.display(), &"its structure is inconsistent")))?;
        Ok((Self { path, database: Mutex::new(Some(database)), _lock: lock }, restored))
    }
}

impl Keep for Store {
    fn checkpoint(&self, values: &[(&str, &[u8])]) -> Result<(), Problem> {
        self.put(values)
    }

    fn checkpoint_interval(&self) -> Duration {
        Duration::from_secs(2)
    }

    fn put(&self, values: &[(&str, &[u8])]) -> Result<(), Problem> {
        let packed = pack(values)?;
        let write = || -> Result<(), redb::Error> {
            let mut held = self.database.lock().unwrap_or_else(PoisonError::into_inner);
            let database = held.take().map_or_else(|| open_database(&self.path), Ok)?;
            commit(&database, &packed)?;
            *held = Some(database);
            Ok(())
        };
        write().map_err(|error| crate::sheet::unwritable(&self.path, &error))
    }

    /// Marks the file as cleanly closed, which spares the next start a repair.
    fn close(&self) {
        self.database.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

fn open_database(path: &Path) -> Result<Database, DatabaseError> {
    Database::builder().set_cache_size(CACHE_BYTES).open(path)
}

fn pack(values: &[(&str, &[u8])]) -> Result<Values, Problem> {
    let pack = |&(key, bytes): &(&str, &[u8])| {
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(bytes)?;
        Ok((key.to_owned(), packer.finish()?))
    };
    values
        .iter()
        .map(pack)
        .collect::<io::Result<_>>()
        .map_err(|error| Problem::new("the state", error, "report this as a bug"))
}

fn commit(database: &Database, packed: &Values) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // With one phase, a damaged latest commit would be taken for a crash and rolled back in silence.
    transaction.set_two_phase_commit(true);
    {
        let mut table = transaction.open_table(VALUES)?;
        packed.iter().try_for_each(|(key, bytes)| table.insert(key.as_str(), bytes.as_slice()).map(drop))?;
    }
    Ok(transaction.commit()?)
}

/// The file appears whole or not at all, so an empty one is always damage.
fn create(path: &Path) -> Result<(), redb::Error> {
    let draft = path.with_extension("new");
    File::create(&draft)?.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
    commit(
        &Database::create(&draft)?,
        &pack(&[(FORMAT_KEY, &encode(&FORMAT_VERSION).map_err(io::Error::other)?)])
            .map_err(io::Error::other)?,
    )?;
    fs::rename(&draft, path)?;
    Ok(path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())?)
}

#[cfg(test)]
mod tests;
