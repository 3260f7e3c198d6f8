//! Rolls plans out from the corridor's real state, on the same seeds, and compares them.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::base::rng::Rng;
use crate::base::time::HOUR_SECS;
use crate::control::context::CorridorContext;
use crate::control::holding::HoldingRule;
use crate::control::holding::compliance::Compliance;
use crate::control::operation::operation;
use crate::control::planning::active_plan::ActivePlan;
use crate::control::planning::claim::{CLAIM_SECS, Claim};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::estimate::rolling::Sums;
use crate::engine::service_state::ServiceState;
use crate::forecast::rollout::{Outcome, RiderTime, SETTLED_SHARE};
use crate::forecast::{Conditions, CorridorModel};
use crate::network::{Network, RouteIdx};
use crate::service::RouteServicePlan;

/// The budget of work: a plan may be rolled out for this many buses in all, so a large corridor gets fewer seeds.
const BUS_ROLLOUTS: usize = 24_000;
const SEEDS: Range<usize> = 6..48;
/// A plan is taken to stay in force for this long.
const PLAN_LIFE_SECS: f64 = 3.0 * HOUR_SECS;
/// A mean gain is clear of the noise if it is this many standard errors.
const CLEAR_ERRORS: f64 = 2.0;
/// An 80% range is this many standard deviations on either side.
const RANGE_SDS: f64 = 1.28;
/// Beyond the rollouts' own spread, a saving is unsure by this share of itself, and by this share of all the time
/// that the riders of the changed routes spend.
const MODEL_ERROR_SHARE: f64 = 0.5;
const RIDER_TIME_ERROR_SHARE: f64 = 0.02;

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
    compliance: &'a Compliance,
    doubt: Doubt,
    seeds: u64,
}

/// A saving is the difference between two plans' rollouts, for an hour.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Saving {
    pub mean: f64,
    pub sd: f64,
    /// A mean smaller than this could be luck.
    pub noise: f64,
}

/// This is one route's riders under one plan, as the mean of an hour.
#[derive(Clone, Copy, Debug)]
pub(super) struct RouteOutcome {
    pub time: RiderTime,
    /// The share of the waiting that would be left if the gaps were even.
    pub even_share: f64,
}

/// A comparison is what a plan would change for riders.
pub(super) struct Comparison {
    pub cost_saving: Saving,
    minutes_saving: Saving,
    /// Each route under the plan in force, and under the new plan.
    pub routes: BTreeMap<RouteIdx, [RouteOutcome; 2]>,
}

impl Saving {
    fn between(in_force: &[Outcome], new: &[Outcome], per_hour: impl Fn(&Outcome) -> f64) -> Self {
        let mut savings = Sums::default();
        for (in_force, new) in in_force.iter().zip(new) {
            savings = savings.plus(Sums::sample(per_hour(in_force) - per_hour(new)), 1.0);
        }
        let sd = savings.sd().unwrap_or(0.0);
        Self {
            mean: savings.mean().unwrap_or(0.0),
            sd,
            noise: CLEAR_ERRORS * sd / (savings.weight - 1.0).sqrt(),
        }
    }
}

impl<'a> Trial<'a> {
    pub fn new(
        context: &'a CorridorContext<'a>,
        state: &'a ServiceState,
        demand: &'a Measurement,
        compliance: &'a Compliance,
    ) -> Self {
        let seeds = (BUS_ROLLOUTS / state.buses.len().max(1)).clamp(SEEDS.start, SEEDS.end) as u64;
        Self {
            context,
            state,
            demand,
            compliance,
            doubt: if state.knows_later_hours() { KNOWN_HOURS } else { UNKNOWN_HOURS },
            seeds,
        }
    }

    /// Rolls out one route alone, on the seeds for choosing.
    pub fn alone(&self, route: RouteIdx, active: &ActivePlan) -> Vec<Outcome> {
        self.roll_out(&self.state.of_route(self.context.network, route), active, 0..self.seeds)
    }

    /// Rolls out the whole corridor, on the seeds for judging.
    pub fn whole(&self, active: &ActivePlan) -> Vec<Outcome> {
        self.roll_out(self.state, active, self.seeds..2 * self.seeds)
    }

