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

/// A pin holds a route at a headway, and perhaps at an offset.
#[derive(Clone, Debug)]
struct Pin {
    route: String,
    headway_minutes: f64,
    offset_minutes: Option<f64>,
}

impl Pin {
    /// Narrows the route's limits to this pin, or says what is wrong with it.
    fn apply(&self, scenario: &Scenario, limits: &mut Limits) -> Result<(), String> {
        let index = scenario.route_index(&self.route).ok_or("there is no such route")?;
        let headway = self.headway_minutes;
        let low = scenario.spec.routes[index].min_headway;
        let high = scenario.spec.routes[index].max_headway;
        if !(denoise(low)..=denoise(high)).contains(&denoise(headway)) {
            return Err(format!("the headway is {headway}, but the route's bounds are {low} to {high}"));
        }
        let step = scenario.spec.parameters.slack_step;
        let ticks = |name: &str, minutes: f64| {
            whole_steps(minutes, step).ok_or_else(|| {
                format!("the {name} is {minutes}, but must be 0 or more, in steps of {step} minutes")
            })
        };
        let headway_ticks = ticks("headway", headway)?;
        let offset_ticks = self.offset_minutes.map(|minutes| ticks("offset", minutes)).transpose()?;
        limits.routes[index].headway_ticks = vec![headway_ticks];
        limits.routes[index].pinned_offset = offset_ticks.map(|offset| offset % headway_ticks);
        Ok(())
    }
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
        for pin in &self.pins {
            pin.apply(scenario, &mut limits).map_err(|problem| {
                InvalidInput::new(format_args!("pin of route {:?}", pin.route), problem)
            })?;
        }
        Ok(limits)
    }

    /// The limits on the lowest cost.
    pub(super) fn lowest_cost_limits(&self, scenario: &Scenario) -> Limits {
        let limits = Limits::of(scenario);
        Limits { fleet: limits.fleet.map(|fleet| fleet.max(self.fleet.unwrap_or(0))), ..limits }
    }
}

/// Limits are the scenario's bounds and the constraints together, on the search's grid.
#[derive(Clone, Debug)]
pub(super) struct Limits {
    pub fleet: Option<u32>,
    pub routes: Vec<RouteLimits>,
}

#[derive(Clone, Debug)]
pub(super) struct RouteLimits {
    /// The headways allowed, in rising order.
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
