//! A state folder: an embedded database, which one daemon at a time may use.

use std::error::Error;
use std::fmt::Display;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use redb::backends::InMemoryBackend;
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition};

use super::backend::StateStore;
use super::contents::{Contents, Values, damaged};
use super::format::migrations;
use super::saved::Saved;
use crate::base::problem::Problem;
use crate::formats::output::unwritable;

pub const FILE: &str = "headwayd.redb";
const VALUES: TableDefinition<&str, &[u8]> = TableDefinition::new("values");
const CACHE_BYTES: usize = 16 << 20;
const CHECKPOINT_EVERY: Duration = Duration::from_secs(2);
/// The state holds the key that cards are hashed with, so only its owner may read it.
const FOLDER_MODE: u32 = 0o700;
const FILE_MODE: u32 = 0o600;

/// A folder store is the state store of a daemon that runs alone.
pub struct FolderStore {
    path: PathBuf,
    /// Absent after a failed write, which leaves the database unusable until it is opened again.
    database: Mutex<Option<Database>>,
    /// Holding the file open keeps its inode from going to another.
    file: File,
    _lock: File,
}

/// This is what a database holds, in the present format.
struct Opened {
    saved: Saved,
    /// Set if the database itself is still in an earlier format.
    migrated: Option<Values>,
}

impl FolderStore {
    /// Opens or creates the store. Nothing is overwritten unless all that it holds could be read.
    pub fn open(folder: &Path) -> Result<(Self, Saved), Problem> {
        let unusable = |error: &dyn Display| {
            let fault = format!("cannot be used for state: {error}");
            Problem::new(folder.display(), fault, "check its permissions and free space")
        };
        DirBuilder::new()
            .recursive(true)
            .mode(FOLDER_MODE)
            .create(folder)
            .map_err(|error| unusable(&error))?;
        let lock = File::create(folder.join("lock")).map_err(|error| unusable(&error))?;
        if lock.try_lock().is_err() {
            let remedy = "stop that one, or give another --state";
            return Err(Problem::new(folder.display(), "is in use by another headwayd", remedy));
        }

        let path = folder.join(FILE);
        if !path.try_exists().map_err(|error| unusable(&error))? {
            create(&path).map_err(|error| unusable(&error))?;
        }
        // redb asserts on some kinds of damage.
        let (database, opened) = catch_unwind(AssertUnwindSafe(|| open_and_read(&path)))
            .unwrap_or_else(|_| Err(damaged(path.display(), &"its structure is inconsistent")))?;
        let file = File::open(&path).map_err(|error| unusable(&error))?;
        let store = Self { path, database: Mutex::new(Some(database)), file, _lock: lock };
        if let Some(values) = opened.migrated {
            store.put(values)?;
            tracing::info!(format = migrations::FORMAT_VERSION, "the state was migrated");
        }
        Ok((store, opened.saved))
    }

    fn write(&self, values: &Values) -> Result<(), redb::Error> {
        let mut slot = self.database.lock().unwrap_or_else(PoisonError::into_inner);
        self.check_in_place()?;
        let database = match slot.take() {
            Some(database) => database,
            None => open_database(&self.path)?,
        };
        commit(&database, values)?;
        // One bit says which of the last two commits is the later, so both are made to hold the values.
        commit(&database, &Values::new())?;
        *slot = Some(database);
        Ok(self.check_in_place()?)
    }

    /// Writes to a file that has been deleted succeed, and are lost.
    fn check_in_place(&self) -> io::Result<()> {
        let opened = self.file.metadata()?;
        match fs::metadata(&self.path) {
            Ok(found) if found.dev() == opened.dev() && found.ino() == opened.ino() => Ok(()),
            _ => Err(io::Error::other("it has been deleted or replaced since the daemon started")),
        }
    }
}

impl StateStore for FolderStore {
    fn put(&self, values: Values) -> Result<(), Problem> {
        self.write(&values).map_err(|error| unwritable(&self.path, &error))
    }

    fn checkpoint(&self, values: Values) -> Result<(), Problem> {
        self.put(values)
    }

    fn checkpoint_interval(&self) -> Duration {
        CHECKPOINT_EVERY
    }

    /// Marks the file as cleanly closed, which spares the next start a repair.
    fn close(&self) {
        self.database.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

fn open_and_read(path: &Path) -> Result<(Database, Opened), Problem> {
    let values = read_checked(path).map_err(|error| damaged(path.display(), &error))?;
    let mut contents = Contents { place: path.display().to_string(), values };
    let was_older = migrations::migrate(&mut contents)?;
    let opened = Opened { saved: Saved::read(&contents)?, migrated: was_older.then_some(contents.values) };
    Ok((open_database(path).map_err(|error| damaged(path.display(), &error))?, opened))
}

/// Verifies every checksum. That writes, so it is done on a copy, and a refused file is left byte for byte.
fn read_checked(path: &Path) -> Result<Values, Box<dyn Error>> {
    let bytes = fs::read(path)?;
    let copy = InMemoryBackend::new();
    copy.set_len(bytes.len() as u64)?;
    copy.write(0, &bytes)?;
    drop(bytes);
    let mut database = Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(copy)?;
    if !database.check_integrity()? {
        return Err("its checksums do not match".into());
    }
    Ok(read_values(&database)?)
}

fn open_database(path: &Path) -> Result<Database, DatabaseError> {
    Database::builder().set_cache_size(CACHE_BYTES).open(path)
}

pub fn read_values(database: &impl ReadableDatabase) -> Result<Values, redb::Error> {
    let mut values = Values::new();
    for entry in database.begin_read()?.open_table(VALUES)?.iter()? {
        let (key, value) = entry?;
        values.insert(key.value().to_owned(), value.value().to_vec());
    }
    Ok(values)
}

fn commit(database: &Database, values: &Values) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // With one phase, a damaged latest commit would be taken for a crash and rolled back in silence.
    transaction.set_two_phase_commit(true);
    {
        let mut table = transaction.open_table(VALUES)?;
        for (key, bytes) in values {
            table.insert(key.as_str(), bytes.as_slice())?;
        }
    }
    Ok(transaction.commit()?)
}

/// The file appears whole or not at all, so an empty one is always damage.
fn create(path: &Path) -> Result<(), redb::Error> {
    let draft = path.with_extension("new");
    File::create(&draft)?.set_permissions(Permissions::from_mode(FILE_MODE))?;
    let contents = migrations::empty(path.display().to_string()).map_err(io::Error::other)?;
    commit(&Database::create(&draft)?, &contents.values)?;
    fs::rename(&draft, path)?;
    if let Some(folder) = path.parent() {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}
