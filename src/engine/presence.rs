//! A route's buses, counted by their statuses.

use super::estimate::measurement::Regularity;
use super::status::{BusStatus, Condition, SILENT_LOST_SECS};
use crate::base::time::Time;
use crate::network::Network;
use crate::network::schedule::Service;

/// Presence is how many buses a route has at one minute.
#[derive(Clone, Default)]
pub struct Presence {
    /// Those that are in service and not lost, and the part of them that are on a trip.
    pub buses: u32,
    pub on_trips: u32,
    /// For each bus that is lost, how long it has been in trouble.
    pub lost_secs: Vec<f64>,
    /// Those that are reporting, lost or not. A bus that is seen to be lost says nothing against the feed.
    pub in_view: u32,
}

impl Presence {
    /// One for each of the network's routes.
    pub fn by_route(network: &Network, buses: &[BusStatus], now: Time) -> Vec<Self> {
        let mut by_route = vec![Self::default(); network.routes.len()];
        for bus in buses.iter().filter(|bus| bus.condition != Condition::OutOfService) {
            let Some(route) = bus.route else { continue };
            let presence = &mut by_route[route.get()];
            presence.in_view += u32::from(!bus.is_unheard || now.secs_since(bus.heard) < SILENT_LOST_SECS);
            if bus.is_lost {
                presence.lost_secs.push(now.secs_since(bus.since));
            } else {
                presence.buses += 1;
                presence.on_trips += u32::from(bus.location.is_on_trip());
            }
        }
        by_route
    }

    /// The measured gaps, or those that the lost buses are about to leave if they are worse.
    ///
    /// At best the lost buses are spread evenly, so that each gap has a whole number of them, or one more.
    pub fn with_coming_gaps(&self, measured: Regularity, service: &Service) -> Regularity {
        // A bus may yet go on, so it leaves a whole gap only once it has lost a headway. One that was replaced leaves none.
        let lost: f64 = self.lost_secs.iter().map(|secs| (secs / service.headway_secs).min(1.0)).sum();
        let lost = lost.min(service.buses.saturating_sub(self.buses).into());
        if lost == 0.0 {
            return measured;
        }
        let lost_per_gap = lost / f64::from(self.buses.max(1));
        let longer_share = lost_per_gap.fract();
        Regularity {
            mean_secs: measured.mean_secs.max(service.headway_secs * (1.0 + lost_per_gap)),
            sd_secs: measured
                .sd_secs
                .max(service.headway_secs * (longer_share * (1.0 - longer_share)).sqrt()),
        }
    }
}
