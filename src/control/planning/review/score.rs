//! The one score of a plan, and the one rule by which it is accepted.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::time::HOUR_SECS;
use crate::control::context::CorridorContext;
use crate::control::planning::claim::{CLAIM_SECS, Claim};
use crate::control::planning::transition::PLAN_LIFE_SECS;
use crate::engine::estimate::rolling::Sums;
use crate::engine::settings::Costs;
use crate::forecast::rollout::{Outcome, RiderTime, SETTLED_SHARE};
use crate::network::RouteIdx;

/// An 80% range is this many standard errors on either side.
const RANGE_ERRORS: f64 = 1.28;
/// Beyond the luck of the seeds, each route's part of a saving is unsure by this share of itself. So a bus is not moved
/// for a small difference between a large gain and a large loss.
const MODEL_ERROR_SHARE: f64 = 0.25;

/// A score is what a plan saves beside the plan in force. Its figures are for an hour, in riders' minutes of waiting.
pub(super) struct Score {
    pub saved_minutes: f64,
    /// Half the range of that.
    pub margin_minutes: f64,
    /// What the buses that it does without would have cost. It is negative if it takes more.
    pub bus_saving_minutes: f64,
    pub changed_routes: BTreeSet<RouteIdx>,
    /// The riders whom buses leave behind, beyond those under the plan in force.
    pub riders_put_off: f64,
    pub riders_passed_by: f64,
    /// Each route under the plan in force, and under the new plan.
    pub routes: BTreeMap<RouteIdx, [RouteOutcome; 2]>,
}

/// This is one route's riders under one plan, as the mean of an hour.
#[derive(Clone, Copy, Debug)]
pub(super) struct RouteOutcome {
    pub time: RiderTime,
    /// The share of the waiting that would be left if the gaps were even.
    pub even_share: f64,
}

/// Riders' time as minutes of waiting that would cost as much.
fn minutes(time: RiderTime, costs: &Costs) -> f64 {
    time.cost(costs) / costs.wait_value
}

fn saved([in_force, new]: &[RouteOutcome; 2], costs: &Costs) -> f64 {
    minutes(in_force.time, costs) - minutes(new.time, costs)
}

/// This is how long a change goes on having its effect.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    /// A moved bus is missed at once and is of use only later, so a rollout alone would undervalue a move. Its settled
    /// end therefore stands for the rest of a plan's life too.
    Lasting,
    /// What is done to single trips fades as their buses take their layovers.
    Passing,
}

/// A route's riders in a mean hour of a plan's life.
fn hourly(outcome: &Outcome, baseline: &Outcome, route: RouteIdx, effect: Effect) -> RiderTime {
    let settled = match effect {
        Effect::Lasting => &outcome.settled,
        Effect::Passing => &baseline.settled,
    };
    let [whole, settled] =
        [&outcome.routes, settled].map(|times| times.get(&route).copied().unwrap_or_default());
    let rest = settled.scaled((PLAN_LIFE_SECS - CLAIM_SECS) / (SETTLED_SHARE * CLAIM_SECS));
    (whole + rest).scaled(HOUR_SECS / PLAN_LIFE_SECS)
}

impl RouteOutcome {
    fn of(
        context: &CorridorContext,
        outcomes: &[Outcome],
        baseline: &[Outcome],
        route: RouteIdx,
        effect: Effect,
    ) -> Self {
        let sum: RiderTime = outcomes
            .iter()
            .zip(baseline)
            .map(|(outcome, baseline)| hourly(outcome, baseline, route, effect))
            .sum();
        let mut gaps = Sums::default();
        for leg in &context.service.timetable.route(route).legs {
            for slice in outcomes.iter().filter_map(|outcome| outcome.gaps.get(&leg.pattern)).flatten() {
                gaps = gaps.plus(*slice, 1.0);
            }
        }
        let even_share =
            if gaps.squares > 0.0 { gaps.sum * gaps.sum / (gaps.weight * gaps.squares) } else { 1.0 };
        Self { time: sum.scaled(1.0 / outcomes.len() as f64), even_share }
    }
}

impl Score {
    /// Compares two plans' rollouts on the same seeds.
    pub fn between(
        context: &CorridorContext,
        in_force: &[Outcome],
        new: &[Outcome],
        changed_routes: BTreeSet<RouteIdx>,
        effect: Effect,
    ) -> Self {
        let costs = &context.settings.costs;
        let total = |outcome: &Outcome, baseline: &Outcome| {
            minutes(outcome.routes.keys().map(|&route| hourly(outcome, baseline, route, effect)).sum(), costs)
        };
        let mut savings = Sums::default();
        for (in_force, new) in in_force.iter().zip(new) {
            savings = savings.plus(Sums::sample(total(in_force, in_force) - total(new, in_force)), 1.0);
        }
        let mut routes = BTreeMap::new();
        for &route in in_force.iter().take(1).flat_map(|outcome| outcome.routes.keys()) {
            routes.insert(
                route,
                [in_force, new].map(|outcomes| RouteOutcome::of(context, outcomes, in_force, route, effect)),
            );
        }

        let saved_minutes = savings.mean().unwrap_or(0.0);
        let luck = savings.sd().unwrap_or(0.0) / (savings.weight - 1.0).sqrt();
        let model_errors = routes.values().map(|outcomes| MODEL_ERROR_SHARE * saved(outcomes, costs));
        let margin_minutes = RANGE_ERRORS * model_errors.fold(luck, f64::hypot);
        let more = |riders: fn(&Outcome) -> f64| {
            (new.iter().map(riders).sum::<f64>() - in_force.iter().map(riders).sum::<f64>()).max(0.0)
                / new.len() as f64
        };
        Self {
            saved_minutes,
            margin_minutes,
            bus_saving_minutes: 0.0,
            changed_routes,
            riders_put_off: more(|outcome| outcome.inconvenienced.put_off),
            riders_passed_by: more(|outcome| outcome.inconvenienced.passed_by),
            routes,
        }
    }

    pub fn gain(&self) -> f64 {
        self.saved_minutes + self.bus_saving_minutes
    }

    pub fn least_gain(&self) -> f64 {
        self.gain() - self.margin_minutes
    }

    /// The rule: even the low end of the range gains a minute an hour, once the buses are paid for.
    pub fn is_clear(&self) -> bool {
        self.least_gain() >= 1.0
    }

    pub fn claim(&self, context: &CorridorContext) -> Claim {
        let costs = &context.settings.costs;
        let part = |route: &RouteIdx| {
            let saved = self.routes.get(route).map_or(0.0, |outcomes| saved(outcomes, costs));
            (context.network[*route].id.clone(), saved)
        };
        let wait_secs = |plan: usize| {
            let total: RiderTime = self.routes.values().map(|outcomes| outcomes[plan].time).sum();
            total.mean_wait_secs().unwrap_or(0.0)
        };
        Claim {
            saved_minutes: self.saved_minutes,
            saved_range: (self.saved_minutes - self.margin_minutes, self.saved_minutes + self.margin_minutes),
            routes: self.changed_routes.iter().map(part).collect(),
            wait_secs_in_force: wait_secs(0),
            wait_secs: wait_secs(1),
            riders_put_off: self.riders_put_off,
            riders_passed_by: self.riders_passed_by,
            measured: None,
        }
    }
}
