//! The rule for every terminal and control stop of a corridor.

use rustc_hash::FxHashMap;

use super::advice::{Decision, Reason};
use super::compliance::{Compliance, Following};
use super::control_stop::StopRule;
use super::terminal::TerminalRule;
use crate::base::ids::Key;
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::{PatternState, ServiceState};
use crate::engine::settings::Costs;
use crate::forecast::Road;
use crate::forecast::dispatch::{DispatchPolicy, ReadyBus};
use crate::forecast::transfers::Connection;
use crate::model::Load;
use crate::network::{Pattern, PatternIdx};

/// A dispatcher is given this long after a plan starts to spare a bus unaided.
const SPARING_SECS: f64 = 5.0 * MINUTE_SECS;
/// Covers the delay of the advice and the error in the time of arrival.
const WINDOW_MARGIN_SECS: f64 = 15.0;

/// A holding rule says when buses should leave. As a dispatch policy, it is followed by only the share of drivers that
/// has been seen to follow it.
pub struct HoldingRule {
    lines: FxHashMap<PatternIdx, LineRule>,
    costs: Costs,
    max_hold_secs: f64,
}

/// This is the rule for one pattern.
struct LineRule {
    following: Following,
    terminal: Option<TerminalRule>,
    /// For each call.
    stops: Vec<Option<StopRule>>,
}

impl HoldingRule {
    /// Without `demand`, riders are taken to be spread evenly, and connections are left out.
    pub fn new(
        context: &CorridorContext,
        state: &ServiceState,
        demand: Option<&Measurement>,
        compliance: &Compliance,
    ) -> Self {
        let builder = RuleBuilder::new(context, demand);
        let mut lines = FxHashMap::default();
        for (&index, pattern) in &state.patterns {
            let following = compliance.following(&context.network[context.network[index].route].id);
            lines.extend(builder.line(index, pattern, following).map(|line| (index, line)));
        }
        Self {
            lines,
            costs: context.settings.costs.clone(),
            max_hold_secs: context.settings.holding.max_hold_secs,
        }
    }

    pub(super) fn decide(&self, bus: &ReadyBus, road: &Road) -> Option<Decision> {
        self.lines.get(&bus.pattern)?.decide(bus, road, &self.costs)
    }

    /// A decision allows for the usual dwell. This keeps its hold within the cap if the bus was ready sooner.
    pub(super) fn capped(&self, bus: &ReadyBus, first_ready_secs: f64, decision: Decision) -> Decision {
        let latest_secs = first_ready_secs + self.max_hold_secs;
        if bus.call > 0 && decision.advised_secs > latest_secs {
            Decision { advised_secs: latest_secs, reason: Reason::Cap, ..decision }
        } else {
            decision
        }
    }

    /// When a driver who is given a time will leave.
    pub(super) fn leaving_secs(&self, bus: &ReadyBus, advised_secs: f64) -> f64 {
        let line = if bus.call == 0 { self.lines.get(&bus.pattern) } else { None };
        // A driver's lag varies about as much as it is long.
        let lag_secs = line.map_or(0.0, |line| line.following.lag_secs * (1.0 + bus.luck).max(0.0));
        (advised_secs + lag_secs).max(bus.ready_secs)
    }
}

impl DispatchPolicy for HoldingRule {
    fn departure_secs(&mut self, bus: &ReadyBus, road: &Road) -> f64 {
        let follows = |line: &&LineRule| bus.driver < line.following.share(bus.call == 0);
        match self
            .lines
            .get(&bus.pattern)
            .filter(follows)
            .and_then(|line| line.decide(bus, road, &self.costs))
        {
            Some(decision) => self.leaving_secs(bus, decision.advised_secs),
            None => bus.unadvised_secs,
        }
    }
}

impl LineRule {
    fn decide(&self, bus: &ReadyBus, road: &Road, costs: &Costs) -> Option<Decision> {
        match &self.terminal {
            Some(terminal) if bus.call == 0 => terminal.decide(bus, road),
            _ => self.stops[bus.call].as_ref()?.decide(bus, road, costs),
        }
    }
}

/// A builder holds what the rules of a corridor's patterns share.
struct RuleBuilder<'a> {
    context: &'a CorridorContext<'a>,
    /// Boardings and alightings a second, by call.
    flows: FxHashMap<Key, (f64, f64)>,
    /// By the call that riders change to.
    connections: FxHashMap<Key, Vec<Connection>>,
}

impl<'a> RuleBuilder<'a> {
    fn new(context: &'a CorridorContext<'a>, demand: Option<&Measurement>) -> Self {
        let network = context.network;
        let mut flows = FxHashMap::default();
        let mut connections = FxHashMap::<_, Vec<_>>::default();
        if let Some(demand) = demand {
            for call in demand.routes.iter().flat_map(|route| &route.calls) {
                let key = network[call.pattern].calls[call.call].key;
                flows.insert(key, (call.boardings / MINUTE_SECS, call.alightings / MINUTE_SECS));
            }
            for connection in Connection::all(network, demand) {
                let (pattern, call) = connection.to;
                connections.entry(network[pattern].calls[call].key).or_default().push(connection);
            }
        }
        Self { context, flows, connections }
    }

