//! SIRI-VM in its spellings.

use std::collections::BTreeMap;

use serde_json::json;

use crate::rows::{CLEAN, Row};
use crate::support::site::Site;

fn message(service: &str, body: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?>\n<s:Siri xmlns:s=\"http://www.siri.org.uk/siri\">\n<s:ServiceDelivery>\n\
         <s:{service}>{body}</s:{service}></s:ServiceDelivery></s:Siri>\n"
    )
}

fn element(name: &str, text: &str) -> String {
    format!("<s:{name}>{text}</s:{name}>\n")
}

/// As in Britain, the journey's reference is not the timetable's, and so it is known by its line and its start.
#[test]
fn xml_names_a_trip_by_its_line_and_aimed_departure() {
    let site = Site::new();
    let first_calls =
        site.rows("gtfs/stop_times.txt").into_iter().filter(|call| call["stop_sequence"] == "1");
    let starts: BTreeMap<_, _> = first_calls.map(|call| (call["trip_id"].clone(), call)).collect();
    let activity = |ping: &Row| {
        let mut journey =
            element("LineRef", "unknown &amp; unused") + &element("PublishedLineName", &ping["route_id"]);
        if let Some(call) = starts.get(&ping["trip_id_scheduled"]) {
            journey += &element("OriginRef", &call["stop_id"]);
            journey +=
                &element("OriginAimedDepartureTime", &format!("2026-03-10T{}+08:00", call["departure_time"]));
        }
        let place = element("Longitude", &ping["longitude"]) + &element("Latitude", &ping["latitude"]);
        journey += &element("VehicleLocation", &place);
        for (name, column) in [("Bearing", "heading"), ("Velocity", "speed"), ("VehicleRef", "vehicle_id")] {
            journey += &element(name, &ping[column]);
        }
        journey += "<s:VehicleJourneyRef>60</s:VehicleJourneyRef><s:OnwardCalls/>";
        let time = element("RecordedAtTime", &ping["event_timestamp"]);
        element("VehicleActivity", &(time + &element("MonitoredVehicleJourney", &journey)))
    };
    let body: String = site.rows("pings.csv").iter().map(activity).collect();
    let site = site.write("feed", &message("VehicleMonitoringDelivery", &body));
    assert!(site.replay("--positions feed").visits == CLEAN.visits);
}

/// As in New York, the timetable's ids come after the operator's.
#[test]
fn json_names_a_trip_by_its_reference() {
    let site = Site::new();
    let activity = |ping: &Row| {
        json!({ "RecordedAtTime": ping["event_timestamp"], "MonitoredVehicleJourney": {
            "OperatorRef": "City Bus",
            "LineRef": format!("City Bus_{}", ping["route_id"]),
            "FramedVehicleJourneyRef": { "DatedVehicleJourneyRef": format!("City Bus_{}", ping["trip_id_scheduled"]) },
            "VehicleLocation": { "Longitude": ping["longitude"], "Latitude": ping["latitude"] },
            "Bearing": ping["heading"],
            "Velocity": ping["speed"],
            "VehicleRef": { "value": ping["vehicle_id"] },
            "MonitoredCall": { "VehicleLocationAtStop": { "Longitude": 1, "Latitude": 1 } },
        }})
    };
    let activities: Vec<_> = site.rows("pings.csv").iter().map(activity).collect();
    let feed = json!({ "Siri": { "ServiceDelivery": { "VehicleMonitoringDelivery": [{ "VehicleActivity": activities }] } } });
    assert!(site.write("feed", &feed.to_string()).replay("--positions feed").visits == CLEAN.visits);
}

#[test]
fn siri_et_is_named_as_the_mistake() {
    let json = json!({ "Siri": { "ServiceDelivery": { "EstimatedTimetableDelivery": [{}] } } }).to_string();
    for feed in [message("EstimatedTimetableDelivery", &element("EstimatedJourneyVersionFrame", "")), json] {
        assert!(Site::new().write("feed", &feed).fail("check --positions feed").contains("SIRI-ET"));
    }
}
