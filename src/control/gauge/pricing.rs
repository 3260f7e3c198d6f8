//! What a corridor's measurements are priced against.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::engine::estimate::measurement::{RouteMeasure, Timekeeping};
use crate::engine::settings::{Corridor, Settings};
use crate::network::Network;

/// A pricing context is the corridor, prices and plans that a measurement is priced against.
#[derive(Clone, Copy)]
pub struct PricingContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    /// The routes that run to an adopted plan; the rest run to the timetable.
    pub in_force: &'a BTreeMap<RouteId, InForce>,
}

impl<'a> PricingContext<'a> {
    /// A corridor with no adopted plan.
    pub fn of_timetable(network: &'a Network, settings: &'a Settings, corridor: usize) -> Self {
        static NONE: BTreeMap<RouteId, InForce> = BTreeMap::new();
        Self { network, settings, corridor: &settings.corridors[corridor], in_force: &NONE }
    }

    /// Present if a route's riders go by its printed times. An adopted plan has replaced those.
    pub fn timekeeping(&self, route: &RouteMeasure) -> Option<Timekeeping> {
        if self.in_force.contains_key(&self.network[route.route].id) { None } else { route.timekeeping }
    }
}

/// This is the headway and the buses that a route is meant to run with.
#[derive(Clone, Copy, Debug)]
pub struct InForce {
    pub headway_minutes: f64,
    pub buses: f64,
}
