//! Writes gauges and counters into one scrape.

use metrics::{Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::PrometheusRecorder;

/// A metric is a name without its `headwayd_` prefix, and its help text.
pub(super) type Metric = (&'static str, &'static str);
pub(super) type Labels<'a> = &'a [(&'static str, &'a str)];

/// A scrape collects the series of one network, or of the daemon as a whole.
pub(super) struct Scrape<'a> {
    pub recorder: &'a PrometheusRecorder,
    /// In a cluster, this is a label on every series.
    pub network: Option<&'a str>,
}
const ORIGIN: Metadata = Metadata::new("headwayd", Level::INFO, None);

impl Scrape<'_> {
    pub fn key(&self, name: &str, labels: Labels) -> Key {
        let network_label = self.network.map(|network| ("network", network));
        let mut escaped = Vec::new();
        for (label, value) in labels.iter().copied().chain(network_label) {
            // The exporter takes a backslash before a quote or another backslash for an escape already made.
            escaped.push(Label::new(label, value.replace('\\', "\\\\")));
        }
        Key::from_parts(format!("headwayd_{name}"), escaped)
    }

    /// A value of `None` adds no series.
    pub fn gauge(&self, (name, help): Metric, labels: Labels, value: impl Into<Option<f64>>) {
        let Some(value) = value.into() else { return };
        let key = self.key(name, labels);
        self.recorder.describe_gauge(key.name().to_owned().into(), None, help.into());
        self.recorder.register_gauge(&key, &ORIGIN).set(value);
    }

    pub fn flag(&self, metric: Metric, labels: Labels, is_set: bool) {
        self.gauge(metric, labels, f64::from(is_set));
    }

    pub fn counter(&self, (name, help): Metric, labels: Labels, value: u64) {
        let key = self.key(name, labels);
        self.recorder.describe_counter(key.name().to_owned().into(), None, help.into());
        self.recorder.register_counter(&key, &ORIGIN).absolute(value);
    }
}
