//! What one review of one corridor has to work with.

use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::control::context::CorridorContext;
use crate::control::holding::compliance::Compliance;
use crate::control::planning::fleet::{Census, RouteFleet, call_off_failed_moves};
use crate::control::planning::losses::Losses;
use crate::control::planning::plan_state::PlanState;
use crate::control::planning::scenario::PlanningScenario;
use crate::control::planning::transition::{PLAN_LIFE_SECS, may_take_turns};
use crate::engine::estimate::measurement::{DemandSource, RouteMeasure};
use crate::engine::service_state::ServiceState;
use crate::network::RouteIdx;
use crate::network::schedule::MAX_FREQUENT_HEADWAY_SECS;
use crate::service::{Action, Cover, Dispatching, RouteServicePlan, Terms};

/// A route runs by gaps only if at least this share of its drivers follow holds at terminals.
const MIN_SHARE_FOR_GAPS: f64 = 0.6;

/// A search knows each route by its place in the planning scenario.
pub(super) struct Search<'a> {
    pub context: &'a CorridorContext<'a>,
    pub plan_state: &'a PlanState,
    pub planning: &'a PlanningScenario,
    pub compliance: &'a Compliance,
    pub losses: Losses,
    pub fleets: Vec<RouteFleet>,
    /// False while an earlier move is under way.
    is_settled: bool,
    /// A bus is parked only when an earlier day has shown that it will not soon be wanted.
    pub can_park_buses: bool,
}

impl<'a> Search<'a> {
    pub fn new(
        context: &'a CorridorContext<'a>,
        plan_state: &'a PlanState,
        planning: &'a PlanningScenario,
        compliance: &'a Compliance,
        state: &ServiceState,
    ) -> Self {
        let census = Census::of(state);
        let mut fleets = Vec::new();
        let mut is_settled = true;
        for (measure, &allotted) in planning.forecast.middle_slice().routes.iter().zip(&planning.buses) {
            let fleet = RouteFleet { allotted, ..census.fleet(context, measure.route) };
            is_settled &=
                fleet.joining.is_empty() && !(context.takes_turns(measure.route) && fleet.surplus() > 0);
            fleets.push(fleet);
        }
        let routes = planning.forecast.middle_slice().routes.iter();
        let in_turn = fleets.iter_mut().zip(routes).filter(|(_, measure)| context.takes_turns(measure.route));
        call_off_failed_moves(&mut in_turn.map(|(fleet, _)| fleet).collect::<Vec<_>>());
        Self {
            context,
            plan_state,
            planning,
            compliance,
            losses: Losses::of(context, state),
            fleets,
            is_settled,
            can_park_buses: state.knows_later_hours() && context.settings.planning.release_buses,
        }
    }

