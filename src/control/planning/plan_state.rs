//! One corridor's plan in force, its open proposal, and the history of who changed what.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::active_plan::{ActivePlan, PlanSource};
use super::claim::Claim;
use super::offers::{Offer, Offers};
use super::proposal::Proposal;
use super::refusal::Refusal;
use super::summary::summary;
use super::transition::PlanTransition;
use crate::base::ids::{BlockId, Key, RouteId};
use crate::base::time::Time;
use crate::control::changes::ledger;
use crate::control::context::CorridorContext;
use crate::control::incident::Acknowledgement;
use crate::formats::words::dated_clock;
use crate::service::{Action, Attribution, DAEMON, LONGEST_TRIP_SECS, Layout, Layouts, ServiceChange, Terms};

const BACK_TO_TIMETABLE: &str = "back to the timetable";
const CHANGES_KEPT: usize = 1_000;
const ACKNOWLEDGEMENTS_KEPT: usize = 2_000;

/// A plan state is everything that commands change in a corridor. Each command makes a new one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PlanState {
    pub active: Arc<ActivePlan>,
    pub proposal: Option<Arc<Proposal>>,
    pub proposals_made: u64,
    pub offers: Offers,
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

/// A command is a request to change the plan state, from a person or from the controller.
#[derive(Clone, Debug)]
pub enum Command {
    Approve {
        proposal: u64,
    },
    Reject {
        proposal: u64,
    },
    Set(Terms),
    Pin(RouteId, Option<Pin>),
    Revert,
    /// An action that is open-ended may come with the time until which it is to last.
    Change(Action, Option<Time>),
    Extend {
        change: u64,
        until: Time,
    },
    Undo {
        change: u64,
    },
    /// Some changes have reached their ends.
    Expire,
    /// The plan has run its course, or its service period is over.
    EndPeriod,
    /// A block that was cancelled has a bus again.
    Uncover(BlockId),
    /// The timetable has been replaced by one with this digest.
    Reload(Key),
}

/// An effect is what a command does to the plan in force, and how the history tells of it.
struct Effect {
    action: &'static str,
    summary: String,
    /// `None` if the plan keeps its version.
    new_plan: Option<ActivePlan>,
}

impl PlanState {
    /// Whether an adopted plan is over.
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

    pub fn is_dismissed(&self, incident: Key) -> bool {
        self.acknowledgement(incident).is_some_and(|acknowledgement| acknowledgement.is_dismissal)
    }

    /// The plan state with an incident acknowledged or dismissed, or `None` if someone has done so already.
    pub fn acknowledged(&self, acknowledgement: Acknowledgement) -> Option<Self> {
        let earlier = self.acknowledgement(acknowledgement.incident);
        if earlier.is_some_and(|earlier| earlier.is_dismissal || !acknowledgement.is_dismissal) {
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
        let mut next = self.clone();
        next.proposal.take_if(|proposal| !self.leaves_open(command, proposal));
        match command {
            Command::Pin(route, Some(pin)) => {
                next.pins.insert(route.clone(), *pin);
            }
            Command::Pin(route, None) => {
                next.pins.remove(route);
            }
            Command::Reload(timetable) => next.timetable = Some(*timetable),
            Command::Set(terms) => {
                next.note_decision(terms.service_plans.iter().map(|plan| &plan.route), context.now);
            }
            Command::Revert => next.note_decision(self.active.layouts.keys(), context.now),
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

    /// A proposal was worked out for the state before a command, so it stays open only if that is about other routes.
    fn leaves_open(&self, command: &Command, proposal: &Proposal) -> bool {
        let is_apart = |action: &Action| {
            !matches!(action, Action::RunAs { .. })
                && !action.routes().any(|route| proposal.changes_route(route))
        };
        match command {
            Command::Change(action, _) => is_apart(action),
            Command::Undo { change } => {
                ledger::find(&self.active, *change).is_ok_and(|change| is_apart(&change.action))
            }
            Command::Extend { .. } | Command::Expire => true,
            _ => false,
        }
    }

    /// What a person has decided for a route stands for as long as a proposal would.
    fn note_decision<'r>(&mut self, routes: impl Iterator<Item = &'r RouteId>, time: Time) {
        for route in routes {
            self.offers.entry(route.clone()).or_insert(Offer { time, buses_out: 0 }).time = time;
        }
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
                let terms = &self.proposal_with(*proposal, context.now)?.terms;
                Effect {
                    action: if by.author == DAEMON { "adopt" } else { "approve" },
                    summary: format!("proposal {proposal}: {}", summary(context.network, terms)),
                    new_plan: Some(self.with_terms(context, terms, PlanSource::Proposal, by)?),
                }
            }
            Command::Reject { proposal } => {
                let terms = &self.proposal_with(*proposal, context.now)?.terms;
                let summary = format!("proposal {proposal}: {}", summary(context.network, terms));
                Effect { action: "reject", summary, new_plan: None }
            }
            Command::Set(terms) => Effect {
                action: "set",
                summary: summary(context.network, terms),
                new_plan: Some(self.with_terms(context, terms, PlanSource::Manual, by)?),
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
            Command::Change(action, until) => {
                let plan = ledger::with_action(context, &self.active, action, *until, by)?;
                let summary = described(context, ledger::find(&plan, plan.changes_made)?);
                Effect { action: action.kind(), summary, new_plan: Some(plan) }
            }
            Command::Extend { change, until } => {
                let plan = ledger::extended(context, &self.active, *change, *until)?;
                let summary = described(context, ledger::find(&plan, *change)?);
                Effect { action: "extend", summary, new_plan: Some(plan) }
            }
            Command::Undo { change } => {
                ledger::find(&self.active, *change)?;
                self.effect_of_ending(context, "undo", |each| each.id == *change)
            }
            Command::Expire => self.effect_of_ending(context, "expire", |change| change.end <= context.now),
            Command::EndPeriod => Effect {
                action: "period_end",
                summary: BACK_TO_TIMETABLE.to_owned(),
                new_plan: Some(self.plan_after_period(context.now)),
            },
            Command::Uncover(block) => {
                let transition = PlanTransition::at(context);
                let plan = self.with_layouts(&transition, transition.uncover(block), self.active.source);
                Effect {
                    action: "restore",
                    summary: format!("block {block} runs again"),
                    new_plan: Some(plan),
                }
            }
            Command::Reload(_) => self.effect_of_reload(context),
        })
    }

