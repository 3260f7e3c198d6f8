//! Runs one simulated day under a policy.

mod closed_loop;
mod dates;
mod policy;

use std::sync::Arc;

use jiff::civil::Date;

use self::closed_loop::{ClosedLoop, Sink};
pub use self::dates::busiest_date;
use self::dates::like_days_before;
pub use self::policy::Policy;
use super::score::{Bill, Score};
use super::{Simulation, World};
use crate::base::ids::RouteId;
use crate::base::problem::Problem;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::config::simulation::Conditions;
use crate::control::context::CorridorContext;
use crate::control::gauge::PricingContext;
use crate::control::gauge::period::SLICE_MINUTES;
use crate::control::gauge::scenario::{self, Purpose};
use crate::control::planning::forecast::Forecast;
use crate::control::planning::plan_state::{Command, PlanState};
use crate::control::planning::refusal::Refusal;
use crate::control::planning::scenario::{PlanningScenario, WhatIf};
use crate::engine::State;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::settings::{Mode, Settings};
use crate::model::{Costs, Plan, evaluate};
use crate::network::Network;
use crate::network::schedule::Schedule;
use crate::optimize::{Method, Optimizer};
use crate::service::{Attribution, Terms};

/// The engine learns from this many days without incidents before the one on trial.
const WARM_UP_DAYS: usize = 3;
/// A fixed plan is put in force this long before the scored hours.
const LEAD_SECS: f64 = 20.0 * MINUTE_SECS;

/// This is the setup of a trial: a network with its settings and conditions, on one date.
#[derive(Clone)]
pub struct Trial {
    pub network: Arc<Network>,
    pub settings: Arc<Settings>,
    pub conditions: Conditions,
    pub date: Date,
}

/// This is what the controller knows on the morning of the trial.
#[derive(Default)]
pub struct WarmState {
    engine: State,
    /// For each corridor, the scored hours of the last warm-up day.
    last_day: Vec<Vec<Measurement>>,
}

fn unplannable(error: impl std::fmt::Display) -> Problem {
    Problem::new(
        "the simulation",
        format_args!("cannot be planned: {error}"),
        "check the [planning] settings",
    )
}

