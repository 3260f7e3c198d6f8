//! Edits a site's tables row by row, and reads what a replay makes of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use serde_json::Value;

use crate::support::site::Site;

pub type Row = BTreeMap<String, String>;

/// The replay of a site that has no trouble.
pub static CLEAN: LazyLock<Replay> = LazyLock::new(|| Site::new().replay(""));

pub struct Replay {
    pub visits: Vec<Row>,
    pub rides: Vec<Row>,
    pub rates: Vec<Row>,
    pub summary: Value,
}

impl Site {
    pub fn rows(&self, file: &str) -> Vec<Row> {
        csv::Reader::from_reader(self.read(file).as_bytes()).deserialize().map(Result::unwrap).collect()
    }

    pub fn edit_rows(self, file: &str, change: impl FnOnce(&mut Vec<Row>)) -> Self {
        let mut rows = self.rows(file);
        change(&mut rows);
        self.write(file, &as_csv(&rows))
    }

    pub fn edit_each(self, file: &str, mut change: impl FnMut(&mut Row)) -> Self {
        self.edit_rows(file, |rows| {
            for row in rows {
                change(row);
            }
        })
    }

    pub fn write_bytes(self, file: &str, bytes: &[u8]) -> Self {
        let path = self.0.path().join(file);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
        self
    }

    pub fn replay(&self, flags: &str) -> Replay {
        self.succeed(format!("replay --no-plans --out out {flags}").trim_end());
        self.replay_results()
    }

    pub fn replay_results(&self) -> Replay {
        Replay {
            visits: self.rows("out/stop_visits.csv"),
            rides: self.rows("out/rides.csv"),
            rates: self.rows("out/efficiency.csv"),
            summary: self.json("out/summary.json"),
        }
    }

    /// All that `check` prints, whether it passes or not.
    pub fn check(&self) -> String {
        let output = self.run("check");
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    }
}

impl Replay {
    /// The share of the clean replay's visits that this has too, to the second.
    pub fn share_of_visits(&self) -> f64 {
        let key = |visit: &Row| (visit["stop_id"].clone(), visit["actual_arrival_time"].clone());
        let own: BTreeSet<_> = self.visits.iter().map(key).collect();
        CLEAN.visits.iter().filter(|visit| own.contains(&key(visit))).count() as f64
            / CLEAN.visits.len() as f64
    }

    pub fn mean_rate(&self) -> f64 {
        assert!(self.rates.len() > 20, "only {} minutes are rated", self.rates.len());
        self.rates.iter().map(|rate| rate["efficiency"].parse::<f64>().unwrap()).sum::<f64>()
            / self.rates.len() as f64
    }

    #[track_caller]
    pub fn assert_like_clean(&self) {
        assert!(self.share_of_visits() > 0.95, "{} of the visits are kept", self.share_of_visits());
        assert!(self.visits.len() * 100 <= CLEAN.visits.len() * 105);
        let rates = (self.mean_rate(), CLEAN.mean_rate());
        assert!((rates.0 - rates.1).abs() < 0.01, "{rates:?}");
    }

    pub fn warnings(&self) -> String {
        self.summary["warnings"].to_string()
    }
}

pub fn as_csv(rows: &[Row]) -> String {
    let columns: BTreeSet<_> = rows.iter().flat_map(Row::keys).collect();
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(&columns).unwrap();
    for row in rows {
        writer
            .write_record(columns.iter().map(|&column| row.get(column).map_or("", String::as_str)))
            .unwrap();
    }
    String::from_utf8(writer.into_inner().unwrap()).unwrap()
}

pub fn set(row: &mut Row, column: &str, value: impl ToString) {
    row.insert(column.to_owned(), value.to_string());
}

/// A copy of a row with some cells changed.
pub fn with(row: &Row, cells: &[(&str, &str)]) -> Row {
    let mut copy = row.clone();
    for (column, value) in cells {
        set(&mut copy, column, value);
    }
    copy
}

pub fn unix_secs(record: &Row) -> i64 {
    record["event_timestamp"].parse::<jiff::Timestamp>().unwrap().as_second()
}
