//! Runs one simulated day under a policy.

mod closed_loop;
mod dates;
mod policy;

use std::sync::Arc;

use jiff::ToSpan;
use jiff::civil::Date;

use self::closed_loop::{ClosedLoop, Sink};
pub use self::dates::busiest_date;
use self::dates::trips_on;
pub use self::policy::Policy;
use super::score::{Bill, Score};
use super::{Simulation, World};
use crate::base::problem::Problem;
use crate::base::time::{MINUTE_SECS, Time};
use crate::config::simulation::Conditions;
use crate::control::context::CorridorContext;
use crate::control::efficiency::PricingContext;
use crate::control::efficiency::period::SLICE_MINUTES;
use crate::control::efficiency::scenario::{self, Purpose};
use crate::control::forecast::Forecast;
use crate::control::plan_state::{Attribution, Command, PlanState};
use crate::control::planning_scenario::{PlanningScenario, WhatIf};
use crate::engine::State;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::settings::{Mode, Settings};
use crate::model::{Costs, Plan, evaluate};
use crate::network::Network;
use crate::network::schedule::Schedule;
use crate::optimize::{Method, Optimizer};

/// The days without incidents that the controller has watched before the one on trial.
const DAYS_WATCHED: usize = 3;
/// A fixed plan is put in force this long before the scored hours.
const LEAD_SECS: f64 = 20.0 * MINUTE_SECS;

/// A network on one date.
#[derive(Clone)]
pub struct Stage {
    pub network: Arc<Network>,
    pub settings: Arc<Settings>,
    pub conditions: Conditions,
    pub date: Date,
}

/// What the controller knows on the morning of the trial.
#[derive(Default)]
pub struct Experience {
    engine: State,
    /// For each corridor, the scored hours of the last day watched.
    yesterday: Vec<Vec<Measurement>>,
}

fn unplannable(error: impl std::fmt::Display) -> Problem {
    Problem::new(
        "the simulation",
        format_args!("cannot be planned: {error}"),
        "check the [planning] settings",
    )
}

impl Stage {
    /// Plans are adopted as they are proposed, and demand is measured from the taps.
    pub fn new(network: Arc<Network>, settings: &Settings, conditions: Conditions, date: Date) -> Self {
        let mut settings = Settings { has_taps: true, ..settings.clone() };
        settings.corridors.iter_mut().for_each(|corridor| corridor.mode = Mode::Auto);
        Self { network, settings: Arc::new(settings), conditions, date }
    }

    pub fn schedule(&self, date: Date) -> Schedule {
        let day_starts = self.settings.planning.day_starts();
        Schedule::at(&self.network, Time::local(date.to_datetime(day_starts), &self.network.zone), day_starts)
    }

