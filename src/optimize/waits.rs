//! Timed waits on the search's grid, worked out on first use and shared by every search of a scenario.
//!
//! The grid's unit, a *tick*, is one slack step. With h the receiving headway and g the common cycle, the
//! timed wait rearranges to (h − g)/2 + U + V/h, where U and V depend on g, the gap and the slack but not on
//! h. So one row of (U, V) by gap serves every pair of headways with that cycle.

use std::sync::OnceLock;

use crate::model::denoise;
use crate::model::scenario::{CallRef, Route, Scenario};
use crate::model::timed_wait::{Lateness, Miss, base_margin};

/// A connection is a transfer between two routes, whose wait the plan decides.
pub struct Connection<'a> {
    scenario: &'a Scenario,
    /// The index of the transfer in the scenario.
    pub transfer: usize,
    pub from: CallRef,
    pub to: CallRef,
    /// The margin before offsets and slacks: whole ticks, and the minutes left over.
    base_ticks: i64,
    leftover_minutes: f64,
    by_slack: Vec<OnceLock<Kernel>>,
}

/// A kernel is the chance of a miss at each margin on the grid, for one slack.
struct Kernel {
    dispatch_delay: f64,
    first_tick: i64,
    misses: Vec<Miss>,
    /// Few of the cycles ever occur.
    by_cycle: Vec<OnceLock<Box<Row>>>,
}

/// A row is the wait terms for each gap within one cycle.
pub struct Row {
    cycle_minutes: f64,
    by_gap: Vec<WaitTerms>,
    least: WaitTerms,
}

/// Wait terms are the U and V of the module's formula. Neither is ever negative.
#[derive(Clone, Copy, Default)]
struct WaitTerms {
    u: f64,
    v: f64,
}

impl<'a> Connection<'a> {
    pub fn all(scenario: &'a Scenario) -> Vec<Self> {
        let tick_minutes = scenario.spec.parameters.slack_step;
        let departures: Vec<_> = scenario.spec.routes.iter().map(Route::departure_minutes).collect();
        let timed = scenario.transfers().enumerate().filter(|(_, (transfer, _))| transfer.flow.mean() > 0.0);
        timed
            .filter_map(|(index, (transfer, ends))| {
                let from = ends.from?;
                let to = ends.to;
                let margin = base_margin(scenario, &departures, from, to, transfer.walk);
                let base_ticks = denoise(margin / tick_minutes).floor();
                let max_slack = scenario.spec.routes[to.route].calls[to.call].max_slack;
                Some(Self {
                    scenario,
                    transfer: index,
                    from,
                    to,
                    base_ticks: base_ticks as i64,
                    leftover_minutes: margin - base_ticks * tick_minutes,
                    by_slack: empty_cells(denoise(max_slack / tick_minutes) as usize + 1),
                })
            })
            .collect()
    }

    /// The waits when the receiving call has `slack_ticks` and the routes share a cycle of `cycle_ticks`.
    pub fn row(&self, slack_ticks: u32, cycle_ticks: u32) -> &Row {
        let kernel = self.by_slack[slack_ticks as usize].get_or_init(|| self.kernel(slack_ticks));
        kernel.by_cycle[cycle_ticks as usize].get_or_init(|| Box::new(self.fold(kernel, cycle_ticks)))
    }

    /// The most that timing can change this wait, when the cycle is at most `cycle_minutes`.
    pub fn swing_minutes(&self, cycle_minutes: f64) -> f64 {
        // U is the mean of a value modulo g, and V = Var(L) − Cov(L, that value) ≤ σ² + σ·g/2.
        let sd = Lateness::between(self.scenario, self.from, self.to, 0.0).receiver_sd();
        cycle_minutes + sd * sd / self.scenario.spec.routes[self.to.route].min_headway + sd / 2.0
    }

