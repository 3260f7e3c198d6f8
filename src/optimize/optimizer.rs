//! The optimiser: it runs the methods, scores their plans and keeps warm starts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rayon::prelude::*;

use super::answer::{Answer, LowestCost, Method, Optimality, OptimizeError, Outcome};
use super::budget::Effort;
use super::constraints::{Constraints, Limits};
use super::methods::Workspace;
use super::search::SearchResult;
use super::uncoordinated;
use crate::model::profile::{Conditions, Profile};
use crate::model::scenario::Pick;
use crate::model::{Breach, Evaluation, InvalidInput, Plan, Resilience, Scenario, efficiency_rate, evaluate};

/// An optimiser finds plans, and remembers them as warm starts for the next, similar, question.
#[derive(Clone, Debug)]
pub struct Optimizer {
    effort: Effort,
    prices_extra_bus: bool,
    by_slice: BTreeMap<usize, Plan>,
    by_method: BTreeMap<Method, Plan>,
}

/// A method's plan is what it found, before that is priced and scored.
struct MethodPlan {
    plan: Plan,
    /// Absent for the methods that follow a rule and do not search.
    optimality: Option<Optimality>,
}

impl Default for Optimizer {
    fn default() -> Self {
        Self::new()
    }
}

impl Optimizer {
    /// An optimiser that has no warm start yet.
    pub fn new() -> Self {
        Self {
            effort: Effort::thorough(),
            prices_extra_bus: true,
            by_slice: BTreeMap::new(),
            by_method: BTreeMap::new(),
        }
    }

    /// Once `flag` is set, every search settles for what it has.
    pub(crate) fn cancelled_by(mut self, flag: Arc<AtomicBool>) -> Self {
        self.effort.cancelled = flag;
        self
    }

    pub(crate) fn without_extra_bus(self) -> Self {
        Self { prices_extra_bus: false, ..self }
    }

    /// Spares the bounds and the exploring, which are most of the work for a large network.
    pub(crate) fn only_descending(mut self) -> Self {
        self.effort.only_descends = true;
        self
    }

    /// The plan that the next `lowest_cost` of slice 0 starts from, for a checkpoint to keep.
    pub(crate) fn warm_start(&self) -> Option<&Plan> {
        self.by_slice.get(&0)
    }

    /// An optimiser for a running service: it starts from `plan`, and never does the work of a cold start.
    pub(crate) fn resuming(plan: Option<Plan>) -> Self {
        let plan = plan.unwrap_or(Plan { coordinated: true, routes: Vec::new() });
        Self { by_slice: BTreeMap::from([(0, plan)]), ..Self::new() }
    }

    /// C_T0 of one slice. After the first call for that slice, it starts from the last answer and does a small
    /// fraction of the work, which suits a scenario that changes a little each minute.
    ///
    /// # Errors
    /// The scenario has no such slice, or no plan fits its fleet.
    pub fn lowest_cost(&mut self, scenario: &Scenario, slice: usize) -> Result<LowestCost, OptimizeError> {
        if slice >= scenario.slices() {
            let problem = format!("is {slice}, but there are {}", scenario.slices());
            return Err(InvalidInput::new("slice", problem).into());
        }
        let workspace = Workspace::new(scenario, slice..slice + 1);
        let hint = self.by_slice.get(&slice);
        let effort = if hint.is_some() { self.effort.brief() } else { self.effort.clone() };
        let (lowest, hint) =
            workspace.lowest_cost(&workspace.slices[0], &Limits::of(scenario), hint, &effort)?;
        if let Some(plan) = hint {
            self.by_slice.insert(slice, plan);
        }
        Ok(lowest)
    }

    /// The least cost of slice 0 with no transfer timed, which takes no search. `None` if no plan fits the fleet.
    pub(crate) fn lowest_untimed_cost(scenario: &Scenario) -> Option<LowestCost> {
        let profiles = Profile::all(scenario, Conditions::slice(0));
        let (cost, headways) = uncoordinated::cheapest(&profiles, scenario.spec.max_vehicles)?;
        let plan = Plan::uncoordinated(scenario, headways);
        Some(LowestCost { plan, optimality: Optimality::new(cost, 0.0) })
    }

    /// One method's plan, without the lowest costs that its R would need (unless it is `resilient`).
    ///
    /// # Errors
    /// As for [`optimize`](Self::optimize).
    pub fn plan(
        &mut self,
        scenario: &Scenario,
        method: Method,
        constraints: &Constraints,
    ) -> Result<Plan, OptimizeError> {
        if method == Method::Resilient {
            self.optimize(scenario, &[method], constraints)?;
            return Ok(self.by_method[&method].clone());
        }
        let workspace = Workspace::new(scenario, 0..scenario.slices());
        let plan = self.baseline(&workspace, scenario, method, constraints)?.plan;
        self.by_method.insert(method, plan.clone());
        Ok(plan)
    }

