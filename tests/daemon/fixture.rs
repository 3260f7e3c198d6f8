//! The fixtures of stored state in `tests/data/checkpoints`, and the answers that were recorded from them.

use std::collections::BTreeMap;
use std::fs;

use base64::Engine as _;
use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::kafka::{Kafka, RecordCounts};
use crate::support::{data, gunzip, sample_network};

pub const STATE_FILE: &str = "-full.redb.gz";
pub const JOURNAL: &str = "-journal.json.gz";
/// Only the last digits of a number may differ, as they can from one processor to another.
const TOLERANCE: f64 = 1e-9;
const DIFFERENCES_SHOWN: usize = 20;
/// Fields that the answers were recorded with, each with the one that now gives its figure.
const REPLACED_FIELDS: [(&str, &str); 2] =
    [("tracked_buses", "observed_buses"), ("tracked_trips", "observed_trips")];
/// Fields that were stored, and are now worked out from the time at which they are asked for.
const RENEWED_FIELDS: [&str; 1] = ["extra_bus_time"];

/// A stored state, with what `tests/system/fixture_answers.py` wrote beside it.
#[derive(Deserialize)]
pub struct Fixture {
    #[serde(skip)]
    pub file_name: String,
    network: String,
    settings: String,
    /// Times of day. The sample was read from files until the first, and from Kafka until the second.
    pub files_until: String,
    pub stored_until: String,
    pub carry_on_until: String,
    /// By topic, the next offset of each partition.
    offsets: BTreeMap<String, Vec<usize>>,
    #[serde(default)]
    last_messages: BTreeMap<String, Vec<LastMessage>>,
    pub records: RecordCounts,
    /// These are stored, and are counted once later pings have refuted them.
    #[serde(default)]
    pub pings_in_doubt: usize,
    pub reopened: Answers,
    pub after_one_ping: Answers,
    pub carried_on: Answers,
}

#[derive(Deserialize)]
pub struct Answers {
    counters: Vec<Counter>,
    /// Replies by `ctl` command.
    pub ctl: BTreeMap<String, Value>,
}

#[derive(Deserialize)]
struct Counter {
    name: String,
    labels: BTreeMap<String, String>,
    value: f64,
}

#[derive(Deserialize)]
struct JournalRecord {
    key: String,
    /// Base64.
    payload: String,
}

/// The message before a stored offset, by which a daemon recognises the partition.
#[derive(Deserialize)]
struct LastMessage {
    stamp_millis: i64,
    payload: String,
}

/// A daemon that was started on a fixture, with what it needs to go on running.
pub struct Reopened {
    pub daemon: Daemon,
    pub kafka: Kafka,
    _state_folder: TempDir,
}

impl Fixture {
    /// Every fixture of one kind: [`STATE_FILE`] or [`JOURNAL`].
    pub fn all(kind: &str) -> Vec<Self> {
        let mut fixtures = Vec::new();
        for entry in fs::read_dir(data("checkpoints")).unwrap() {
            let file_name = entry.unwrap().file_name().into_string().unwrap();
            if file_name.ends_with(kind) {
                let (stem, _) = file_name.split_once('.').unwrap();
                let answers = gunzip(&data(&format!("checkpoints/{stem}.answers.json.gz")));
                fixtures.push(Self { file_name, ..serde_json::from_slice(&answers).unwrap() });
            }
        }
        assert!(!fixtures.is_empty(), "no fixture's name ends with {kind}");
        fixtures
    }

    pub fn reopen_on_kafka(&self) -> Reopened {
        let kafka = self.broker();
        let sources = kafka.sources();
        self.reopen(kafka, &sources)
    }

    /// `sources` is lines of configuration.
    pub fn reopen_on(&self, sources: &str) -> Reopened {
        self.reopen(self.broker(), sources)
    }

