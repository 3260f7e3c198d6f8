//! The rule for every terminal, control stop and hub of a corridor.

use rustc_hash::FxHashMap;

use super::advice::{Decision, Reason};
use super::compliance::{Compliance, Following};
use super::connection::Connections;
use super::price::Pricer;
use super::riders::CorridorRiders;
use super::stop_rule::{Situation, StopRule};
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::estimate::habits::Ratio;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::{PatternState, ServiceState};
use crate::forecast::Road;
use crate::forecast::dispatch::DispatchPolicy;
use crate::forecast::ready_bus::ReadyBus;
use crate::forecast::transfers::Connection;
use crate::network::schedule::LikelyConnection;
use crate::network::{Pattern, PatternIdx};

/// Covers the delay of the advice and the error in the time of arrival.
const WINDOW_MARGIN_SECS: f64 = 15.0;

/// A holding rule says when buses should leave. As a dispatch policy, it is followed by each bus only as often as that
/// bus has been seen to follow it.
pub struct HoldingRule {
    lines: FxHashMap<PatternIdx, LineRule>,
    pricer: Pricer,
    connections: Connections,
    /// For each of the service state's buses, the holds that it followed over those that were tested.
    records: Vec<Ratio>,
}

/// This is the rule for one pattern.
struct LineRule {
    following: Following,
    /// For each call. It is absent where buses are not held.
    stops: Vec<Option<StopRule>>,
    /// Those at which advice replaces the printed time.
    advised_calls: Vec<usize>,
}

impl HoldingRule {
    /// Without `demand`, riders are taken to be spread evenly, and connections are left out.
    pub fn new(
        context: &CorridorContext,
        state: &ServiceState,
        demand: Option<&Measurement>,
        compliance: &Compliance,
    ) -> Self {
        let network = context.network;
        let flows = demand.map_or_else(Vec::new, |demand| flows(context, demand));
        let pricer = Pricer::new(context, state, &CorridorRiders::new(context, demand, &flows));
        let connections = Connections::new(context, state, &flows);
        let mut lines = FxHashMap::default();
        for (&index, pattern_state) in &state.patterns {
            let pattern = &network[index];
            let following = compliance.following(&network[pattern.route].id);
            let builder = LineBuilder {
                context,
                pattern,
                state: pattern_state,
                connections: &connections,
                why_uneven: why_uneven(context, pattern),
                has_printed_riders: pricer.riders(index).printed_share > 0.0,
            };
            let stops = builder.stops(following.lag_secs);
            let is_advised =
                |call: &usize| stops[*call].as_ref().is_some_and(|stop| !stop.keeps_printed_time);
            let advised_calls = (0..stops.len()).filter(is_advised).collect();
            lines.insert(index, LineRule { following, stops, advised_calls });
        }
        let records = state.buses.iter().map(|bus| compliance.of_bus(&bus.vehicle)).collect();
        Self { lines, pricer, connections, records }
    }

    fn stop(&self, bus: &ReadyBus) -> Option<&StopRule> {
        self.lines.get(&bus.pattern)?.stops[bus.call].as_ref()
    }

    /// The decision as it is taken at `seen_secs`.
    pub(super) fn decide(&self, bus: &ReadyBus, road: &Road, seen_secs: f64) -> Option<Decision> {
        let Self { pricer, connections, .. } = self;
        let stop = self.stop(bus)?;
        let ignores_advice = &|index| self.ignores_advice(bus, index);
        let advised_calls = &self.lines.get(&bus.pattern)?.advised_calls;
        stop.decide(&Situation { bus, road, pricer, connections, ignores_advice, advised_calls, seen_secs })
    }

    /// A decision allows for the usual dwell. This keeps its hold within the cap if the bus was ready sooner.
    pub(super) fn capped(&self, bus: &ReadyBus, first_ready_secs: f64, decision: Decision) -> Decision {
        let Some(stop) = self.stop(bus) else { return decision };
        let latest_secs = first_ready_secs.max(decision.due_secs.unwrap_or(f64::MIN)) + stop.max_hold_secs;
        if bus.call > 0 && decision.advised_secs > latest_secs {
            Decision { advised_secs: latest_secs, reason: Reason::Cap, ..decision }
        } else {
            decision
        }
    }

    /// When a driver who is given a time will leave, if they follow it.
    pub(super) fn leaving_secs(&self, bus: &ReadyBus, advised_secs: f64) -> f64 {
        // A driver's lag varies about as much as it is long.
        let lag_secs = self.stop(bus).map_or(0.0, |stop| stop.lag_secs * (1.0 + bus.luck).max(0.0));
        (advised_secs + lag_secs).max(bus.ready_secs)
    }

    /// Whether the bus at `index` in the service state is more likely to ignore advice than to follow it, at the stop
    /// where `here` is.
    pub(super) fn ignores_advice(&self, here: &ReadyBus, index: usize) -> bool {
        self.chance_of_following(here, index).is_some_and(|chance| chance < 0.5)
    }

    /// It is absent until the route's drivers are known to follow any advice.
    fn chance_of_following(&self, here: &ReadyBus, index: usize) -> Option<f64> {
        let own = self.records.get(index).copied().unwrap_or_default();
        self.lines.get(&here.pattern)?.following.chance(here.call == 0, own)
    }
}

