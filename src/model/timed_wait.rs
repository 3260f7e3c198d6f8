//! The wait of a passenger who changes between two coordinated routes, (13) to (16).

use super::normal::{density, tail, upper_quadrant};
use super::scenario::{CallRef, Scenario};

/// No bus is perfectly punctual, and the formulas divide by the spread.
const MIN_ARRIVAL_SD_MINUTES: f64 = 0.1;
/// Lateness beyond this many standard deviations has a probability under 1e-8.
const REACH_SDS: f64 = 5.7;

/// Lateness is the random part of a connection: the feeder is t_j late, and the receiving bus, which holds
/// for nobody, leaves L = max(0, t_k − slack) late.
#[derive(Clone, Copy, Debug)]
pub struct Lateness {
    feeder_sd: f64,
    receiver_sd: f64,
    slack: f64,
    /// Of t_j − t_k.
    joint_sd: f64,
    /// P(t_k ≤ slack)
    on_time_chance: f64,
    /// E[L]
    pub dispatch_delay: f64,
}

/// A miss is the risk to a connection with a given margin d. The model's m(d) is h·`chance` + `relief`.
#[derive(Clone, Copy, Debug)]
pub struct Miss {
    /// P(t_j > d + L)
    pub chance: f64,
    /// E[1{t_j > d + L}·(E[L] − L)]: the buses that are missed tend to be the punctual ones.
    pub relief: f64,
}

/// A timed wait is the mean wait at a timed transfer, as four parts in minutes.
#[derive(Clone, Copy, Debug)]
pub struct TimedWait {
    pub scheduled: f64,
    pub dispatch_delay: f64,
    pub missed: f64,
    pub early_catch: f64,
}

impl Lateness {
    pub fn new(feeder_sd: f64, receiver_sd: f64, slack: f64) -> Self {
        let feeder_sd = feeder_sd.max(MIN_ARRIVAL_SD_MINUTES);
        let receiver_sd = receiver_sd.max(MIN_ARRIVAL_SD_MINUTES);
        let z = slack / receiver_sd;
        let late_chance = tail(z);
        Self {
            feeder_sd,
            receiver_sd,
            slack,
            joint_sd: libm::hypot(feeder_sd, receiver_sd),
            on_time_chance: 1.0 - late_chance,
            dispatch_delay: receiver_sd * density(z) - slack * late_chance,
        }
    }

    pub fn between(scenario: &Scenario, from: CallRef, to: CallRef, slack: f64) -> Self {
        let sd = |at: CallRef| scenario.spec.routes[at.route].calls[at.call].arrival_sd;
        Self::new(sd(from), sd(to), slack)
    }

    pub fn receiver_sd(&self) -> f64 {
        self.receiver_sd
    }

    /// The margins outside which a connection is surely missed, or surely made.
    pub fn uncertain_margins(&self) -> (f64, f64) {
        let latest = REACH_SDS * self.feeder_sd;
        (-latest.max(REACH_SDS * self.joint_sd - self.slack), latest)
    }

    pub fn miss(&self, margin: f64) -> Miss {
        let z = self.slack / self.receiver_sd;
        // A late bus is missed when t_k > slack and t_j − t_k > margin − slack: a quadrant of a bivariate normal.
        let (late, late_moment) = if z > REACH_SDS {
            (0.0, 0.0)
        } else {
            upper_quadrant(z, (margin - self.slack) / self.joint_sd, -self.receiver_sd / self.joint_sd)
        };
        let chance = self.on_time_chance * tail(margin / self.feeder_sd) + late;
        let delay_when_missed = self.receiver_sd * late_moment - self.slack * late;
        Miss { chance, relief: self.dispatch_delay * chance - delay_when_missed }
    }

    /// The wait for a route with `headway`, when the two routes' headways have `cycle` as their greatest common
    /// divisor and the closest connection has `gap` to spare.
    pub fn wait(&self, headway: f64, cycle: f64, gap: f64) -> TimedWait {
        let (earliest, latest) = self.uncertain_margins();
        let first = ((earliest - gap) / cycle).ceil() as i64;
        let last = ((latest - gap) / cycle).floor() as i64;
        let mut missed = 0.0;
        let mut early_catch = 0.0;
        for i in first..=last {
            let Miss { chance, relief } = self.miss(gap + i as f64 * cycle);
            let lost = headway * chance + relief;
            if i >= 0 {
                missed += lost;
            } else {
                early_catch += headway - lost;
            }
        }
        TimedWait {
            scheduled: gap + (headway - cycle) / 2.0,
            dispatch_delay: self.dispatch_delay,
            missed: missed * cycle / headway,
            early_catch: early_catch * cycle / headway,
        }
    }
}

/// The margin of a transfer before offsets and slacks, given each route's `departure_minutes`.
pub fn base_margin(
    scenario: &Scenario,
    departures: &[Vec<f64>],
    from: CallRef,
    to: CallRef,
    walk: f64,
) -> f64 {
    let arrival = departures[from.route][from.call] - scenario.spec.routes[from.route].calls[from.call].dwell;
    departures[to.route][to.call] - arrival - walk
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_pcg::Pcg64;

    use super::*;
    use crate::model::gcd;

    fn total(wait: TimedWait) -> f64 {
        wait.scheduled + wait.dispatch_delay + wait.missed - wait.early_catch
    }

    #[test]
    fn matches_the_reference_waits() {
        let rows: Vec<Vec<f64>> = (include_str!("../../tests/data/model/transfer_waits.csv").lines().skip(1))
            .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
            .collect();
        assert!(rows.len() > 10);
        for row in rows {
            let cycle = f64::from(gcd(row[0] as u32, row[1] as u32));
            let wait = Lateness::new(row[4], row[5], row[3]).wait(row[1], cycle, row[2]);
            let found = [wait.scheduled, wait.dispatch_delay, wait.missed, wait.early_catch, total(wait)];
            for (found, expected) in found.iter().zip(&row[6..]) {
                assert!((found - expected).abs() < 1e-4, "{row:?}: {wait:?}");
            }
        }
    }

    #[test]
    fn agrees_with_simulated_passengers() {
        let mut rng = Pcg64::seed_from_u64(7);
        for _ in 0..40 {
            let feeder = rng.random_range(3..=20_u32);
            let receiver = rng.random_range(3..=20_u32);
            let headway = f64::from(receiver);
            let cycle = f64::from(gcd(feeder, receiver));
            let gap = rng.random_range(0.0..cycle);
            let slack = rng.random_range(0.0..2.0);
            let feeder_sd = rng.random_range(0.1..headway / 4.0);
            let receiver_sd = rng.random_range(0.1..headway / 4.0);

            let passengers = receiver * 4_000;
            let mut waited = 0.0;
            for passenger in 0..passengers {
                let due = f64::from(passenger % receiver * feeder);
                let ready = due + feeder_sd * rng.sample::<f64, _>(StandardNormal);
                let departures = (-3..=3).map(|bus| {
                    let late = receiver_sd * rng.sample::<f64, _>(StandardNormal) - slack;
                    gap + ((due / headway).floor() + f64::from(bus)) * headway + late.max(0.0)
                });
                waited += departures.filter(|&leaves| leaves >= ready).fold(f64::MAX, f64::min) - ready;
            }

            let simulated = waited / f64::from(passengers);
            let formula = total(Lateness::new(feeder_sd, receiver_sd, slack).wait(headway, cycle, gap));
            assert!(
                (simulated - formula).abs() < 0.01 * headway,
                "{feeder} to {receiver}: {simulated} {formula}"
            );
        }
    }
}
