//! The efficiency rate, its levels (Table 4), and resilience (11) with the figures of Table 5.

use std::fmt;

use serde::{Deserialize, Serialize};

/// C_T0/C_T, at most 1. A service that costs nothing cannot be bettered.
pub fn efficiency_rate(lowest_cost: f64, cost: f64) -> f64 {
    if cost > lowest_cost { lowest_cost / cost } else { 1.0 }
}

/// A level is a band of the efficiency rate; A is best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Level {
    /// From 0.95.
    A,
    /// From 0.90.
    B,
    /// From 0.85.
    C,
    /// From 0.80.
    D,
    /// Below 0.80.
    E,
}

impl Level {
    pub(crate) const ALL: [Self; 5] = [Self::A, Self::B, Self::C, Self::D, Self::E];

    /// The level of an efficiency rate.
    pub fn of(rate: f64) -> Self {
        match rate {
            0.95.. => Self::A,
            0.90.. => Self::B,
            0.85.. => Self::C,
            0.80.. => Self::D,
            _ => Self::E,
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// Resilience is the efficiency rate summed up over a period.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Resilience {
    /// R, the mean rate.
    pub resilience: f64,
    /// The lowest rate.
    pub lowest_rate: f64,
    /// Minutes at levels A to E.
    pub minutes_at_level: [f64; 5],
    /// Minutes below level A.
    pub recovery_minutes: f64,
}

impl Resilience {
    /// The period `so_far`, after `minutes` more at `rate`.
    pub(crate) fn after(so_far: Option<Self>, rate: f64, minutes: f64) -> Self {
        let empty =
            Self { resilience: rate, lowest_rate: rate, minutes_at_level: [0.0; 5], recovery_minutes: 0.0 };
        so_far.unwrap_or(empty).extended(rate, minutes)
    }

    fn extended(mut self, rate: f64, minutes: f64) -> Self {
        let level = Level::of(rate);
        self.minutes_at_level[level as usize] += minutes;
        self.resilience += (rate - self.resilience) * minutes / self.minutes_at_level.iter().sum::<f64>();
        self.lowest_rate = self.lowest_rate.min(rate);
        if level != Level::A {
            self.recovery_minutes += minutes;
        }
        self
    }

    /// Sums up the rates of equal slices. With none, nothing was lost.
    pub(crate) fn over(rates: &[f64], slice_minutes: f64) -> Self {
        let mut period = Self::after(None, rates.first().copied().unwrap_or(1.0), slice_minutes);
        for &rate in rates.iter().skip(1) {
            period = period.extended(rate, slice_minutes);
        }
        period
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_band_includes_its_lower_edge() {
        assert_eq!([0.95, 0.90, 0.85, 0.80, 0.799].map(Level::of), Level::ALL);
    }

    #[test]
    fn a_period_gives_the_figures_of_table_5() {
        let period = Resilience::over(&[1.0, 0.92, 0.7, 0.98], 30.0);
        assert!((period.resilience - 0.9).abs() < 1e-12);
        assert_eq!(period.lowest_rate, 0.7);
        assert_eq!(period.minutes_at_level, [60.0, 30.0, 0.0, 0.0, 30.0]);
        assert_eq!(period.recovery_minutes, 60.0);
    }
}
