//! The parts of a scenario file, before validation.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::arithmetic::{denoise, whole_steps};
use super::input;
use super::series::Series;

/// A spec is a scenario as its file gives it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Spec {
    #[serde(default = "default::slices", deserialize_with = "input::whole")]
    pub slices: usize,
    #[serde(default = "default::slice_minutes")]
    pub slice_minutes: f64,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "input::optional_whole")]
    pub max_vehicles: Option<u32>,
    #[serde(default)]
    pub parameters: Parameters,
    pub routes: Vec<Route>,
    #[serde(default)]
    pub transfers: Vec<Transfer>,
}

/// Parameters are the values of time, the boarding times and the grid that all routes share.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Parameters {
    /// μ1
    pub wait_value: f64,
    /// μ2
    pub boarding_delay_value: f64,
    /// v
    pub in_vehicle_value: f64,
    /// α
    pub boarding_time: f64,
    /// β
    pub alighting_time: f64,
    pub headway_step: f64,
    pub slack_step: f64,
    pub clock_face: bool,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            wait_value: 1.5,
            boarding_delay_value: 5.0,
            in_vehicle_value: 1.0,
            boarding_time: 0.1,
            alighting_time: 0.05,
            headway_step: 1.0,
            slack_step: 0.5,
            clock_face: false,
        }
    }
}

/// A route is one round trip of calls, with its limits and the costs of its buses.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub id: String,
    pub planned_headway: f64,
    #[serde(default = "default::min_headway")]
    pub min_headway: f64,
    #[serde(default = "default::max_headway")]
    pub max_headway: f64,
    #[serde(default)]
    pub headway_sd: Series,
    #[serde(default = "default::capacity")]
    pub capacity: f64,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "input::optional_whole")]
    pub max_vehicles: Option<u32>,
    #[serde(default = "default::vehicle_cost")]
    pub vehicle_cost: f64,
    #[serde(default)]
    pub seat_cost: f64,
    #[serde(default = "default::size_factor")]
    pub size_factor: f64,
    pub calls: Vec<Call>,
}

impl Route {
    /// The headways that a coordinated plan may use, in slack steps.
    pub fn grid_headways(&self, parameters: &Parameters) -> impl Iterator<Item = u32> + use<> {
        self.grid_headways_up_to(parameters, self.max_headway)
    }

    /// The same, with another limit than the route's own.
    pub fn grid_headways_up_to(
        &self,
        parameters: &Parameters,
        max_headway: f64,
    ) -> impl Iterator<Item = u32> + use<> {
        let Parameters { headway_step, slack_step, clock_face, .. } = *parameters;
        let first = denoise(self.min_headway / headway_step).ceil().max(1.0) as u32;
        let last = denoise(max_headway / headway_step).floor() as u32;
        let ticks_per_step = whole_steps(headway_step, slack_step).unwrap_or(1);
        (first..=last)
            .filter(move |&steps| !clock_face || whole_steps(60.0, f64::from(steps) * headway_step).is_some())
            .map(move |steps| steps * ticks_per_step)
    }

    /// When each call departs after call 0 does, on mean running times and before any slack.
    pub fn departure_minutes(&self) -> Vec<f64> {
        let mut elapsed = 0.0;
        let mut departures = Vec::with_capacity(self.calls.len());
        departures.push(elapsed);
        for call in self.calls.iter().skip(1) {
            elapsed += call.run.mean() + call.dwell;
            departures.push(elapsed);
        }
        departures
    }
}

/// A call is one stop of a round trip, with the run to it and the signals after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Call {
    pub stop: SmolStr,
    #[serde(default)]
    pub run: Series,
    /// T0
    #[serde(default = "default::dwell")]
    pub dwell: f64,
    #[serde(default)]
    pub boardings: Series,
    #[serde(default)]
    pub alightings: Series,
    #[serde(default)]
    pub arrival_sd: f64,
    #[serde(default)]
    pub max_slack: f64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub signals: Vec<Signal>,
}

/// A signal is a junction that gives priority to a bus that arrives within its window.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Signal {
    pub id: String,
    /// T
    pub cycle: f64,
    /// T_G
    pub window: f64,
}

impl Signal {
    /// The mean wait of a bus that misses priority (9).
    pub fn stopped_minutes(&self) -> f64 {
        (self.cycle - self.window) / 2.0
    }
}

/// A transfer is a flow of riders to a call, from another route's call or from rail.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Transfer {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<CallName>,
    pub to: CallName,
    pub flow: Series,
    #[serde(default)]
    pub walk: f64,
}

/// A call name is a call as the file refers to it, by its route's id.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CallName {
    pub route: SmolStr,
    #[serde(deserialize_with = "input::whole")]
    pub call: usize,
}

/// A call reference is a call by its route's index in the scenario.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CallRef {
    pub route: usize,
    pub call: usize,
}

/// Ends are the calls that a transfer joins.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ends {
    /// Absent for rail, or any source without a timetable.
    pub from: Option<CallRef>,
    pub to: CallRef,
}

/// The values of the fields that a file leaves out.
pub(crate) mod default {
    pub fn slices() -> usize {
        1
    }
    pub fn slice_minutes() -> f64 {
        60.0
    }
    pub fn min_headway() -> f64 {
        2.0
    }
    pub fn max_headway() -> f64 {
        30.0
    }
    pub fn capacity() -> f64 {
        80.0
    }
    pub fn vehicle_cost() -> f64 {
        4.0
    }
    pub fn size_factor() -> f64 {
        1.0
    }
    pub fn dwell() -> f64 {
        0.5
    }
}
