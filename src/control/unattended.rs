//! The control loop as replay and the simulator run it, with nobody to give commands.

use std::sync::Arc;

use super::controller::{ControllerState, CorridorController, Request};
use super::planning::plan_state::PlanState;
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

    pub fn handle_output(&mut self, output: &Output) -> Result<(), Problem> {
        let update = match self.controller.handle_output(output, &self.plan_state) {
            Some(Request::Update(update)) => Some(update),
            Some(Request::Review(review)) => review.run()?,
            None => None,
        };
        if let Some(updated) = update.and_then(|update| update.applied_to(&self.plan_state)) {
            self.plan_state = updated;
        }
        Ok(())
    }
}
