//! What a network starts from, and where its state goes.

use std::sync::Arc;

use crate::base::problem::Problem;
use crate::config::Config;
use crate::event::card::CardKey;
use crate::ingest::load::random_card_key;
use crate::store::lease::Lease;
use crate::store::{FolderStore, Saved, StateStore};

/// The storage is a network's store, with the state that was read from it at the start.
pub struct Storage {
    /// This is absent when no state is saved.
    pub store: Option<Arc<dyn StateStore>>,
    pub lease: Arc<Lease>,
    pub saved: Saved,
    pub card_key: CardKey,
}

impl Storage {
    /// Opens the state folder of a daemon that is not in a cluster.
    pub fn open(config: &Config) -> Result<Self, Problem> {
        let Some(folder) = &config.server.state else {
            tracing::warn!(
                "there is no --state folder, so estimates and plans are lost when the daemon stops"
            );
            return Ok(Self {
                store: None,
                lease: Arc::default(),
                saved: Saved::default(),
                card_key: random_card_key()?,
            });
        };
        let (store, saved) = FolderStore::open(folder)?;
        Self::new(Arc::new(store), Arc::default(), saved)
    }

    /// The card key is stored before any card is hashed with it.
    pub fn new(store: Arc<dyn StateStore>, lease: Arc<Lease>, saved: Saved) -> Result<Self, Problem> {
        let card_key = match saved.card_key {
            Some(key) => key,
            None => random_card_key()?,
        };
        store.save_card_key(card_key)?;
        Ok(Self { store: Some(store), lease, saved, card_key })
    }
}
