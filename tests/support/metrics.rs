//! The text that `/metrics` serves.

use std::collections::BTreeMap;

pub struct Metrics {
    pub series: Vec<Series>,
}

pub struct Series {
    pub name: String,
    pub labels: BTreeMap<String, String>,
    pub value: f64,
}

impl Metrics {
    /// It does not undo escapes, so label values must have no quotes or backslashes.
    pub fn parse(text: &str) -> Self {
        let mut metrics = Self { series: Vec::new() };
        for line in text.lines() {
            if !line.is_empty() && !line.starts_with('#') {
                metrics.series.push(Series::parse(line));
            }
        }
        metrics
    }

    /// The sum of the series that have these labels, or `None` if there are none. `name` lacks its `headwayd_`.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let name = format!("headwayd_{name}");
        let matching = self.series.iter().filter(|series| series.name == name && series.has_labels(labels));
        matching.map(|series| series.value).reduce(|sum, value| sum + value)
    }
}

impl Series {
    fn parse(line: &str) -> Self {
        let (identity, value) = line.rsplit_once(' ').unwrap();
        let (name, label_list) = identity.split_once('{').unwrap_or((identity, ""));
        let mut labels = BTreeMap::new();
        for label in label_list.trim_end_matches("\"}").split_terminator("\",") {
            let (key, value) = label.split_once("=\"").unwrap();
            labels.insert(key.to_owned(), value.to_owned());
        }
        Self { name: name.to_owned(), labels, value: value.parse().unwrap() }
    }

    fn has_labels(&self, labels: &[(&str, &str)]) -> bool {
        labels.iter().all(|&(key, value)| self.labels.get(key).is_some_and(|own| own == value))
    }
}
