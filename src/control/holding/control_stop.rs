//! Holds along the route, where each second is weighed: riders ahead gain by even gaps, and those aboard lose.
//!
//! A bus leaves midway between its neighbours, less for its load (Cats, Larijani, Koutsopoulos and Burghout, 2011).

use super::advice::{Decision, Reason};
use crate::engine::settings::Costs;
use crate::forecast::Road;
use crate::forecast::dispatch::ReadyBus;
use crate::forecast::transfers::Connection;

/// An uneven gap grows as it goes, since the later bus loads more, and it lengthens dwells as well as waits.
const UNEVENNESS_WEIGHT: f64 = 1.5;
/// Those aboard are the reason if the bus leaves more than this before the middle of its gap.
const SHORT_OF_MIDDLE_SECS: f64 = 15.0;
/// A bus that waits for a connection stays this long after its riders are due.
const CONNECTION_MARGIN_SECS: f64 = 20.0;

/// This is what decides departures from one stop.
pub(super) struct StopRule {
    /// False on a route whose riders go by printed times. Its buses are held only for connections.
    pub evens_gaps: bool,
    pub headway_secs: f64,
    /// Riders a second who board here or further on.
    pub boarding_per_sec: f64,
    /// Riders a second who stay aboard.
    pub through_per_sec: f64,
    /// False while those two rates are known only as a ratio, and so cannot be set against a bus's reported load.
    pub has_demand: bool,
    /// From arrival to departure, and what sets that limit.
    pub longest_stay: (f64, Reason),
    /// The connections to this call, each with the riders that one feeder bus brings.
    pub connections: Vec<(Connection, f64)>,
}

impl StopRule {
    pub fn decide(&self, bus: &ReadyBus, road: &Road, costs: &Costs) -> Option<Decision> {
        let follower_secs = bus.followers_secs(road).first().copied();
        let (longest_secs, limit) = self.longest_stay;
        let start_secs = if bus.call == 0 { bus.planned_secs? } else { bus.arrival_secs };
        let latest_secs = start_secs + longest_secs;
        let neighbours = if self.evens_gaps { bus.leader_left_secs.zip(follower_secs) } else { None };

        let spaced = neighbours.map(|(leader_secs, follower_secs)| {
            let middle_secs = leader_secs.midpoint(follower_secs);
            let short_secs = self.aboard_cost_per_sec(bus, costs) / (2.0 * self.gap_weight(costs));
            if middle_secs - short_secs > latest_secs {
                (latest_secs, limit)
            } else if short_secs > SHORT_OF_MIDDLE_SECS && middle_secs > bus.ready_secs {
                (middle_secs - short_secs, Reason::RidersAboard)
            } else {
                (middle_secs - short_secs, Reason::Spacing)
            }
        });
        // A bus that keeps to a plan's times keeps its slack too.
        let slack_secs = if bus.runs_by_gaps { None } else { bus.planned_secs };
        let base = match (spaced, slack_secs) {
            (Some((secs, _)), Some(slack_secs)) if slack_secs > secs => Some((slack_secs, Reason::Plan)),
            _ => spaced,
        };
        let leaving_secs = base.map_or(bus.unadvised_secs, |(secs, _)| secs.max(bus.ready_secs));
        let hold_cost = |secs: f64| {
            let waiting = match neighbours {
                Some((leader, follower)) => {
                    self.gap_weight(costs) * ((secs - leader).powi(2) + (follower - secs).powi(2)) / 2.0
                }
                None => costs.wait_value * self.boarding_per_sec * self.headway_secs * secs,
            };
            waiting + self.aboard_cost_per_sec(bus, costs) * secs
        };
        let connected = self.connection_secs(road, leaving_secs..=latest_secs, hold_cost, costs);
        let (advised_secs, reason) = connected.map(|secs| (secs, Reason::Connection)).or(base)?;
        Some(Decision { advised_secs: advised_secs.max(start_secs), follower_secs, reason })
    }

    /// The price of waiting is this times half the square of a gap.
    fn gap_weight(&self, costs: &Costs) -> f64 {
        (UNEVENNESS_WEIGHT * costs.wait_value * self.boarding_per_sec).max(f64::MIN_POSITIVE)
    }

    fn aboard_cost_per_sec(&self, bus: &ReadyBus, costs: &Costs) -> f64 {
        if self.has_demand
            && let Some(riders) = bus.reported_riders
        {
            return costs.in_vehicle_value * riders;
        }
        let gap_secs =
            bus.leader_left_secs.map_or(self.headway_secs, |secs| (bus.ready_secs - secs).max(0.0));
        costs.in_vehicle_value * self.through_per_sec * gap_secs
    }

    /// The departure within `span` that gains most by waiting for a feeder's riders, if any gains. Each of them is
    /// spared a headway.
    fn connection_secs(
        &self,
        road: &Road,
        span: std::ops::RangeInclusive<f64>,
        hold_cost: impl Fn(f64) -> f64,
        costs: &Costs,
    ) -> Option<f64> {
        let mut arrivals = Vec::new();
        for &(connection, riders) in &self.connections {
            for arrival_secs in road.arrivals_secs(connection.from.0, connection.from.1) {
                let caught_secs = arrival_secs + connection.walk_secs + CONNECTION_MARGIN_SECS;
                if span.contains(&caught_secs) {
                    arrivals.push((caught_secs, riders));
                }
            }
        }
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut best = None;
        let mut best_gain = 0.0;
        let mut spared = 0.0;
        for (secs, riders) in arrivals {
            spared += costs.wait_value * riders * (self.headway_secs - (secs - span.start()));
            let gain = spared - (hold_cost(secs) - hold_cost(*span.start()));
            if gain > best_gain {
                best = Some(secs);
                best_gain = gain;
            }
        }
        best
    }
}
