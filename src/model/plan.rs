//! Headways, offsets and slacks for every route of a scenario.

use serde::{Deserialize, Serialize};

use super::arithmetic::whole_steps;
use super::input::{self, InvalidInput, within};
use super::scenario::{Route, Scenario};
use super::validate::{self, HEADWAY_MINUTES, MINUTES};

/// A plan says how every route of a scenario is to run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Plan {
    /// Whether buses keep to the offsets, so that transfers between them are timed.
    #[serde(default)]
    pub coordinated: bool,
    /// One entry for each route of the scenario, in any order.
    pub routes: Vec<RoutePlan>,
}

/// A route plan says how one route is to run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RoutePlan {
    /// The route's id in the scenario.
    pub id: String,
    /// Minutes between departures.
    pub headway: f64,
    /// Minutes from the plan's start to the first departure from call 0.
    #[serde(default)]
    pub offset: f64,
    /// Extra time at calls; those not listed have none.
    #[serde(default)]
    pub slacks: Vec<Slack>,
}

/// Slack is extra scheduled time at one call.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Slack {
    /// The index of the call in the route's round trip.
    #[serde(deserialize_with = "input::whole")]
    pub call: usize,
    /// Time beyond the call's dwell.
    pub minutes: f64,
}

impl Plan {
    /// Reads a plan file's text. [`evaluate`](super::evaluate) checks it against a scenario.
    ///
    /// # Errors
    /// Names the first malformed field.
    pub fn from_json(text: &str) -> Result<Self, InvalidInput> {
        input::parse(text)
    }

    /// A plan of bare headways, in the order of the scenario's routes.
    pub(crate) fn uncoordinated(scenario: &Scenario, headways: impl IntoIterator<Item = f64>) -> Self {
        let routes = (scenario.spec.routes.iter().zip(headways)).map(|(route, headway)| RoutePlan {
            id: route.id.clone(),
            headway,
            offset: 0.0,
            slacks: Vec::new(),
        });
        Self { coordinated: false, routes: routes.collect() }
    }

    /// The entries in the order of the scenario's routes, each checked against its route.
    pub(super) fn aligned_with(&self, scenario: &Scenario) -> Result<Vec<&RoutePlan>, InvalidInput> {
        let routes = &scenario.spec.routes;
        let grid_minutes = self.coordinated.then_some(scenario.spec.parameters.slack_step);
        let mut aligned = vec![None; routes.len()];
        for (index, entry) in self.routes.iter().enumerate() {
            let in_entry = |error: InvalidInput| error.under(format_args!("routes[{index}]"));
            let Some(route) = scenario.route_index(&entry.id) else {
                let problem = format!("the scenario has no route {:?}", entry.id);
                return Err(in_entry(InvalidInput::new("id", problem)));
            };
            if aligned[route].is_some() {
                let problem = format!("route {:?} is planned twice", entry.id);
                return Err(in_entry(InvalidInput::new("id", problem)));
            }
            entry.check(&routes[route], grid_minutes).map_err(in_entry)?;
            aligned[route] = Some(entry);
        }
        let missing =
            |route: &Route| InvalidInput::new("routes", format_args!("route {:?} has no entry", route.id));
        aligned.into_iter().zip(routes).map(|(entry, route)| entry.ok_or_else(|| missing(route))).collect()
    }
}

impl RoutePlan {
    pub(crate) fn slack_at(&self, call: usize) -> f64 {
        self.slack_where(|at| at == call)
    }

    pub(crate) fn slack_where(&self, counts: impl Fn(usize) -> bool) -> f64 {
        self.slacks.iter().filter(|slack| counts(slack.call)).fold(0.0, |sum, slack| sum + slack.minutes)
    }

    /// What the offset and slacks add to a call's departure. Slack at call 0 comes before the offset.
    pub(crate) fn shift_at(&self, call: usize) -> f64 {
        self.offset + self.slack_where(|at| (1..=call).contains(&at))
    }

    fn check(&self, route: &Route, grid_minutes: Option<f64>) -> Result<(), InvalidInput> {
        within("headway", self.headway, HEADWAY_MINUTES)?;
        if let Some(step) = grid_minutes.filter(|&step| whole_steps(self.headway, step).is_none()) {
            let problem = format!("is {}, but a coordinated plan needs a multiple of {step}", self.headway);
            return Err(InvalidInput::new("headway", problem));
        }
        within("offset", self.offset, MINUTES)?;
        for index in 0..self.slacks.len() {
            self.check_slack(route, index).map_err(|error| error.under(format_args!("slacks[{index}]")))?;
        }
        Ok(())
    }

    fn check_slack(&self, route: &Route, index: usize) -> Result<(), InvalidInput> {
        let slack = &self.slacks[index];
        validate::call_exists(route, slack.call)?;
        if self.slacks[..index].iter().any(|earlier| earlier.call == slack.call) {
            return Err(InvalidInput::new("call", format_args!("call {} is listed twice", slack.call)));
        }
        within("minutes", slack.minutes, MINUTES)
    }
}
