//! What the daemon starts from.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::config::Config;
use crate::control::Watch;
use crate::control::desk::Desk;
use crate::engine::State;
use crate::event::card::CardKey;
use crate::ids::CorridorId;
use crate::ingest::intake::Positions;
use crate::ingest::load::{Loaded, random_card_key};
use crate::problem::Problem;
use crate::serve::desks;
use crate::store::{self, Contents, Keep, Store};

// A checkpoint is these three, written together.
pub const ENGINE: &str = "engine";
pub const POSITIONS: &str = "positions";
pub const WATCHES: &str = "watches";
const CARD_KEY: &str = "card_key";

pub struct Saved {
    pub engine: State,
    pub positions: Positions,
    pub watches: BTreeMap<CorridorId, Watch>,
    pub desks: BTreeMap<CorridorId, Desk>,
    pub card_key: CardKey,
}

impl Saved {
    pub fn open(config: &Config, loaded: &Loaded) -> Result<(Option<Arc<dyn Keep>>, Self), Problem> {
        let Some(folder) = &config.server.state else {
            tracing::warn!(
                "there is no --state folder, so estimates and plans are lost when the daemon stops"
            );
            return Ok((None, Self::read(&Contents::default(), loaded)?));
        };
        let (store, saved) = Store::open(folder, |contents| Self::read(contents, loaded))?;
        saved.keep_card_key(&store)?;
        Ok((Some(Arc::new(store)), saved))
    }

    pub fn keep_card_key(&self, store: &dyn Keep) -> Result<(), Problem> {
        store.put(&[(CARD_KEY, &store::encode(&self.card_key.0)?)])
    }

    pub fn read(contents: &Contents, loaded: &Loaded) -> Result<Self, Problem> {
        let desk = |corridor: &crate::settings::Corridor| {
            Ok((corridor.name.clone(), contents.get(&desks::store_key(&corridor.name))?.unwrap_or_default()))
        };
        Ok(Self {
            engine: contents.get(ENGINE)?.unwrap_or_default(),
            positions: contents.get(POSITIONS)?.unwrap_or_default(),
            watches: contents.get(WATCHES)?.unwrap_or_default(),
            desks: loaded.settings.corridors.iter().map(desk).collect::<Result<_, Problem>>()?,
            card_key: contents.get(CARD_KEY)?.map(CardKey).map_or_else(random_card_key, Ok)?,
        })
    }
}
