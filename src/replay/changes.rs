//! A file of service changes, which are made at their times as a replay goes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::control::planning::plan_state::Command;
use crate::control::planning::refusal::Refusal;
use crate::control::unattended::UnattendedCorridor;
use crate::engine::settings::Settings;
use crate::engine::status::BusStatus;
use crate::proto::v1;
use crate::serve::api::actions;
use crate::serve::json::from_json;
use crate::serve::wire::time_of;
use crate::service::Attribution;

const REMEDY: &str = "write one ServiceChangeEvent a line, as docs/changes.md shows";

/// An entry is one line of the file.
pub struct Entry {
    pub time: Time,
    /// An index into the settings' corridors.
    pub corridor: usize,
    place: String,
    event: String,
    change: v1::ServiceChange,
}

/// Reads the entries, in order of time. A message that a topic has delivered twice counts once.
pub fn read(path: &Path, settings: &Settings) -> Result<Vec<Entry>, Problem> {
    let bytes = std::fs::read(path).map_err(|error| Problem::new(path.display(), error, "check the path"))?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let mut ids = BTreeSet::new();
    let mut entries = Vec::new();
    for (index, line) in text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
        let place = format!("{}, line {}", path.display(), index + 1);
        let fault = |fault: &str| Problem::new(&place, fault, REMEDY);
        let v1::ServiceChangeEvent { id, event, time, corridor, change } =
            from_json(line.as_bytes()).map_err(|error| fault(&error))?;
        let is_only_one = corridor.is_empty() && settings.corridors.len() == 1;
        let entry = Entry {
            time: time.and_then(time_of).ok_or_else(|| fault("it has no time"))?,
            corridor: settings
                .corridors
                .iter()
                .position(|each| is_only_one || *each.name == corridor)
                .ok_or_else(|| fault("it names no configured corridor"))?,
            change: change.ok_or_else(|| fault("it has no change"))?,
            event,
            place,
        };
        if id.is_empty() || ids.insert(id) {
            entries.push(entry);
        }
    }
    entries.sort_by_key(|entry| entry.time);
    Ok(entries)
}

impl Entry {
    pub fn vehicle(&self) -> Option<&str> {
        actions::vehicle_of(self.change.action.as_ref()?)
    }
}

/// For each corridor, the ids that the replay has given to the file's changes.
#[derive(Default)]
pub struct ChangeIds(BTreeMap<(usize, u64), u64>);

impl ChangeIds {
    /// Carries an entry out. `bus` is the status of the one that it names.
    pub fn apply(
        &mut self,
        entry: &Entry,
        bus: Option<&BusStatus>,
        corridor: &mut UnattendedCorridor,
    ) -> Result<(), Problem> {
        let fault = |fault: &str| Problem::new(&entry.place, fault, "correct that line, or take it out");
        let view = corridor.controller.view();
        let active = &corridor.plan_state.active;
        let schedule = view.under(view.schedule_at(entry.time), active);
        let context = view.context(&schedule, active, entry.time);
        let known = self
            .0
            .get(&(entry.corridor, entry.change.id))
            .copied()
            .ok_or_else(|| fault("no earlier line has made that change"));
        let command = match entry.event.as_str() {
            "" | "made" => {
                let action = entry.change.action.clone().unwrap_or_default();
                actions::command(&context, &action, bus).map_err(|status| fault(status.message()))?
            }
            "extended" => {
                let until =
                    entry.change.end_time.and_then(time_of).ok_or_else(|| fault("it has no end_time"))?;
                Command::Extend { change: known?, until }
            }
            "ended" => Command::Undo { change: known? },
            _ => return Err(fault("its event is not made, extended or ended")),
        };
        let by = Attribution {
            author: entry.change.author.clone(),
            reason: entry.change.reason.clone(),
            ..Attribution::default()
        };
        match corridor.plan_state.after(&context, &command, by) {
            Ok(after) => corridor.plan_state = after,
            // It has ended by itself here too.
            Err(Refusal::NotInForce(_)) => {}
            Err(refusal) => return Err(fault(&refusal.to_string())),
        }
        if matches!(command, Command::Change(..)) {
            self.0.insert((entry.corridor, entry.change.id), corridor.plan_state.active.changes_made);
        }
        Ok(())
    }
}