    /// `None` if the route has no regular service.
    fn line(&self, index: PatternIdx, state: &PatternState, following: Following) -> Option<LineRule> {
        let CorridorContext { network, settings, service, .. } = *self.context;
        let pattern = &network[index];
        let headway_secs = self.context.headway_secs(index)?;
        let evens_gaps = self.context.evens_gaps(pattern.route);
        let mut mains = service.timetable.route(pattern.route).legs.iter().map(|leg| &network[leg.pattern]);
        let starts_at_terminal = mains.any(|main| main.calls[0].key == pattern.calls[0].key);
        let service_plan = self.context.plan(pattern.route);
        let is_move_overdue =
            self.context.plan_start.is_some_and(|start| self.context.now.secs_since(start) > SPARING_SECS);
        let terminal = (evens_gaps && starts_at_terminal).then_some(TerminalRule {
            // On a timetable that is run by blocks, these holds pass delay from trip to trip, and cost riders more than they
            // save. So they wait for a plan, or for a sign that the agency manages its routes by their gaps.
            holds_for_gaps: service_plan.is_some() || !settings.holding.control_stops.is_empty(),
            headway_secs,
            lag_secs: following.lag_secs,
            may_leave_early: self.context.runs_by_gaps(pattern.route) && is_move_overdue,
            turnaround_secs: settings.turnaround_secs(),
            max_hold_secs: settings.holding.max_terminal_hold_secs,
        });

        let known_flows = self.pattern_flows(pattern);
        let has_demand = known_flows.is_some();
        let flows = known_flows.unwrap_or_else(|| even_flows(pattern));
        let mut boarding_per_sec: f64 = flows.iter().map(|&(boarding, _)| boarding).sum();
        let mut load_per_sec = Load::default();
        let mut stops = Vec::with_capacity(flows.len());
        for (call, &(boarding, alighting)) in flows.iter().enumerate() {
            load_per_sec = load_per_sec.next(alighting, boarding);
            let is_control_stop =
                settings.holding.control_stops.contains(&*network[pattern.calls[call].stop].id);
            let can_hold =
                if call == 0 { !evens_gaps } else { is_control_stop && call < pattern.last_call() };
            stops.push(can_hold.then(|| StopRule {
                evens_gaps,
                headway_secs,
                boarding_per_sec,
                through_per_sec: load_per_sec.through,
                has_demand,
                longest_stay: self.longest_stay(pattern, call, state.calls[call].now.dwell_secs),
                connections: self.connections_to(pattern.calls[call].key),
            }));
            boarding_per_sec -= boarding;
        }
        Some(LineRule { following, terminal, stops })
    }

    /// `None` if the pattern's demand is not known.
    fn pattern_flows(&self, pattern: &Pattern) -> Option<Vec<(f64, f64)>> {
        let flows: Vec<_> =
            pattern.calls.iter().map(|call| self.flows.get(&call.key).copied().unwrap_or_default()).collect();
        flows.iter().any(|&(boarding, _)| boarding > 0.0).then_some(flows)
    }

    fn connections_to(&self, call: Key) -> Vec<(Connection, f64)> {
        let with_riders = |connection: &Connection| {
            Some((*connection, connection.riders_per_sec * self.context.headway_secs(connection.from.0)?))
        };
        self.connections.get(&call).into_iter().flatten().filter_map(with_riders).collect()
    }

    /// Priority is booked on arrival, and lapses a window after the scheduled dwell.
    fn longest_stay(&self, pattern: &Pattern, call: usize, usual_dwell_secs: f64) -> (f64, Reason) {
        let CorridorContext { network, settings, .. } = *self.context;
        if call == 0 {
            return (settings.holding.max_terminal_hold_secs, Reason::Cap);
        }
        let capped_secs = usual_dwell_secs + settings.holding.max_hold_secs;
        let scheduled_secs =
            network.typical_trip(pattern).dwell_secs(call, settings.tracking.default_dwell_secs);
        let windows = pattern.priority_signals_after(call).map(|signal| network[signal].window_secs);
        let booked_secs = scheduled_secs + windows.fold(f64::INFINITY, f64::min) - WINDOW_MARGIN_SECS;
        if booked_secs < capped_secs {
            (booked_secs, Reason::PriorityWindow)
        } else {
            (capped_secs, Reason::Cap)
        }
    }
}

/// The flows if every pair of stops is equally likely. Only their ratios mean anything.
fn even_flows(pattern: &Pattern) -> Vec<(f64, f64)> {
    (0..pattern.calls.len()).map(|call| ((pattern.last_call() - call) as f64, call as f64)).collect()
}
