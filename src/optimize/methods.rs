//! The five methods and the lowest cost, each put as a question to the search.

use std::ops::Range;

use super::answer::{ExtraBus, LowestCost, Optimality, OptimizeError};
use super::budget::Effort;
use super::constraints::Limits;
use super::objective::{Objective, improves};
use super::problem::Problem;
use super::question::{Caps, Question, Slice};
use super::search::{SearchResult, solve};
use super::uncoordinated;
use super::waits::Connection;
use crate::model::profile::Conditions;
use crate::model::scenario::{Pick, Scenario};
use crate::model::{Evaluation, Plan, evaluate};

/// Routes at their own fleet limit that are each offered the extra bus.
const MAX_ROUTES_OFFERED: usize = 16;

/// The extra bus may beat the lowest cost, so its search aims at this share of it, where no rate is held at 1.
const EXTRA_BUS_TARGET_SHARE: f64 = 0.5;

/// A workspace holds what the searches of one scenario share.
pub struct Workspace<'a> {
    scenario: &'a Scenario,
    connections: Vec<Connection<'a>>,
    /// The real slices that are in play.
    pub slices: Vec<Slice<'a>>,
}

impl<'a> Workspace<'a> {
    pub fn new(scenario: &'a Scenario, slices: Range<usize>) -> Self {
        let slices = slices.map(|slice| Slice::new(scenario, Conditions::slice(slice))).collect();
        Self { scenario, connections: Connection::all(scenario), slices }
    }

    fn question<'q>(&'q self, limits: &'q Limits, priced: &'q [Slice<'q>], caps: Caps) -> Question<'q> {
        Question {
            scenario: self.scenario,
            connections: &self.connections,
            limits,
            priced,
            driven: &self.slices,
            caps,
            objective: Objective::Cheapest,
        }
    }

    /// Fails, with the fewest buses needed, unless some coordinated plan keeps the limits in every slice.
    pub fn check_fleet(&self, limits: &Limits) -> Result<(), OptimizeError> {
        if limits.fleet.is_none() && limits.routes.iter().all(|route| route.max_vehicles.is_none()) {
            return Ok(());
        }
        let question =
            Question { connections: &[], ..self.question(limits, &self.slices[..1], Caps::Ignored) };
        Problem::new(question).map(drop)
    }

    /// C_T0 of a slice, and the best coordinated plan, which is the next warm start even when it lost.
    pub fn lowest_cost(
        &self,
        slice: &Slice,
        limits: &Limits,
        hint: Option<&Plan>,
        effort: &Effort,
    ) -> Result<(LowestCost, Option<Plan>), OptimizeError> {
        let alone = std::slice::from_ref(slice);
        let question = Question { driven: alone, ..self.question(limits, alone, Caps::Ignored) };
        let coordinated = solve(question, hint.as_slice(), effort);
        let untimed = uncoordinated::cheapest(&slice.profiles, limits.fleet).map(|(cost, headways)| {
            SearchResult { plan: Plan::uncoordinated(self.scenario, headways), loss: cost, bound: cost }
        });
        let next_hint = coordinated.as_ref().ok().map(|found| found.plan.clone());
        let best = match (coordinated, untimed) {
            (Ok(timed), Some(untimed)) => {
                let bound = timed.bound.min(untimed.bound);
                let cheaper = if improves(timed.loss, untimed.loss) { timed } else { untimed };
                SearchResult { bound, ..cheaper }
            }
            (Err(_), Some(untimed)) => untimed,
            (timed, None) => timed?,
        };
        Ok((LowestCost { plan: best.plan, optimality: Optimality::new(best.loss, best.bound) }, next_hint))
    }

    /// The cheapest plan for mean times, the given flows and instant boarding.
    pub fn coordinated(
        &self,
        flows: Pick,
        limits: &Limits,
        hint: Option<&Plan>,
        effort: &Effort,
    ) -> Result<SearchResult, OptimizeError> {
        let design = [Slice::new(self.scenario, Conditions::idealised(flows))];
        solve(self.question(limits, &design, Caps::Capacity), hint.as_slice(), effort)
    }

    /// The first slice with most boardings.
    pub fn peak(&self) -> Pick {
        let boardings =
            |slice: usize| self.slices[slice].profiles.iter().map(|profile| profile.boardings).sum::<f64>();
        let mut peak = 0;
        for slice in 1..self.slices.len() {
            if boardings(slice) > boardings(peak) {
                peak = slice;
            }
        }
        Pick::Slice(peak)
    }

    /// The plan with the greatest R that keeps the caps.
    pub fn resilient(
        &self,
        lowest_costs: &[f64],
        limits: &Limits,
        hints: &[&Plan],
        effort: &Effort,
    ) -> Result<SearchResult, OptimizeError> {
        let question = self.question(limits, &self.slices, Caps::CapacityAndPriority);
        solve(Question { objective: Objective::resilient(lowest_costs), ..question }, hints, effort)
    }

    /// The best use of one more bus: in the common fleet, or on a route that is at its own limit.
    pub fn one_more_bus(
        &self,
        resilient: &Evaluation,
        lowest_costs: &[f64],
        limits: &Limits,
        effort: &Effort,
    ) -> Result<Option<ExtraBus>, OptimizeError> {
        let larger = Limits { fleet: limits.fleet.map(|fleet| fleet.saturating_add(1)), ..limits.clone() };
        let at_limit = (0..limits.routes.len())
            .filter(|&route| limits.routes[route].max_vehicles == Some(resilient.routes[route].vehicles));
        let mut relaxations = Vec::new();
        for route in at_limit.take(MAX_ROUTES_OFFERED) {
            let mut relaxed = larger.clone();
            relaxed.routes[route].max_vehicles = Some(resilient.routes[route].vehicles + 1);
            relaxations.push(relaxed);
        }
        if limits.fleet.is_some() {
            relaxations.push(larger);
        }
        let target: Vec<_> = lowest_costs.iter().map(|lowest| lowest * EXTRA_BUS_TARGET_SHARE).collect();
        let mut best: Option<ExtraBus> = None;
        for relaxed in relaxations {
            let found = self.resilient(&target, &relaxed, &[&resilient.plan], effort)?;
            let evaluation = evaluate(self.scenario, &found.plan)?;
            let over_route_limit = (evaluation.routes.iter().zip(&limits.routes))
                .any(|(figures, route)| route.max_vehicles.is_some_and(|limit| figures.vehicles > limit));
            let uses_extra_bus =
                over_route_limit || limits.fleet.is_some_and(|fleet| evaluation.vehicles() > fleet);
            let saving = resilient.mean_cost() - evaluation.mean_cost();
            if uses_extra_bus && best.as_ref().is_none_or(|best| saving > best.saving) {
                best = Some(ExtraBus { saving, evaluation });
            }
        }
        Ok(best)
    }
}
