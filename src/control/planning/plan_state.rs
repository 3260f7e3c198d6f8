//! One corridor's plan in force, its open proposal, and the history of who changed what.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::active_plan::{ActivePlan, PlanSource};
use super::claim::Claim;
use super::proposal::Proposal;
use super::transition::{CHANGE_OF_ROUTE_SECS, PlanTransition};
use crate::base::ids::{Key, RouteId};
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::control::incident::Acknowledgement;
use crate::service::ServiceChanges;
use crate::service::{RouteServicePlan, ServiceChange};

/// The author of the changes that the controller makes itself.
pub const DAEMON: &str = "headwayd";
const RELOAD: &str = "reload";
const BACK_TO_TIMETABLE: &str = "back to the timetable";
const CHANGES_KEPT: usize = 1_000;
const ACKNOWLEDGEMENTS_KEPT: usize = 2_000;
/// A summary of a change names this many routes.
const ROUTES_DESCRIBED: usize = 8;
/// A plan state is everything that commands change in a corridor. Each command makes a new one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PlanState {
    pub active: Arc<ActivePlan>,
    pub proposal: Option<Arc<Proposal>>,
    pub proposals_made: u64,
    pub pins: BTreeMap<RouteId, Pin>,
    /// Oldest first.
    pub history: VecDeque<Change>,
    /// A digest of the timetable that this version of the plan was published with.
    pub timetable: Option<Key>,
    /// Oldest first.
    pub acknowledgements: VecDeque<Acknowledgement>,
}

/// A pin is a part of a route's service that the optimiser must not change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pin {
    /// A headway in minutes.
    Headway(f64),
    /// Whatever departures the route has.
    Departures,
}

/// A change is one entry in the history of a plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub version: u64,
    pub time: Time,
    pub action: String,
    pub summary: String,
    pub by: Attribution,
    /// For a proposal that was put in force, what was claimed for it.
    pub claim: Option<Claim>,
}

/// An attribution says who asked for a change, and why.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Attribution {
    pub author: String,
    pub reason: String,
    pub request_id: String,
}

impl Attribution {
    pub fn daemon(reason: &str) -> Self {
        Self { author: DAEMON.to_owned(), reason: reason.to_owned(), request_id: String::new() }
    }
}

/// A command is a request to change the plan state, from a person or from the controller.
#[derive(Clone, Debug)]
pub enum Command {
    Approve {
        proposal: u64,
    },
    Reject {
        proposal: u64,
    },
    Set(Vec<RouteServicePlan>),
    Pin(RouteId, Option<Pin>),
    Revert,
    EndPeriod,
    /// The timetable has been replaced by one with this digest.
    Reload(Key),
}

/// A refusal is the reason why a command cannot be carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the plan in force is version {in_force}, not {expected}; read it again")]
    StaleVersion { expected: u64, in_force: u64 },
    #[error("proposal {0} is not open: it has expired, been decided or been replaced")]
    NotOpen(u64),
    #[error(
        "no route of the plan has a departure left before its period ends, or a trip with other stops is due"
    )]
    NothingToRun,
}

/// An effect is what a command does to the plan in force, and how the history tells of it.
struct Effect {
    action: &'static str,
    summary: String,
    /// `None` if the plan keeps its version.
    new_plan: Option<ActivePlan>,
}

impl PlanState {
    /// When someone, or the controller, last decided something. A new timetable is no decision.
    pub fn last_decided(&self) -> Option<Time> {
        self.history.iter().rfind(|change| change.action != RELOAD).map(|change| change.time)
    }

    /// Whether the service period of an adopted plan is over.
    pub fn has_ended(&self, now: Time) -> bool {
        self.active.end.is_some_and(|end| now >= end)
    }

    pub fn open_proposal(&self, now: Time) -> Option<&Arc<Proposal>> {
        self.proposal.as_ref().filter(|proposal| now < proposal.expires)
    }

    pub fn proposal_with(&self, id: u64, now: Time) -> Result<&Arc<Proposal>, Refusal> {
        self.open_proposal(now).filter(|proposal| proposal.id == id).ok_or(Refusal::NotOpen(id))
    }