    fn kernel(&self, slack_ticks: u32) -> Kernel {
        let tick_minutes = self.scenario.spec.parameters.slack_step;
        let lateness =
            Lateness::between(self.scenario, self.from, self.to, f64::from(slack_ticks) * tick_minutes);
        let (earliest, latest) = lateness.uncertain_margins();
        let tick_of = |margin: f64| (margin - self.leftover_minutes) / tick_minutes;
        let first_tick = tick_of(earliest).ceil() as i64;
        let misses = (first_tick..=tick_of(latest).floor() as i64)
            .map(|tick| lateness.miss(self.leftover_minutes + tick as f64 * tick_minutes));
        let longest_cycle =
            (self.scenario.spec.routes[self.to.route].max_headway / tick_minutes).ceil() as usize;
        Kernel {
            dispatch_delay: lateness.dispatch_delay,
            first_tick,
            misses: misses.collect(),
            by_cycle: empty_cells(longest_cycle + 1),
        }
    }

    /// Sums the kernel over the margins that are a whole number of cycles apart.
    fn fold(&self, kernel: &Kernel, cycle_ticks: u32) -> Row {
        let tick_minutes = self.scenario.spec.parameters.slack_step;
        let cycle_minutes = f64::from(cycle_ticks) * tick_minutes;
        let gap_minutes = |gap: u32| self.leftover_minutes + f64::from(gap) * tick_minutes;
        let mut by_gap: Vec<_> = (0..cycle_ticks)
            .map(|gap| WaitTerms { u: gap_minutes(gap) + kernel.dispatch_delay, v: 0.0 })
            .collect();
        let mut gap = kernel.first_tick.rem_euclid(cycle_ticks.into()) as usize;
        for (tick, miss) in (kernel.first_tick..).zip(&kernel.misses) {
            // A bus that is due to leave before the rider arrives saves a headway when it is caught.
            let headways_lost = if tick >= 0 { miss.chance } else { miss.chance - 1.0 };
            by_gap[gap].u += cycle_minutes * headways_lost;
            by_gap[gap].v += cycle_minutes * miss.relief;
            gap = if gap + 1 == by_gap.len() { 0 } else { gap + 1 };
        }
        // Index by the shift that the plan adds, so that searches need not know the base margin.
        by_gap.rotate_left(self.base_ticks.rem_euclid(cycle_ticks.into()) as usize);
        let mut least = WaitTerms { u: f64::MAX, v: f64::MAX };
        for terms in &by_gap {
            least.u = least.u.min(terms.u);
            least.v = least.v.min(terms.v);
        }
        Row { cycle_minutes, by_gap, least }
    }
}

impl Row {
    fn minutes(&self, WaitTerms { u, v }: WaitTerms, headway_minutes: f64) -> f64 {
        (headway_minutes - self.cycle_minutes) / 2.0 + u + v / headway_minutes
    }

    /// The wait when the plan moves the departure `shift_ticks` later against the arrival.
    pub fn wait(&self, shift_ticks: i32, headway_minutes: f64) -> f64 {
        let gap = shift_ticks.rem_euclid(self.by_gap.len() as i32) as usize;
        self.minutes(self.by_gap[gap], headway_minutes)
    }

    /// Adds `weight` times the wait at a shift of `first_shift + direction·i` to each `sums[i]`.
    pub fn add_waits(
        &self,
        sums: &mut [f64],
        first_shift: i32,
        direction: i32,
        headway_minutes: f64,
        weight: f64,
    ) {
        let cycle = self.by_gap.len();
        let stride = if direction < 0 { cycle - 1 } else { direction as usize };
        let mut gap = first_shift.rem_euclid(cycle as i32) as usize;
        let fixed = weight * self.minutes(WaitTerms::default(), headway_minutes);
        let per_v = weight / headway_minutes;
        for sum in sums {
            let WaitTerms { u, v } = self.by_gap[gap];
            *sum += fixed + weight * u + per_v * v;
            gap += stride;
            if gap >= cycle {
                gap -= cycle;
            }
        }
    }

    /// No shift gives a shorter wait than this.
    pub fn least_wait(&self, headway_minutes: f64) -> f64 {
        self.minutes(self.least, headway_minutes)
    }
}

fn empty_cells<T>(count: usize) -> Vec<OnceLock<T>> {
    std::iter::repeat_with(OnceLock::new).take(count).collect()
}