impl Trial {
    /// Plans are adopted as they are proposed, and demand is measured from the taps.
    pub fn new(network: Arc<Network>, settings: &Settings, conditions: Conditions, date: Date) -> Self {
        let mut settings = Settings { has_taps: true, ..settings.clone() };
        for corridor in &mut settings.corridors {
            corridor.mode = Mode::Auto;
        }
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

    /// Warms the engine up on the like days before the trial. With none, the fixed plans rest on a calm run of the
    /// day itself, and live control starts cold.
    pub fn warm_up(&self, seed: u64, policies: &[Policy]) -> Result<WarmState, Problem> {
        if policies.iter().all(|&policy| policy == Policy::Planned) {
            return Ok(WarmState::default());
        }
        let calm = Conditions { incidents: Vec::new(), ..self.conditions.clone() };
        let mut dates: Vec<_> = like_days_before(&self.network, self.date).take(WARM_UP_DAYS).collect();
        let starts_cold = dates.is_empty();
        if starts_cold {
            dates.push(self.date);
        }
        // Another seed, so that the engine has not already seen the riders of the trial.
        let warm_up_seed = !seed;
        let mut closed_loop =
            ClosedLoop::new(&self.network, &self.settings, State::default(), Policy::Planned);
        for &date in dates.iter().rev() {
            let schedule = self.schedule(date);
            closed_loop.run(&self.world(&calm, &schedule, warm_up_seed)?, &mut |_| Ok(()))?;
        }
        Ok(WarmState {
            engine: if starts_cold { State::default() } else { closed_loop.engine.state().clone() },
            last_day: closed_loop.periods.iter().map(|period| period.measurements(&self.network)).collect(),
        })
    }

    /// Runs the day. The same seed brings the same riders and traffic under every policy.
    pub fn run(
        &self,
        seed: u64,
        policy: Policy,
        warm_state: &WarmState,
        sink: Sink,
    ) -> Result<Score, Problem> {
        let schedule = self.schedule(self.date);
        let world = self.world(&self.conditions, &schedule, seed)?;
        if policy.is_controlled() {
            return ClosedLoop::new(&self.network, &self.settings, warm_state.engine.clone(), policy)
                .run(&world, sink);
        }
        let mut simulation = Simulation::new(&world);
        let mut refused_routes = Vec::new();
        if let Some(method) = policy.fixed_method() {
            for (corridor, slices) in warm_state.last_day.iter().enumerate() {
                if !slices.is_empty() {
                    let (plan_state, refused) = self.fixed_plan(&world, corridor, slices, method)?;
                    simulation.follow(corridor, &plan_state.active);
                    refused_routes.extend(refused);
                }
            }
        }
        let mut events = Vec::new();
        while !simulation.is_over() {
            simulation.step(&mut events);
            sink(&events)?;
            events.clear();
        }
        Ok(Score { refused_routes, ..simulation.finish() })
    }

    /// The timetable's day, with the model's price for it from what the engine measured.
    pub fn predict(&self, seed: u64, warm_state: &WarmState) -> Result<(Score, Option<Bill>), Problem> {
        let schedule = self.schedule(self.date);
        let mut closed_loop =
            ClosedLoop::new(&self.network, &self.settings, warm_state.engine.clone(), Policy::Planned);
        let world = self.world(&self.conditions, &schedule, seed)?;
        let score = closed_loop.run(&world, &mut |_| Ok(()))?;
        let mut bill = Bill::default();
        for (index, period) in closed_loop.periods.iter().enumerate() {
            let slices = period.measurements(&self.network);
            if slices.is_empty() {
                return Ok((score, None));
            }
            let costs = self.price_timetable(index, &slices)?;
            let hourly = |part: fn(&Costs) -> f64| {
                HOUR_SECS / MINUTE_SECS * costs.iter().map(part).sum::<f64>() / costs.len() as f64
            };
            bill.buses += hourly(|costs| costs.operating);
            bill.waiting += hourly(|costs| costs.waiting + costs.untimed_transfer + costs.crowding);
            bill.boarding_delay += hourly(|costs| costs.boarding_delay);
            bill.other_delay += hourly(|costs| costs.signal_delay + costs.slack);
        }
        Ok((score, Some(bill)))
    }

    /// The model's costs a minute for a corridor's timetable, in each slice.
    fn price_timetable(&self, corridor: usize, slices: &[Measurement]) -> Result<Vec<Costs>, Problem> {
        let scenario = scenario::build(&self.pricing(corridor), slices, SLICE_MINUTES, Purpose::AsMeasured)
            .map_err(unplannable)?;
        let headways = scenario.spec.routes.iter().map(|route| route.planned_headway);
        let timetable = Plan::uncoordinated(&scenario, headways);
        Ok(evaluate(&scenario, &timetable).map_err(unplannable)?.slices)
    }

    fn pricing(&self, corridor: usize) -> PricingContext<'_> {
        PricingContext::of_timetable(&self.network, &self.settings, corridor)
    }

    /// The plan state that runs a method's plan for `slices` through the scored hours, and the routes whose blocks cannot.
    fn fixed_plan(
        &self,
        world: &World,
        corridor: usize,
        slices: &[Measurement],
        method: Method,
    ) -> Result<(PlanState, Vec<RouteId>), Problem> {
        let forecast = Arc::new(Forecast { time: world.day.scored.start, slices: slices.to_vec() });
        let timetable = PlanState::default();
        let start = world.day.scored.start.plus_secs(-LEAD_SECS).max(world.span.start);
        let context = CorridorContext::new(
            world.network,
            world.settings,
            corridor,
            world.schedule,
            &timetable.active,
            start,
        );
        let planning = PlanningScenario::new(&context, &timetable.pins, forecast, &WhatIf::default())
            .map_err(unplannable)?;
        let mut optimizer = Optimizer::new().without_extra_bus();
        let plan =
            optimizer.plan(&planning.scenario, method, &planning.constraints()).map_err(unplannable)?;
        let evaluation = evaluate(&planning.scenario, &plan).map_err(unplannable)?;
        let mut terms = Terms {
            service_plans: planning.movable_service_plans(&context, &evaluation),
            ..Terms::default()
        };
        for plan in &mut terms.service_plans {
            plan.until = Some(world.span.end);
        }
        let mut refused_routes = Vec::new();
        while !terms.service_plans.is_empty() {
            match timetable.after(&context, &Command::Set(terms.clone()), Attribution::default()) {
                Err(Refusal::BeyondBlocks { route, .. }) => {
                    terms.service_plans.retain(|plan| plan.route != route);
                    refused_routes.push(route);
                }
                Err(Refusal::NothingToRun) => break,
                outcome => return Ok((outcome.map_err(unplannable)?, refused_routes)),
            }
        }
        Ok((timetable, refused_routes))
    }
}
