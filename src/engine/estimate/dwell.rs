//! How long a rider takes to board and to alight, by regressing dwell on both.

use super::rolling::NEGLIGIBLE;

/// Until dwells say otherwise: a card tap at the front door, and leaving by either.
const PRIOR_BOARDING_SECS: f64 = 3.0;
const PRIOR_ALIGHTING_SECS: f64 = 2.0;
/// The prior counts as this much variation, in riders squared.
const PRIOR_WEIGHT: f64 = 100.0;
/// Evidence fades over about this many visits.
const MEMORY_VISITS: f64 = 20_000.0;
/// A longer dwell is a layover, a ramp or a change of driver.
const MAX_DWELL_SECS: f64 = 240.0;
/// A fit outside these times for one rider is noise.
const MIN_RIDER_SECS: f64 = 0.5;
const MAX_RIDER_SECS: f64 = 12.0;

/// The rows and columns of the sums.
const ONE: usize = 0;
const BOARDINGS: usize = 1;
const ALIGHTINGS: usize = 2;
const DWELL: usize = 3;

/// A dwell model is a running regression: fading sums of the products of 1, boardings, alightings and dwell.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DwellModel(pub [[f64; 4]; 3]);

/// These are the times that one rider adds to a dwell.
pub struct RiderTimes {
    pub boarding_secs: f64,
    pub alighting_secs: f64,
}

impl DwellModel {
    pub fn add(&mut self, boardings: f64, alightings: f64, dwell_secs: f64) {
        if dwell_secs > MAX_DWELL_SECS {
            return;
        }
        let terms = [1.0, boardings, alightings, dwell_secs];
        for (row, factor) in self.0.iter_mut().zip(terms) {
            for (sum, term) in row.iter_mut().zip(terms) {
                *sum = *sum * (1.0 - 1.0 / MEMORY_VISITS) + factor * term;
            }
        }
    }

    /// Seconds for each boarding and each alighting, by ridge regression toward the prior.
    pub fn rider_times(&self) -> RiderTimes {
        let sums = &self.0;
        let visits = sums[ONE][ONE].max(NEGLIGIBLE);
        let centred =
            |row: usize, column: usize| sums[row][column] - sums[ONE][row] * sums[ONE][column] / visits;
        // The two normal equations, solved by Cramer's rule.
        let bb = centred(BOARDINGS, BOARDINGS) + PRIOR_WEIGHT;
        let aa = centred(ALIGHTINGS, ALIGHTINGS) + PRIOR_WEIGHT;
        let ba = centred(BOARDINGS, ALIGHTINGS);
        let bd = centred(BOARDINGS, DWELL) + PRIOR_WEIGHT * PRIOR_BOARDING_SECS;
        let ad = centred(ALIGHTINGS, DWELL) + PRIOR_WEIGHT * PRIOR_ALIGHTING_SECS;
        let determinant = bb * aa - ba * ba;
        let plausible = |numerator: f64| (numerator / determinant).clamp(MIN_RIDER_SECS, MAX_RIDER_SECS);
        RiderTimes {
            boarding_secs: plausible(bd * aa - ad * ba),
            alighting_secs: plausible(ad * bb - bd * ba),
        }
    }
}
