//! One corridor's plan in force, its open proposal, and the history of who changed what.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::active_plan::{Orders, Origin, RouteOrders, Terms};
use super::efficiency::{InForce, period_at};
use super::review::Proposal;
use super::transition::{CHANGE_OF_ROUTE_SECS, Seam};
use crate::base::ids::RouteId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::settings::{Corridor, Settings};
use crate::network::Network;
use crate::network::schedule::Schedule;

pub const DAEMON: &str = "headwayd";
const CHANGES_KEPT: usize = 1_000;
/// Drivers need this long to hear of a change.
const NOTICE_SECS: f64 = 2.0 * MINUTE_SECS;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Desk {
    pub orders: Arc<Orders>,
    pub proposal: Option<Arc<Proposal>>,
    pub proposals_made: u64,
    pub pins: BTreeMap<RouteId, Pin>,
    /// Oldest first.
    pub history: VecDeque<Change>,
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
    pub by: Signature,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Signature {
    pub author: String,
    pub reason: String,
    pub request_id: String,
}

impl Signature {
    pub fn daemon(reason: &str) -> Self {
        Self { author: DAEMON.to_owned(), reason: reason.to_owned(), request_id: String::new() }
    }
}

#[derive(Clone, Debug)]
pub enum Command {
    Approve { proposal: u64 },
    Reject { proposal: u64 },
    Set(Vec<Terms>),
    Pin(RouteId, Option<Pin>),
    Revert,
    EndPeriod,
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

/// Where and when a command is carried out.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    pub schedule: &'a Schedule,
    pub now: Time,
}

impl Desk {
    pub fn in_force(&self, time: Time) -> BTreeMap<RouteId, InForce> {
        let routes = self.orders.routes.keys().filter(|_| self.orders.start <= Some(time));
        let terms = routes.filter_map(|route| Some((route, self.orders.terms(route, time)?)));
        terms
            .map(|(route, terms)| {
                (
                    route.clone(),
                    InForce { headway_minutes: terms.headway_minutes, buses: terms.vehicles.into() },
                )
            })
            .collect()
    }

    pub fn open_proposal(&self, now: Time) -> Option<&Arc<Proposal>> {
        self.proposal.as_ref().filter(|proposal| now < proposal.expires)
    }

    pub fn proposal_with(&self, id: u64, now: Time) -> Result<&Arc<Proposal>, Refusal> {
        self.open_proposal(now).filter(|proposal| proposal.id == id).ok_or(Refusal::NotOpen(id))
    }

    /// Whether this is a retry of a change already made.
    pub fn has_handled(&self, by: &Signature) -> bool {
        !by.request_id.is_empty()
            && self
                .history
                .iter()
                .any(|change| change.by.request_id == by.request_id && change.by.author == by.author)
    }

    pub fn expect_version(&self, expected: u64) -> Result<(), Refusal> {
        let in_force = self.orders.version;
        if expected == in_force { Ok(()) } else { Err(Refusal::StaleVersion { expected, in_force }) }
    }

    /// The desk after a command. The caller stores it before anyone is told.
    pub fn after(&self, scene: &Scene, command: &Command, by: Signature) -> Result<Self, Refusal> {
        let (in_force, open) = (self.orders.version, |id: u64| self.proposal_with(id, scene.now));
        let mut desk = Self { proposal: None, ..self.clone() };
        let (action, summary, orders) = match command {
            Command::Approve { proposal } => {
                let terms = &open(*proposal)?.terms;
                let action = if by.author == DAEMON { "adopt" } else { "approve" };
                (
                    action,
                    format!("proposal {proposal}: {}", describe(terms)),
                    Some(self.with_terms(scene, terms, Origin::Proposal)?),
                )
            }
            Command::Reject { proposal } => {
                ("reject", format!("proposal {proposal}: {}", describe(&open(*proposal)?.terms)), None)
            }
            Command::Set(terms) => {
                ("set", describe(terms), Some(self.with_terms(scene, terms, Origin::Manual)?))
            }
            Command::Pin(route, pin) => {
                desk.pins.remove(route);
                desk.pins.extend(pin.map(|pin| (route.clone(), pin)));
                let (action, summary) = match pin {
                    Some(Pin::Headway(minutes)) => ("pin", format!("{route} to {minutes} min")),
                    Some(Pin::Departures) => ("pin", format!("{route} to its departures")),
                    None => ("unpin", route.to_string()),
                };
                (action, summary, Some(Orders::clone(&self.orders)))
            }
            Command::Revert => {
                let seam = self.seam(scene);
                let end = (!self.orders.routes.is_empty()).then_some(seam.span.end);
                let orders = Orders {
                    start: Some(seam.span.start),
                    end,
                    routes: seam.rejoin_timetable(),
                    ..Orders::default()
                };
                ("revert", "back to the timetable".to_owned(), Some(orders))
            }
            Command::EndPeriod => {
                // Buses on the road still finish the trips that they were given.
                let unfinished = self
                    .orders
                    .routes
                    .iter()
                    .filter(|(_, orders)| orders.timetable_from.iter().any(|&from| from > scene.now));
                let routes = unfinished
                    .map(|(route, orders)| (route.clone(), RouteOrders { terms: None, ..orders.clone() }))
                    .collect();
                (
                    "period_end",
                    "back to the timetable".to_owned(),
                    Some(Orders { start: self.orders.end, routes, ..Orders::default() }),
                )
            }
        };
        if let Some(orders) = orders {
            desk.orders = Arc::new(Orders { version: in_force + 1, ..orders });
        }
        desk.history.push_back(Change {
            version: desk.orders.version,
            time: scene.now,
            action: action.to_owned(),
            summary,
            by,
        });
        desk.history.drain(..desk.history.len().saturating_sub(CHANGES_KEPT));
        Ok(desk)
    }

    fn seam<'a>(&'a self, scene: &Scene<'a>) -> Seam<'a> {
        let end = period_at(scene.network, scene.settings, scene.now).end;
        Seam {
            network: scene.network,
            schedule: scene.schedule,
            old: &self.orders,
            span: scene.now.plus_secs(NOTICE_SECS).whole_secs().min(end)..end,
        }
    }

    /// The orders that putting some routes on new terms would give.
    pub fn with_terms(&self, scene: &Scene, terms: &[Terms], source: Origin) -> Result<Orders, Refusal> {
        let seam = self.seam(scene);
        let timetabled = |route: &str| {
            Some(scene.schedule.route(scene.network.route(route)?).service(scene.network, scene.now)?.buses)
        };
        let running = || self.orders.routes.keys().filter_map(|route| self.orders.terms(route, scene.now));
        let lent: i64 = running()
            .map(|terms| {
                i64::from(timetabled(&terms.route).unwrap_or(terms.vehicles)) - i64::from(terms.vehicles)
            })
            .sum();
        // A bus that an earlier plan released may still be on its last round trip.
        let longest_secs = running().map(|terms| terms.cycle_secs).fold(0.0, f64::max);
        let released = self
            .orders
            .start
            .unwrap_or(scene.now)
            .plus_secs(longest_secs + CHANGE_OF_ROUTE_SECS)
            .max(seam.span.start);
        let spares = std::iter::repeat_n(
            seam.span.start,
            (i64::from(scene.corridor.spare_buses) + lent.min(0)).max(0) as usize,
        );
        let routes =
            seam.join(terms, spares.chain(std::iter::repeat_n(released, lent.max(0) as usize)).collect());
        if !terms
            .iter()
            .any(|terms| routes.get(&terms.route).is_some_and(|orders| orders.terms.as_ref() == Some(terms)))
        {
            return Err(Refusal::NothingToRun);
        }
        Ok(Orders {
            version: self.orders.version + 1,
            source,
            start: Some(seam.span.start),
            end: Some(seam.span.end),
            routes,
        })
    }
}

fn describe(terms: &[Terms]) -> String {
    const SHOWN: usize = 8;
    let shown = terms.iter().take(SHOWN).map(|each| {
        format!("{} every {} min with {} buses", each.route, each.headway_minutes, each.vehicles)
    });
    let more = (terms.len() > SHOWN).then(|| format!("and {} more routes", terms.len() - SHOWN));
    shown.chain(more).collect::<Vec<_>>().join(", ")
}