    /// Whether this is a retry of a change already made.
    pub fn has_handled(&self, by: &Attribution) -> bool {
        let is_same =
            |change: &Change| change.by.request_id == by.request_id && change.by.author == by.author;
        !by.request_id.is_empty() && self.history.iter().any(is_same)
    }

    pub fn acknowledgement(&self, incident: Key) -> Option<&Acknowledgement> {
        self.acknowledgements.iter().rfind(|each| each.incident == incident)
    }

    /// The plan state with an incident acknowledged, or `None` if someone has done so already. The plan is unchanged.
    pub fn acknowledged(&self, acknowledgement: Acknowledgement) -> Option<Self> {
        if self.acknowledgement(acknowledgement.incident).is_some() {
            return None;
        }
        let mut next = self.clone();
        next.acknowledgements.push_back(acknowledgement);
        next.acknowledgements.drain(..next.acknowledgements.len().saturating_sub(ACKNOWLEDGEMENTS_KEPT));
        Some(next)
    }

    pub fn expect_version(&self, expected: u64) -> Result<(), Refusal> {
        let in_force = self.active.version;
        if expected == in_force { Ok(()) } else { Err(Refusal::StaleVersion { expected, in_force }) }
    }

    /// The plan state after a command. The caller stores it before anyone is told.
    pub fn after(
        &self,
        context: &CorridorContext,
        command: &Command,
        by: Attribution,
    ) -> Result<Self, Refusal> {
        let Effect { action, summary, new_plan } =
            self.effect_of(&context.under(&self.active), command, &by)?;
        // Any command closes the open proposal, which was worked out for the state before it.
        let mut next = Self { proposal: None, ..self.clone() };
        match command {
            Command::Pin(route, Some(pin)) => {
                next.pins.insert(route.clone(), *pin);
            }
            Command::Pin(route, None) => {
                next.pins.remove(route);
            }
            Command::Reload(timetable) => next.timetable = Some(*timetable),
            _ => {}
        }
        if let Some(plan) = new_plan {
            next.active = Arc::new(ActivePlan { version: self.active.version + 1, ..plan });
        }
        let version = next.active.version;
        let approved = if matches!(command, Command::Approve { .. }) { self.proposal.as_ref() } else { None };
        let claim = approved.and_then(|proposal| proposal.claim.clone());
        let action = action.to_owned();
        next.history.push_back(Change { version, time: context.now, action, summary, by, claim });
        next.history.drain(..next.history.len().saturating_sub(CHANGES_KEPT));
        Ok(next)
    }

    fn effect_of(
        &self,
        context: &CorridorContext,
        command: &Command,
        by: &Attribution,
    ) -> Result<Effect, Refusal> {
        let same_departures = || Some(ActivePlan::clone(&self.active));
        Ok(match command {
            Command::Approve { proposal } => {
                let service_plans = &self.proposal_with(*proposal, context.now)?.service_plans;
                Effect {
                    action: if by.author == DAEMON { "adopt" } else { "approve" },
                    summary: format!("proposal {proposal}: {}", describe(service_plans)),
                    new_plan: Some(self.with_service_plans(context, service_plans, PlanSource::Proposal)?),
                }
            }
            Command::Reject { proposal } => {
                let service_plans = &self.proposal_with(*proposal, context.now)?.service_plans;
                let summary = format!("proposal {proposal}: {}", describe(service_plans));
                Effect { action: "reject", summary, new_plan: None }
            }
            Command::Set(service_plans) => Effect {
                action: "set",
                summary: describe(service_plans),
                new_plan: Some(self.with_service_plans(context, service_plans, PlanSource::Manual)?),
            },
            Command::Pin(route, Some(pin)) => {
                let summary = match pin {
                    Pin::Headway(minutes) => format!("{route} to {minutes} min"),
                    Pin::Departures => format!("{route} to its departures"),
                };
                Effect { action: "pin", summary, new_plan: same_departures() }
            }
            Command::Pin(route, None) => {
                Effect { action: "unpin", summary: route.to_string(), new_plan: same_departures() }
            }
            Command::Revert => Effect {
                action: "revert",
                summary: BACK_TO_TIMETABLE.to_owned(),
                new_plan: Some(self.reverted_plan(context)),
            },
            Command::EndPeriod => Effect {
                action: "period_end",
                summary: BACK_TO_TIMETABLE.to_owned(),
                new_plan: Some(self.plan_after_period(context.now)),
            },
            Command::Reload(_) => self.effect_of_reload(context),
        })
    }

