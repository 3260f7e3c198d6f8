//! Decides when to look for a better plan, and whether one is worth proposing.

use std::sync::Arc;

use super::active_plan::{Origin, Terms};
use super::efficiency::{Rate, Setting};
use super::plan_state::{Desk, Scene};
use super::planning_scenario::{Forecast, Outlook, WhatIf};
use crate::base::time::{MINUTE_SECS, Time};
use crate::model::{Evaluation, Level, evaluate};
use crate::optimize::{Method, OptimizeError, Optimizer};

/// This many misses since the last review bring the next one forward.
const MOUNTING_MISSES: u32 = 3;

#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    pub id: u64,
    pub made: Time,
    pub expires: Time,
    pub reason: String,
    pub in_force: Prospect,
    pub proposed: Prospect,
    pub terms: Vec<Terms>,
    /// The headway and buses that each of `terms` replaces.
    pub replaced: Vec<(f64, u32)>,
    pub vehicles: u32,
    pub fleet: u32,
}

/// What the model expects of a plan over the next hour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prospect {
    pub resilience: f64,
    pub cost_per_minute: f64,
    pub misses_per_hour: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reviewer {
    pub last: Option<(Time, Level)>,
    pub misses: u32,
}

impl Reviewer {
    pub fn count_miss(&mut self) {
        self.misses += 1;
    }

    /// Why a review is due, if it is. Once this has said so, the review counts as done.
    pub fn take_trigger(&mut self, scene: &Scene, desk: &Desk, rate: &Rate) -> Option<String> {
        let (planning, level) = (&scene.settings.planning, rate.level());
        let minutes_since = |time: Time| scene.now.secs_since(time) / MINUTE_SECS;
        // A rejection buys the plan in force as much peace as a change does.
        let is_young = desk
            .history
            .back()
            .is_some_and(|change| minutes_since(change.time) < planning.min_plan_life_minutes);
        if is_young || desk.open_proposal(scene.now).is_some() {
            return None;
        }
        let trigger = match self.last {
            Some((_, before)) if level > before => format!("the level fell from {before} to {level}"),
            Some(_) if self.misses >= MOUNTING_MISSES => format!("{} buses missed priority", self.misses),
            Some((time, _)) if minutes_since(time) < planning.review_minutes => return None,
            _ => "regular review".to_owned(),
        };
        *self = Self { last: Some((scene.now, level)), misses: 0 };
        Some(rate.leading_cause().map_or(trigger.clone(), |cause| format!("{trigger}; {}", cause.meaning())))
    }
}

/// The resilient plan for the forecast, if it is worth the upheaval.
pub fn propose(
    scene: &Scene,
    desk: &Desk,
    forecast: Arc<Forecast>,
    trigger: String,
) -> Result<Option<Proposal>, OptimizeError> {
    let Scene { network, settings, corridor, schedule, now } = *scene;
    let setting = Setting { network, settings, corridor, in_force: &desk.in_force(now) };
    let outlook = Outlook::new(&setting, schedule, desk, forecast, &WhatIf::default())?;
    if outlook.is_fixed.iter().all(|&is_fixed| is_fixed) {
        return Ok(None);
    }
    let mut optimizer = Optimizer::new().without_extra_bus();
    let first = optimizer.plan(
        &outlook.for_sharing_buses(&settings.planning),
        Method::Resilient,
        &outlook.constraints(),
    )?;
    let constraints = outlook.without_idling(&evaluate(&outlook.scenario, &first)?);
    let answer = optimizer.optimize(&outlook.scenario, &[Method::Resilient], &constraints)?;
    let best = &answer.methods[&Method::Resilient];
    let prospect = |evaluation: &Evaluation, buses: u32| {
        let paid = if settings.planning.release_buses { buses } else { buses.max(outlook.fleet(0)) };
        let (resilience, cost_per_minute) = outlook.paid_score(evaluation, paid, &answer.lowest_cost);
        Prospect {
            resilience,
            cost_per_minute,
            misses_per_hour: outlook.expected_misses_per_hour(network, &evaluation.plan),
        }
    };

    let (fleet, buses_in_force) = (outlook.fleet(corridor.spare_buses), outlook.buses.iter().sum());
    let vehicles = outlook.vehicles(&best.evaluation, |route| !outlook.is_fixed[route]);
    let proposed = prospect(&best.evaluation, vehicles);
    // The plan in force has offsets too, so it gets the better of its timed and untimed prices.
    let untimed = prospect(&evaluate(&outlook.scenario, &outlook.running)?, buses_in_force);
    let timed = prospect(&evaluate(&outlook.scenario, &outlook.amended(&[], true))?, buses_in_force);
    let in_force = if timed.resilience > untimed.resilience { timed } else { untimed };
    let necessity = match () {
        () if buses_in_force > fleet => {
            Some("the timetable now has fewer buses than the plan in force takes")
        }
        () if outlook.is_overstretched(desk) => Some("the buses can no longer keep the plan in force"),
        () => None,
    };
    if vehicles > fleet
        || (proposed.resilience - in_force.resilience < settings.planning.min_gain && necessity.is_none())
    {
        return Ok(None);
    }
    let proposal = Proposal {
        id: desk.proposals_made + 1,
        made: now,
        expires: now.plus_secs(settings.planning.proposal_life_minutes * MINUTE_SECS),
        reason: necessity.map_or(trigger, str::to_owned),
        in_force,
        proposed,
        terms: outlook.moved_terms(network, &best.evaluation),
        replaced: outlook
            .moved()
            .map(|route| (outlook.scenario.spec.routes[route].planned_headway, outlook.buses[route]))
            .collect(),
        vehicles,
        fleet,
    };
    Ok(desk.with_terms(scene, &proposal.terms, Origin::Proposal).is_ok().then_some(proposal))
}
