//! Holds along the route, where each second is weighed: riders ahead gain by even gaps, and those aboard lose.

use std::collections::BTreeMap;

use super::lane::{Lane, Runner};
use super::{Hold, NOTICE_SECS, Reason};
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::estimate::rides::WALKING_MPS;
use crate::engine::settings::Settings;
use crate::model::normal_tail;
use crate::network::{MarkKind, Network, PatternIdx};

const STEP_SECS: f64 = 5.0;
/// An uneven gap grows as it goes, since the later bus loads more, and it lengthens dwells as well as waits.
const UNEVENNESS_WEIGHT: f64 = 2.0;
/// Covers the delay of the advice and the error in the time of arrival.
const WINDOW_MARGIN_SECS: f64 = 15.0;
/// A bus's time at a stop is known to this, plus a share of how far off it is.
const DOUBT_SECS: f64 = 10.0;
const DOUBT_SHARE: f64 = 0.15;

/// Riders who change from one lane's call to another's.
pub struct Connection {
    from: (PatternIdx, usize),
    to: (PatternIdx, usize),
    walk_secs: f64,
    riders_per_sec: f64,
}

/// Each connection, under both of its lanes.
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
        let (Some(from), to) = (transfer.from.map(end), end(transfer.to)) else { continue };
        let walk_secs = point(from).distance_m(point(to)) / WALKING_MPS;
        for lane in [from.0, to.0] {
            let riders_per_sec = transfer.flow / MINUTE_SECS;
            connections.entry(lane).or_default().push(Connection { from, to, walk_secs, riders_per_sec });
        }
    }
    connections
}

pub struct HoldContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub lanes: &'a BTreeMap<PatternIdx, Lane<'a>>,
    pub now: Time,
}

/// A bus at a control stop, between the starts of the buses ahead and behind.
struct Choice<'a> {
    lane: &'a Lane<'a>,
    runner: &'a Runner,
    ahead: Time,
    behind: Time,
    connections: &'a [Connection],
}

impl HoldContext<'_> {
    pub fn advise(&self, lane: &Lane, connections: &Connections) -> Vec<Hold> {
        let connections = connections.get(&lane.index).map_or(&[][..], Vec::as_slice);
        let mut starts: Vec<_> = lane.starts_before(usize::MAX).collect();
        let mut holds = Vec::new();
        for (index, runner) in lane.running.iter().enumerate().skip(1).filter(|_| lane.is_advised) {
            let stop = &self.network[lane.pattern.calls[runner.call].stop];
            let is_controlled = (1..lane.pattern.last_call()).contains(&runner.call)
                && self.settings.holding.control_stops.contains(&*stop.id)
                && runner.start.secs_since(self.now) + lane.calls[runner.call].arrive_secs <= NOTICE_SECS;
            if let Some(&behind) = starts.get(index + 1).filter(|_| is_controlled) {
                let hold =
                    self.decide(&Choice { lane, runner, ahead: starts[index - 1], behind, connections });
                // The bus behind is spaced from where this one will be.
                starts[index] = runner.start.plus_secs(hold.hold_secs);
                holds.push(hold);
            }
        }
        holds
    }

    fn decide(&self, choice: &Choice) -> Hold {
        let Choice { lane, runner, ahead, behind, .. } = *choice;
        let call = lane.calls[runner.call];
        let arrival = runner.at_stop_since.unwrap_or(runner.start.plus_secs(call.arrive_secs));
        let (longest_secs, limit) = self.longest_stay_secs(lane, runner.call);
        let stays = (0..=(longest_secs / STEP_SECS) as u32).map(|step| STEP_SECS * f64::from(step));
        let starts = stays.map(|secs| arrival.plus_secs(secs - call.leave_secs));
        let cheapest = |cost: &dyn Fn(Time) -> f64| {
            let priced = starts.clone().map(|start| (cost(start), start));
            priced.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(runner.start, |(_, start)| start)
        };
        let alone = cheapest(&|start| self.spacing_cost(choice, start));
        let best = cheapest(&|start| self.spacing_cost(choice, start) + self.connection_cost(choice, start));
        let middle = ahead.plus_secs(behind.secs_since(ahead) / 2.0);
        let start = best.max(runner.start);
        let reason = match start {
            _ if start.secs_since(alone.max(runner.start)).abs() > 2.0 * STEP_SECS => Reason::Connection,
            _ if Some(best) == starts.clone().next_back() => limit,
            _ if middle.secs_since(start) > 3.0 * STEP_SECS => Reason::RidersAboard,
            _ => Reason::Spacing,
        };
        Hold {
            vehicle: runner.vehicle.clone(),
            pattern: lane.index,
            call: runner.call,
            is_at_stop: runner.at_stop_since.is_some(),
            depart: best.plus_secs(call.leave_secs).whole_secs(),
            hold_secs: start.secs_since(runner.start),
            gap_ahead_secs: start.secs_since(ahead),
            gap_behind_secs: Some(behind.secs_since(start)),
            reason,
        }
    }

    /// From arrival to departure. Priority is booked on arrival, and lapses a window after the scheduled dwell.
    fn longest_stay_secs(&self, lane: &Lane, call: usize) -> (f64, Reason) {
        let capped_secs =
            lane.calls[call].leave_secs - lane.calls[call].arrive_secs + self.settings.holding.max_hold_secs;
        let scheduled_secs = lane.trip.dwell_secs(call, self.settings.tracking.default_dwell_secs);
        let windows = lane.pattern.marks_after(call).iter().filter_map(|mark| match mark.kind {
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
    fn spacing_cost(&self, choice: &Choice, start: Time) -> f64 {
        let (costs, calls) = (&self.settings.costs, &choice.lane.calls[choice.runner.call..]);
        let boarding: f64 = calls.iter().map(|call| call.boarding).sum();
        let waiting = boarding
            * (start.secs_since(choice.ahead).powi(2) + choice.behind.secs_since(start).powi(2))
            / 2.0;
        let aboard = calls[0].through * choice.runner.start.secs_since(choice.ahead);
        UNEVENNESS_WEIGHT * costs.wait_value * waiting
            + costs.in_vehicle_value * aboard * start.secs_since(choice.runner.start)
    }

    /// The headway lost by riders who just miss this bus here, or who ride it and just miss their next.
    fn connection_cost(&self, choice: &Choice, start: Time) -> f64 {
        let Choice { lane, runner, .. } = *choice;
        let misses = |there: Time, leaves: Time| {
            let doubt_secs = DOUBT_SECS + DOUBT_SHARE * there.max(leaves).secs_since(self.now).max(0.0);
            normal_tail(leaves.secs_since(there) / doubt_secs)
        };
        let lost_secs = |&Connection { from, to, walk_secs, riders_per_sec }: &Connection| {
            let (feeder, receiver) = (self.lanes.get(&from.0)?, self.lanes.get(&to.0)?);
            let there = |start: Time| start.plus_secs(feeder.calls[from.1].arrive_secs + walk_secs);
            let leaves = |start: Time| start.plus_secs(receiver.calls[to.1].leave_secs);
            let missed: f64 = if to == (lane.index, runner.call) {
                feeder.starts_before(from.1).map(|other| misses(there(other), leaves(start))).sum()
            } else if from.0 == lane.index && from.1 > runner.call {
                receiver.starts_before(to.1).map(|other| misses(there(start), leaves(other))).sum()
            } else {
                0.0
            };
            Some(missed * riders_per_sec * feeder.headway_secs * receiver.headway_secs)
        };
        self.settings.costs.wait_value * choice.connections.iter().filter_map(lost_secs).sum::<f64>()
    }
}