    /// A change that the new timetable has no place for is ended.
    fn effect_of_reload(&self, context: &CorridorContext) -> Effect {
        let mut plan = ActivePlan::clone(&self.active);
        let mut summary = "the timetable's departures changed".to_owned();
        for id in self.active.changes.keys() {
            if !context.network.route(id).is_some_and(|route| context.service.fits_change(route)) {
                plan.changes.remove(id);
                summary += &format!("; the plan of route {id} no longer fits, and has ended");
            }
        }
        Effect { action: RELOAD, summary, new_plan: Some(plan) }
    }

    fn reverted_plan(&self, context: &CorridorContext) -> ActivePlan {
        let transition = PlanTransition::at(context);
        ActivePlan {
            start: Some(transition.span.start),
            end: (!self.active.changes.is_empty()).then_some(transition.span.end),
            changes: transition.rejoin_timetable(),
            ..ActivePlan::default()
        }
    }

    /// The timetable, except that buses on the road still finish the trips that they were given.
    fn plan_after_period(&self, now: Time) -> ActivePlan {
        let mut changes = ServiceChanges::new();
        for (route, change) in &self.active.changes {
            if change.timetable_from.iter().any(|&from| from > now) {
                changes.insert(route.clone(), ServiceChange { service_plan: None, ..change.clone() });
            }
        }
        ActivePlan { start: self.active.end, changes, ..ActivePlan::default() }
    }

    /// The plan that would be in force if some routes were given new service plans.
    pub fn with_service_plans(
        &self,
        context: &CorridorContext,
        service_plans: &[RouteServicePlan],
        source: PlanSource,
    ) -> Result<ActivePlan, Refusal> {
        let transition = PlanTransition::at(context);
        let changes = transition.join(service_plans, self.free_buses(context, transition.span.start));
        let takes_effect = |new: &RouteServicePlan| {
            changes.get(&new.route).is_some_and(|change| change.service_plan.as_ref() == Some(new))
        };
        if !service_plans.iter().any(takes_effect) {
            return Err(Refusal::NothingToRun);
        }
        Ok(ActivePlan {
            version: self.active.version + 1,
            source,
            start: Some(transition.span.start),
            end: Some(transition.span.end),
            changes,
        })
    }

    /// For each bus that no route holds, the time from which a plan that begins at `start` can use it.
    fn free_buses(&self, context: &CorridorContext, start: Time) -> Vec<Time> {
        // This is negative when the plan in force has taken spares.
        let mut released_buses = 0;
        let mut longest_cycle_secs: f64 = 0.0;
        for &route in &context.corridor.routes {
            let Some(plan) = context.plan(route) else { continue };
            let printed = context.service.timetable.route(route).service(context.network, context.now);
            let timetabled = printed.map_or(plan.vehicles, |service| service.buses);
            released_buses += i64::from(timetabled) - i64::from(plan.vehicles);
            longest_cycle_secs = longest_cycle_secs.max(plan.cycle_secs);
        }
        let spares_left = i64::from(context.corridor.spare_buses) + released_buses.min(0);
        // A bus that the plan in force released may still be on its last round trip.
        let plan_start = self.active.start.unwrap_or(context.now);
        let released_from = plan_start.plus_secs(longest_cycle_secs + CHANGE_OF_ROUTE_SECS).max(start);

        let mut free_buses = vec![start; spares_left.max(0) as usize];
        free_buses.extend(std::iter::repeat_n(released_from, released_buses.max(0) as usize));
        free_buses
    }
}

fn describe(service_plans: &[RouteServicePlan]) -> String {
    let mut parts = Vec::new();
    for plan in service_plans.iter().take(ROUTES_DESCRIBED) {
        let about = if plan.runs_by_gaps { "about " } else { "" };
        let buses = plan.running_vehicles();
        parts.push(format!("{} {about}every {} min with {buses} buses", plan.route, plan.headway_minutes));
    }
    if service_plans.len() > ROUTES_DESCRIBED {
        parts.push(format!("and {} more routes", service_plans.len() - ROUTES_DESCRIBED));
    }
    parts.join(", ")
}
