//! Every parser, given damaged copies of good input: it answers or refuses, and never panics.

use proptest::prelude::*;
use proptest::sample::Index;
use prost::Message;

use super::payload::Decoder;
use crate::base::problem::Findings;
use crate::config::simulation::Incident;
use crate::config::{Config, Feed};
use crate::event::card::CardKey;
use crate::event::fields::Reader;
use crate::event::machines::Machines;
use crate::event::{Event, Stream};
use crate::formats::table::times::TimeReader;
use crate::model::{Plan, Scenario, evaluate};
use crate::network::schedule::Schedule;
use crate::network::signals;
use crate::proto::v1::VehicleLocation;
use crate::testkit::{Town, at, seeded};

const ODD_VALUES: [&str; 14] =
    ["", "0", "-1", "1e308", "1e-308", "NaN", "inf", "99:99:99", "4294967296", "\"", "é", "A", "[]", "0.5"];

type Damage = Vec<(Index, Index)>;

fn damage() -> impl Strategy<Value = Damage> {
    proptest::collection::vec(any::<(Index, Index)>(), 1..4)
}

/// Replaces some of a text's values with odd ones.
fn damaged(text: &str, damage: &Damage) -> String {
    let mut pieces: Vec<_> =
        text.split_inclusive([',', '\n', ' ', '}', ']', '@', '+']).map(str::to_owned).collect();
    for (place, value) in damage {
        let piece = place.get_mut(&mut pieces);
        *piece = format!("{}{}", value.get(&ODD_VALUES), piece.chars().last().unwrap_or(','));
    }
    pieces.concat()
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn messages(damage in damage(), flips in proptest::collection::vec(any::<(Index, u8)>(), 0..4)) {
        let json = r#"{"vehicle_id": "7", "event_timestamp": 1773129600, "latitude": 40.0, "longitude": 10.0, "speed": 3 }"#;
        let event_timestamp = Some(prost_types::Timestamp { seconds: 1_773_129_600, nanos: 5 });
        let mut binary = VehicleLocation { vehicle_id: "7".into(), event_timestamp, latitude: 40.0, speed_mps: Some(3.0), ..Default::default() }.encode_to_vec();
        for (place, byte) in &flips {
            *place.get_mut(&mut binary) = *byte;
        }
        for (stream, bytes) in Stream::ALL.into_iter().flat_map(|stream| [(stream, damaged(json, &damage).into_bytes()), (stream, binary.clone())]) {
            let times = TimeReader::new(jiff::tz::TimeZone::UTC, None);
            let reader = Reader { times, datum: Default::default(), card_key: CardKey([0; 16]), machines: Default::default(), actions: Default::default(), rounding: Default::default() };
            let mut records = Vec::new();
            Decoder::new(stream, &Feed::default(), reader).decode(&bytes, &mut records);
            prop_assert_eq!(records.len(), 1);
            if let Ok(Event::Ping(ping)) = &records[0] {
                prop_assert!(ping.position.latitude.is_finite() && ping.speed_mps.is_none_or(f32::is_finite));
            }
        }
    }

    #[test]
    fn timetables(file in any::<Index>(), damage in damage()) {
        let mut town = Town::straight().line("frequencies.txt", "t,08:00:00,10:00:00,600").signal("light", (750.0, 0.0), "1");
        let mut texts: Vec<_> = town.files.iter_mut().filter(|(name, _)| **name != "signals.csv").map(|(_, text)| text).collect();
        let text = file.get_mut(&mut texts);
        **text = damaged(text, &damage);
        let (network, findings) = town.try_build();
        prop_assert!(network.is_some() || !findings.errors.is_empty());
        for network in network.iter() {
            prop_assert!(network.links.iter().all(|link| link.length_m > 0.0 && link.scheduled_secs.is_finite()));
            let schedule = Schedule::at(network, at(0.0), Default::default());
            let mut services = network.bus_routes().filter_map(|route| schedule.route(route).service(network, at(0.0)));
            prop_assert!(services.all(|service| service.headway_secs > 0.0 && service.paid_buses.is_finite()));
        }
    }

    #[test]
    fn signals_and_machines(damage in damage()) {
        let mut findings = Findings::default();
        let text = damaged("signal_id,latitude,longitude,route_ids,cycle_secs,window_secs\ns,40,10,1,120,30\n", &damage);
        let read = signals::read("signals.csv", text.as_bytes(), &mut findings);
        prop_assert!(read.is_err() || read.is_ok_and(|signals| signals.len() + findings.errors.len() == 1), "{text}");
        let text = damaged("device_id,vehicle_id,start,end\nm,7,2026-03-01,2026-04-01\n", &damage);
        let read = Machines::read("machines.csv", text.as_bytes(), &jiff::tz::TimeZone::UTC, None, &mut findings);
        prop_assert!(read.err().is_none_or(|problem| problem.place.starts_with("machines.csv")));
    }

    #[test]
    fn configurations_and_incidents(damage in damage()) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut findings = Findings::default();
        std::fs::write(&file, damaged(include_str!("../../config/demo.toml"), &damage)).unwrap();
        let config = Config::read(file.path(), &mut findings).inspect(|config| config.check(&mut findings));
        prop_assert!(config.is_some() || !findings.errors.is_empty());
        let incident = Incident::try_from(damaged("surge:T@07:00+30x2", &damage));
        prop_assert!(incident.is_err() || incident.is_ok_and(|incident| incident.minutes.is_finite()));
    }

    #[test]
    fn scenarios_and_plans(damage in damage(), is_plan in any::<bool>()) {
        let scenario = r#"{"slices": 1, "routes": [{"id": "7", "planned_headway": 9, "headway_sd": 2, "capacity": 50, "calls": [
            {"stop": "a", "run": 20, "boardings": 4, "dwell": 1, "arrival_sd": 1, "signals": [{"id": "s", "cycle": 2, "window": 1}]}]}],
            "transfers": [{"from": {"route": "7", "call": 0}, "to": {"route": "7", "call": 0}, "flow": 1, "walk": 1}]}"#;
        let plan = r#"{"coordinated": true, "routes": [{"id": "7", "headway": 9, "offset": 1, "slacks": [{"call": 0, "minutes": 1}]}]}"#;
        let texts = if is_plan { (scenario.to_owned(), damaged(plan, &damage)) } else { (damaged(scenario, &damage), plan.to_owned()) };
        match Scenario::from_json(&texts.0).and_then(|scenario| evaluate(&scenario, &Plan::from_json(&texts.1)?)) {
            Ok(evaluation) => prop_assert!(evaluation.mean_cost().is_finite()),
            Err(error) => prop_assert!(!error.field.is_empty() && !error.field.contains('?')),
        }
    }
}
