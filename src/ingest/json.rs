//! Finds a record's fields in JSON, whether it is flat or nested as GTFS-Realtime is.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde_json::Value as Json;

use crate::event::Stream;
use crate::event::columns::PING_COLUMNS;
use crate::formats::table::fold;

/// GTFS-Realtime's deepest names, such as `vehicle.position.latitude`, are inside this many objects.
const MAX_DEPTH: usize = 2;

/// A ping has the most columns, so these have room for any record.
type Texts<'a> = [Cow<'a, str>; PING_COLUMNS.len()];

/// These are the keys that are read, both as given and folded.
#[derive(Clone)]
pub struct JsonKeys(FxHashMap<String, JsonKey>);

/// A JSON key is one of the names that a column can go by.
#[derive(Clone, Copy)]
struct JsonKey {
    column: usize,
    /// If a record has several of a column's names, the one of lowest rank is read.
    rank: usize,
}

/// These are the fields of one record that have been found so far.
struct Found<'a> {
    keys: &'a JsonKeys,
    texts: Texts<'a>,
    ranks: [usize; PING_COLUMNS.len()],
}

impl JsonKeys {
    pub fn new(stream: Stream, mapped: &BTreeMap<String, String>) -> Self {
        let mut keys = FxHashMap::default();
        // In reverse, so that the earlier column gets a name that two share.
        for (index, column) in stream.columns().iter().enumerate().rev() {
            let names = match mapped.get(column.names[0]) {
                Some(name) => vec![name.as_str()],
                None => column.names.to_vec(),
            };
            for (rank, name) in names.into_iter().enumerate().rev() {
                let key = JsonKey { column: index, rank };
                keys.insert(name.to_owned(), key);
                keys.insert(fold(name), key);
            }
        }
        Self(keys)
    }

    /// The text of each column, which is empty if the record lacks it. `None` if the record is no object.
    pub fn texts<'a>(&'a self, record: &'a Json, feed_time: Option<&'a Json>) -> Option<Texts<'a>> {
        let mut found =
            Found { keys: self, texts: Texts::default(), ranks: [usize::MAX; PING_COLUMNS.len()] };
        let is_entity = record.get("vehicle").is_some_and(Json::is_object);
        // Of two fields with one name, the later is read.
        for (name, value) in record.as_object()?.iter().rev() {
            found.add(if is_entity && name == "id" { "entity_id" } else { name }, value, 0);
        }
        if let Some(time) = feed_time {
            found.add("feed_timestamp", time, 0);
        }
        Some(found.texts)
    }
}

impl<'a> Found<'a> {
    fn add(&mut self, name: &str, value: &'a Json, depth: usize) {
        if let Json::Object(fields) = value
            && depth < MAX_DEPTH
        {
            let mut path = format!("{name}.");
            for (inner, value) in fields.iter().rev() {
                path.truncate(name.len() + 1);
                path.push_str(inner);
                self.add(&path, value, depth + 1);
            }
            return;
        }
        let key = self.keys.0.get(name).or_else(|| self.keys.0.get(&fold(name)));
        let Some(&JsonKey { column, rank }) = key.filter(|key| key.rank < self.ranks[key.column]) else {
            return;
        };
        self.texts[column] = match value {
            Json::String(text) if !text.trim().is_empty() => text.trim().into(),
            Json::Number(number) => number.to_string().into(),
            _ => return,
        };
        self.ranks[column] = rank;
    }
}

/// This is a GTFS-Realtime message that is spelled as JSON.
pub struct RealtimeJson<'a> {
    entities: &'a [Json],
    pub timestamp: Option<&'a Json>,
}

impl<'a> RealtimeJson<'a> {
    /// Some servers wrap the message in an object of their own.
    pub fn of(json: &'a Json) -> Option<Self> {
        let mut candidates = [json].into_iter().chain(json.as_object()?.values());
        candidates.find_map(|message| {
            let header = field(message, &["header", "Header"]);
            let entities = field(message, &["entity", "Entities", "entities"]).and_then(Json::as_array);
            let has_version =
                header.and_then(|header| field(header, &["gtfs_realtime_version", "gtfsRealtimeVersion"]));
            (entities.is_some() || has_version.is_some()).then(|| Self {
                entities: entities.map(Vec::as_slice).unwrap_or_default(),
                timestamp: header.and_then(|header| field(header, &["timestamp", "Timestamp"])),
            })
        })
    }

    pub fn vehicles(&self) -> impl Iterator<Item = &'a Json> {
        self.entities.iter().filter(|entity| {
            let is_deleted =
                field(entity, &["is_deleted", "isDeleted", "IsDeleted"]) == Some(&Json::Bool(true));
            !is_deleted && field(entity, &["vehicle", "Vehicle"]).is_some()
        })
    }

    pub fn has_trip_updates(&self) -> bool {
        self.entities
            .iter()
            .any(|entity| field(entity, &["trip_update", "tripUpdate", "TripUpdate"]).is_some())
    }
}

/// The field that has one of these spellings, unless it is null.
fn field<'a>(object: &'a Json, names: &[&str]) -> Option<&'a Json> {
    names.iter().find_map(|name| object.get(name)).filter(|value| !value.is_null())
}
