//! Holds along the route, where each second is weighed: riders ahead gain by even gaps, and those aboard lose.

use std::collections::BTreeMap;

use super::advice::{Hold, NOTICE_SECS, Reason};
use super::direction::{RouteDirection, RunningBus};
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::estimate::rides::WALKING_MPS;
use crate::engine::settings::Settings;
use crate::model::normal_tail;
use crate::network::{MarkKind, Network, PatternIdx};

/// Stays are priced at multiples of this.
const STEP_SECS: f64 = 5.0;
/// Connections are the reason for a hold if they move it by more than this.
const CONNECTION_SHIFT_SECS: f64 = 2.0 * STEP_SECS;
/// Those aboard are the reason if the bus leaves more than this before the middle of its gap.
const SHORT_OF_MIDDLE_SECS: f64 = 3.0 * STEP_SECS;
/// An uneven gap grows as it goes, since the later bus loads more, and it lengthens dwells as well as waits.
const UNEVENNESS_WEIGHT: f64 = 2.0;
/// Covers the delay of the advice and the error in the time of arrival.
const WINDOW_MARGIN_SECS: f64 = 15.0;
/// A bus's time at a stop is known to this, plus a share of how far off it is.
const UNCERTAINTY_SECS: f64 = 10.0;
const UNCERTAINTY_SHARE: f64 = 0.15;

/// A connection is the riders who change from one direction's call to another's.
pub struct Connection {
    from: (PatternIdx, usize),
    to: (PatternIdx, usize),
    walk_secs: f64,
    riders_per_sec: f64,
}

/// Each connection, under both of its directions.
pub type Connections = BTreeMap<PatternIdx, Vec<Connection>>;

pub fn connections(network: &Network, demand: Option<&Measurement>) -> Connections {
    let mut connections = Connections::new();
    let Some(demand) = demand else { return connections };
    let end = |(route, call): (usize, usize)| {
        let call = &demand.routes[route].calls[call];
        (call.pattern, call.call)
    };
    let point = |(pattern, call): (PatternIdx, usize)| network[pattern].calls[call].point;
    for transfer in &demand.transfers {
        let Some(from) = transfer.from.map(end) else { continue };
        let to = end(transfer.to);
        let walk_secs = point(from).distance_m(point(to)) / WALKING_MPS;
        for direction in [from.0, to.0] {
            let riders_per_sec = transfer.flow / MINUTE_SECS;
            connections.entry(direction).or_default().push(Connection {
                from,
                to,
                walk_secs,
                riders_per_sec,
            });
        }
    }
    connections
}

/// A hold context is everything that a hold at a control stop is weighed against.
pub struct HoldContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub directions: &'a BTreeMap<PatternIdx, RouteDirection<'a>>,
    pub now: Time,
}

/// A candidate is a bus at a control stop, between the starts of the buses ahead and behind.
struct HoldCandidate<'a> {
    direction: &'a RouteDirection<'a>,
    bus: &'a RunningBus,
    ahead: Time,
    behind: Time,
    connections: &'a [Connection],
}

