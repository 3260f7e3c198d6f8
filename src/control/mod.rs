//! The life of a plan: proposed, approved, joined to the one before, and ended with its period.

pub mod active_plan;
pub mod efficiency;
pub mod holding;
pub mod plan_state;
pub mod planning_scenario;
pub mod review;
pub mod transition;

use std::sync::Arc;

use self::efficiency::{Gauge, Setting};
use self::plan_state::{Command, Desk, Scene, Signature};
use self::planning_scenario::Forecast;
use self::review::{Proposal, Reviewer};
use crate::engine::output::Survey;
use crate::engine::settings::Mode;
use crate::engine::snapshot::is_forecast_minute;
use crate::optimize::OptimizeError;

/// Follows one corridor's surveys. It reads the desk, and says what should be done there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Watch {
    pub gauge: Gauge,
    pub reviewer: Reviewer,
}

pub enum Advice {
    EndPeriod,
    Propose(Box<Proposal>),
    /// The data has gone stale under the open proposal.
    Withdraw,
}

impl Watch {
    pub fn handle_survey(
        &mut self,
        scene: &Scene,
        desk: &Desk,
        survey: &Survey,
        forecast: Option<&Arc<Forecast>>,
    ) -> Result<Option<Advice>, OptimizeError> {
        let Scene { network, settings, corridor, now, .. } = *scene;
        let has_ended = desk.orders.end.is_some_and(|end| now >= end);
        let in_force = if has_ended { Default::default() } else { desk.in_force(now) };
        let reading =
            self.gauge.handle_survey(&Setting { network, settings, corridor, in_force: &in_force }, survey);
        match (&reading.rate, forecast.filter(|_| is_forecast_minute(now))) {
            _ if has_ended => Ok(Some(Advice::EndPeriod)),
            (Err(_), _) => Ok(desk.open_proposal(now).map(|_| Advice::Withdraw)),
            (Ok(rate), Some(forecast)) => {
                let Some(trigger) = self.reviewer.take_trigger(scene, desk, rate) else { return Ok(None) };
                Ok(review::propose(scene, desk, forecast.clone(), trigger)?
                    .map(|proposal| Advice::Propose(Box::new(proposal))))
            }
            (Ok(_), None) => Ok(None),
        }
    }
}

impl Desk {
    /// The desk after taking advice that was given under plan `version`; `None` if that has changed meanwhile.
    pub fn advised(&self, scene: &Scene, version: u64, advice: Advice) -> Option<Self> {
        match advice {
            _ if version != self.orders.version => None,
            Advice::EndPeriod => {
                self.after(scene, &Command::EndPeriod, Signature::daemon("the service period ended")).ok()
            }
            Advice::Withdraw => Some(Self { proposal: None, ..self.clone() }),
            Advice::Propose(proposal) => {
                let (id, by) = (proposal.id, Signature::daemon(&proposal.reason));
                let desk = Self { proposal: Some(proposal.into()), proposals_made: id, ..self.clone() };
                match scene.corridor.mode {
                    Mode::Advise => Some(desk),
                    Mode::Auto => desk.after(scene, &Command::Approve { proposal: id }, by).ok(),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests;
