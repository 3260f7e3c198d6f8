//! Rolls plans out from the corridor's real state, each on the same seeds as the plan in force.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::ops::Range;

use super::printed_riders::PrintedRiders;
use super::score::{Effect, Score};
use crate::base::rng::Rng;
use crate::control::context::CorridorContext;
use crate::control::holding::HoldingRule;
use crate::control::holding::compliance::Compliance;
use crate::control::operation::operation;
use crate::control::planning::active_plan::ActivePlan;
use crate::control::planning::claim::CLAIM_SECS;
use crate::control::planning::transition::PlanTransition;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::forecast::rollout::Outcome;
use crate::forecast::{Conditions, CorridorModel};
use crate::network::RouteIdx;
use crate::service::{Action, Attribution, Layouts, ServiceChange};

/// The budget of work: a plan may be rolled out for this many buses in all, so a large corridor gets fewer seeds.
const BUS_ROLLOUTS: usize = 24_000;
const SEEDS: Range<usize> = 6..48;

/// This is how far the coming hours may be from what is expected, as the spread of a logarithm.
struct Doubt {
    demand: f64,
    running: f64,
    /// They are taken to be this many spreads busier than expected. A plan made for too busy an hour wastes a little
    /// time at terminals, but one made for too quiet an hour breaks down.
    lean_sds: f64,
}

const KNOWN_HOURS: Doubt = Doubt { demand: 0.15, running: 0.03, lean_sds: 0.0 };
const UNKNOWN_HOURS: Doubt = Doubt { demand: 0.3, running: 0.1, lean_sds: 0.8 };

/// A trial is the state, demand and drivers that every plan of a review meets.
pub(super) struct Trial<'a> {
    context: &'a CorridorContext<'a>,
    state: &'a ServiceState,
    demand: &'a Measurement,
    /// Each is true on half of the seeds. They differ while it is in doubt whether drivers follow holds.
    drivers: [Compliance; 2],
    printed_riders: Vec<PrintedRiders>,
    doubt: Doubt,
    seeds: u64,
    /// Pairs of routes between which a bus changes during a rollout.
    interlined: BTreeSet<[RouteIdx; 2]>,
    /// The whole corridor under the plan in force, on the seeds for judging.
    baseline: OnceCell<Vec<Outcome>>,
}

/// A part is some routes that share no bus with the rest, and so can be rolled out alone on the seeds for choosing.
pub(super) struct Part<'a> {
    trial: &'a Trial<'a>,
    routes: BTreeSet<RouteIdx>,
    state: ServiceState,
    baseline: OnceCell<Vec<Outcome>>,
}

impl<'a> Trial<'a> {
    pub fn new(
        context: &'a CorridorContext<'a>,
        state: &'a ServiceState,
        demand: &'a Measurement,
        compliance: &Compliance,
    ) -> Self {
        // Only running by gaps would settle the doubt, and that needs a stated layover.
        let may_follow = compliance.is_in_doubt() && context.settings.planning.min_layover_minutes.is_some();
        let hopeful = Compliance { assumed_share: may_follow.then_some(1.0), ..compliance.clone() };
        Self {
            context,
            state,
            demand,
            drivers: [compliance.clone(), hopeful],
            printed_riders: demand
                .routes
                .iter()
                .filter_map(|route| PrintedRiders::of(context, route))
                .collect(),
            doubt: if state.knows_later_hours() { KNOWN_HOURS } else { UNKNOWN_HOURS },
            seeds: (BUS_ROLLOUTS / state.buses.len().max(1)).clamp(SEEDS.start, SEEDS.end) as u64,
            interlined: interlined_routes(context),
            baseline: OnceCell::new(),
        }
    }

