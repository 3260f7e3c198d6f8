//! Decides when to look for a better plan, and whether one is worth proposing.

use std::sync::Arc;

use super::active_plan::PlanSource;
use super::context::CorridorContext;
use super::efficiency::Rate;
use super::forecast::Forecast;
use super::plan_state::PlanState;
use super::planning_scenario::{PlanningScenario, WhatIf};
use super::proposal::{PlanScore, Proposal};
use crate::base::time::{MINUTE_SECS, Time};
use crate::model::{Evaluation, Level, evaluate};
use crate::optimize::{Method, OptimizeError, Optimizer};

/// This many misses since the last review bring the next one forward.
const MOUNTING_MISSES: u32 = 3;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reviewer {
    pub last: Option<(Time, Level)>,
    pub misses: u32,
}

impl Reviewer {
    pub fn count_miss(&mut self) {
        self.misses += 1;
    }

    /// Why a review is due, if it is. Once this has said so, the review counts as done.
    pub fn take_trigger(
        &mut self,
        context: &CorridorContext,
        plan_state: &PlanState,
        rate: &Rate,
    ) -> Option<String> {
        let (planning, level) = (&context.settings.planning, rate.level());
        let minutes_since = |time: Time| context.now.secs_since(time) / MINUTE_SECS;
        // A rejection buys the plan in force as much peace as a change does.
        let is_young = plan_state
            .last_decided()
            .is_some_and(|time| minutes_since(time) < planning.min_plan_life_minutes);
        if is_young || plan_state.open_proposal(context.now).is_some() {
            return None;
        }
        let trigger = match self.last {
            Some((_, before)) if level > before => format!("the level fell from {before} to {level}"),
            Some(_) if self.misses >= MOUNTING_MISSES => format!("{} buses missed priority", self.misses),
            Some((time, _)) if minutes_since(time) < planning.review_minutes => return None,
            _ => "regular review".to_owned(),
        };
        *self = Self { last: Some((context.now, level)), misses: 0 };
        Some(rate.leading_cause().map_or(trigger.clone(), |cause| format!("{trigger}; {}", cause.meaning())))
    }
}

/// The resilient plan for the forecast, if it is worth the upheaval.
pub fn propose(
    context: &CorridorContext,
    plan_state: &PlanState,
    forecast: Arc<Forecast>,
    trigger: String,
) -> Result<Option<Proposal>, OptimizeError> {
    let CorridorContext { network, settings, corridor, schedule, now } = *context;
    let routes_in_force = plan_state.in_force(now);
    let pricing = context.pricing(&routes_in_force);
    let planning = PlanningScenario::new(&pricing, schedule, plan_state, forecast, &WhatIf::default())?;
    if planning.is_fixed.iter().all(|&is_fixed| is_fixed) {
        return Ok(None);
    }
    let mut optimizer = Optimizer::new().without_extra_bus();
    let first = optimizer.plan(
        &planning.for_sharing_buses(&settings.planning),
        Method::Resilient,
        &planning.constraints(),
    )?;
    let constraints = planning.without_idling(&evaluate(&planning.scenario, &first)?);
    let answer = optimizer.optimize(&planning.scenario, &[Method::Resilient], &constraints)?;
    let best = &answer.methods[&Method::Resilient];
    let score_of = |evaluation: &Evaluation, buses: u32| {
        let paid = if settings.planning.release_buses { buses } else { buses.max(planning.fleet(0)) };
        let (resilience, cost_per_minute) = planning.paid_score(evaluation, paid, &answer.lowest_cost);
        PlanScore {
            resilience,
            cost_per_minute,
            misses_per_hour: planning.expected_misses_per_hour(network, &evaluation.plan),
        }
    };

    let (fleet, buses_in_force) = (planning.fleet(corridor.spare_buses), planning.buses.iter().sum());
    let vehicles = planning.vehicles(&best.evaluation, |route| !planning.is_fixed[route]);
    let proposed = score_of(&best.evaluation, vehicles);
    // The plan in force has offsets too, so it gets the better of its timed and untimed prices.
    let untimed = score_of(&evaluate(&planning.scenario, &planning.running)?, buses_in_force);
    let timed = score_of(&evaluate(&planning.scenario, &planning.amended(&[], true))?, buses_in_force);
    let in_force = if timed.resilience > untimed.resilience { timed } else { untimed };
    let necessity = match () {
        () if buses_in_force > fleet => {
            Some("the timetable now has fewer buses than the plan in force takes")
        }
        () if planning.is_overstretched(plan_state) => Some("the buses can no longer keep the plan in force"),
        () => None,
    };
    if vehicles > fleet
        || (proposed.resilience - in_force.resilience < settings.planning.min_gain && necessity.is_none())
    {
        return Ok(None);
    }
    let proposal = Proposal {
        id: plan_state.proposals_made + 1,
        made: now,
        expires: now.plus_secs(settings.planning.proposal_life_minutes * MINUTE_SECS),
        reason: necessity.map_or(trigger, str::to_owned),
        in_force,
        proposed,
        service_plans: planning.moved_service_plans(network, &best.evaluation),
        replaced: planning
            .moved()
            .map(|route| (planning.scenario.spec.routes[route].planned_headway, planning.buses[route]))
            .collect(),
        vehicles,
        fleet,
    };
    Ok(plan_state
        .with_service_plans(context, &proposal.service_plans, PlanSource::Proposal)
        .is_ok()
        .then_some(proposal))
}
