//! Finds the buses whose priority radios seem dead.

use std::collections::BTreeMap;

use crate::base::ids::{SignalId, VehicleId};
use crate::base::time::{DAY_SECS, Time};

/// A radio is silent from the first of these log odds until they fall to the second.
const SILENT_FROM: f64 = 7.0;
const RECOVERED_AT: f64 = 0.0;
const MAX_EVIDENCE: f64 = 14.0;
/// A bus that has passed no priority signal for this long is forgotten.
const KEPT_SECS: f64 = 7.0 * DAY_SECS;

/// A sign is what one passage says of a bus's radio, at a signal that serves other buses.
#[derive(Clone, Copy, Debug)]
pub(super) enum Sign {
    Stopped,
    DroveThrough,
    Unheard,
    Heard,
}

impl Sign {
    /// The log odds that the radio is dead. A bus with no priority stops about half the time, and others 3% of it.
    fn evidence(self) -> f64 {
        match self {
            Self::Stopped => 2.7,
            Self::DroveThrough => -0.6,
            // A request is now and then lost, or given to the bus beside it.
            Self::Unheard => 2.5,
            Self::Heard => -5.0,
        }
    }
}

/// A radio is the evidence against one bus's priority equipment.
#[derive(Clone, Debug, PartialEq)]
pub struct Radio {
    pub evidence: f64,
    pub time: Time,
    pub first_signal: SignalId,
    /// Trouble at one signal alone may be that signal's.
    pub is_at_several_signals: bool,
    pub is_silent: bool,
}

/// These are the radios that there is any evidence against.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Radios {
    pub by_vehicle: BTreeMap<VehicleId, Radio>,
}

impl Radios {
    pub fn silent(&self) -> impl Iterator<Item = &VehicleId> {
        self.by_vehicle.iter().filter(|(_, radio)| radio.is_silent).map(|(vehicle, _)| vehicle)
    }

    pub(super) fn is_silent(&self, vehicle: &VehicleId) -> bool {
        self.by_vehicle.get(vehicle).is_some_and(|radio| radio.is_silent)
    }

    pub(super) fn weigh(&mut self, vehicle: &VehicleId, signal: &SignalId, time: Time, sign: Sign) {
        let mut radio = self.by_vehicle.remove(vehicle).unwrap_or_else(|| Radio {
            evidence: 0.0,
            time,
            first_signal: signal.clone(),
            is_at_several_signals: false,
            is_silent: false,
        });
        radio.evidence = (radio.evidence + sign.evidence()).min(MAX_EVIDENCE);
        radio.time = radio.time.max(time);
        radio.is_at_several_signals |= sign.evidence() > 0.0 && *signal != radio.first_signal;
        radio.is_silent |= radio.evidence >= SILENT_FROM && radio.is_at_several_signals;
        if radio.evidence > RECOVERED_AT {
            self.by_vehicle.insert(vehicle.clone(), radio);
        }
    }

    pub(super) fn forget_old(&mut self, now: Time) {
        self.by_vehicle.retain(|_, radio| now.secs_since(radio.time) <= KEPT_SECS);
    }
}
