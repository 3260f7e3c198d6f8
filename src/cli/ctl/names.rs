//! What a corridor's people call its times, stops and money.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::{Map, Value};

use super::connect::Client;
use crate::base::text::printable;
use crate::formats::words::UNKNOWN;
use crate::proto::v1;

/// These are the agency's names. Any that the daemon will not give are left as they come.
pub struct Names {
    pub zone: TimeZone,
    pub currency: String,
    pub is_simulated: bool,
    stops: BTreeMap<String, String>,
}

impl Names {
    pub async fn fetch(client: &mut Client, corridor: &str) -> Self {
        let corridors = client
            .list_corridors(v1::ListCorridorsRequest {})
            .await
            .map(|reply| reply.into_inner().corridors);
        let mut corridors = corridors.unwrap_or_default().into_iter();
        let found = corridors.find(|each| corridor.is_empty() || each.name == corridor).unwrap_or_default();
        let map = client.get_map(v1::GetMapRequest { corridor: corridor.to_owned(), with_stops: true }).await;
        let stops = map.map(|reply| reply.into_inner().stops).unwrap_or_default();
        Self {
            zone: TimeZone::get(&found.time_zone).unwrap_or(TimeZone::UTC),
            currency: printable(&found.currency),
            is_simulated: found.simulated,
            stops: stops.into_iter().map(|stop| (printable(&stop.id), printable(&stop.name))).collect(),
        }
    }

    /// Formats a time of the API in the agency's zone, or gives a dash if there is none.
    pub fn time(&self, time: Option<prost_types::Timestamp>, format: &str) -> String {
        let time = time.and_then(|time| Timestamp::from_second(time.seconds).ok());
        time.map_or(UNKNOWN.to_owned(), |time| self.zone.to_datetime(time).strftime(format).to_string())
    }

    /// Puts a reply's times in the agency's zone, and its stops' names in place of their ids.
    pub fn localise(&self, value: &mut Value) {
        match value {
            Value::Array(items) => {
                for item in items {
                    self.localise(item);
                }
            }
            Value::Object(fields) => *fields = self.localised_fields(std::mem::take(fields)),
            _ => {}
        }
    }

    fn localised_fields(&self, fields: Map<String, Value>) -> Map<String, Value> {
        let mut localised = Map::new();
        for (mut name, mut value) in fields {
            let text = value.as_str().unwrap_or_default();
            if name.ends_with("time")
                && let Ok(time) = text.parse::<Timestamp>()
            {
                value = self.zone.to_datetime(time).strftime("%d %b %H:%M:%S").to_string().into();
            } else if name.ends_with("stop_id")
                && let Some(stop) = self.stops.get(text)
            {
                value = stop.as_str().into();
                name.truncate(name.len() - "_id".len());
            } else {
                self.localise(&mut value);
            }
            localised.insert(name, value);
        }
        localised
    }
}