    pub fn measure(&self, route: usize) -> &'a RouteMeasure {
        &self.planning.forecast.middle_slice().routes[route]
    }

    /// A route is offered one plan in each `min_plan_life_minutes`, and another whenever it loses or regains a bus.
    pub fn may_offer(&self, route: RouteIdx) -> bool {
        let CorridorContext { network, settings, now, .. } = *self.context;
        let id = &network[route].id;
        let Some(offer) = self.plan_state.offers.get(id) else { return true };
        let buses_out = self.losses.buses_out(id);
        // A new proposal replaces the open one, and must not leave out what that does about a lost bus.
        let is_awaiting_remedy =
            buses_out > 0 && self.plan_state.open_proposal(now).is_some_and(|open| open.changes_route(id));
        now.secs_since(offer.time) >= settings.planning.min_plan_life_minutes * MINUTE_SECS
            || buses_out != offer.buses_out
            || is_awaiting_remedy
    }

    /// Demand that is not measured is no reason to move a bus.
    pub fn can_move_buses(&self, route: usize) -> bool {
        self.is_settled && self.measure(route).demand == DemandSource::Measured
    }

    /// How a new plan would dispatch a route.
    ///
    /// Taking turns leaves drivers only the layover that they must have, so that must have been stated. Failing that, it
    /// is a last resort for a route that has no blocks to cover, and has lost a bus or is pinned.
    ///
    /// A route that can run by gaps does. That follows breakdowns and jams, which rollouts do not foresee.
    pub fn dispatching(&self, route: usize) -> Dispatching {
        let measure = self.measure(route);
        let planning = &self.context.settings.planning;
        let id = &self.context.network[measure.route].id;
        let does_without = self.context.plan(measure.route).is_some_and(|plan| plan.missing_vehicles > 0);
        let must_change =
            self.fleets[route].missing() > 0 || does_without || self.plan_state.pins.contains_key(id);
        let knows_layover = planning.min_layover_minutes.is_some();
        let can_run_by_gaps = knows_layover
            && !planning.clock_face
            && measure.service.headway_secs <= MAX_FREQUENT_HEADWAY_SECS
            && (self.compliance.following(id).share(true) >= MIN_SHARE_FOR_GAPS
                || self.compliance.is_in_doubt());
        if !((knows_layover || must_change) && may_take_turns(self.context, measure.route)) {
            Dispatching::ByBlocks
        } else if can_run_by_gaps {
            Dispatching::ByGaps
        } else {
            Dispatching::InTurn
        }
    }

    /// The buses that there would be on the road, or out of service, under some terms.
    pub fn buses_with(&self, terms: &Terms) -> u32 {
        let is_replaced = |old: &Cover| terms.covers.iter().any(|new| new.block == old.block);
        let in_force = self.context.service.all_covers(self.context.now);
        let covers = in_force.into_iter().filter(|old| !is_replaced(old)).chain(&terms.covers);
        self.planning.buses_with(&terms.service_plans)
            + covers.filter(|cover| cover.takes_spare()).count() as u32
            + self.context.spares_on_added_trips()
            + terms.actions.iter().filter(|action| action.takes_spare()).count() as u32
    }

    /// The buses that no route holds. It is negative if the routes have more than there are.
    pub fn free_buses(&self) -> i64 {
        let fleet = self.planning.fleet(self.context.corridor.spare_buses);
        i64::from(fleet) - i64::from(self.buses_with(&Terms::default()))
    }

    /// What some buses cost an hour, in riders' minutes of waiting.
    pub fn bus_cost_minutes(&self, buses: u32) -> f64 {
        let settings = self.context.settings;
        let paid_buses = self.planning.paid_buses(buses, &settings.planning);
        f64::from(paid_buses) * settings.costs.vehicle_cost * HOUR_SECS
            / MINUTE_SECS
            / settings.costs.wait_value
    }

    /// It is negative if the terms take more buses. A spare that takes over a block costs what the lost bus did.
    pub fn bus_saving_minutes(&self, terms: &Terms) -> f64 {
        self.bus_cost_minutes(self.planning.buses_in_force())
            - self.bus_cost_minutes(self.planning.buses_with(&terms.service_plans))
            - terms.actions.iter().map(|action| self.spare_cost_minutes(action)).sum::<f64>()
    }

    /// What the spare for an added trip costs, in a mean hour of a plan's life. It must get there and back too.
    pub fn spare_cost_minutes(&self, action: &Action) -> f64 {
        let Some(trip) = self.context.service.added_trip(action) else { return 0.0 };
        let in_force = self.planning.buses_in_force();
        let hourly = self.bus_cost_minutes(in_force + u32::from(action.takes_spare()))
            - self.bus_cost_minutes(in_force);
        hourly * 2.0 * trip.end().secs_since(trip.start) / PLAN_LIFE_SECS
    }

    /// The headway in minutes and the buses that a service plan replaces.
    pub fn replaced(&self, plan: &RouteServicePlan) -> (f64, u32) {
        let scenario = &self.planning.scenario;
        let route = scenario.route_index(&plan.route);
        route.map_or((0.0, 0), |route| {
            (scenario.spec.routes[route].planned_headway, self.planning.buses[route])
        })
    }
}
