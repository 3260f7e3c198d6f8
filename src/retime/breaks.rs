//! The time between one trip and the next of the same bus or driver, and how much of it a new timetable may take.

use std::collections::BTreeMap;

use super::sheet::Sheet;
use super::timetable::Timetable;
use crate::base::ids::{BlockId, RunId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::network::schedule::SAME_TERMINAL_M;
use crate::network::{ServiceIdx, TripIdx};

/// A layover keeps this much of its time, unless the agency asks for more.
const LEAST_LAYOVER_SECS: f64 = 2.0 * MINUTE_SECS;
/// One in which a driver can leave the bus keeps that much.
const REST_SECS: f64 = 10.0 * MINUTE_SECS;
/// A pause of this long is a break. It keeps all its time, up to the longest that a meal needs.
const BREAK_SECS: f64 = 20.0 * MINUTE_SECS;
const MEAL_SECS: f64 = HOUR_SECS;

/// A pause is the time between two jobs of one bus or driver. A job that carries no riders is absent.
pub struct Pause {
    pub after: Option<TripIdx>,
    pub before: Option<TripIdx>,
    /// How much shorter it may become, in whole minutes.
    pub spare_secs: f64,
    /// Whether it is a rest, a drive to another place, or a layover that the agency asks for.
    pub is_needed: bool,
}

/// A duty is whose jobs they are.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Duty<'a> {
    Block(&'a BlockId),
    Driver(&'a RunId),
}

/// A job is a trip or an empty run, from the first time that the feed gives it to the last.
#[derive(Clone, Copy)]
struct Job {
    trip: Option<TripIdx>,
    service: ServiceIdx,
    start_secs: f64,
    end_secs: f64,
}

impl Job {
    fn of(timetable: &Timetable, index: TripIdx) -> Self {
        let trip = &timetable.network[index];
        Self {
            trip: Some(index),
            service: trip.service,
            start_secs: timetable.at(index, 0).arrival_secs - f64::from(trip.listing.lead_secs),
            end_secs: timetable.at_end(index).departure_secs + f64::from(trip.listing.tail_secs),
        }
    }
}

impl Pause {
    /// Those on either side of a sheet's trips, on any date on which they run.
    pub fn all(sheet: &Sheet, min_layover_secs: f64) -> Vec<Self> {
        let timetable = sheet.timetable;
        let network = timetable.network;
        let mut pairs = Vec::new();
        // Without blocks, the buses that the timetable takes are inferred, and no more may be needed.
        for &trip in sheet.trips.keys().filter(|&&trip| network[trip].block.is_none()) {
            pairs.extend(
                sheet.next_trip(trip).map(|next| (Job::of(timetable, trip), Job::of(timetable, next))),
            );
        }
        let is_on_sheet = |job: &Job| job.trip.is_some_and(|trip| sheet.trips.contains_key(&trip));
        let mut overlaps = BTreeMap::new();
        for jobs in duties(timetable).values().filter(|jobs| jobs.iter().any(is_on_sheet)) {
            for (index, job) in jobs.iter().enumerate() {
                let mut services = Vec::new();
                for later in &jobs[index + 1..] {
                    let overlap = || network[job.service].overlaps(&network[later.service]);
                    if !services.contains(&later.service)
                        && (is_on_sheet(job) || is_on_sheet(later))
                        && *overlaps.entry((job.service, later.service)).or_insert_with(overlap)
                    {
                        services.push(later.service);
                        pairs.push((*job, *later));
                    }
                    if later.service == job.service {
                        break;
                    }
                }
            }
        }
        pairs.iter().map(|(job, later)| Self::between(timetable, job, later, min_layover_secs)).collect()
    }

    fn between(timetable: &Timetable, job: &Job, later: &Job, min_layover_secs: f64) -> Self {
        let secs = later.start_secs - job.end_secs;
        // The feed does not say how long a drive between two terminals takes.
        let is_in_one_place = job.trip.zip(later.trip).is_some_and(|(trip, next)| {
            let ended = timetable.pattern(trip);
            ended.calls[ended.last_call()].point.distance_m(timetable.pattern(next).calls[0].point)
                <= SAME_TERMINAL_M
        });
        let least_secs = if !is_in_one_place || secs >= BREAK_SECS {
            MEAL_SECS
        } else if secs >= REST_SECS {
            REST_SECS.max(min_layover_secs)
        } else {
            LEAST_LAYOVER_SECS.max(min_layover_secs)
        };
        let spare_secs = ((secs - least_secs).max(0.0) / MINUTE_SECS).floor() * MINUTE_SECS;
        Self { after: job.trip, before: later.trip, spare_secs, is_needed: least_secs > LEAST_LAYOVER_SECS }
    }
}

/// Each block's and each driver's jobs on all dates, in order of the time of day.
fn duties<'a>(timetable: &Timetable<'a>) -> BTreeMap<Duty<'a>, Vec<Job>> {
    let network = timetable.network;
    let mut duties = BTreeMap::<Duty, Vec<Job>>::new();
    for (index, trip) in network.trips.iter().enumerate().filter(|(_, trip)| trip.frequencies.is_empty()) {
        let drivers = trip.stints.iter().map(|stint| Duty::Driver(&stint.run));
        for duty in trip.block.iter().map(Duty::Block).chain(drivers) {
            duties.entry(duty).or_default().push(Job::of(timetable, TripIdx::new(index)));
        }
    }
    for run in &network.empty_runs {
        let job = Job {
            trip: None,
            service: run.service,
            start_secs: run.start_secs.into(),
            end_secs: run.end_secs.into(),
        };
        duties.entry(Duty::Block(&run.block)).or_default().push(job);
    }
    for jobs in duties.values_mut() {
        jobs.sort_by(|a, b| a.start_secs.total_cmp(&b.start_secs));
        jobs.dedup_by(|a, b| a.trip.is_some() && a.trip == b.trip);
    }
    duties
}
