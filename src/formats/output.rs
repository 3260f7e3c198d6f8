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
