//! What a dispatcher adds to a scenario's own limits.

use crate::model::scenario::Scenario;
use crate::model::{InvalidInput, denoise, whole_steps};

/// Limits on the plans beyond the scenario's own. They leave the lowest cost of each slice alone, so the R of a
/// constrained plan can be compared with that of a free one.
#[derive(Clone, Debug, Default)]
pub struct Constraints {
    fleet: Option<u32>,
    pins: Vec<Pin>,
}

#[derive(Clone, Debug)]
struct Pin {
    route: String,
    headway_minutes: f64,
    offset_minutes: Option<f64>,
}

impl Constraints {
    /// Plans for at most this many buses over all routes, in place of the scenario's `max_vehicles`. A larger
    /// fleet than the scenario's also lowers the lowest cost.
    #[must_use]
    pub fn fleet(self, vehicles: u32) -> Self {
        Self { fleet: Some(vehicles), ..self }
    }

    /// Holds a route at a headway, and leaves its offset and slacks free.
    #[must_use]
    pub fn pin_headway(mut self, route: &str, headway_minutes: f64) -> Self {
        self.pins.push(Pin { route: route.to_owned(), headway_minutes, offset_minutes: None });
        self
    }

    /// Holds a route to its departures: this headway and offset, and no slack.
    #[must_use]
    pub fn pin_departures(mut self, route: &str, headway_minutes: f64, offset_minutes: f64) -> Self {
        self.pins.push(Pin {
            route: route.to_owned(),
            headway_minutes,
            offset_minutes: Some(offset_minutes),
        });
        self
    }

    pub(super) fn pinned_headway(&self, route: &str) -> Option<f64> {
        self.pins.iter().rfind(|pin| pin.route == route).map(|pin| pin.headway_minutes)
    }

    /// The limits on the plans.
    pub(super) fn limits(&self, scenario: &Scenario) -> Result<Limits, InvalidInput> {
        let mut limits = Limits::of(scenario);
        limits.fleet = self.fleet.or(limits.fleet);
        let step = scenario.spec.parameters.slack_step;
        for pin in &self.pins {
            let invalid =
                |problem: String| InvalidInput::new(format_args!("pin of route {:?}", pin.route), problem);
            let index =
                scenario.route_index(&pin.route).ok_or_else(|| invalid("there is no such route".into()))?;
            let ticks = |name: &str, minutes: f64| {
                whole_steps(minutes, step).ok_or_else(|| {
                    invalid(format!(
                        "the {name} is {minutes}, but must be 0 or more, in steps of {step} minutes"
                    ))
                })
            };
            let route = &scenario.spec.routes[index];
            if !(denoise(route.min_headway)..=denoise(route.max_headway))
                .contains(&denoise(pin.headway_minutes))
            {
                let (headway, low, high) = (pin.headway_minutes, route.min_headway, route.max_headway);
                return Err(invalid(format!(
                    "the headway is {headway}, but the route's bounds are {low} to {high}"
                )));
            }
            let headway = ticks("headway", pin.headway_minutes)?;
            let offset = pin.offset_minutes.map(|minutes| ticks("offset", minutes)).transpose()?;
            limits.routes[index].headway_ticks = vec![headway];
            limits.routes[index].pinned_offset = offset.map(|offset| offset % headway);
        }
        Ok(limits)
    }

    /// The limits on the lowest cost.
    pub(super) fn yardstick_limits(&self, scenario: &Scenario) -> Limits {
        let limits = Limits::of(scenario);
        Limits { fleet: limits.fleet.map(|fleet| fleet.max(self.fleet.unwrap_or(0))), ..limits }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Limits {
    pub fleet: Option<u32>,
    pub routes: Vec<RouteLimits>,
}

#[derive(Clone, Debug)]
pub(super) struct RouteLimits {
    /// Rising.
    pub headway_ticks: Vec<u32>,
    pub pinned_offset: Option<u32>,
    pub max_vehicles: Option<u32>,
}

impl Limits {
    pub fn of(scenario: &Scenario) -> Self {
        let routes = scenario.spec.routes.iter().map(|route| RouteLimits {
            headway_ticks: route.grid_headways(&scenario.spec.parameters).collect(),
            pinned_offset: None,
            max_vehicles: route.max_vehicles,
        });
        Self { fleet: scenario.spec.max_vehicles, routes: routes.collect() }
    }
}
