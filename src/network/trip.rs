//! A trip of the timetable, with its times and drivers.

use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::indices::{PatternIdx, RouteIdx, ServiceIdx};
use crate::base::ids::{BlockId, PieceId, RunId, TripId};
use crate::base::time::Time;

const LONG_WAIT_SECS: f64 = 120.0;

/// The wait between a call's printed times, if that is longer than riders could need, as for a relief.
pub fn long_wait_secs((arrival_secs, departure_secs): (i32, i32)) -> Option<f64> {
    Some(f64::from(departure_secs - arrival_secs)).filter(|&secs| secs >= LONG_WAIT_SECS)
}

/// A trip is a timetabled journey along a pattern, which runs on each date of its service.
pub struct Trip {
    pub id: TripId,
    pub pattern: PatternIdx,
    pub service: ServiceIdx,
    pub block: Option<BlockId>,
    /// Who drives it, in order of time. It is empty if the feed has no runs.
    pub stints: Vec<Stint>,
    /// The first departure, in seconds of the service day.
    pub start_secs: u32,
    /// Arrival and departure at each call, in seconds after `start_secs`.
    pub times: Arc<[(i32, i32)]>,
    /// If there are any, the trip is a template that runs at these intervals.
    pub frequencies: Vec<Frequency>,
    pub listing: Arc<Listing>,
}

/// A stint is one driver's time on one trip, which is all of it unless they are relieved on the way.
#[derive(Clone, Debug, PartialEq)]
pub struct Stint {
    /// The driver's work for the day.
    pub run: RunId,
    /// The part of that which they do without leaving the bus. It is empty if the feed does not say.
    pub piece: PieceId,
    /// A run's dates may differ from its trips'. It is absent if the timetable's calendars do not have them.
    pub service: Option<ServiceIdx>,
    /// In seconds of the service day.
    pub start_secs: u32,
}

/// A listing is how the feed shows a trip to riders, and so how what we publish must name it. Many trips share one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Listing {
    /// Of two routes that were paired into a line, this is the trip's own.
    pub route: RouteIdx,
    pub direction: Option<u8>,
    pub headsign: String,
    pub shape: Option<String>,
    /// How long before the trip's first open stop the feed has it start, as from a garage.
    pub lead_secs: u32,
    /// How long after its last open stop the feed has it end.
    pub tail_secs: u32,
}

/// An empty run is a trip of the feed that carries nobody, such as one from the garage.
pub struct EmptyRun {
    pub block: BlockId,
    pub service: ServiceIdx,
    /// In seconds of the service day.
    pub start_secs: u32,
    pub end_secs: u32,
}

/// A frequency is one row of `frequencies.txt`: a trip repeats at this headway between two times.
#[derive(Clone, Copy, Debug)]
pub struct Frequency {
    pub start_secs: u32,
    pub end_secs: u32,
    pub headway_secs: u32,
    /// Whether the runs keep to times, and not only to the interval.
    pub has_exact_times: bool,
}

impl Frequency {
    fn starts_secs(&self) -> impl Iterator<Item = u32> + use<> {
        (self.start_secs..self.end_secs).step_by(self.headway_secs as usize)
    }
}

impl Trip {
    /// The block whose bus makes it. The runs of a repeating trip take many buses, whatever its block says.
    pub fn own_block(&self) -> Option<&BlockId> {
        if self.frequencies.is_empty() { self.block.as_ref() } else { None }
    }

    pub fn duration_secs(&self) -> f64 {
        self.times.last().map_or(0.0, |&(arrival, _)| f64::from(arrival))
    }

    /// Seconds after its start at which it is due to leave a call, or to reach the last.
    pub fn due_secs(&self, call: usize) -> f64 {
        let (arrival_secs, departure_secs) = self.times[call];
        f64::from(if call + 1 == self.times.len() { arrival_secs } else { departure_secs })
    }

    /// How long after its timetabled arrival at a call a time is. A trip that runs by frequency has no such time.
    pub fn late_secs(&self, call: usize, service_date: Date, zone: &TimeZone, time: Time) -> Option<f64> {
        if !self.frequencies.is_empty() {
            return None;
        }
        let &(arrival_secs, departure_secs) = self.times.get(call)?;
        let due_secs = if call == 0 { departure_secs } else { arrival_secs };
        let start = Time::service_origin(service_date, zone).plus_secs(self.start_secs.into());
        Some(time.secs_since(start) - f64::from(due_secs))
    }

    /// False if it runs at a frequency, with no printed times.
    pub fn has_exact_times(&self) -> bool {
        self.frequencies.iter().all(|frequency| frequency.has_exact_times)
    }

    /// When each run of the trip departs, in seconds of the service day.
    pub fn starts_secs(&self) -> impl Iterator<Item = u32> {
        let single = self.frequencies.is_empty().then_some(self.start_secs);
        self.frequencies.iter().flat_map(Frequency::starts_secs).chain(single)
    }

    /// The paper's T0, which is the timetable's dwell where that is positive.
    pub fn dwell_secs(&self, call: usize, default_secs: f64) -> f64 {
        let (arrival, departure) = self.times[call];
        if departure > arrival { f64::from(departure - arrival) } else { default_secs }
    }
}
