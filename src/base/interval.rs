//! Confidence intervals for the mean of a few seeds or days.

use serde::Serialize;

/// The 97.5th percentile of Student's t, from one degree of freedom up.
const STUDENT_95: [f64; 6] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447];
/// Fisher's expansion of it for more degrees of freedom, in rising powers of their inverse.
const FISHER_COEFFICIENTS: [f64; 4] = [1.959_964, 2.372_27, 2.822_5, 2.555_8];

/// An interval is a sample's mean with its 95% margin.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Interval {
    pub mean: f64,
    /// Half the width of the interval. One value has none.
    pub margin: Option<f64>,
}

impl Interval {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<_> = values.into_iter().collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        if values.len() < 2 {
            return Self { mean, margin: None };
        }
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Self { mean, margin: Some(student_95(values.len() - 1) * (variance / count).sqrt()) }
    }

    /// Writes it multiplied by `scale`, such as `12.3 ±0.4`.
    pub fn show(self, scale: f64, places: usize) -> String {
        let mean = scale * self.mean;
        match self.margin {
            Some(margin) => format!("{mean:.places$} ±{:.places$}", scale * margin),
            None => format!("{mean:.places$}"),
        }
    }
}

fn student_95(degrees: usize) -> f64 {
    if let Some(&tabled) = STUDENT_95.get(degrees - 1) {
        return tabled;
    }
    let inverse = 1.0 / degrees as f64;
    let [normal, first, second, third] = FISHER_COEFFICIENTS;
    normal + inverse * (first + inverse * (second + inverse * third))
}
