//! Randomness that is addressed, not drawn in turn, so that two policies on one seed meet the same riders and traffic.

use std::f64::consts::FRAC_PI_2;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::time::Time;

/// An `Rng` is a seed from which others are derived by number, name or time. It has no state that advances:
/// the same path of derivations always gives the same value.
#[derive(Clone, Copy, Debug)]
pub struct Rng(u64);

impl Rng {
    pub fn new(seed: u64) -> Self {
        Self(0).of(seed)
    }

    /// An independent seed for one of many things. This is SplitMix64's mixing step.
    #[must_use]
    pub fn of(self, number: u64) -> Self {
        let mut bits = self.0.wrapping_add(number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(bits ^ (bits >> 31))
    }

    #[must_use]
    pub fn named(self, name: &str) -> Self {
        name.bytes().fold(self, |rng, byte| rng.of(byte.into()))
    }

    #[must_use]
    pub fn at(self, time: Time) -> Self {
        self.of(time.millis() as u64)
    }

    /// A generator that starts from this seed, for drawing several values in turn.
    pub fn rng(self) -> Pcg64Mcg {
        Pcg64Mcg::seed_from_u64(self.0)
    }

    /// From 0 to below 1.
    pub fn uniform(self) -> f64 {
        (self.0 >> 11) as f64 / (1_u64 << 53) as f64
    }

    pub fn normal(self) -> f64 {
        self.rng().sample(StandardNormal)
    }

    /// A standard normal that changes smoothly, and forgets itself over about `period_secs`.
    pub fn wave(self, time: Time, period_secs: f64) -> f64 {
        let phase = time.unix_secs() / period_secs;
        let (later_weight, earlier_weight) = libm::sincos(phase.fract() * FRAC_PI_2);
        earlier_weight * self.of(phase as u64).normal() + later_weight * self.of(phase as u64 + 1).normal()
    }
}
