//! Values as they are shown in tables and messages.

use std::fmt::Display;
use std::path::Path;

use crate::base::problem::Problem;

pub fn unwritable(path: &Path, error: &dyn Display) -> Problem {
    Problem::new(
        path.display(),
        format_args!("cannot be written: {error}"),
        "check the folder's permissions and free space",
    )
}

/// Seconds into a service day as GTFS writes them: `HH:MM:SS`, past 24:00 if need be.
pub fn service_clock(secs: f64) -> String {
    let secs = secs.round().max(0.0) as u64;
    format!("{:02}:{:02}:{:02}", secs / 3_600, secs / 60 % 60, secs % 60)
}

/// Shows a value, or nothing.
pub struct Maybe<T>(pub Option<T>);

impl<T: Display> Display for Maybe<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.as_ref().map_or(Ok(()), |value| value.fmt(f))
    }
}

/// A number to so many decimal places.
pub fn rounded(value: f64, places: i32) -> f64 {
    // Adding zero turns −0 into 0.
    (value * 10_f64.powi(places)).round() / 10_f64.powi(places) + 0.0
}

/// Shows a number as [`rounded`] to one place would be shown, but sooner.
pub struct Tenths(pub f64);

impl Display for Tenths {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let exact = (self.0 * 10.0).round();
        let tenths = exact as u32;
        if f64::from(tenths) != exact {
            return rounded(self.0, 1).fmt(f);
        }
        (tenths / 10).fmt(f)?;
        if tenths.is_multiple_of(10) { Ok(()) } else { write!(f, ".{}", tenths % 10) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tenths_are_shown_as_a_rounded_number_is() {
        let usual = (-300..30_000).map(|step| f64::from(step) * 0.0137);
        for value in usual.chain([-0.01, 0.05, 429_496_729.5, 1e300, f64::NAN]) {
            assert_eq!(Tenths(value).to_string(), rounded(value, 1).to_string());
        }
    }
}