    pub fn world<'a>(
        &'a self,
        conditions: &'a Conditions,
        schedule: &'a Schedule,
        seed: u64,
    ) -> Result<World<'a>, Problem> {
        World::new(&self.network, &self.settings, conditions, schedule, seed).ok_or_else(|| {
            let date = schedule.span.start.civil(&self.network.zone).date();
            Problem::new(date, "no bus runs in the hours to be simulated", "check --date, --from and --until")
        })
    }

    /// Lets the controller watch the like days before the trial. With none, the fixed plans rest on a rehearsal of the
    /// day itself, and live control starts cold.
    pub fn watch(&self, seed: u64, policies: &[Policy]) -> Result<Experience, Problem> {
        if policies.iter().all(|&policy| policy == Policy::Planned) {
            return Ok(Experience::default());
        }
        let (calm, trips) = (
            Conditions { incidents: Vec::new(), ..self.conditions.clone() },
            trips_on(&self.network, self.date),
        );
        let earlier = (1..=21).map(|days| self.date.saturating_sub(days.days()));
        let mut dates: Vec<_> =
            earlier.filter(|&date| trips_on(&self.network, date) == trips).take(DAYS_WATCHED).collect();
        let is_rehearsal = dates.is_empty();
        dates.extend(is_rehearsal.then_some(self.date));
        let mut closed_loop =
            ClosedLoop::new(&self.network, &self.settings, State::default(), Policy::Planned);
        for &date in dates.iter().rev() {
            let schedule = self.schedule(date);

            closed_loop.run(&self.world(&calm, &schedule, !seed)?, &mut |_| Ok(()))?;
        }
        Ok(Experience {
            engine: if is_rehearsal { State::default() } else { closed_loop.engine.state().clone() },
            yesterday: closed_loop.periods.iter().map(|period| period.measurements(&self.network)).collect(),
        })
    }

    /// Runs the day. The same seed brings the same riders and traffic under every policy.
    pub fn run(
        &self,
        seed: u64,
        policy: Policy,
        experience: &Experience,
        sink: Sink,
    ) -> Result<Score, Problem> {
        let schedule = self.schedule(self.date);
        let world = self.world(&self.conditions, &schedule, seed)?;
        if policy.is_controlled() {
            return ClosedLoop::new(&self.network, &self.settings, experience.engine.clone(), policy)
                .run(&world, sink);
        }
        let (mut simulation, mut events) = (Simulation::new(&world), Vec::new());
        for (corridor, slices) in
            experience.yesterday.iter().enumerate().filter(|(_, slices)| !slices.is_empty())
        {
            if let Some(method) = policy.fixed_method() {
                simulation.follow(corridor, &self.fixed_plan(&world, corridor, slices, method)?.active);
            }
        }
        while !simulation.is_over() {
            simulation.step(&mut events);
            sink(&events)?;
            events.clear();
        }
        Ok(simulation.finish())
    }

    /// The timetable's day, with the model's price for it from what the engine measured.
    pub fn predict(&self, seed: u64, experience: &Experience) -> Result<(Score, Option<Bill>), Problem> {
        let schedule = self.schedule(self.date);
        let mut closed_loop =
            ClosedLoop::new(&self.network, &self.settings, experience.engine.clone(), Policy::Planned);
        let world = self.world(&self.conditions, &schedule, seed)?;
        let (score, mut bill) = (closed_loop.run(&world, &mut |_| Ok(()))?, Bill::default());
        for (index, period) in closed_loop.periods.iter().enumerate() {
            let slices = period.measurements(&self.network);
            if slices.is_empty() {
                return Ok((score, None));
            }
            let scenario = scenario::build(&self.pricing(index), &slices, SLICE_MINUTES, Purpose::AsMeasured)
                .map_err(unplannable)?;
            let timetable = Plan::uncoordinated(
                &scenario,
                scenario.spec.routes.iter().map(|route| route.planned_headway),
            );
            let priced = evaluate(&scenario, &timetable).map_err(unplannable)?.slices;
            let hourly =
                |part: fn(&Costs) -> f64| 60.0 * priced.iter().map(part).sum::<f64>() / priced.len() as f64;
            bill.buses += hourly(|costs| costs.operating);
            bill.waiting += hourly(|costs| costs.waiting + costs.untimed_transfer + costs.crowding);
            bill.boarding_delay += hourly(|costs| costs.boarding_delay);
            bill.other_delay += hourly(|costs| costs.signal_delay + costs.slack);
        }
        Ok((score, Some(bill)))
    }

    fn pricing(&self, corridor: usize) -> PricingContext<'_> {
        PricingContext::of_timetable(&self.network, &self.settings, corridor)
    }

    fn fixed_plan(
        &self,
        world: &World,
        corridor: usize,
        slices: &[Measurement],
        method: Method,
    ) -> Result<PlanState, Problem> {
        let forecast = Arc::new(Forecast { time: world.day.scored.start, slices: slices.to_vec() });
        let planning = PlanningScenario::new(
            &self.pricing(corridor),
            world.schedule,
            &PlanState::default(),
            forecast,
            &WhatIf::default(),
        )
        .map_err(unplannable)?;
        let plan =
            Optimizer::new().without_extra_bus().plan(&planning.scenario, method, &planning.constraints());
        let service_plan = planning.moved_service_plans(
            &self.network,
            &evaluate(&planning.scenario, &plan.map_err(unplannable)?).map_err(unplannable)?,
        );
        let context =
            context(world, corridor, world.day.scored.start.plus_secs(-LEAD_SECS).max(world.span.start));
        if service_plan.is_empty() {
            return Ok(PlanState::default());
        }
        PlanState::default()
            .after(&context, &Command::Set(service_plan), Attribution::default())
            .map_err(unplannable)
    }
}

fn context<'a>(world: &World<'a>, corridor: usize, now: Time) -> CorridorContext<'a> {
    let World { network, settings, schedule, .. } = *world;
    CorridorContext { network, settings, corridor: &settings.corridors[corridor], schedule, now }
}
