//! The life of a plan: proposed, approved, joined to the one before, and ended with its period.

pub mod active_plan;
pub mod efficiency;
pub mod holding;
pub mod plan_state;
pub mod planning_scenario;
pub mod review;
pub mod transition;

use std::sync::Arc;

use self::efficiency::{Gauge, PricingContext};
use self::plan_state::{Attribution, Command, CorridorContext, PlanState};
use self::planning_scenario::Forecast;
use self::review::{Proposal, Reviewer};
use crate::engine::output::CorridorSnapshot;
use crate::engine::settings::Mode;
use crate::engine::snapshot::is_forecast_minute;
use crate::optimize::OptimizeError;

/// Follows one corridor's surveys. It reads the desk, and says what should be done there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ControllerState {
    pub gauge: Gauge,
    pub reviewer: Reviewer,
}

pub enum Advice {
    EndPeriod,
    Propose(Box<Proposal>),
    /// The data has gone stale under the open proposal.
    Withdraw,
}

impl ControllerState {
    pub fn handle_snapshot(
        &mut self,
        context: &CorridorContext,
        plan_state: &PlanState,
        snapshot: &CorridorSnapshot,
        forecast: Option<&Arc<Forecast>>,
    ) -> Result<Option<Advice>, OptimizeError> {
        let CorridorContext { network, settings, corridor, now, .. } = *context;
        let has_ended = plan_state.active.end.is_some_and(|end| now >= end);
        let in_force = if has_ended { Default::default() } else { plan_state.in_force(now) };
        let reading = self
            .gauge
            .handle_snapshot(&PricingContext { network, settings, corridor, in_force: &in_force }, snapshot);
        match (&reading.rate, forecast.filter(|_| is_forecast_minute(now))) {
            _ if has_ended => Ok(Some(Advice::EndPeriod)),
            (Err(_), _) => Ok(plan_state.open_proposal(now).map(|_| Advice::Withdraw)),
            (Ok(rate), Some(forecast)) => {
                let Some(trigger) = self.reviewer.take_trigger(context, plan_state, rate) else {
                    return Ok(None);
                };
                Ok(review::propose(context, plan_state, forecast.clone(), trigger)?
                    .map(|proposal| Advice::Propose(Box::new(proposal))))
            }
            (Ok(_), None) => Ok(None),
        }
    }
}

impl PlanState {
    /// The desk after taking advice that was given under plan `version`; `None` if that has changed meanwhile.
    pub fn advised(&self, context: &CorridorContext, version: u64, advice: Advice) -> Option<Self> {
        match advice {
            _ if version != self.active.version => None,
            Advice::EndPeriod => {
                self.after(context, &Command::EndPeriod, Attribution::daemon("the service period ended")).ok()
            }
            Advice::Withdraw => Some(Self { proposal: None, ..self.clone() }),
            Advice::Propose(proposal) => {
                let (id, by) = (proposal.id, Attribution::daemon(&proposal.reason));
                let plan_state = Self { proposal: Some(proposal.into()), proposals_made: id, ..self.clone() };
                match context.corridor.mode {
                    Mode::Advise => Some(plan_state),
                    Mode::Auto => plan_state.after(context, &Command::Approve { proposal: id }, by).ok(),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests;