    fn effect_of_ending(
        &self,
        context: &CorridorContext,
        action: &'static str,
        is_over: impl Fn(&ServiceChange) -> bool,
    ) -> Effect {
        let mut plan = ActivePlan::clone(&self.active);
        let ended: Vec<_> =
            ledger::remove(&mut plan, is_over).iter().map(|change| described(context, change)).collect();
        Effect { action, summary: ended.join("; "), new_plan: Some(plan) }
    }

    /// A layout or a change that the new timetable has no place for is ended.
    fn effect_of_reload(&self, context: &CorridorContext) -> Effect {
        let mut plan = ActivePlan::clone(&self.active);
        let mut summary = "the timetable's departures changed".to_owned();
        for id in self.active.layouts.keys() {
            if !context.network.route(id).is_some_and(|route| context.service.fits_layout(route)) {
                plan.layouts.remove(id);
                summary += &format!("; the plan of route {id} no longer fits, and has ended");
            }
        }
        for change in ledger::remove(&mut plan, |change| !ledger::still_fits(context, &change.action)) {
            summary += &format!("; {} no longer fits, and has ended", described(context, &change));
        }
        Effect { action: "reload", summary, new_plan: Some(plan) }
    }

    fn reverted_plan(&self, context: &CorridorContext) -> ActivePlan {
        let transition = PlanTransition::at(context);
        self.with_layouts(&transition, transition.rejoin_timetable(), PlanSource::Timetable)
    }

    /// The timetable, except that buses on the road still finish the trips that they were given, and that a trip which
    /// was cancelled stays so for as long as it would have run.
    fn plan_after_period(&self, now: Time) -> ActivePlan {
        let mut layouts = Layouts::new();
        for (route, layout) in &self.active.layouts {
            if layout.timetable_from.iter().any(|&from| now.secs_since(from) < LONGEST_TRIP_SECS) {
                let ended = Layout { service_plan: None, covers: Vec::new(), ..layout.clone() };
                layouts.insert(route.clone(), ended);
            }
        }
        ActivePlan {
            source: PlanSource::Timetable,
            start: self.active.end,
            end: None,
            layouts,
            ..ActivePlan::clone(&self.active)
        }
    }

    /// The plan that would be in force with some new terms.
    pub fn with_terms(
        &self,
        context: &CorridorContext,
        terms: &Terms,
        source: PlanSource,
        by: &Attribution,
    ) -> Result<ActivePlan, Refusal> {
        let transition = PlanTransition::at(context);
        let terms =
            &if source == PlanSource::Proposal { transition.carrying_on(terms) } else { terms.clone() };
        let layouts = transition.lay_out(terms, transition.free_buses())?;
        let mut plan = if layouts.is_empty() {
            ActivePlan::clone(&self.active)
        } else {
            self.with_layouts(&transition, layouts, source)
        };
        for action in &terms.actions {
            plan = ledger::with_action(context, &plan, action, None, by)?;
        }
        Ok(plan)
    }

    /// The plan in force with new layouts for some routes. It ends once the last of them has.
    fn with_layouts(&self, transition: &PlanTransition, new: Layouts, source: PlanSource) -> ActivePlan {
        let Range { start, end: period_end } = transition.span;
        let mut layouts = self.active.layouts.clone();
        layouts.extend(new);
        let end = layouts.values().map(Layout::end).max().filter(|&end| end > start);
        ActivePlan {
            source: if end.is_some() { source } else { PlanSource::Timetable },
            start: Some(start),
            end: end.map(|end| end.min(period_end)),
            layouts,
            ..ActivePlan::clone(&self.active)
        }
    }
}

/// A change as the history tells of it.
fn described(context: &CorridorContext, change: &ServiceChange) -> String {
    let mut words = format!("change {}: {}", change.id, change.action.summary(context.network));
    if change.action.is_open_ended() {
        words += &format!(" until {}", dated_clock(change.end, context.now, &context.network.zone));
    }
    words
}
