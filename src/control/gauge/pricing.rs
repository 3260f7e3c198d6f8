//! What a corridor's measurements are priced against.

use std::collections::BTreeMap;

use crate::engine::settings::{Corridor, Settings};
use crate::network::{Network, RouteIdx};
use crate::service::RouteServicePlan;

/// A pricing context is the corridor, prices and plans that a measurement is priced against.
pub struct PricingContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    /// The routes that run to an adopted plan; the rest run to the timetable.
    pub plans: BTreeMap<RouteIdx, &'a RouteServicePlan>,
    /// How many of the timetable's buses those plans have released.
    pub released_buses: BTreeMap<RouteIdx, u32>,
}

impl<'a> PricingContext<'a> {
    /// A corridor with no adopted plan.
    pub fn of_timetable(network: &'a Network, settings: &'a Settings, corridor: usize) -> Self {
        let corridor = &settings.corridors[corridor];
        Self { network, settings, corridor, plans: BTreeMap::new(), released_buses: BTreeMap::new() }
    }

    #[must_use]
    pub fn without_plans(&self) -> Self {
        Self { plans: BTreeMap::new(), released_buses: BTreeMap::new(), ..*self }
    }
}
