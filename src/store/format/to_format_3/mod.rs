//! The migration from format 2 to format 3, with a file for each change.

mod bare_offsets;
mod bus_statuses;
mod clock_voices;
mod dispatching;
mod holding_evidence;
mod link_records;
mod prediction_scores;
mod service_changes;

use rmpv::Value;

use super::keys;
use crate::base::problem::Problem;
use crate::store::contents::{Contents, damaged};

/// A step edits one stored value. It returns `None` if the value does not have the shape of format 2.
type Step = fn(&mut Value) -> Option<()>;

/// Each step comes with the key of the value that it edits, or with the prefix of such keys. They run in this order.
const STEPS: &[(&str, Step)] = &[
    (keys::CONTROLLERS, prediction_scores::add),
    (keys::OFFSETS, bare_offsets::replace),
    (keys::ENGINE, link_records::keep_one),
    (keys::ENGINE, bus_statuses::add),
    (keys::ENGINE, clock_voices::add),
    (keys::ENGINE, holding_evidence::add_trip_transfers),
    (keys::CONTROLLERS, holding_evidence::add_compliance_by_bus),
    (keys::PLANS_PREFIX, service_changes::convert),
    (keys::PLANS_PREFIX, dispatching::convert),
    (keys::CONTROLLERS, dispatching::trim_reviewers),
];

pub fn migrate(contents: &mut Contents) -> Result<(), Problem> {
    let stored_keys: Vec<_> = contents.values.keys().cloned().collect();
    for key in stored_keys {
        let steps: Vec<_> = STEPS.iter().filter(|(prefix, _)| key.starts_with(prefix)).collect();
        if steps.is_empty() {
            continue;
        }
        let Some(mut value) = contents.get::<Value>(&key)? else { continue };
        for (_, step) in steps {
            step(&mut value)
                .ok_or_else(|| damaged(&contents.place, &format_args!("{key} is not in format 2")))?;
        }
        contents.set(&key, &value)?;
    }
    bus_statuses::move_standstills(contents)
}
