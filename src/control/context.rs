//! The network, settings and time that a corridor's plans are made under.

use std::collections::BTreeMap;

use super::efficiency::{InForce, PricingContext};
use crate::base::ids::RouteId;
use crate::base::time::Time;
use crate::engine::settings::{Corridor, Settings};
use crate::network::Network;
use crate::network::schedule::Schedule;

/// A context is one corridor at one moment.
#[derive(Clone, Copy)]
pub struct CorridorContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    pub schedule: &'a Schedule,
    pub now: Time,
}

impl<'a> CorridorContext<'a> {
    pub fn pricing(&self, in_force: &'a BTreeMap<RouteId, InForce>) -> PricingContext<'a> {
        PricingContext { network: self.network, settings: self.settings, corridor: self.corridor, in_force }
    }
}