impl DispatchPolicy for HoldingRule {
    fn departure_secs(&mut self, bus: &ReadyBus, road: &Road) -> f64 {
        if self.chance_of_following(bus, bus.index).is_some_and(|chance| bus.driver < chance)
            && let Some(decision) = self.decide(bus, road, bus.unadvised_secs)
        {
            return self.leaving_secs(bus, decision.advised_secs);
        }
        bus.unadvised_secs
    }
}

/// Those that taps show or, with no taps, those that the agency lists.
fn flows(context: &CorridorContext, demand: &Measurement) -> Vec<Connection> {
    let CorridorContext { network, settings, service, .. } = *context;
    if settings.has_taps {
        return Connection::all(network, demand).collect();
    }
    let awaited = service.timetable.awaited_connections(network, &settings.connections);
    if awaited.is_empty() {
        return Vec::new();
    }
    let mut boardings_per_sec = FxHashMap::<PatternIdx, f64>::default();
    for call in demand.routes.iter().flat_map(|route| &route.calls) {
        *boardings_per_sec.entry(call.pattern).or_default() += call.boardings / MINUTE_SECS;
    }
    let flow = |likely: &LikelyConnection| {
        let LikelyConnection { from, to, walk_secs, .. } = *likely;
        let headway_secs = context.headway_secs(from.0)?;
        let riders = likely.riders(boardings_per_sec.get(&from.0)? * headway_secs);
        boardings_per_sec.contains_key(&to.0).then_some(Connection {
            from,
            to,
            walk_secs,
            riders_per_sec: riders / headway_secs,
        })
    };
    awaited.iter().filter_map(flow).collect()
}

/// Why a pattern's buses are not held for their gaps, if they are not.
fn why_uneven(context: &CorridorContext, pattern: &Pattern) -> Option<Reason> {
    if context.evens_gaps(pattern.route) {
        return None;
    }
    let service = context.service.timetable.route(pattern.route).service(context.network, context.now);
    let is_branched = service.is_some_and(|service| service.is_branched);
    Some(if is_branched { Reason::Branches } else { Reason::PrintedTimes })
}

/// A builder makes the rules for one pattern's calls.
struct LineBuilder<'a> {
    context: &'a CorridorContext<'a>,
    pattern: &'a Pattern,
    state: &'a PatternState,
    connections: &'a Connections,
    why_uneven: Option<Reason>,
    has_printed_riders: bool,
}

impl LineBuilder<'_> {
    fn stops(&self, lag_secs: f64) -> Vec<Option<StopRule>> {
        let mut stops = vec![Some(self.terminal(lag_secs))];
        stops.extend((1..self.pattern.last_call()).map(|call| self.along_the_way(call)));
        stops.push(None);
        stops
    }

    fn terminal(&self, lag_secs: f64) -> StopRule {
        let CorridorContext { network, settings, service, .. } = *self.context;
        let call = self.pattern.calls[0].key;
        let mut mains =
            service.timetable.route(self.pattern.route).legs.iter().map(|leg| &network[leg.pattern]);
        // A trip that starts part of the way along has buses passing it, and none queuing behind it.
        let is_on_the_way = !mains.any(|main| main.calls[0].key == call);
        StopRule {
            call,
            why_uneven: self.why_uneven.or(is_on_the_way.then_some(Reason::Branches)),
            keeps_printed_time: true,
            max_hold_secs: settings.holding.max_terminal_hold_secs,
            usual_stay_secs: settings.turnaround_secs(),
            priority_secs: f64::INFINITY,
            lag_secs,
        }
    }

    /// `None` unless the call is at a control stop, or at a timing point to which riders change.
    fn along_the_way(&self, index: usize) -> Option<StopRule> {
        let CorridorContext { network, settings, .. } = *self.context;
        let call = &self.pattern.calls[index];
        let holding = &settings.holding;
        let is_control_stop = holding.control_stops.contains(&*network[call.stop].id);
        let is_hub = call.is_timepoint && self.connections.reach(call.key);
        if !(is_control_stop || is_hub) || self.state.calls[index].is_closed {
            return None;
        }
        let why_uneven = if is_control_stop { self.why_uneven } else { Some(Reason::PrintedTimes) };
        Some(StopRule {
            call: call.key,
            why_uneven,
            keeps_printed_time: call.is_timepoint && (self.has_printed_riders || why_uneven.is_some()),
            max_hold_secs: if is_control_stop { holding.max_hold_secs } else { holding.max_hub_hold_secs },
            usual_stay_secs: self.state.calls[index].now.dwell_secs,
            priority_secs: self.priority_secs(index),
            lag_secs: 0.0,
        })
    }

    /// Priority is booked on arrival, and lapses a window after the scheduled dwell.
    fn priority_secs(&self, call: usize) -> f64 {
        let CorridorContext { network, settings, .. } = *self.context;
        let scheduled_secs =
            network.typical_trip(self.pattern).dwell_secs(call, settings.tracking.default_dwell_secs);
        let windows = self.pattern.priority_signals_after(call).map(|signal| network[signal].window_secs);
        scheduled_secs + windows.fold(f64::INFINITY, f64::min) - WINDOW_MARGIN_SECS
    }
}
