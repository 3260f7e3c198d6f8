//! The control loop as replay and the simulator run it, with nobody to give commands.

use std::sync::Arc;

use super::controller::{ControllerState, CorridorController};
use super::planning::plan_state::PlanState;
use super::planning::plan_update::PlanUpdate;
use crate::base::problem::Problem;
use crate::engine::output::Output;
use crate::engine::settings::Settings;
use crate::network::Network;

/// This is a controller with its plan state, for a shell in which nobody else changes the plan.
pub struct UnattendedCorridor {
    pub controller: CorridorController,
    pub plan_state: PlanState,
}

impl UnattendedCorridor {
    /// One for each of the settings' corridors, on its timetable.
    pub fn all(network: &Arc<Network>, settings: &Arc<Settings>) -> Vec<Self> {
        let mut corridors = Vec::new();
        for index in 0..settings.corridors.len() {
            let controller =
                CorridorController::new(network.clone(), settings.clone(), index, ControllerState::default());
            corridors.push(Self { controller, plan_state: PlanState::default() });
        }
        corridors
    }

    /// Any job that the output brings is run at once.
    pub fn handle_output(&mut self, output: &Output) -> Result<(), Problem> {
        let requests = self.controller.handle_output(output, &self.plan_state);
        self.apply(requests.update);
        if let Some(job) = requests.job {
            let kind = job.ticket().kind;
            let update = self.controller.handle_outcome(kind, job.run()?);
            self.apply(update);
        }
        Ok(())
    }

    fn apply(&mut self, update: Option<PlanUpdate>) {
        if let Some(updated) = update.and_then(|update| update.applied_to(&self.plan_state)) {
            self.plan_state = updated;
        }
    }
}
