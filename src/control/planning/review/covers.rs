//! Suggests what to do about each block that has lost its bus.

use super::search::Search;
use super::trial::Trial;
use crate::control::planning::fleet::JOINING_PATIENCE_SECS;
use crate::control::planning::losses::LostBlock;
use crate::control::planning::plan_state::Pin;
use crate::control::planning::transition::{PLAN_LIFE_SECS, PlanTransition, block_runs};
use crate::network::RouteIdx;
use crate::service::{Cover, Remedy, Terms};

/// The numbers of trips that are tried for sharing each gap.
const SHARING_TRIPS: [usize; 3] = [1, 2, 4];

/// The best cover for each lost block, where that is clearly better than what is in force. The spares go to the blocks
/// that gain most by them.
pub(super) fn best(search: &Search, trial: &Trial) -> Vec<Cover> {
    let transition = PlanTransition::at(search.context);
    let mut scored = Vec::new();
    for lost in search.losses.blocks.iter().filter(|lost| can_change(search, lost)) {
        let part = trial.part(&lost.routes);
        for cover in options(search, &transition, lost) {
            let terms = Terms { covers: vec![cover.clone()], ..Terms::default() };
            let score = search.check(&terms).map(|layouts| part.score(layouts, &[]));
            scored.extend(score.filter(|score| score.is_clear()).map(|score| (score.gain(), cover)));
        }
    }
    scored.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    let mut spares = search.free_buses();
    let mut covers: Vec<Cover> = Vec::new();
    for (_, cover) in scored {
        if covers.iter().all(|chosen| chosen.block != cover.block) && (spares > 0 || !cover.takes_spare()) {
            spares -= i64::from(cover.takes_spare());
            covers.push(cover);
        }
    }
    covers
}

/// A block is left alone while its spare is still expected.
fn can_change(search: &Search, lost: &LostBlock) -> bool {
    let now = search.context.now;
    let is_expected = |cover: &&Cover| {
        cover.block == lost.block
            && matches!(cover.remedy, Remedy::Spare { from } if now.secs_since(from) <= JOINING_PATIENCE_SECS)
    };
    lost.routes.iter().any(|&route| search.may_offer(route))
        && !search.context.service.all_covers(now).iter().any(is_expected)
}

fn options(search: &Search, transition: &PlanTransition, lost: &LostBlock) -> Vec<Cover> {
    let context = search.context;
    let cover = |remedy, until| Cover { block: lost.block.clone(), remedy, until };
    let mut options = Vec::new();
    let reachable = block_runs(context, &lost.block, &(transition.spare_ready()..transition.span.end));
    if let Some((first, last)) = reachable.first().zip(reachable.last()) {
        options.push(cover(Remedy::Spare { from: first.start }, last.end));
    }
    let is_pinned =
        |&route: &RouteIdx| search.plan_state.pins.get(&context.network[route].id) == Some(&Pin::Departures);
    if lost.routes.iter().any(|&route| context.evens_gaps(route)) && !lost.routes.iter().any(is_pinned) {
        let until = transition.span.start.plus_secs(PLAN_LIFE_SECS).min(transition.span.end);
        options.extend(SHARING_TRIPS.map(|trips| cover(Remedy::Spread { trips }, until)));
    }
    options
}