    /// The least part that has these routes.
    pub fn part(&self, routes: &BTreeSet<RouteIdx>) -> Part<'_> {
        let mut routes = routes.clone();
        while let Some(pair) = self.interlined.iter().find(|[a, b]| routes.contains(a) != routes.contains(b))
        {
            routes.extend(pair);
        }
        Part {
            trial: self,
            state: self.state.of_routes(self.context.network, &routes),
            routes,
            baseline: OnceCell::new(),
        }
    }

    /// Scores some layouts and actions on the whole corridor.
    pub fn judge(&self, layouts: Layouts, actions: &[Action], bus_saving_minutes: f64) -> Score {
        let seeds = self.seeds..2 * self.seeds;
        let baseline = self.baseline.get_or_init(|| self.roll_out(self.context, self.state, seeds.clone()));
        let score =
            self.score(self.state, seeds, baseline, self.context.service.layouts.clone(), layouts, actions);
        Score { bus_saving_minutes, ..score }
    }

    fn score(
        &self,
        state: &ServiceState,
        seeds: Range<u64>,
        baseline: &[Outcome],
        mut in_force: Layouts,
        layouts: Layouts,
        actions: &[Action],
    ) -> Score {
        let context = self.context;
        let changed_ids = layouts.keys().chain(actions.iter().flat_map(Action::routes));
        let changed_routes = changed_ids.filter_map(|id| context.network.route(id)).collect();
        let mut changes = context.service.changes.to_vec();
        for action in actions {
            let end = context.service.timetable.span.end;
            changes.push(ServiceChange {
                id: 0,
                action: action.clone(),
                by: Attribution::default(),
                made: context.now,
                end,
            });
        }
        let effect = if layouts.is_empty() { Effect::Passing } else { Effect::Lasting };
        in_force.extend(layouts);
        let start = Some(PlanTransition::at(context).span.start);
        let active =
            ActivePlan { start, layouts: in_force, changes: changes.into(), ..ActivePlan::default() };
        Score::between(
            context,
            baseline,
            &self.roll_out(&context.under(&active), state, seeds),
            changed_routes,
            effect,
        )
    }

    fn roll_out(&self, context: &CorridorContext, state: &ServiceState, seeds: Range<u64>) -> Vec<Outcome> {
        let operation = operation(context, state, |route| context.evens_gaps(route));
        let model =
            CorridorModel::new(context.network, context.settings, state, operation, Some(self.demand));
        let mut rules = self
            .drivers
            .each_ref()
            .map(|drivers| HoldingRule::new(context, state, Some(self.demand), drivers));
        let mut outcomes = Vec::new();
        for seed in seeds {
            // Busy hours are slow ones too. Seeds come in opposite pairs, so that their luck cancels out.
            let pair = seed / 2;
            let busyness =
                self.doubt.lean_sds + Rng::new(pair).normal() * if seed % 2 == 0 { 1.0 } else { -1.0 };
            let conditions = Conditions {
                demand_factor: libm::exp(self.doubt.demand * busyness),
                running_factor: libm::exp(self.doubt.running * busyness),
                // No plan may gain by making its drivers late, so that they hurry.
                drivers_pace_themselves: false,
            };
            let rule = &mut rules[pair as usize % 2];
            let mut outcome = model.rollout(rule, Rng::new(seed).at(state.time), conditions, CLAIM_SECS);
            for riders in &self.printed_riders {
                riders.reprice(&mut outcome);
            }
            outcomes.push(outcome);
        }
        outcomes
    }
}

impl Part<'_> {
    /// Scores some layouts of its routes, and actions on them.
    pub fn score(&self, layouts: Layouts, actions: &[Action]) -> Score {
        let Trial { context, seeds, .. } = *self.trial;
        let baseline = self.baseline.get_or_init(|| self.trial.roll_out(context, &self.state, 0..seeds));
        let in_force = |&route: &RouteIdx| {
            Some((context.network[route].id.clone(), context.service.layout(route)?.clone()))
        };
        self.trial.score(
            &self.state,
            0..seeds,
            baseline,
            self.routes.iter().filter_map(in_force).collect(),
            layouts,
            actions,
        )
    }
}

fn interlined_routes(context: &CorridorContext) -> BTreeSet<[RouteIdx; 2]> {
    let CorridorContext { network, corridor, service, now, .. } = *context;
    let span = now.plus_secs(-CLAIM_SECS)..now.plus_secs(CLAIM_SECS);
    let mut pairs = BTreeSet::new();
    for &route in &corridor.routes {
        for run in service.printed_runs(route, &span).filter(|run| run.is_interlined(network)) {
            pairs.extend(run.next_trip.map(|next| [route, network[network[next].pattern].route]));
        }
    }
    pairs
}