    /// Its topics end at the stored offsets. What lies before is undecodable, so reading it again would be counted.
    fn broker(&self) -> Kafka {
        let mut topics = vec![("state", 1)];
        topics.extend(self.offsets.iter().map(|(topic, offsets)| (topic.as_str(), offsets.len())));
        let kafka = Kafka::with_topics(&topics);
        for (topic, offsets) in &self.offsets {
            for (partition, &offset) in offsets.iter().enumerate() {
                let last = self.last_messages.get(topic).map(|messages| &messages[partition]);
                let fillers = offset - usize::from(last.is_some());
                kafka.send(topic, Some(partition), std::iter::repeat_n(("", "read before"), fillers));
                if let Some(LastMessage { stamp_millis, payload }) = last {
                    kafka.send_stamped(topic, partition, *stamp_millis, payload);
                }
            }
        }
        kafka
    }

    fn reopen(&self, kafka: Kafka, sources: &str) -> Reopened {
        println!("Reopening {}", self.file_name);
        let stored = gunzip(&data("checkpoints").join(&self.file_name));
        let config = sample_network() + sources + &self.settings;
        let state_folder = TempDir::new().unwrap();
        let daemon = if self.file_name.ends_with(JOURNAL) {
            for record in serde_json::from_slice::<Vec<JournalRecord>>(&stored).unwrap() {
                let payload = base64::engine::general_purpose::STANDARD.decode(record.payload).unwrap();
                kafka.send("state", Some(0), [(record.key, payload)]);
            }
            Daemon::run_in_cluster(&kafka, &self.network, &config)
        } else {
            fs::write(state_folder.path().join("headwayd.redb"), stored).unwrap();
            Daemon::run(&format!("server.state = '{}'\n{config}", state_folder.path().display()))
        };
        Reopened { daemon, kafka, _state_folder: state_folder }
    }
}

impl Answers {
    /// The daemon may say more than was recorded, but nothing less and nothing else.
    pub fn assert_given_by(&self, daemon: &Daemon, stage: &str) {
        let mut differences = Vec::new();
        let metrics = daemon.metrics();
        for Counter { name, labels, value } in &self.counters {
            let labels: Vec<_> = labels.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect();
            let found = metrics.sum(name, &labels);
            if found != Some(*value) {
                differences.push(format!("{name} {labels:?} is {found:?}, not {value}"));
            }
        }
        for (command, expected) in &self.ctl {
            compare(&format!("`ctl {command}` "), &daemon.ctl(command), expected, &mut differences);
        }
        let count = differences.len();
        differences.truncate(DIFFERENCES_SHOWN);
        assert!(count == 0, "{stage}: {count} answers differ, among them\n{}", differences.join("\n"));
    }
}

fn compare(path: &str, found: &Value, expected: &Value, differences: &mut Vec<String>) {
    match (found, expected) {
        (Value::Object(_), Value::Object(fields)) => {
            for (name, field) in fields {
                if RENEWED_FIELDS.contains(&name.as_str()) {
                    if found[name].is_null() {
                        differences.push(format!("{path}.{name} is absent"));
                    }
                    continue;
                }
                let replaced = REPLACED_FIELDS.iter().find(|(old, _)| old == name);
                let name = replaced.map_or(name.as_str(), |(_, new)| new);
                compare(&format!("{path}.{name}"), &found[name], field, differences);
            }
        }
        (Value::Array(found), Value::Array(expected)) => {
            // A plan's first departures depend on how long the daemon has been up, so they were not recorded.
            let unrecorded =
                if path.ends_with(".departures") { found.len().saturating_sub(expected.len()) } else { 0 };
            let found = &found[unrecorded..];
            if found.len() != expected.len() {
                differences.push(format!("{path} has {} items, not {}", found.len(), expected.len()));
            }
            for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
                compare(&format!("{path}[{index}]"), found, expected, differences);
            }
        }
        _ if is_close(found, expected) => {}
        _ => differences.push(format!("{path} is {found}, not {expected}")),
    }
}

fn is_close(found: &Value, expected: &Value) -> bool {
    match (found.as_f64(), expected.as_f64()) {
        (Some(found), Some(expected)) => (found - expected).abs() <= TOLERANCE * expected.abs().max(1.0),
        _ => found == expected,
    }
}
