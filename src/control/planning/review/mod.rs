//! Looks for a better plan.
//!
//! Generators suggest terms: [`covers`] for lost blocks, [`headways`] for each route, and the [`paper`]'s resilient plan.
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
use super::forecast::Forecast;
use super::offers::{Offer, Offers};
use super::plan_state::PlanState;
use super::proposal::Proposal;
use super::scenario::{PlanningScenario, WhatIf};
use crate::base::time::MINUTE_SECS;
use crate::control::view::CorridorView;
use crate::engine::service_state::ServiceState;
use crate::optimize::OptimizeError;
use crate::service::Terms;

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

    let mut scored = Vec::new();
    for service_plans in candidates {
        let terms = Terms { service_plans, covers: covers.clone() };
        if let Some(layouts) = search.check(&terms) {
            let score = trial.judge(layouts, search.bus_saving_minutes(&terms));
            scored.push((score, terms));
        }
    }
    let best = scored.into_iter().max_by(|(a, _), (b, _)| a.least_gain().total_cmp(&b.least_gain()));
    if let Some((score, terms)) = best.filter(|(score, _)| score.is_clear()) {
        let proposal = proposal(&search, terms, &score)?;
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
