//! One corridor's plan in force, its open proposal, and the history of who changed what.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::active_plan::{ActivePlan, ActiveRoutePlan, PlanSource, RouteServicePlan};
use super::context::CorridorContext;
use super::efficiency::{InForce, period_at};
use super::proposal::Proposal;
use super::transition::{CHANGE_OF_ROUTE_SECS, PlanTransition};
use crate::base::ids::{Key, RouteId};
use crate::base::time::{MINUTE_SECS, Time};

pub const DAEMON: &str = "headwayd";
const RELOAD: &str = "reload";
const CHANGES_KEPT: usize = 1_000;
/// Drivers need this long to hear of a change.
const NOTICE_SECS: f64 = 2.0 * MINUTE_SECS;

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
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pin {
    Headway(f64),
    /// Whatever departures the route has.
    Departures,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub version: u64,
    pub time: Time,
    pub action: String,
    pub summary: String,
    pub by: Attribution,
}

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

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the plan in force is version {in_force}, not {expected}; read it again")]
    StaleVersion { expected: u64, in_force: u64 },
    #[error("proposal {0} is not open: it has expired, been decided or been replaced")]
    NotOpen(u64),
    #[error("no route of the plan has a departure left in this period")]
    NothingToRun,
}

impl PlanState {
    pub fn in_force(&self, time: Time) -> BTreeMap<RouteId, InForce> {
        let routes = self.active.routes.keys().filter(|_| self.active.start <= Some(time));
        let service_plan = routes.filter_map(|route| Some((route, self.active.service_plan(route, time)?)));
        service_plan
            .map(|(route, service_plan)| {
                (
                    route.clone(),
                    InForce {
                        headway_minutes: service_plan.headway_minutes,
                        buses: service_plan.vehicles.into(),
                    },
                )
            })
            .collect()
    }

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
        !by.request_id.is_empty()
            && self
                .history
                .iter()
                .any(|change| change.by.request_id == by.request_id && change.by.author == by.author)
    }

    pub fn expect_version(&self, expected: u64) -> Result<(), Refusal> {
        let in_force = self.active.version;
        if expected == in_force { Ok(()) } else { Err(Refusal::StaleVersion { expected, in_force }) }
    }

    /// The desk after a command. The caller stores it before anyone is told.
    pub fn after(
        &self,
        context: &CorridorContext,
        command: &Command,
        by: Attribution,
    ) -> Result<Self, Refusal> {
        let (in_force, open) = (self.active.version, |id: u64| self.proposal_with(id, context.now));
        let mut plan_state = Self { proposal: None, ..self.clone() };
        let (action, summary, active) = match command {
            Command::Approve { proposal } => {
                let service_plan = &open(*proposal)?.service_plans;
                let action = if by.author == DAEMON { "adopt" } else { "approve" };
                (
                    action,
                    format!("proposal {proposal}: {}", describe(service_plan)),
                    Some(self.with_service_plans(context, service_plan, PlanSource::Proposal)?),
                )
            }
            Command::Reject { proposal } => (
                "reject",
                format!("proposal {proposal}: {}", describe(&open(*proposal)?.service_plans)),
                None,
            ),
            Command::Set(service_plan) => (
                "set",
                describe(service_plan),
                Some(self.with_service_plans(context, service_plan, PlanSource::Manual)?),
            ),
            Command::Pin(route, pin) => {
                plan_state.pins.remove(route);
                plan_state.pins.extend(pin.map(|pin| (route.clone(), pin)));
                let (action, summary) = match pin {
                    Some(Pin::Headway(minutes)) => ("pin", format!("{route} to {minutes} min")),
                    Some(Pin::Departures) => ("pin", format!("{route} to its departures")),
                    None => ("unpin", route.to_string()),
                };
                (action, summary, Some(ActivePlan::clone(&self.active)))
            }
            Command::Revert => {
                let transition = self.transition(context);
                let end = (!self.active.routes.is_empty()).then_some(transition.span.end);
                let active = ActivePlan {
                    start: Some(transition.span.start),
                    end,
                    routes: transition.rejoin_timetable(),
                    ..ActivePlan::default()
                };
                ("revert", "back to the timetable".to_owned(), Some(active))
            }
            Command::Reload(timetable) => {
                plan_state.timetable = Some(*timetable);
                (
                    RELOAD,
                    "the timetable's departures changed".to_owned(),
                    Some(ActivePlan::clone(&self.active)),
                )
            }
            Command::EndPeriod => {
                // Buses on the road still finish the trips that they were given.
                let unfinished = self
                    .active
                    .routes
                    .iter()
                    .filter(|(_, active)| active.timetable_from.iter().any(|&from| from > context.now));
                let routes = unfinished
                    .map(|(route, active)| {
                        (route.clone(), ActiveRoutePlan { service_plan: None, ..active.clone() })
                    })
                    .collect();
                (
                    "period_end",
                    "back to the timetable".to_owned(),
                    Some(ActivePlan { start: self.active.end, routes, ..ActivePlan::default() }),
                )
            }
        };
        if let Some(active) = active {
            plan_state.active = Arc::new(ActivePlan { version: in_force + 1, ..active });
        }
        plan_state.history.push_back(Change {
            version: plan_state.active.version,
            time: context.now,
            action: action.to_owned(),
            summary,
            by,
        });
        plan_state.history.drain(..plan_state.history.len().saturating_sub(CHANGES_KEPT));
        Ok(plan_state)
    }

    fn transition<'a>(&'a self, context: &CorridorContext<'a>) -> PlanTransition<'a> {
        let end = period_at(context.network, context.settings, context.now).end;
        PlanTransition {
            network: context.network,
            schedule: context.schedule,
            old: &self.active,
            span: context.now.plus_secs(NOTICE_SECS).whole_secs().min(end)..end,
        }
    }

    /// The orders that putting some routes on new terms would give.
    pub fn with_service_plans(
        &self,
        context: &CorridorContext,
        service_plan: &[RouteServicePlan],
        source: PlanSource,
    ) -> Result<ActivePlan, Refusal> {
        let transition = self.transition(context);
        let timetabled = |route: &str| {
            Some(
                context
                    .schedule
                    .route(context.network.route(route)?)
                    .service(context.network, context.now)?
                    .buses,
            )
        };
        let running =
            || self.active.routes.keys().filter_map(|route| self.active.service_plan(route, context.now));
        let lent: i64 = running()
            .map(|service_plan| {
                i64::from(timetabled(&service_plan.route).unwrap_or(service_plan.vehicles))
                    - i64::from(service_plan.vehicles)
            })
            .sum();
        // A bus that an earlier plan released may still be on its last round trip.
        let longest_secs = running().map(|service_plan| service_plan.cycle_secs).fold(0.0, f64::max);
        let released = self
            .active
            .start
            .unwrap_or(context.now)
            .plus_secs(longest_secs + CHANGE_OF_ROUTE_SECS)
            .max(transition.span.start);
        let spares = std::iter::repeat_n(
            transition.span.start,
            (i64::from(context.corridor.spare_buses) + lent.min(0)).max(0) as usize,
        );
        let routes = transition
            .join(service_plan, spares.chain(std::iter::repeat_n(released, lent.max(0) as usize)).collect());
        if !service_plan.iter().any(|service_plan| {
            routes
                .get(&service_plan.route)
                .is_some_and(|active| active.service_plan.as_ref() == Some(service_plan))
        }) {
            return Err(Refusal::NothingToRun);
        }
        Ok(ActivePlan {
            version: self.active.version + 1,
            source,
            start: Some(transition.span.start),
            end: Some(transition.span.end),
            routes,
        })
    }
}

fn describe(service_plan: &[RouteServicePlan]) -> String {
    const SHOWN: usize = 8;
    let shown = service_plan.iter().take(SHOWN).map(|each| {
        format!("{} every {} min with {} buses", each.route, each.headway_minutes, each.vehicles)
    });
    let more =
        (service_plan.len() > SHOWN).then(|| format!("and {} more routes", service_plan.len() - SHOWN));
    shown.chain(more).collect::<Vec<_>>().join(", ")
}
