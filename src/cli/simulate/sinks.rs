//! Where a simulated day's records go: TIDES tables in a folder, and TIDES JSON on Kafka topics.

use std::fmt::Display;
use std::path::Path;
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;

use crate::base::problem::Problem;
use crate::config::{Config, Topic};
use crate::event::{Event, Ping, Stream, Tap};
use crate::formats::output::{Maybe, rounded, unwritable};
use crate::kafka::producer::Sender;
use crate::replay::files::{CsvFile, create_csv};
use crate::sim::STEP_SECS;

/// Six decimal places of a degree are about 10 cm.
const COORDINATE_PLACES: i32 = 6;

/// A layout is the file name and the header of a TIDES table.
struct Layout {
    file: &'static str,
    header: &'static str,
}

/// This and the other arrays here are indexed by [`Stream`].
const LAYOUTS: [Layout; 2] = [
    Layout {
        file: "vehicle_locations.csv",
        header: "vehicle_id,event_timestamp,latitude,longitude,speed,heading,trip_id_scheduled,route_id",
    },
    Layout {
        file: "fare_transactions.csv",
        header: "transaction_id,event_timestamp,fare_action,token_id,vehicle_id,stop_id",
    },
];

/// A pacer slows the simulation to a multiple of real speed.
struct Pacer {
    step_wall_time: Duration,
    due: Instant,
}

impl Pacer {
    fn new(speed: u32) -> Self {
        Self { step_wall_time: Duration::from_secs(STEP_SECS.into()) / speed, due: Instant::now() }
    }

    fn wait_for_next_step(&mut self) {
        self.due += self.step_wall_time;
        std::thread::sleep(self.due.saturating_duration_since(Instant::now()));
    }
}

/// Sinks are the files and topics that a simulated day is written to.
pub struct Sinks<'a> {
    zone: &'a TimeZone,
    /// This is empty if no folder was given.
    writers: Vec<CsvFile>,
    topics: [Option<Sender>; 2],
    counts: [u64; 2],
    pacer: Option<Pacer>,
}

impl<'a> Sinks<'a> {
    pub fn new(
        config: &Config,
        zone: &'a TimeZone,
        out: Option<&Path>,
        topics: [Option<Topic>; 2],
        speed: Option<u32>,
    ) -> Result<Self, Problem> {
        if let Some(out) = out {
            std::fs::create_dir_all(out).map_err(|error| unwritable(out, &error))?;
        }
        let [positions, taps] = topics.map(|topic| topic.map(|topic| Sender::new(config, topic)).transpose());
        let pacer = speed.map(Pacer::new);
        let mut writers = Vec::new();
        if let Some(out) = out {
            let files = LAYOUTS.map(|layout| create_csv(out.join(layout.file), layout.header));
            writers = files.into_iter().collect::<Result<_, _>>()?;
        }
        Ok(Self { zone, writers, topics: [positions?, taps?], counts: [0; 2], pacer })
    }

    /// Takes one step's records.
    pub fn write(&mut self, events: &[Event]) -> Result<(), Problem> {
        if let Some(pacer) = &mut self.pacer {
            pacer.wait_for_next_step();
        }
        for event in events {
            let time = event.time().rfc3339(self.zone);
            match event {
                Event::Ping(ping) => self.write_ping(ping, &time)?,
                Event::Tap(tap) => self.write_tap(tap, &time)?,
                // The simulated controllers keep no log.
                Event::Signal(_) => {}
            }
        }
        Ok(())
    }

    fn write_ping(&mut self, ping: &Ping, time: &dyn Display) -> Result<(), Problem> {
        let cells: [&dyn Display; _] = [
            &ping.vehicle,
            time,
            &rounded(ping.position.latitude, COORDINATE_PLACES),
            &rounded(ping.position.longitude, COORDINATE_PLACES),
            &Maybe(ping.speed_mps),
            &Maybe(ping.heading_degrees),
            &Maybe(ping.trip.as_ref()),
            &Maybe(ping.route.as_ref()),
        ];
        self.write_row(Stream::Positions, &ping.vehicle, &cells)
    }

    fn write_tap(&mut self, tap: &Tap, time: &dyn Display) -> Result<(), Problem> {
        let card = tap.card.map(|card| format!("c{:016x}", u64::from_le_bytes(card.bytes())));
        let cells: [&dyn Display; _] = [
            &Maybe(tap.id.as_ref()),
            time,
            &format!("{:?}", tap.action),
            &Maybe(card),
            &Maybe(tap.vehicle.as_ref()),
            &Maybe(tap.stop.as_ref()),
        ];
        let key = tap.vehicle.as_deref().or(tap.stop.as_deref()).unwrap_or("");
        self.write_row(Stream::Taps, key, &cells)
    }

    fn write_row(&mut self, stream: Stream, key: &str, cells: &[&dyn Display]) -> Result<(), Problem> {
        let index = stream as usize;
        self.counts[index] += 1;
        if let Some(topic) = &self.topics[index] {
            topic.send(key, json_record(LAYOUTS[index].header, cells).to_string().as_bytes())?;
        }
        if let Some(writer) = self.writers.get_mut(index) {
            writer.row(cells)?;
        }
        Ok(())
    }

    /// Returns the number of positions and of taps, once all are on disk or acknowledged.
    pub fn finish(self) -> Result<[u64; 2], Problem> {
        for writer in self.writers {
            writer.finish()?;
        }
        for topic in self.topics.iter().flatten() {
            topic.flush()?;
        }
        Ok(self.counts)
    }
}

/// Returns a row as a JSON object, without its empty cells.
fn json_record(header: &str, cells: &[&dyn Display]) -> serde_json::Value {
    let mut record = serde_json::Map::new();
    for (name, cell) in header.split(',').zip(cells) {
        let text = cell.to_string();
        if text.is_empty() {
            continue;
        }
        let value = match name {
            "latitude" | "longitude" | "speed" | "heading" => text.parse::<f64>().ok().into(),
            _ => text.into(),
        };
        record.insert(name.to_owned(), value);
    }
    record.into()
}
