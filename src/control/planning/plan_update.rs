//! The changes that a controller wants made to its corridor's plan state.

use std::sync::Arc;

use super::claim::MeasuredWait;
use super::forecast::Forecast;
use super::offers::Offers;
use super::plan_state::{Command, PlanState};
use super::proposal::Proposal;
use super::review::{self, Verdict};
use crate::base::ids::{BlockId, Key};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::control::view::CorridorView;
use crate::engine::service_state::ServiceState;
use crate::engine::settings::Mode;
use crate::service::{Action, Attribution};

/// An update is a change that the controller wants made to the plan state.
pub struct PlanUpdate {
    decision: Decision,
    /// The version of the plan that it was decided under.
    version: u64,
    view: CorridorView,
    time: Time,
}

pub enum Decision {
    EndPeriod,
    /// Some changes have reached their ends.
    Expire,
    /// A bus is making the trips that were cancelled when another was withdrawn.
    TakeOver(Action),
    /// It comes with an offer for each route that it changes.
    Propose(Box<Proposal>, Offers),
    /// A block that was cancelled has a bus again.
    Uncover(BlockId),
    /// The open proposal rests on data that has gone stale, or on buses that have come or gone since.
    Withdraw,
    /// The plan was published with another timetable than the one with this digest.
    Republish(Key),
    /// This is what riders met under a version of the plan.
    Record(u64, MeasuredWait),
}

/// A review is a search for a better plan.
pub struct Review {
    pub view: CorridorView,
    pub plan_state: PlanState,
    pub state: ServiceState,
    pub forecast: Arc<Forecast>,
}

impl Review {
    /// If it fails, the plan stays.
    pub fn run(self) -> Result<Option<PlanUpdate>, Problem> {
        let Self { view, plan_state, state, forecast } = self;
        let verdict = review::review(&view, &plan_state, &state, forecast)
            .map_err(|error| Problem::new(&view.corridor().name, error, "check its pins and limits"))?;
        let decision = match verdict {
            Verdict::Propose(proposal, offers) => Decision::Propose(proposal, offers),
            Verdict::Withdraw => Decision::Withdraw,
            Verdict::Keep => return Ok(None),
        };
        Ok(Some(PlanUpdate::new(decision, &view, &plan_state, state.time)))
    }
}

impl PlanUpdate {
    pub fn new(decision: Decision, view: &CorridorView, plan_state: &PlanState, time: Time) -> Self {
        Self { decision, version: plan_state.active.version, view: view.clone(), time }
    }

    /// The plan state after the update; `None` if someone has changed the plan meanwhile.
    pub fn applied_to(self, current: &PlanState) -> Option<PlanState> {
        if current.active.version != self.version {
            return None;
        }
        let schedule = self.view.under(self.view.schedule_at(self.time), &current.active);
        let context = self.view.context(&schedule, &current.active, self.time);
        let after = |command, reason| current.after(&context, &command, Attribution::daemon(reason)).ok();
        match self.decision {
            Decision::EndPeriod => after(Command::EndPeriod, "the plan came to its end"),
            Decision::Expire => after(Command::Expire, "it came to its end"),
            Decision::TakeOver(action) => after(Command::Change(action, None), "it is making those trips"),
            Decision::Uncover(block) => after(Command::Uncover(block), "a bus is working it"),
            // The first timetable that a plan is published with changes nothing.
            Decision::Republish(timetable) if current.timetable.is_none() => {
                Some(PlanState { timetable: Some(timetable), ..current.clone() })
            }
            Decision::Republish(timetable) => after(Command::Reload(timetable), "a new timetable was loaded"),
            Decision::Withdraw => Some(PlanState { proposal: None, ..current.clone() }),
            Decision::Record(version, measured) => {
                let mut recorded = current.clone();
                let mut changes = recorded.history.iter_mut().filter(|change| change.version == version);
                changes.find_map(|change| change.claim.as_mut())?.measured = Some(measured);
                Some(recorded)
            }
            Decision::Propose(proposal, offers) => {
                let id = proposal.id;
                let by = Attribution::daemon(&proposal.reason);
                let mut proposed =
                    PlanState { proposal: Some(proposal.into()), proposals_made: id, ..current.clone() };
                proposed.offers.extend(offers);
                match context.corridor.mode {
                    Mode::Advise => Some(proposed),
                    Mode::Auto => proposed.after(&context, &Command::Approve { proposal: id }, by).ok(),
                }
            }
        }
    }
}
