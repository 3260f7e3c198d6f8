//! Arithmetic on the grid of headways, shared by pricing and the search.

/// Rounds away float noise before a modulus or a ceiling, where it would cost a whole cycle or bus.
pub(crate) fn denoise(value: f64) -> f64 {
    (value * 1e9).round() / 1e9
}

/// How many `step`s make `value`, if that is a whole number.
pub(crate) fn whole_steps(value: f64, step: f64) -> Option<u32> {
    let steps = (value / step).round();
    ((value / step - steps).abs() < 1e-6 && (0.0..1e9).contains(&steps)).then_some(steps as u32)
}

/// The search asks this in its innermost loop, nearly always of small numbers, hence the table.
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
        (a, b) = (b, a % b);
    }
    a
}

/// Buses needed to leave every `headway_minutes` on a cycle of `cycle_minutes`.
pub(crate) fn vehicles_needed(cycle_minutes: f64, headway_minutes: f64) -> u32 {
    // The ceiling keeps a sum over the largest allowed network within u32.
    denoise(cycle_minutes / headway_minutes).ceil().min(1e6) as u32
}
