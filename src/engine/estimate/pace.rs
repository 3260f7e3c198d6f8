//! How long a rider takes to board and to alight, by regressing dwell on both.

/// Until dwells say otherwise: a card tap at the front door, and leaving by either.
const PRIOR_SECS: [f64; 2] = [3.0, 2.0];
/// The prior counts as this much variation, in riders squared.
const PRIOR_WEIGHT: f64 = 100.0;
const MEMORY_VISITS: f64 = 20_000.0;
/// A longer dwell is a layover, a ramp or a change of driver.
const MAX_DWELL_SECS: f64 = 240.0;
const PLAUSIBLE_SECS: (f64, f64) = (0.5, 12.0);

/// Fading sums of the products of 1, boardings, alightings and dwell.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pace(pub [[f64; 4]; 3]);

impl Pace {
    pub fn add(&mut self, boardings: f64, alightings: f64, dwell_secs: f64) {
        if dwell_secs > MAX_DWELL_SECS {
            return;
        }
        let terms = [1.0, boardings, alightings, dwell_secs];
        for (row, factor) in self.0.iter_mut().zip(terms) {
            row.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum = *sum * (1.0 - 1.0 / MEMORY_VISITS) + factor * term);
        }
    }

    /// Seconds for each boarding and each alighting, by ridge regression toward the prior.
    pub fn secs(&self) -> (f64, f64) {
        let sums = &self.0;
        let centred = |row: usize, column: usize| {
            sums[row][column] - sums[0][row] * sums[0][column] / sums[0][0].max(1e-9)
        };
        let (bb, aa, ba) = (centred(1, 1) + PRIOR_WEIGHT, centred(2, 2) + PRIOR_WEIGHT, centred(1, 2));
        let (bd, ad) =
            (centred(1, 3) + PRIOR_WEIGHT * PRIOR_SECS[0], centred(2, 3) + PRIOR_WEIGHT * PRIOR_SECS[1]);
        let plausible =
            |numerator: f64| (numerator / (bb * aa - ba * ba)).clamp(PLAUSIBLE_SECS.0, PLAUSIBLE_SECS.1);
        (plausible(bd * aa - ad * ba), plausible(ad * bb - bd * ba))
    }
}
