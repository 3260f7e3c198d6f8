//! Arithmetic on the grid of headways, shared by pricing and the search.

/// Values are kept to nine decimal places, which is far finer than any input.
const DENOISE_SCALE: f64 = 1e9;
/// A count of steps this near to a whole number is that number.
const STEP_TOLERANCE: f64 = 1e-6;
/// Counts of steps stay below this, and so fit a `u32`.
const STEP_LIMIT: f64 = 1e9;
/// This keeps a sum of buses over the largest allowed network within `u32`.
const MAX_ROUTE_VEHICLES: f64 = 1e6;

/// Rounds away float noise before a modulus or a ceiling, where it would cost a whole cycle or bus.
pub(crate) fn denoise(value: f64) -> f64 {
    (value * DENOISE_SCALE).round() / DENOISE_SCALE
}

/// How many `step`s make `value`, if that is a whole number.
pub(crate) fn whole_steps(value: f64, step: f64) -> Option<u32> {
    let steps = (value / step).round();
    let is_whole = (value / step - steps).abs() < STEP_TOLERANCE;
    (is_whole && (0.0..STEP_LIMIT).contains(&steps)).then_some(steps as u32)
}

/// The greatest common divisor. The search asks for it in its innermost loop, nearly always of small numbers,
/// hence the table.
pub(crate) fn gcd(a: u32, b: u32) -> u32 {
    const SIDE: usize = 64;
    static SMALL: [[u8; SIDE]; SIDE] = {
        let mut table = [[0; SIDE]; SIDE];
        let mut cell = 0;
        while cell < SIDE * SIDE {
            table[cell / SIDE][cell % SIDE] = euclid((cell / SIDE) as u32, (cell % SIDE) as u32) as u8;
            cell += 1;
        }
        table
    };
    SMALL
        .get(a as usize)
        .and_then(|row| row.get(b as usize))
        .map_or_else(|| euclid(a, b), |&known| known.into())
}

const fn euclid(mut a: u32, mut b: u32) -> u32 {
    while b != 0 {
        let remainder = a % b;
        a = b;
        b = remainder;
    }
    a
}

/// Buses needed to leave every `headway_minutes` on a cycle of `cycle_minutes`.
pub(crate) fn vehicles_needed(cycle_minutes: f64, headway_minutes: f64) -> u32 {
    denoise(cycle_minutes / headway_minutes).ceil().min(MAX_ROUTE_VEHICLES) as u32
}
