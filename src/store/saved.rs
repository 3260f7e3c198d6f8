//! Reads and writes the daemon's state, by way of the stored format's own types.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::backend::StateStore;
use super::contents::{Contents, Values, pack};
use super::format::{self, Stored, keys};
use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::control::controller::ControllerState;
use crate::control::planning::plan_state::PlanState;
use crate::engine::State;
use crate::event::card::CardKey;
use crate::event::offsets::SourceOffsets;

type StoredControllers = format::Map<format::Id, format::ControllerState>;

/// The saved state is what a network starts from.
#[derive(Default)]
pub struct Saved {
    pub engine: State,
    pub offsets: SourceOffsets,
    pub controllers: BTreeMap<CorridorId, ControllerState>,
    pub plans: BTreeMap<CorridorId, PlanState>,
    pub card_key: Option<CardKey>,
}

impl Saved {
    /// The contents must be in the present format.
    pub(super) fn read(contents: &Contents) -> Result<Self, Problem> {
        let mut plans = BTreeMap::new();
        for key in contents.values.keys() {
            if let Some(corridor) = key.strip_prefix(keys::PLANS_PREFIX) {
                plans.insert(corridor.into(), restore::<format::PlanState, _>(contents, key)?);
            }
        }
        let mut controllers: BTreeMap<CorridorId, ControllerState> =
            restore::<StoredControllers, _>(contents, keys::CONTROLLERS)?;
        for (corridor, state) in &mut controllers {
            let key = format!("{}{corridor}", keys::PAST_DAYS_PREFIX);
            state.logbook.past = Arc::new(restore::<format::PastDays, _>(contents, &key)?);
        }
        Ok(Self {
            engine: restore::<format::State, _>(contents, keys::ENGINE)?,
            offsets: restore::<format::SourceOffsets, _>(contents, keys::OFFSETS)?,
            controllers,
            plans,
            card_key: contents.get(keys::CARD_KEY)?.map(CardKey),
        })
    }
}

/// A value that was never stored is the default.
fn restore<S, Live>(contents: &Contents, key: &str) -> Result<Live, Problem>
where
    S: Stored<Live> + serde::de::DeserializeOwned,
    Live: Default,
{
    Ok(contents.get::<S>(key)?.map(S::restore).unwrap_or_default())
}

/// An engine checkpoint is a copy of the engine's state. Making one is quick, and leaves the encoding to another
/// thread.
pub struct EngineCheckpoint(Box<format::State>);

impl EngineCheckpoint {
    pub fn of(state: &State) -> Self {
        Self(Box::new(format::State::save(state)))
    }
}

impl dyn StateStore {
    /// Writes a checkpoint, whose parts must describe the same moment.
    ///
    /// `stored` is the controllers' states as they were last written, whose past days need not be written again.
    pub fn save_checkpoint(
        &self,
        engine: EngineCheckpoint,
        offsets: &SourceOffsets,
        controllers: &BTreeMap<CorridorId, ControllerState>,
        stored: &BTreeMap<CorridorId, ControllerState>,
    ) -> Result<(), Problem> {
        let mut values = Values::from([
            (keys::ENGINE.to_owned(), pack(&engine.0)?),
            (keys::OFFSETS.to_owned(), pack(&format::SourceOffsets::save(offsets))?),
            (keys::CONTROLLERS.to_owned(), pack(&StoredControllers::save(controllers))?),
        ]);
        for (corridor, state) in controllers {
            let past = &state.logbook.past;
            let is_stored =
                stored.get(corridor).is_some_and(|stored| Arc::ptr_eq(&stored.logbook.past, past));
            if !is_stored && !past.days.is_empty() {
                values.insert(
                    format!("{}{corridor}", keys::PAST_DAYS_PREFIX),
                    pack(&format::PastDays::save(past))?,
                );
            }
        }
        self.checkpoint(values)
    }

    pub fn save_plans(&self, corridor: &str, plan_state: &PlanState) -> Result<(), Problem> {
        let key = format!("{}{corridor}", keys::PLANS_PREFIX);
        self.put(Values::from([(key, pack(&format::PlanState::save(plan_state))?)]))
    }

    pub fn save_card_key(&self, card_key: CardKey) -> Result<(), Problem> {
        self.put(Values::from([(keys::CARD_KEY.to_owned(), pack(&card_key.0)?)]))
    }
}

/// The engine's state as it is after a restart.
#[cfg(test)]
pub fn packed_and_unpacked(state: &State) -> State {
    let mut contents = Contents::default();
    contents.set(keys::ENGINE, &EngineCheckpoint::of(state).0).unwrap();
    Saved::read(&contents).unwrap().engine
}
