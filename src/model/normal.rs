//! The normal distribution, in one and two dimensions.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The positive nodes and weights of 10-point Gauss–Legendre quadrature on [−1, 1].
const GAUSS_LEGENDRE: [(f64, f64); 5] = [
    (0.148_874_338_981_631_2, 0.295_524_224_714_752_9),
    (0.433_395_394_129_247_2, 0.269_266_719_309_996_3),
    (0.679_409_568_299_024_4, 0.219_086_362_515_982),
    (0.865_063_366_688_984_5, 0.149_451_349_150_580_6),
    (0.973_906_528_517_171_7, 0.066_671_344_308_688_1),
];

/// Beyond this h, Owen's T is smaller than the error of the quadrature.
const MAX_OWENS_H: f64 = 6.5;
/// Owen's formula divides by both bounds and is continuous through zero, so a smaller bound is taken as this.
const MIN_BOUND: f64 = 1e-12;

pub fn density(z: f64) -> f64 {
    libm::exp(-z * z / 2.0) / TAU.sqrt()
}

/// P(Z > z)
pub fn tail(z: f64) -> f64 {
    libm::erfc(z * FRAC_1_SQRT_2) / 2.0
}

/// Owen's T function, to about 1e-9.
fn owens_t(h: f64, a: f64) -> f64 {
    if a.abs() > 1.0 {
        // The quadrature is only this good on a short range, so reflect a into it.
        let near = tail(h.abs());
        let far = tail((a * h).abs());
        return a.signum() * ((near + far) / 2.0 - near * far - owens_t(a * h, 1.0 / a.abs()));
    }
    if h.abs() > MAX_OWENS_H {
        return 0.0;
    }
    // The integrand is even, so half of the nodes give the integral from 0 to a.
    let integral: f64 = (GAUSS_LEGENDRE.iter())
        .map(|(node, weight)| {
            let spread = 1.0 + (a * node) * (a * node);
            weight * libm::exp(-h * h * spread / 2.0) / spread
        })
        .sum();
    a * integral / TAU
}

/// For standard normals X and Y with correlation `rho`: P(X > x, Y > y), and E[X; X > x, Y > y].
pub fn upper_quadrant(x: f64, y: f64, rho: f64) -> (f64, f64) {
    let off_zero = |bound: f64| if bound.abs() < MIN_BOUND { MIN_BOUND } else { bound };
    let x = off_zero(x);
    let y = off_zero(y);
    let residual = (1.0 - rho * rho).sqrt();
    let y_given_x = (y - rho * x) / residual;
    let x_given_y = (x - rho * y) / residual;
    let straddle = if x * y < 0.0 { 0.5 } else { 0.0 };
    let probability =
        (tail(x) + tail(y)) / 2.0 - owens_t(x, y_given_x / x) - owens_t(y, x_given_y / y) - straddle;
    (probability, density(x) * tail(y_given_x) + rho * density(y) * tail(x_given_y))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quadrant_agrees_with_direct_integration() {
        for rho in [-0.999_f64, -0.7, -0.05] {
            for (x, y) in [(0.0, 0.0), (0.0, -1.0), (0.4, -3.0), (2.0, 0.3), (1.0, -1.0), (0.1, -7.0)] {
                let step = 1e-4;
                let mut probability = 0.0;
                let mut moment = 0.0;
                for index in 0..90_000 {
                    let at = x + (f64::from(index) + 0.5) * step;
                    let mass = density(at) * tail((y - rho * at) / (1.0 - rho * rho).sqrt()) * step;
                    probability += mass;
                    moment += at * mass;
                }
                let found = upper_quadrant(x, y, rho);
                assert!((found.0 - probability).abs() < 2e-8, "{x} {y} {rho}: {found:?} {probability}");
                assert!((found.1 - moment).abs() < 2e-8, "{x} {y} {rho}: {found:?} {moment}");
            }
        }
    }
}
