//! Where a simulated day's records go: TIDES tables in a folder, and TIDES JSON on Kafka topics.

use std::fmt::Display;
use std::path::Path;
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;

use crate::base::problem::Problem;
use crate::config::{Config, Topic};
use crate::event::{Event, Stream};
use crate::formats::output::{Maybe, rounded, unwritable};
use crate::kafka::producer::Sender;
use crate::replay::files::{CsvFile, create_csv};
use crate::sim::STEP_SECS;

/// For positions and taps.
const TABLES: [(&str, &str); 2] = [
    (
        "vehicle_locations.csv",
        "vehicle_id,event_timestamp,latitude,longitude,speed,heading,trip_id_scheduled,route_id",
    ),
    ("fare_transactions.csv", "transaction_id,event_timestamp,fare_action,token_id,vehicle_id,stop_id"),
];

pub struct Sinks<'a> {
    zone: &'a TimeZone,
    writers: Vec<CsvFile>,
    topics: [Option<Sender>; 2],
    counts: [u64; 2],
    /// The wall time of a step, and when the next is due.
    pace: Option<(Duration, Instant)>,
}

impl<'a> Sinks<'a> {
    pub fn new(
        config: &Config,
        zone: &'a TimeZone,
        out: Option<&Path>,
        topics: [Option<Topic>; 2],
        speed: Option<u32>,
    ) -> Result<Self, Problem> {
        out.iter()
            .try_for_each(|out| std::fs::create_dir_all(out).map_err(|error| unwritable(out, &error)))?;
        let writers =
            out.iter().flat_map(|out| TABLES.map(|(name, header)| create_csv(out.join(name), header)));
        let [positions, taps] = topics.map(|topic| topic.map(|topic| Sender::new(config, topic)).transpose());
        let pace = speed.map(|speed| (Duration::from_secs(STEP_SECS.into()) / speed, Instant::now()));
        Ok(Self {
            zone,
            writers: writers.collect::<Result<_, _>>()?,
            topics: [positions?, taps?],
            counts: [0; 2],
            pace,
        })
    }

    /// Takes one step's records.
    pub fn write(&mut self, events: &[Event]) -> Result<(), Problem> {
        if let Some((step, due)) = &mut self.pace {
            *due += *step;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        events.iter().try_for_each(|event| {
            let time = event.time().rfc3339(self.zone);
            match event {
                Event::Ping(ping) => {
                    let [latitude, longitude] =
                        [ping.position.latitude, ping.position.longitude].map(|degrees| rounded(degrees, 6));
                    let (speed, heading) = (Maybe(ping.speed_mps), Maybe(ping.heading_degrees));
                    let (trip, route) = (Maybe(ping.trip.as_ref()), Maybe(ping.route.as_ref()));
                    let cells: [&dyn Display; _] =
                        [&ping.vehicle, &time, &latitude, &longitude, &speed, &heading, &trip, &route];
                    self.row(Stream::Positions, &ping.vehicle, &cells)
                }
                Event::Tap(tap) => {
                    let card =
                        Maybe(tap.card.map(|card| format!("c{:016x}", u64::from_le_bytes(card.bytes()))));
                    let (id, vehicle, stop) =
                        (Maybe(tap.id.as_ref()), Maybe(tap.vehicle.as_ref()), Maybe(tap.stop.as_ref()));
                    let cells: [&dyn Display; _] =
                        [&id, &time, &format!("{:?}", tap.action), &card, &vehicle, &stop];
                    self.row(
                        Stream::Taps,
                        tap.vehicle.as_deref().or(tap.stop.as_deref()).unwrap_or(""),
                        &cells,
                    )
                }
            }
        })
    }

    fn row(&mut self, stream: Stream, key: &str, cells: &[&dyn Display]) -> Result<(), Problem> {
        let index = stream as usize;
        self.counts[index] += 1;
        if let Some(topic) = &self.topics[index] {
            let fields = TABLES[index].1.split(',').zip(cells).map(|(name, cell)| (name, cell.to_string()));
            let value = |name: &str, text: String| match name {
                "latitude" | "longitude" | "speed" | "heading" => text.parse::<f64>().ok().into(),
                _ => serde_json::Value::from(text),
            };
            let record: serde_json::Value = fields
                .filter(|(_, text)| !text.is_empty())
                .map(|(name, text)| (name, value(name, text)))
                .collect();
            topic.send(key, record.to_string().as_bytes())?;
        }
        self.writers.get_mut(index).map_or(Ok(()), |writer| writer.row(cells))
    }

    /// Returns the number of positions and of taps, once all are on disk or acknowledged.
    pub fn finish(self) -> Result<[u64; 2], Problem> {
        self.writers.into_iter().try_for_each(|writer| writer.finish().map(drop))?;
        self.topics.iter().flatten().try_for_each(Sender::flush)?;
        Ok(self.counts)
    }
}