    fn roll_out(&self, state: &ServiceState, active: &ActivePlan, seeds: Range<u64>) -> Vec<Outcome> {
        let context = &self.context.under(active);
        let operation = operation(context, state, |route| context.evens_gaps(route));
        let model =
            CorridorModel::new(context.network, context.settings, state, operation, Some(self.demand));
        let mut rule = HoldingRule::new(context, state, Some(self.demand), self.compliance);
        let mut outcomes = Vec::new();
        for seed in seeds {
            let rng = Rng::new(seed).at(state.time);
            // Busy hours are slow ones too. Seeds come in opposite pairs, so that their luck cancels out.
            let busyness = Rng::new(seed / 2).normal() * if seed % 2 == 0 { 1.0 } else { -1.0 };
            let conditions = Conditions {
                demand_factor: libm::exp(self.doubt.demand * (busyness + self.doubt.lean_sds)),
                running_factor: libm::exp(self.doubt.running * (busyness + self.doubt.lean_sds)),
            };
            outcomes.push(model.rollout(&mut rule, rng, conditions, CLAIM_SECS));
        }
        outcomes
    }

    pub fn cost_saving(&self, in_force: &[Outcome], new: &[Outcome]) -> Saving {
        Saving::between(in_force, new, |outcome| self.cost_per_hour(outcome))
    }

    /// A moved bus is missed at once and is of use only later, so a rollout alone would undervalue a move. Its settled
    /// end therefore stands for the rest of the plan's life too.
    pub fn cost_per_hour(&self, outcome: &Outcome) -> f64 {
        let costs = &self.context.settings.costs;
        let settled_per_sec = outcome.settled.cost(costs) / (SETTLED_SHARE * CLAIM_SECS);
        let cost = outcome.total().cost(costs) + settled_per_sec * (PLAN_LIFE_SECS - CLAIM_SECS);
        cost * HOUR_SECS / PLAN_LIFE_SECS
    }

    /// Whether an earlier day has shown what the coming hours are like.
    pub fn knows_later_hours(&self) -> bool {
        self.state.knows_later_hours()
    }

    pub fn compare(&self, in_force: &[Outcome], new: &[Outcome]) -> Comparison {
        let routes = self.demand.routes.iter().map(|route| route.route);
        Comparison {
            cost_saving: self.cost_saving(in_force, new),
            minutes_saving: Saving::between(in_force, new, |outcome| {
                outcome.total().minutes() * HOUR_SECS / CLAIM_SECS
            }),
            routes: routes
                .map(|route| (route, [in_force, new].map(|outcomes| self.route_outcome(outcomes, route))))
                .collect(),
        }
    }

    fn route_outcome(&self, outcomes: &[Outcome], route: RouteIdx) -> RouteOutcome {
        let sum: RiderTime = outcomes.iter().filter_map(|outcome| outcome.routes.get(&route).copied()).sum();
        let mut gaps = Sums::default();
        for leg in &self.state.schedule.route(route).legs {
            for slice in outcomes.iter().filter_map(|outcome| outcome.gaps.get(&leg.pattern)).flatten() {
                gaps = gaps.plus(*slice, 1.0);
            }
        }
        RouteOutcome {
            time: sum.scaled(HOUR_SECS / CLAIM_SECS / outcomes.len() as f64),
            even_share: if gaps.squares > 0.0 {
                gaps.sum * gaps.sum / (gaps.weight * gaps.squares)
            } else {
                1.0
            },
        }
    }
}

impl Comparison {
    /// Whether riders gain within the time that a claim is about, and not only in the hours that it stands for.
    pub fn saves_riders_time(&self) -> bool {
        self.minutes_saving.mean > 0.0
    }

    pub fn claim(&self, network: &Network, service_plans: &[RouteServicePlan]) -> Claim {
        let Saving { mean, sd, .. } = self.minutes_saving;
        let mut rider_minutes = 0.0;
        let mut routes = Vec::new();
        for (&route, [in_force, new]) in &self.routes {
            if service_plans.iter().any(|plan| plan.route == network[route].id) {
                routes.push((network[route].id.clone(), in_force.time.minutes() - new.time.minutes()));
                rider_minutes += in_force.time.minutes();
            }
        }
        let model_error = (MODEL_ERROR_SHARE * mean).hypot(RIDER_TIME_ERROR_SHARE * rider_minutes);
        let margin = RANGE_SDS * sd.hypot(model_error);
        let wait_secs = |plan: usize| {
            self.routes
                .values()
                .map(|outcomes| outcomes[plan].time)
                .sum::<RiderTime>()
                .mean_wait_secs()
                .unwrap_or(0.0)
        };
        Claim {
            saved_minutes: mean,
            saved_range: (mean - margin, mean + margin),
            routes,
            wait_secs_in_force: wait_secs(0),
            wait_secs: wait_secs(1),
            measured: None,
        }
    }
}
