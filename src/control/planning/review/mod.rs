//! Looks for a better plan.
//!
//! Generators suggest terms: [`covers`] for lost blocks, [`remedies`] for single trips, [`headways`] for each route, and the [`paper`]'s resilient plan.
//! There is then one [`check`] of what may be done, one [`score`] from rollouts, and one rule, which is that the range of
//! the saving must be clear of zero.
//!
//! Parts are chosen on one set of seeds. The whole is judged on another, so that it is not praised for the luck that got it
//! chosen.

mod check;
mod covers;
mod headways;
mod paper;
mod printed_riders;
mod reason;
mod remedies;
mod score;
mod search;
mod sharing;
mod trial;
mod trigger;

use std::sync::Arc;

use self::score::Score;
use self::search::Search;
use self::trial::Trial;
pub use self::trigger::Reviewer;
use super::claim::{CLAIM_SECS, Claim};
use super::forecast::Forecast;
use super::offers::{Offer, Offers};
use super::plan_state::PlanState;
use super::proposal::Proposal;
use super::scenario::{PlanningScenario, WhatIf};
use crate::base::time::MINUTE_SECS;
use crate::control::view::CorridorView;
use crate::engine::service_state::ServiceState;
use crate::optimize::OptimizeError;
use crate::service::{Action, Layouts, Terms};

/// A verdict is what a review has found.
pub enum Verdict {
    /// It comes with an offer for each route that it changes.
    Propose(Box<Proposal>, Offers),
    /// The open proposal's routes were looked at again, and it is no longer worth making.
    Withdraw,
    Keep,
}

pub fn review(
    view: &CorridorView,
    plan_state: &PlanState,
    state: &ServiceState,
    forecast: Arc<Forecast>,
) -> Result<Verdict, OptimizeError> {
    let context = &view.context(&state.schedule, &plan_state.active, state.time);
    let planning = PlanningScenario::new(context, &plan_state.pins, forecast, &WhatIf::default())?;
    let search = Search::new(context, plan_state, &planning, &view.compliance, state);
    let trial = Trial::new(context, state, planning.forecast.middle_slice(), &view.compliance);

    let covers = covers::best(&search, &trial);
    let spares_taken = covers.iter().filter(|cover| cover.takes_spare()).count();
    let mut candidates = headways::best(&search, &trial, spares_taken);
    candidates.extend(paper::resilient_plan(&search)?);

    let remedies = if context.settings.planning.remedies().is_empty() {
        Vec::new()
    } else {
        let (model, mut rule) = view.model(state, &plan_state.active);
        let predictions = model.predict(&mut rule, CLAIM_SECS / 2.0);
        remedies::best(&search, &trial, &predictions, search.free_buses() - spares_taken as i64)
    };

    let with_covers = Terms { covers, ..Terms::default() };
    let mut candidates: Vec<_> =
        candidates.into_iter().map(|service_plans| Terms { service_plans, ..with_covers.clone() }).collect();
    if !remedies.is_empty() {
        candidates.push(Terms {
            actions: remedies.iter().map(|remedy| remedy.action.clone()).collect(),
            ..with_covers
        });
    }
    let mut scored = Vec::new();
    for terms in candidates {
        if let Some(layouts) = search.check(&terms) {
            scored.push((trial.judge(layouts, &terms.actions, search.bus_saving_minutes(&terms)), terms));
        }
    }
    let best = scored.into_iter().max_by(|(a, _), (b, _)| a.least_gain().total_cmp(&b.least_gain()));
    if let Some((score, terms)) = best.filter(|(score, _)| score.is_clear()) {
        let mut proposal = proposal(&search, terms, &score)?;
        for remedy in remedies.iter().filter(|remedy| proposal.terms.actions.contains(&remedy.action)) {
            proposal.expires = proposal.expires.min(remedy.deadline);
        }
        if proposal.proposed.resilience - proposal.in_force.resilience >= context.settings.planning.min_gain {
            return Ok(Verdict::Propose(Box::new(proposal), offers(&search, &score)));
        }
    }
    let was_looked_at = |open: &Arc<Proposal>| {
        context
            .corridor
            .routes
            .iter()
            .any(|&route| open.changes_route(&context.network[route].id) && search.may_offer(route))
    };
    Ok(if plan_state.open_proposal(context.now).is_some_and(was_looked_at) {
        Verdict::Withdraw
    } else {
        Verdict::Keep
    })
}

/// What an action on trips would do for riders, by the score that proposals have. `None` while their demand is unknown.
pub fn claim_for(
    view: &CorridorView,
    plan_state: &PlanState,
    state: &ServiceState,
    action: &Action,
) -> Option<Claim> {
    let context = &view.context(&state.schedule, &plan_state.active, state.time);
    let trial = Trial::new(context, state, view.measurement.as_deref()?, &view.compliance);
    let routes = action.routes().filter_map(|id| view.network.route(id)).collect();
    Some(trial.part(&routes).score(Layouts::new(), std::slice::from_ref(action)).claim(context))
}

fn offers(search: &Search, score: &Score) -> Offers {
    let ids = score.changed_routes.iter().map(|&route| &search.context.network[route].id);
    ids.map(|id| (id.clone(), Offer { time: search.context.now, buses_out: search.losses.buses_out(id) }))
        .collect()
}

fn proposal(search: &Search, terms: Terms, score: &Score) -> Result<Proposal, OptimizeError> {
    let context = search.context;
    let [in_force, proposed] = paper::scores(search, &terms.service_plans, score.gain())?;
    Ok(Proposal {
        id: search.plan_state.proposals_made + 1,
        made: context.now,
        expires: context.now.plus_secs(context.settings.planning.proposal_life_minutes * MINUTE_SECS),
        reason: reason::of(context, &terms, score),
        in_force,
        proposed,
        replaced: terms.service_plans.iter().map(|plan| search.replaced(plan)).collect(),
        vehicles: search.buses_with(&terms),
        fleet: search.planning.fleet(context.corridor.spare_buses),
        claim: Some(score.claim(context)),
        terms,
    })
}
