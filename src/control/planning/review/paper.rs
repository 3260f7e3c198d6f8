//! The cost model's part in a review: it suggests the resilient plan, and gives the scale for resilience.

use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::control::context::CorridorContext;
use crate::control::planning::fleet::RouteFleet;
use crate::control::planning::proposal::PlanScore;
use crate::control::planning::scenario::PlanningScenario;
use crate::model::{InvalidInput, Plan, RoutePlan, evaluate};
use crate::optimize::{Answer, Method, OptimizeError, Optimizer};
use crate::service::RouteServicePlan;

/// This is the optimiser's answer for the forecast.
pub(super) struct PaperAnswer(Answer);

/// These are the scores of the plan in force and of a proposal.
pub(super) struct Scores {
    pub in_force: PlanScore,
    pub proposed: PlanScore,
    /// The rise in resilience, before that is capped at 1.
    pub gain: f64,
}

impl PaperAnswer {
    /// Shares out the buses first, and then finds the best plan in which none of them stands idle.
    pub fn find(context: &CorridorContext, planning: &PlanningScenario) -> Result<Self, OptimizeError> {
        let mut optimizer = Optimizer::new().without_extra_bus();
        let for_sharing = planning.for_sharing_buses(&context.settings.planning);
        let shared_out = optimizer.plan(&for_sharing, Method::Resilient, &planning.constraints())?;
        let constraints = planning.without_idling(&evaluate(&planning.scenario, &shared_out)?);
        optimizer.optimize(&planning.scenario, &[Method::Resilient], &constraints).map(Self)
    }

    /// The resilient plan. A route's missing buses keep their places in it, beside those that its departures take.
    pub fn service_plans(
        &self,
        context: &CorridorContext,
        planning: &PlanningScenario,
        fleets: &[RouteFleet],
    ) -> Vec<RouteServicePlan> {
        let mut plans =
            planning.movable_service_plans(context.network, &self.0.methods[&Method::Resilient].evaluation);
        for (plan, route) in plans.iter_mut().zip(planning.movable_routes()) {
            plan.missing_vehicles = fleets[route].missing();
            plan.vehicles += plan.missing_vehicles;
        }
        plans
    }

    /// The model scores the plan in force. The proposal's cost is that less the saving that rollouts found.
    pub fn scores(
        &self,
        context: &CorridorContext,
        planning: &PlanningScenario,
        service_plans: &[RouteServicePlan],
        saving_per_hour: f64,
    ) -> Result<Scores, InvalidInput> {
        // The plan in force has offsets too, so it gets the better of its scores with and without timed transfers.
        let untimed = self.score(context, planning, &planning.running)?;
        let timed = self.score(context, planning, &planning.amended(&[], true))?;
        let in_force = if timed.resilience > untimed.resilience { timed } else { untimed };

        let cost_per_minute =
            (in_force.cost_per_minute - saving_per_hour * MINUTE_SECS / HOUR_SECS).max(f64::MIN_POSITIVE);
        let resilience = in_force.resilience * in_force.cost_per_minute / cost_per_minute;
        let entry = |plan: &RouteServicePlan| RoutePlan {
            id: plan.route.to_string(),
            headway: plan.headway_minutes,
            offset: 0.0,
            slacks: Vec::new(),
        };
        let changes: Vec<_> = service_plans.iter().map(entry).collect();
        let misses_per_hour =
            planning.expected_misses_per_hour(context.network, &planning.amended(&changes, false));
        let proposed = PlanScore { resilience: resilience.min(1.0), cost_per_minute, misses_per_hour };
        Ok(Scores { in_force, proposed, gain: resilience - in_force.resilience })
    }

    fn score(
        &self,
        context: &CorridorContext,
        planning: &PlanningScenario,
        plan: &Plan,
    ) -> Result<PlanScore, InvalidInput> {
        let evaluation = evaluate(&planning.scenario, plan)?;
        let paid_buses = planning.paid_buses(planning.buses_in_force(), &context.settings.planning);
        let (resilience, cost_per_minute) = planning.paid_score(&evaluation, paid_buses, &self.0.lowest_cost);
        let misses_per_hour = planning.expected_misses_per_hour(context.network, plan);
        Ok(PlanScore { resilience, cost_per_minute, misses_per_hour })
    }
}
