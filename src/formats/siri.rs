//! The vehicles of a SIRI-VM message, spelled as XML or as JSON.

use quick_xml::events::Event;
use serde_json::{Map, Value as Json};

/// This is what is read of a message.
#[derive(Default)]
pub struct Delivery {
    /// Each `VehicleActivity`, as one flat object of its elements.
    pub activities: Vec<Json>,
    /// A message without this is of another service, such as SIRI-ET.
    pub monitors_vehicles: bool,
    pub has_error: bool,
}

const ACTIVITY: &str = "VehicleActivity";
/// These elements of an activity are read, at any depth. Of two with one name, the first is the vehicle's own.
const ELEMENTS: [&str; 15] = [
    "RecordedAtTime",
    "VehicleRef",
    "Latitude",
    "Longitude",
    "Bearing",
    "Velocity",
    "Occupancy",
    "OperatorRef",
    "LineRef",
    "PublishedLineName",
    "DirectionRef",
    "DatedVehicleJourneyRef",
    "VehicleJourneyRef",
    "OriginRef",
    "OriginAimedDepartureTime",
];

fn element(name: &str) -> Option<&'static str> {
    ELEMENTS.into_iter().find(|element| element.eq_ignore_ascii_case(name))
}

impl Delivery {
    /// `None` unless the text is a whole SIRI message. It stops reading once it has more than `max_activities`.
    pub fn from_xml(text: &str, max_activities: usize) -> Option<Self> {
        let mut reader = quick_xml::Reader::from_str(text);
        let mut delivery = Self::default();
        let mut activity = None;
        while delivery.activities.len() <= max_activities {
            match reader.read_event().ok()? {
                Event::Start(tag) | Event::Empty(tag)
                    if activity.is_none() && tag.local_name().as_ref() != ACTIVITY =>
                {
                    delivery.note(tag.local_name().as_ref());
                }
                Event::Start(tag) => {
                    let fields = activity.get_or_insert_with(Map::new);
                    if let Some(name) = element(tag.local_name().as_ref()) {
                        let text = reader.read_text(tag.name()).ok()?.into_inner();
                        fields
                            .entry(name)
                            .or_insert(quick_xml::escape::unescape(&text).ok()?.as_ref().into());
                    }
                }
                Event::End(tag) if tag.local_name().as_ref() == ACTIVITY => delivery.add(activity.take()?),
                Event::End(tag) if tag.local_name().as_ref() == "ServiceDelivery" => break,
                Event::Eof => return None,
                _ => {}
            }
        }
        Some(delivery)
    }

    /// `None` unless the value is a SIRI message.
    pub fn from_json(json: &Json) -> Option<Self> {
        let mut delivery = Self::default();
        delivery.walk(json.get("Siri").unwrap_or(json).get("ServiceDelivery")?);
        Some(delivery)
    }

    fn walk(&mut self, json: &Json) {
        for (name, value) in fields(json) {
            self.note(name);
            if name != ACTIVITY {
                self.walk(value);
                continue;
            }
            for activity in items(value) {
                let mut elements = Map::new();
                flatten(activity, &mut elements);
                self.add(elements);
            }
        }
    }

    fn note(&mut self, name: &str) {
        self.monitors_vehicles |= name == "VehicleMonitoringDelivery";
        self.has_error |= name == "ErrorCondition";
    }

    /// New York puts the operator before the timetable's ids.
    fn add(&mut self, mut elements: Map<String, Json>) {
        if let Some(Json::String(operator)) = elements.remove("OperatorRef") {
            for name in ["LineRef", "DatedVehicleJourneyRef"] {
                if let Some(Json::String(id)) = elements.get_mut(name)
                    && let Some(own) = id.strip_prefix(&format!("{operator}_"))
                {
                    *id = own.to_owned();
                }
            }
        }
        if let Some(occupancy) = elements.remove("Occupancy") {
            elements.insert("occupancy_status".to_owned(), occupancy);
        }
        self.activities.push(elements.into());
    }
}

/// An element that may repeat is a list in some feeds, and a lone value in others.
fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice)
}

fn fields(json: &Json) -> impl Iterator<Item = (&String, &Json)> {
    items(json).iter().filter_map(Json::as_object).flatten()
}

fn flatten(json: &Json, elements: &mut Map<String, Json>) {
    for (name, value) in fields(json) {
        match element(name).zip(items(value).first()) {
            Some((name, value)) => {
                _ = elements.entry(name).or_insert(value.get("value").unwrap_or(value).clone());
            }
            None => flatten(value, elements),
        }
    }
}