impl HoldContext<'_> {
    pub fn advise(&self, direction: &RouteDirection, connections: &Connections) -> Vec<Hold> {
        if !direction.is_advised {
            return Vec::new();
        }
        let connections = connections.get(&direction.index).map_or(&[][..], Vec::as_slice);
        let mut starts: Vec<_> = direction.starts_before(usize::MAX).collect();
        let mut holds = Vec::new();
        for (index, bus) in direction.running.iter().enumerate().skip(1) {
            let stop = &self.network[direction.pattern.calls[bus.call].stop];
            let is_controlled = (1..direction.pattern.last_call()).contains(&bus.call)
                && self.settings.holding.control_stops.contains(&*stop.id)
                && bus.start.secs_since(self.now) + direction.calls[bus.call].arrive_secs <= NOTICE_SECS;
            if is_controlled && let Some(&behind) = starts.get(index + 1) {
                let hold = self.decide(&HoldCandidate {
                    direction,
                    bus,
                    ahead: starts[index - 1],
                    behind,
                    connections,
                });
                // The bus behind is spaced from where this one will be.
                starts[index] = bus.start.plus_secs(hold.hold_secs);
                holds.push(hold);
            }
        }
        holds
    }

    fn decide(&self, candidate: &HoldCandidate) -> Hold {
        let HoldCandidate { direction, bus, ahead, behind, .. } = *candidate;
        let call = direction.calls[bus.call];
        let arrival = bus.at_stop_since.unwrap_or(bus.start.plus_secs(call.arrive_secs));
        let (longest_secs, limit) = self.longest_stay_secs(direction, bus.call);
        let stays = (0..=(longest_secs / STEP_SECS) as u32).map(|step| STEP_SECS * f64::from(step));
        let starts = stays.map(|secs| arrival.plus_secs(secs - call.leave_secs));
        let cheapest = |cost: &dyn Fn(Time) -> f64| {
            let priced = starts.clone().map(|start| (cost(start), start));
            priced.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(bus.start, |(_, start)| start)
        };
        let alone = cheapest(&|start| self.spacing_cost(candidate, start));
        let best =
            cheapest(&|start| self.spacing_cost(candidate, start) + self.connection_cost(candidate, start));
        let middle = ahead.plus_secs(behind.secs_since(ahead) / 2.0);
        let start = best.max(bus.start);
        let reason = if start.secs_since(alone.max(bus.start)).abs() > CONNECTION_SHIFT_SECS {
            Reason::Connection
        } else if Some(best) == starts.clone().next_back() {
            limit
        } else if middle.secs_since(start) > SHORT_OF_MIDDLE_SECS {
            Reason::RidersAboard
        } else {
            Reason::Spacing
        };
        Hold {
            vehicle: bus.vehicle.clone(),
            pattern: direction.index,
            call: bus.call,
            is_at_stop: bus.at_stop_since.is_some(),
            depart: best.plus_secs(call.leave_secs).whole_secs(),
            hold_secs: start.secs_since(bus.start),
            gap_ahead_secs: start.secs_since(ahead),
            gap_behind_secs: Some(behind.secs_since(start)),
            reason,
        }
    }

    /// From arrival to departure. Priority is booked on arrival, and lapses a window after the scheduled dwell.
    fn longest_stay_secs(&self, direction: &RouteDirection, call: usize) -> (f64, Reason) {
        let capped_secs = direction.calls[call].leave_secs - direction.calls[call].arrive_secs
            + self.settings.holding.max_hold_secs;
        let scheduled_secs = direction.trip.dwell_secs(call, self.settings.tracking.default_dwell_secs);
        let windows = direction.pattern.marks_after(call).iter().filter_map(|mark| match mark.kind {
            MarkKind::Signal { signal, has_priority: true } => Some(self.network[signal].window_secs),
            _ => None,
        });
        let booked_secs = scheduled_secs + windows.fold(f64::INFINITY, f64::min) - WINDOW_MARGIN_SECS;
        if booked_secs < capped_secs {
            (booked_secs, Reason::PriorityWindow)
        } else {
            (capped_secs, Reason::Cap)
        }
    }

    /// The waits of all who board this bus and the next from here on, and the delay to those aboard.
    fn spacing_cost(&self, candidate: &HoldCandidate, start: Time) -> f64 {
        let costs = &self.settings.costs;
        let calls = &candidate.direction.calls[candidate.bus.call..];
        let boarding: f64 = calls.iter().map(|call| call.boarding).sum();
        let waiting = boarding
            * (start.secs_since(candidate.ahead).powi(2) + candidate.behind.secs_since(start).powi(2))
            / 2.0;
        let aboard = calls[0].through * candidate.bus.start.secs_since(candidate.ahead);
        UNEVENNESS_WEIGHT * costs.wait_value * waiting
            + costs.in_vehicle_value * aboard * start.secs_since(candidate.bus.start)
    }

    /// The headway lost by riders who just miss this bus here, or who ride it and just miss their next.
    fn connection_cost(&self, candidate: &HoldCandidate, start: Time) -> f64 {
        let HoldCandidate { direction, bus, .. } = *candidate;
        let misses = |there: Time, leaves: Time| {
            let uncertainty_secs =
                UNCERTAINTY_SECS + UNCERTAINTY_SHARE * there.max(leaves).secs_since(self.now).max(0.0);
            normal_tail(leaves.secs_since(there) / uncertainty_secs)
        };
        let lost_secs = |&Connection { from, to, walk_secs, riders_per_sec }: &Connection| {
            let feeder = self.directions.get(&from.0)?;
            let receiver = self.directions.get(&to.0)?;
            let there = |start: Time| start.plus_secs(feeder.calls[from.1].arrive_secs + walk_secs);
            let leaves = |start: Time| start.plus_secs(receiver.calls[to.1].leave_secs);
            let missed: f64 = if to == (direction.index, bus.call) {
                feeder.starts_before(from.1).map(|other| misses(there(other), leaves(start))).sum()
            } else if from.0 == direction.index && from.1 > bus.call {
                receiver.starts_before(to.1).map(|other| misses(there(start), leaves(other))).sum()
            } else {
                0.0
            };
            Some(missed * riders_per_sec * feeder.headway_secs * receiver.headway_secs)
        };
        self.settings.costs.wait_value * candidate.connections.iter().filter_map(lost_secs).sum::<f64>()
    }
}
