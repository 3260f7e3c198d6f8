//! Days like the recorded ones: how long each stage and each stand takes on each of them.

use std::array;

use rustc_hash::FxHashMap;

use super::recording::{RecordedDay, RecordedTrip};
use super::sheet::{Sheet, Stand};
use super::timetable::Timetable;
use crate::base::ids::Key;
use crate::base::rng::Rng;
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::network::{Pattern, StopIdx, TripIdx};

/// Every timetable is tried on this many invented days.
pub const SAMPLES: usize = 24;
/// A trip is retimed only if each of its stages was timed this often, near its time of day.
pub const MIN_DRIVES: usize = 3;
/// A stage's times are drawn from the drives nearest to it in time of day: this many for each recorded day, within this.
const DRIVES_PER_DAY: usize = 4;
const NEAR_SECS: f64 = 2.0 * HOUR_SECS;
/// A stop with fewer stands than this takes those of the whole network.
const MIN_STANDS: usize = 5;
/// A bus that comes this long before its time is waiting for it, and not for riders.
const WAITING_SECS: f64 = 2.0 * MINUTE_SECS;
/// A longer stand is a mishap, which no timetable should allow for every day.
const MAX_STAND_SECS: f64 = 10.0 * MINUTE_SECS;

/// This is one value for each invented day.
pub type Samples = [f64; SAMPLES];

/// This is what one stage meets on each invented day.
pub struct Traffic {
    /// The least time that the bus needs at its stand.
    pub stay_secs: Samples,
    /// How long after its printed time a bus that is waiting leaves. It is far below zero where buses do not wait.
    pub lag_secs: Samples,
    pub running_secs: Samples,
}

/// The evidence is the drives and stands of some recorded days, filed by where they were.
pub struct Evidence {
    days: usize,
    /// In order of the time of day.
    drives: FxHashMap<Road, Vec<Drive>>,
    stays_secs: Stands,
    lags_secs: Stands,
}

/// A road is a route's way from one call to a later stop, with so many calls between.
type Road = (Key, StopIdx, usize);

/// A drive is one bus's time over a road.
struct Drive {
    left_secs: f64,
    running_secs: f64,
    day: usize,
    /// Which of that day's recorded trips it was part of.
    trip: usize,
}

/// These are durations by kind of stand, for each call and, under no call, for the whole network.
#[derive(Default)]
struct Stands(FxHashMap<(Stand, Option<Key>), Vec<f64>>);

fn road(pattern: &Pattern, from: usize, to: usize) -> Road {
    (pattern.calls[from].key, pattern.calls[to].stop, to - from)
}

fn pick<T>(items: &[T], rng: Rng) -> Option<&T> {
    items.get((rng.uniform() * items.len() as f64) as usize)
}

/// The value that a share of the others are below.
pub fn percentile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get((share * sorted.len().saturating_sub(1) as f64).round() as usize).copied().unwrap_or(0.0)
}

pub fn mean(samples: &Samples) -> f64 {
    samples.iter().sum::<f64>() / SAMPLES as f64
}

impl Stands {
    fn add(&mut self, stand: Stand, call: Key, secs: f64) {
        for place in [Some(call), None] {
            self.0.entry((stand, place)).or_default().push(secs.clamp(-MAX_STAND_SECS, MAX_STAND_SECS));
        }
    }

    fn draw(&self, stand: Stand, call: Key, rng: Rng) -> Option<Samples> {
        let own = self.0.get(&(stand, Some(call))).filter(|own| own.len() >= MIN_STANDS);
        let pool = own.or_else(|| self.0.get(&(stand, None)))?;
        Some(array::from_fn(|sample| pick(pool, rng.of(sample as u64)).copied().unwrap_or(0.0)))
    }
}

impl Evidence {
    pub fn of(timetable: &Timetable, days: &[&RecordedDay]) -> Self {
        let mut evidence = Self {
            days: days.len(),
            drives: FxHashMap::default(),
            stays_secs: Stands::default(),
            lags_secs: Stands::default(),
        };
        for (day, recorded) in days.iter().enumerate() {
            for (number, trip) in recorded.trips.iter().enumerate() {
                evidence.add_stands(timetable, trip);
                for ends in trip.calls.windows(2) {
                    let Some((left_secs, arrival_secs)) = ends[0].departure_secs.zip(ends[1].arrival_secs)
                    else {
                        continue;
                    };
                    let road = road(timetable.pattern(trip.trip), ends[0].call, ends[1].call);
                    let drive =
                        Drive { left_secs, running_secs: arrival_secs - left_secs, day, trip: number };
                    evidence.drives.entry(road).or_default().push(drive);
                }
            }
        }
        for drives in evidence.drives.values_mut() {
            drives.sort_by(|a, b| a.left_secs.total_cmp(&b.left_secs));
        }
        evidence
    }

