//! Events as rows, under the column names that they are read by.

use std::io::Write;

use jiff::civil::Date;

use crate::base::ids::Key;
use crate::base::problem::Problem;
use crate::event::journey::Start;
use crate::event::{Action, Event, Ping, Stream, Tap};
use crate::formats::csv_writer::CsvWriter;
use crate::formats::output::{Maybe, service_clock};

pub fn header(stream: Stream) -> &'static str {
    match stream {
        Stream::Positions => {
            "event_timestamp,vehicle_id,latitude,longitude,speed,heading,trip_id_scheduled,route_id,occupancy_percentage,\
             trip_type,trip_start_time,trip_start_date,direction_id,origin_ref,published_line_name,vehicle_label"
        }
        Stream::Taps => {
            "event_timestamp,transaction_id,fare_action,token_id,vehicle_id,trip_id_scheduled,device_id,stop_id,num_riders"
        }
        Stream::SignalEvents => "event_timestamp,signal_id,event_code,event_param",
    }
}

/// `day` is the operating day of the file.
pub fn write(csv: &mut CsvWriter<impl Write>, event: &Event, day: Date) -> Result<(), Problem> {
    match event {
        Event::Ping(ping) => write_ping(csv, ping),
        Event::Tap(tap) => write_tap(csv, tap, day),
        Event::Signal(event) => {
            csv.row(&[&event.time.timestamp(), &event.signal, &event.code, &event.parameter])
        }
    }
}

fn write_ping(csv: &mut CsvWriter<impl Write>, ping: &Ping) -> Result<(), Problem> {
    let journey = ping.journey.as_deref();
    let (start_time, start_date) = match journey.and_then(|journey| journey.start) {
        Some(Start::At(time)) => (Some(time.timestamp().to_string()), None),
        Some(Start::Clock { secs, date }) => (Some(service_clock(secs.into())), date),
        None => (None, None),
    };
    csv.row(&[
        &ping.time.timestamp(),
        &ping.vehicle,
        &ping.position.latitude,
        &ping.position.longitude,
        &Maybe(ping.speed_mps),
        &Maybe(ping.heading_degrees),
        &Maybe(ping.trip.as_ref()),
        &Maybe(ping.route.as_ref()),
        &Maybe(ping.occupancy_share.map(|share| 100.0 * share)),
        &if ping.is_out_of_service { "Deadhead" } else { "" },
        &Maybe(start_time),
        &Maybe(start_date),
        &Maybe(journey.and_then(|journey| journey.direction)),
        &Maybe(journey.and_then(|journey| journey.origin.as_ref())),
        &Maybe(journey.and_then(|journey| journey.line_name.as_ref())),
        &Maybe(ping.label.as_ref()),
    ])
}

/// A card gets a new pseudonym each day, so that the archive cannot follow anybody from one day to the next.
fn write_tap(csv: &mut CsvWriter<impl Write>, tap: &Tap, day: Date) -> Result<(), Problem> {
    // The letter keeps it from being read as a number.
    let card = tap.card.map(|card| format!("p{}", Key(card.0).and(day.to_string().as_bytes())));
    csv.row(&[
        &tap.time.timestamp(),
        &Maybe(tap.id.as_ref()),
        &if tap.action == Action::Exit { "Exit" } else { "Enter" },
        &Maybe(card),
        &Maybe(tap.vehicle.as_ref()),
        &Maybe(tap.trip.as_ref()),
        &Maybe(tap.device.as_ref()),
        &Maybe(tap.stop.as_ref()),
        &tap.riders,
    ])
}
