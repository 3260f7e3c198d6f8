//! Checks a vehicle's reported speeds against its positions, since feeds give km/h, mph or a constant zero.

use super::matcher::{Fix, MAX_SPEED_MPS};

/// Metres a second in one m/s, mph and km/h.
const UNITS_MPS: [f64; 3] = [1.0, 0.447, 0.278];
/// Enough driving to judge by.
const EVIDENCE_M: f64 = 1_500.0;
/// Straight lines between fixes are shorter than the road.
const WINDING: f64 = 1.15;
/// Speeds that are out by this factor in every unit mean nothing.
const MAX_MISFIT: f64 = 2.014;
/// Evidence fades over about this much driving.
const MEMORY_M: f64 = 20_000.0;
/// A shorter move between fixes may be noise, and a longer interval hides the speeds in between.
const MIN_MOVE_M: f64 = 40.0;
const MAX_INTERVAL_SECS: f64 = 150.0;
/// A bus that has gone this far at a reported speed of zero has no working speedometer.
const STUCK_AT_ZERO_M: f64 = EVIDENCE_M / 5.0;

/// A speedometer is the evidence of which unit one vehicle reports its speed in.
#[derive(Clone, Debug, Default)]
pub struct Speedometer {
    /// Distance by position, and by reported speed, over the same intervals.
    pub measured_m: f64,
    pub reported: f64,
}

impl Speedometer {
    /// The fix's speed in metres a second, or `None` if this vehicle's speeds mean nothing.
    pub fn calibrated(&mut self, previous: Option<&Fix>, fix: &Fix) -> Option<f32> {
        let speed = f64::from(fix.speed_mps?);
        if let Some(previous) = previous
            && let Some(earlier_speed) = previous.speed_mps
        {
            let secs = fix.time.secs_since(previous.time);
            let moved_m = previous.point.distance_m(fix.point);
            if moved_m > MIN_MOVE_M && moved_m < MAX_SPEED_MPS * secs && secs <= MAX_INTERVAL_SECS {
                let kept = (1.0 - moved_m / MEMORY_M).max(0.0);
                self.measured_m = self.measured_m * kept + moved_m;
                self.reported = self.reported * kept + secs * (speed + f64::from(earlier_speed)) / 2.0;
            }
        }
        if self.measured_m < EVIDENCE_M {
            let reads_zero_on_the_move = self.reported == 0.0 && self.measured_m > STUCK_AT_ZERO_M;
            return (speed <= MAX_SPEED_MPS && !reads_zero_on_the_move).then_some(speed as f32);
        }
        let ratio = self.reported / (WINDING * self.measured_m);
        let misfit = |unit: f64| (unit * ratio).max((unit * ratio).recip());
        let unit = UNITS_MPS
            .into_iter()
            .min_by(|&a, &b| misfit(a).total_cmp(&misfit(b)))
            .filter(|&unit| misfit(unit) < MAX_MISFIT)?;
        Some((speed * unit).min(MAX_SPEED_MPS) as f32)
    }
}
