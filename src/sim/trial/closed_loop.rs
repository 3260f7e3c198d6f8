//! Closes the loop: the real engine reads the simulator's feed, and the simulator follows its plans and holds.

use std::sync::Arc;

use super::policy::Policy;
use crate::base::problem::Problem;
use crate::control::controller::corridor_of;
use crate::control::gauge::period::Period;
use crate::control::unattended::UnattendedCorridor;
use crate::engine::output::Output;
use crate::engine::settings::Settings;
use crate::engine::{Engine, State};
use crate::event::Event;
use crate::network::Network;
use crate::sim::score::Score;
use crate::sim::{Simulation, World};

/// A sink is given the events of each step of a simulation.
pub type Sink<'a> = &'a mut dyn FnMut(&[Event]) -> Result<(), Problem>;

/// A closed loop is the daemon's engine and controllers, without its threads.
pub struct ClosedLoop {
    pub engine: Engine,
    corridors: Vec<UnattendedCorridor>,
    /// For each corridor, the measurements of the scored hours.
    pub periods: Vec<Period>,
    policy: Policy,
}

impl ClosedLoop {
    pub fn new(network: &Arc<Network>, settings: &Arc<Settings>, state: State, policy: Policy) -> Self {
        let engine = Engine::new(network.clone(), settings.clone(), state);
        Self {
            // Without forecasts a controller has nothing to review a plan on.
            engine: if policy.replans() { engine.with_forecasts() } else { engine },
            corridors: UnattendedCorridor::all(network, settings),
            periods: Vec::new(),
            policy,
        }
    }

    pub fn run(&mut self, world: &World, sink: Sink) -> Result<Score, Problem> {
        self.periods = self.corridors.iter().map(|_| Period::default()).collect();
        let mut simulation = Simulation::new(world);
        let mut events = Vec::new();
        while !simulation.is_over() {
            simulation.step(&mut events);
            sink(&events)?;
            for event in events.drain(..) {
                // The engine counts what it rejects, as it would of a real feed.
                let _ = self.engine.handle_record(event.stream(), Ok(event));
            }
            if self.policy.holds() {
                self.engine.handle_pause();
            }
            for output in self.engine.poll_outputs().collect::<Vec<_>>() {
                self.handle_output(world, &output)?;
            }
            self.instruct(&mut simulation);
        }
        Ok(simulation.finish())
    }

    fn handle_output(&mut self, world: &World, output: &Output) -> Result<(), Problem> {
        if let Output::CorridorSnapshot(snapshot) = output {
            // The first ping of a day brings the empty minutes since the day before.
            if snapshot.time < world.span.start {
                return Ok(());
            }
            if let Ok(measurement) = &snapshot.measurement
                && world.day.scored.contains(&snapshot.time)
            {
                self.periods[snapshot.corridor].add(measurement);
            }
        }
        match corridor_of(output, world.network, world.settings) {
            Some(index) if self.policy.is_controlled() => self.corridors[index].handle_output(output),
            _ => Ok(()),
        }
    }

    /// Gives the dispatchers their plans, and the drivers their holds.
    fn instruct(&mut self, simulation: &mut Simulation) {
        let mut holds = Vec::new();
        for (index, corridor) in self.corridors.iter().enumerate() {
            let active = &corridor.plan_state.active;
            self.engine.handle_changes(index, &active.changes);
            simulation.follow(index, active);
            holds.extend_from_slice(&corridor.controller.view().advice.holds);
        }
        simulation.advise(holds);
    }
}
