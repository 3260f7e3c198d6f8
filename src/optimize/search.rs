//! Answers one question with a coordinated plan: descend, prove if the corridor is small, else explore.

use std::collections::HashMap;

use super::answer::OptimizeError;
use super::bound::LowerBounds;
use super::budget::Effort;
use super::exact;
use super::local::LocalSearch;
use super::objective::improves;
use super::options::Choice;
use super::problem::Problem;
use super::question::Question;
use crate::model::{Plan, RoutePlan, Slack, denoise};

/// Past this many routes a proof is out of reach, and the work is better spent exploring.
const MAX_EXACT_ROUTES: usize = 8;
/// The slope of R is taken afresh between rounds of exploring.
const ROUNDS: u64 = 2;

/// A search result is the best plan that a search found, and how good it is known to be.
pub struct SearchResult {
    pub plan: Plan,
    pub loss: f64,
    /// No plan has a smaller loss. It equals `loss` when the plan is proved optimal.
    pub bound: f64,
}

/// Searches from the best of `hints`, which may be plans for a slightly different scenario.
pub fn solve(question: Question, hints: &[&Plan], effort: &Effort) -> Result<SearchResult, OptimizeError> {
    let (mut problem, fresh) = Problem::new(question)?;
    let mut best = fresh.clone();
    problem.linearise_at(&best);
    for hint in hints {
        let mut hinted = adopt(&problem, hint, &fresh);
        let mut search = LocalSearch::new(&problem, &mut hinted, effort.budget(0));
        search.descend();
        // On a tie the hint wins, so that a plan does not change for nothing.
        if search.keeps_limits() && !improves(problem.loss(&best), problem.loss(&hinted)) {
            best = hinted;
        }
    }
    if best == fresh {
        LocalSearch::new(&problem, &mut best, effort.budget(0)).descend();
    }
    if effort.only_descends {
        return Ok(SearchResult {
            plan: plan_of(&problem, &best),
            loss: problem.loss(&best),
            bound: f64::MIN,
        });
    }
    problem.linearise_at(&best);

    let bounds = LowerBounds::new(&problem);
    let bound = bounds.root_loss();
    let proved = !improves(bound, problem.loss(&best))
        || (best.len() <= MAX_EXACT_ROUTES
            && exact::prove(&problem, &bounds, &mut best, effort.budget(effort.exact_work)));
    if !proved {
        let work = effort.local_work_per_route * best.len() as u64 / ROUNDS;
        for round in 0..ROUNDS {
            LocalSearch::new(&problem, &mut best, effort.budget(work)).explore(round);
            problem.linearise_at(&best);
        }
    }
    let loss = problem.loss(&best);
    Ok(SearchResult {
        plan: plan_of(&problem, &best),
        loss,
        bound: if proved { loss } else { bound.min(loss) },
    })
}

/// The nearest thing to `plan` that each route may do; routes that it lacks do as in `fallback`.
fn adopt(problem: &Problem, plan: &Plan, fallback: &[Choice]) -> Vec<Choice> {
    let spec = &problem.scenario.spec;
    let ticks = |minutes: f64| (minutes / spec.parameters.slack_step).round() as u32;
    let entries: HashMap<_, _> = plan.routes.iter().map(|entry| (entry.id.as_str(), entry)).collect();
    let adopt_route = |route: usize| {
        let entry = entries.get(spec.routes[route].id.as_str())?;
        let options = &problem.routes[route];
        let (index, headway) = options
            .headways
            .iter()
            .enumerate()
            .min_by_key(|(_, each)| each.ticks.abs_diff(ticks(entry.headway)))?;
        let slacks = options
            .slots
            .iter()
            .zip(&headway.slack)
            .map(|(&call, slack)| ticks(entry.slack_at(call)).min(slack.max_ticks));
        let offset = options.pinned_offset.unwrap_or(ticks(entry.offset) % headway.ticks);
        let choice = Choice { headway: index, offset, slacks: slacks.collect() };
        let has_enough_buses = options.vehicles(index, choice.slacks.iter().sum()).is_some();
        has_enough_buses.then_some(choice)
    };
    (0..fallback.len()).map(|route| adopt_route(route).unwrap_or_else(|| fallback[route].clone())).collect()
}

fn plan_of(problem: &Problem, choices: &[Choice]) -> Plan {
    let spec = &problem.scenario.spec;
    let minutes = |ticks: u32| denoise(f64::from(ticks) * spec.parameters.slack_step);
    let mut routes = Vec::with_capacity(choices.len());
    for ((route, options), choice) in spec.routes.iter().zip(&problem.routes).zip(choices) {
        let used_slots = options.slots.iter().zip(&choice.slacks).filter(|(_, ticks)| **ticks > 0);
        routes.push(RoutePlan {
            id: route.id.clone(),
            headway: options.headways[choice.headway].minutes,
            offset: minutes(choice.offset),
            slacks: used_slots.map(|(&call, &ticks)| Slack { call, minutes: minutes(ticks) }).collect(),
        });
    }
    Plan { coordinated: true, routes }
}
