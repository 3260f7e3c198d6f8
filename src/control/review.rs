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
use crate::engine::settings::Planning;
use crate::model::{Evaluation, InvalidInput, Level, evaluate};
use crate::optimize::{Answer, Method, OptimizeError, Optimizer};

/// This many misses since the last review bring the next one forward.
const MISSES_FOR_EARLY_REVIEW: u32 = 3;

/// A reviewer decides when a corridor's plan is next reviewed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reviewer {
    /// The time of the last review, and the level then.
    pub last: Option<(Time, Level)>,
    /// The buses that have missed priority since then.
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
        let planning = &context.settings.planning;
        let level = rate.level();
        let minutes_since = |time: Time| context.now.secs_since(time) / MINUTE_SECS;
        // A rejection puts off the next review for as long as a change does.
        let is_young = plan_state
            .last_decided()
            .is_some_and(|time| minutes_since(time) < planning.min_plan_life_minutes);
        if is_young || plan_state.open_proposal(context.now).is_some() {
            return None;
        }
        let trigger = match self.last {
            Some((_, before)) if level > before => format!("the level fell from {before} to {level}"),
            Some(_) if self.misses >= MISSES_FOR_EARLY_REVIEW => {
                format!("{} buses missed priority", self.misses)
            }
            Some((time, _)) if minutes_since(time) < planning.review_minutes => return None,
            _ => "regular review".to_owned(),
        };
        *self = Self { last: Some((context.now, level)), misses: 0 };
        match rate.leading_cause() {
            Some(cause) => Some(format!("{trigger}; {}", cause.meaning())),
            None => Some(trigger),
        }
    }
}

/// The resilient plan for the forecast, if it is worth the disruption.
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
    let answer = search(&planning, &settings.planning)?;
    let best = &answer.methods[&Method::Resilient].evaluation;
    let scorer = Scorer { context, planning: &planning, lowest_costs: &answer.lowest_cost };
    let vehicles = planning.vehicles(best, |route| !planning.is_fixed[route]);
    let proposed = scorer.score(best, vehicles);
    let in_force = scorer.score_in_force()?;

    let fleet = planning.fleet(corridor.spare_buses);
    let necessity = why_plan_must_change(&planning, plan_state, fleet);
    let is_small_gain = proposed.resilience - in_force.resilience < settings.planning.min_gain;
    if vehicles > fleet || (is_small_gain && necessity.is_none()) {
        return Ok(None);
    }
    let replaced = planning
        .movable_routes()
        .map(|route| (planning.scenario.spec.routes[route].planned_headway, planning.buses[route]));
    let proposal = Proposal {
        id: plan_state.proposals_made + 1,
        made: now,
        expires: now.plus_secs(settings.planning.proposal_life_minutes * MINUTE_SECS),
        reason: necessity.map_or(trigger, str::to_owned),
        in_force,
        proposed,
        service_plans: planning.movable_service_plans(network, best),
        replaced: replaced.collect(),
        vehicles,
        fleet,
    };
    let can_run =
        plan_state.with_service_plans(context, &proposal.service_plans, PlanSource::Proposal).is_ok();
    Ok(can_run.then_some(proposal))
}

/// Shares out the buses first, and then finds the best plan in which none of them stands idle.
fn search(planning: &PlanningScenario, settings: &Planning) -> Result<Answer, OptimizeError> {
    let mut optimizer = Optimizer::new().without_extra_bus();
    let shared_out =
        optimizer.plan(&planning.for_sharing_buses(settings), Method::Resilient, &planning.constraints())?;
    let constraints = planning.without_idling(&evaluate(&planning.scenario, &shared_out)?);
    optimizer.optimize(&planning.scenario, &[Method::Resilient], &constraints)
}

/// The reason to replace the plan in force however small the gain, if there is one.
fn why_plan_must_change(
    planning: &PlanningScenario,
    plan_state: &PlanState,
    fleet: u32,
) -> Option<&'static str> {
    if planning.buses_in_force() > fleet {
        Some("the timetable now has fewer buses than the plan in force takes")
    } else if planning.is_overstretched(plan_state) {
        Some("the buses can no longer keep the plan in force")
    } else {
        None
    }
}

/// A scorer rates the plans of one review against the same lowest costs.
struct Scorer<'a> {
    context: &'a CorridorContext<'a>,
    planning: &'a PlanningScenario,
    lowest_costs: &'a [f64],
}

impl Scorer<'_> {
    fn score(&self, evaluation: &Evaluation, buses: u32) -> PlanScore {
        let can_release = self.context.settings.planning.release_buses;
        let paid_buses = if can_release { buses } else { buses.max(self.planning.fleet(0)) };
        let (resilience, cost_per_minute) =
            self.planning.paid_score(evaluation, paid_buses, self.lowest_costs);
        let misses_per_hour = self.planning.expected_misses_per_hour(self.context.network, &evaluation.plan);
        PlanScore { resilience, cost_per_minute, misses_per_hour }
    }

    /// The plan in force has offsets too, so it gets the better of its scores with and without timed transfers.
    fn score_in_force(&self) -> Result<PlanScore, InvalidInput> {
        let planning = self.planning;
        let buses = planning.buses_in_force();
        let untimed = self.score(&evaluate(&planning.scenario, &planning.running)?, buses);
        let timed = self.score(&evaluate(&planning.scenario, &planning.amended(&[], true))?, buses);
        Ok(if timed.resilience > untimed.resilience { timed } else { untimed })
    }
}
