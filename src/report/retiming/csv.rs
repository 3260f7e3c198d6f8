//! A retiming's tables, for a spreadsheet.

use crate::base::problem::Problem;
use crate::formats::csv_writer::CsvWriter;
use crate::formats::output::{Maybe, Tenths, service_clock};
use crate::network::TripIdx;
use crate::retime::{CallTimes, Options, Periods, Retiming, Timetable, timing_calls};

pub const HEADWAYS_FILE: &str = "headways.csv";

type Csv<'a> = CsvWriter<&'a mut Vec<u8>>;
type File = (&'static str, Vec<u8>);

/// Each file's name and bytes.
pub fn csv_files(retiming: &Retiming, options: &Options) -> Result<Vec<File>, Problem> {
    let header = "trip_id,route_id,block_id,period,stop_id,stop_name,stop_sequence,old_arrival_time,new_arrival_time,\
                  old_departure_time,new_departure_time,reason";
    let mut files = vec![
        file("changes.csv", header, |csv| changes(csv, &retiming.timetable, &options.periods))?,
        file("left_alone.csv", "trip_id,route_id,start_time,reason", |csv| left_alone(csv, retiming))?,
    ];
    if options.advises_headways {
        let header = "first_date,route_id,period,riders_per_hour,round_trip_minutes,headway_minutes,buses,\
                      best_headway_minutes,best_buses";
        files.push(file(HEADWAYS_FILE, header, |csv| headways(csv, retiming))?);
    }
    Ok(files)
}

fn file(
    name: &'static str,
    header: &str,
    write: impl Fn(&mut Csv) -> Result<(), Problem>,
) -> Result<File, Problem> {
    let mut bytes = Vec::new();
    let mut csv = CsvWriter::new(name.into(), &mut bytes, header)?;
    write(&mut csv)?;
    csv.finish()?;
    Ok((name, bytes))
}

/// A row for each timing point whose times change, in order of route and time.
fn changes(csv: &mut Csv, timetable: &Timetable, periods: &Periods) -> Result<(), Problem> {
    let network = timetable.network;
    let mut trips: Vec<TripIdx> = timetable.changed.keys().copied().collect();
    trips.sort_by_key(|&trip| (&network[network[trip].listing.route].id, network[trip].start_secs));
    for index in trips {
        let trip = &network[index];
        let pattern = timetable.pattern(index);
        let mut carried_secs = 0.0;
        for call in timing_calls(pattern) {
            let old = timetable.as_published(index, call);
            let new = timetable.at(index, call);
            let stop = &network[pattern.calls[call].stop];
            if new != old {
                csv.row(&[
                    &trip.id,
                    &network[trip.listing.route].id,
                    &Maybe(trip.block.as_ref()),
                    &periods.at(trip.start_secs.into()),
                    &stop.id,
                    &stop.name,
                    &pattern.calls[call].sequence,
                    &service_clock(old.arrival_secs),
                    &service_clock(new.arrival_secs),
                    &service_clock(old.departure_secs),
                    &service_clock(new.departure_secs),
                    &if call == 0 { "offset" } else { reason(old, new, carried_secs) },
                ])?;
            }
            carried_secs = new.departure_secs - old.departure_secs;
        }
    }
    Ok(())
}

/// `carried_secs` is how far the timing point before this one has moved.
fn reason(old: CallTimes, new: CallTimes, carried_secs: f64) -> &'static str {
    let arrival_moved_secs = new.arrival_secs - old.arrival_secs;
    let has_new_running_time = arrival_moved_secs != carried_secs;
    let has_new_slack = new.departure_secs - old.departure_secs != arrival_moved_secs;
    match (has_new_running_time, has_new_slack) {
        (true, true) => "running_time_and_slack",
        (true, false) => "running_time",
        (false, true) => "slack",
        (false, false) => "carried",
    }
}

fn left_alone(csv: &mut Csv, retiming: &Retiming) -> Result<(), Problem> {
    let network = retiming.timetable.network;
    for (&trip, reason) in &retiming.left_alone {
        let trip = &network[trip];
        csv.row(&[
            &trip.id,
            &network[trip.listing.route].id,
            &service_clock(trip.start_secs.into()),
            &reason.name(),
        ])?;
    }
    Ok(())
}

fn headways(csv: &mut Csv, retiming: &Retiming) -> Result<(), Problem> {
    for day in &retiming.days {
        for advice in &day.headways {
            csv.row(&[
                &Maybe(day.dates.first()),
                &retiming.timetable.network[advice.route].id,
                &advice.period,
                &Tenths(advice.riders_per_hour),
                &Tenths(advice.round_trip_minutes),
                &Tenths(advice.present_minutes),
                &advice.buses_at(advice.present_minutes),
                &advice.best_minutes,
                &advice.buses_at(advice.best_minutes),
            ])?;
        }
    }
    Ok(())
}