    /// Only a bus that came late shows how short a stand can be, and only one that came early shows how drivers keep time.
    fn add_stands(&mut self, timetable: &Timetable, trip: &RecordedTrip) {
        let pattern = timetable.pattern(trip.trip);
        for seen in &trip.calls {
            let Some(departure_secs) = seen.departure_secs else { continue };
            let stand = Stand::at(pattern, seen.call, trip.layover_secs);
            let key = pattern.calls[seen.call].key;
            let due_secs = timetable.as_published(trip.trip, seen.call).departure_secs;
            match seen.arrival_secs {
                _ if stand == Stand::PullOut => self.lags_secs.add(stand, key, departure_secs - due_secs),
                Some(secs) if secs >= due_secs || stand == Stand::Passing => {
                    self.stays_secs.add(stand, key, (departure_secs - secs).max(0.0));
                }
                Some(secs) if secs <= due_secs - WAITING_SECS => {
                    self.lags_secs.add(stand, key, departure_secs - due_secs);
                }
                _ => {}
            }
        }
    }

    fn drives_near(&self, sheet: &Sheet, index: usize) -> &[Drive] {
        let stage = &sheet.stages[index];
        let Some(drives) = self.drives.get(&road(sheet.pattern(index), stage.calls.start, stage.calls.end))
        else {
            return &[];
        };
        let from = |secs: f64| drives.partition_point(|drive| drive.left_secs < stage.departure_secs + secs);
        let mut near = &drives[from(-NEAR_SECS)..from(NEAR_SECS)];
        while near.len() > DRIVES_PER_DAY * self.days {
            let middle_secs = near[0].left_secs.midpoint(near[near.len() - 1].left_secs);
            near = if middle_secs < stage.departure_secs { &near[1..] } else { &near[..near.len() - 1] };
        }
        near
    }

    /// Whether each of a trip's stages was timed at least so often.
    pub fn covers(&self, sheet: &Sheet, trip: TripIdx, drives: usize) -> bool {
        sheet.trips[&trip].stages.clone().all(|stage| self.drives_near(sheet, stage).len() >= drives)
    }

    /// For each stage of a sheet. One that was never timed takes its printed time, and a turn never seen `turn_secs`.
    pub fn traffic(&self, sheet: &Sheet, turn_secs: f64) -> Vec<Traffic> {
        let mut traffic = Vec::with_capacity(sheet.stages.len());
        let mut models = [None; SAMPLES];
        for (index, stage) in sheet.stages.iter().enumerate() {
            let rng = Rng::new(stage.trip.get() as u64).of(stage.calls.start as u64);
            if stage.calls.start == 0 {
                models = [None; SAMPLES];
            }
            let drives = self.drives_near(sheet, index);
            let running_secs = array::from_fn(|sample| {
                let drive = draw(drives, sample % self.days, models[sample], rng.of(sample as u64));
                models[sample] = drive.map(|drive| (drive.day, drive.trip));
                drive.map_or(stage.arrival_secs - stage.departure_secs, |drive| drive.running_secs)
            });
            let key = sheet.first_call(index).key;
            let usual_stay_secs = if stage.stand == Stand::Layover { turn_secs } else { 0.0 };
            let usual_lag_secs = if stage.stand == Stand::Passing { f64::MIN } else { 0.0 };
            let stay_secs = self.stays_secs.draw(stage.stand, key, rng.named("stay"));
            let lag_secs = self.lags_secs.draw(stage.stand, key, rng.named("lag"));
            traffic.push(Traffic {
                stay_secs: stay_secs.unwrap_or([usual_stay_secs; SAMPLES]),
                lag_secs: lag_secs.unwrap_or([usual_lag_secs; SAMPLES]),
                running_secs,
            });
        }
        traffic
    }
}

/// Slow days are slow everywhere, and slow drivers all the way. So an invented day keeps to one recorded day, and an
/// invented trip to the recorded one that has been its `model` so far.
fn draw(drives: &[Drive], day: usize, model: Option<(usize, usize)>, rng: Rng) -> Option<&Drive> {
    if let Some(drive) = drives.iter().find(|drive| Some((drive.day, drive.trip)) == model) {
        return Some(drive);
    }
    let of_day: Vec<_> = drives.iter().filter(|drive| drive.day == day).collect();
    pick(&of_day, rng).copied().or_else(|| pick(drives, rng))
}