    /// The plans of the given methods, each priced and scored against the lowest cost of every slice.
    ///
    /// # Errors
    /// A constraint does not fit the scenario, or no plan fits the fleet.
    pub fn optimize(
        &mut self,
        scenario: &Scenario,
        methods: &[Method],
        constraints: &Constraints,
    ) -> Result<Answer, OptimizeError> {
        let limits = constraints.limits(scenario)?;
        let lowest_cost_limits = constraints.lowest_cost_limits(scenario);
        let workspace = Workspace::new(scenario, 0..scenario.slices());
        workspace.check_fleet(&limits)?;

        let lowest_of = |(index, slice)| {
            workspace.lowest_cost(slice, &lowest_cost_limits, self.by_slice.get(&index), &self.effort)
        };
        let baseline_of = |&method| Ok((method, self.baseline(&workspace, scenario, method, constraints)?));
        let (lowest, baselines): (Vec<_>, Vec<Result<_, OptimizeError>>) = rayon::join(
            || workspace.slices.par_iter().enumerate().map(lowest_of).collect(),
            || methods.par_iter().filter(|&&method| method != Method::Resilient).map(baseline_of).collect(),
        );
        let (lowest, slice_hints): (Vec<_>, Vec<_>) = lowest.into_iter().collect::<Result<_, _>>()?;
        let mut plans: BTreeMap<_, _> = baselines.into_iter().collect::<Result<_, _>>()?;
        let mut lowest: Vec<_> = lowest.into_iter().map(|each| each.optimality).collect();
        let costs = |lowest: &[Optimality]| lowest.iter().map(|each| each.value).collect::<Vec<_>>();

        if methods.contains(&Method::Resilient) {
            let baselines = plans.values().map(|each| &each.plan).filter(|plan| plan.coordinated);
            let hints: Vec<_> = baselines.chain(self.by_method.get(&Method::Resilient)).collect();
            let found = workspace.resilient(&costs(&lowest), &limits, &hints, &self.effort.extended())?;
            let optimality = Some(Optimality::new(-found.loss, -found.bound));
            plans.insert(Method::Resilient, MethodPlan { plan: found.plan, optimality });
        }

        let mut evaluations = Vec::new();
        for (&method, MethodPlan { plan, optimality }) in &plans {
            let evaluation = evaluate_within(scenario, plan, limits.fleet)?;
            if plan.coordinated {
                lower_unproved_costs(&mut lowest, &evaluation);
            }
            evaluations.push((method, evaluation, *optimality));
        }
        let lowest_cost = costs(&lowest);
        let mut outcomes = BTreeMap::new();
        for (method, evaluation, optimality) in evaluations {
            outcomes.insert(method, outcome(scenario, method, evaluation, optimality, &lowest_cost));
        }
        let one_more_bus = match outcomes.get(&Method::Resilient) {
            Some(resilient) if self.prices_extra_bus => {
                workspace.one_more_bus(&resilient.evaluation, &lowest_cost, &limits, &self.effort)?
            }
            _ => None,
        };

        self.by_slice =
            slice_hints.into_iter().enumerate().filter_map(|(slice, hint)| Some((slice, hint?))).collect();
        self.by_method.extend(plans.into_iter().map(|(method, each)| (method, each.plan)));
        Ok(Answer { lowest_cost, lowest_cost_optimality: lowest, methods: outcomes, one_more_bus })
    }

    /// The plan of a method that needs no lowest cost.
    fn baseline(
        &self,
        workspace: &Workspace,
        scenario: &Scenario,
        method: Method,
        constraints: &Constraints,
    ) -> Result<MethodPlan, OptimizeError> {
        let routes = &scenario.spec.routes;
        let limits = constraints.limits(scenario)?;
        let searched = |flows| {
            let SearchResult { plan, loss, bound } =
                workspace.coordinated(flows, &limits, self.by_method.get(&method), &self.effort)?;
            Ok(MethodPlan { plan, optimality: Some(Optimality::new(loss, bound)) })
        };
        match method {
            Method::Planned => {
                let headways = routes.iter().map(|route| route.planned_headway);
                Ok(MethodPlan { plan: Plan::uncoordinated(scenario, headways), optimality: None })
            }
            Method::Uncoordinated => {
                let headways = (routes.iter().zip(uncoordinated::square_root_headways(scenario)))
                    .map(|(route, free)| constraints.pinned_headway(&route.id).unwrap_or(free));
                Ok(MethodPlan { plan: Plan::uncoordinated(scenario, headways), optimality: None })
            }
            Method::CoordinatedPeak => searched(workspace.peak()),
            Method::CoordinatedAverage | Method::Resilient => searched(Pick::Mean),
        }
    }
}

/// Where a slice's lowest cost is not proved, a method may have found a lower one.
fn lower_unproved_costs(lowest_costs: &mut [Optimality], evaluation: &Evaluation) {
    for (lowest, costs) in lowest_costs.iter_mut().zip(&evaluation.slices) {
        if !lowest.proved && (lowest.bound..lowest.value).contains(&costs.total) {
            *lowest = Optimality::new(costs.total, lowest.bound);
        }
    }
}

/// Evaluates a plan against `fleet` in place of the scenario's own limit.
fn evaluate_within(scenario: &Scenario, plan: &Plan, fleet: Option<u32>) -> Result<Evaluation, InvalidInput> {
    let mut evaluation = evaluate(scenario, plan)?;
    let vehicles = evaluation.vehicles();
    evaluation.breaches.retain(|breach| !matches!(breach, Breach::Fleet { .. }));
    if let Some(limit) = fleet
        && vehicles > limit
    {
        evaluation.breaches.push(Breach::Fleet { vehicles, limit });
    }
    Ok(evaluation)
}

fn outcome(
    scenario: &Scenario,
    method: Method,
    evaluation: Evaluation,
    optimality: Option<Optimality>,
    lowest_cost: &[f64],
) -> Outcome {
    let efficiency: Vec<_> = lowest_cost
        .iter()
        .zip(&evaluation.slices)
        .map(|(&lowest, costs)| efficiency_rate(lowest, costs.total))
        .collect();
    let period = Resilience::over(&efficiency, scenario.slice_minutes());
    // A lowest cost that fell after the search lowers R, and leaves the bound on it valid.
    let restated = |found: Optimality| {
        Optimality::new(period.resilience, if found.proved { period.resilience } else { found.bound })
    };
    let optimality = if method == Method::Resilient { optimality.map(restated) } else { optimality };
    Outcome { evaluation, efficiency, period, optimality }
}
