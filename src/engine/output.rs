//! What the engine reports.

use std::sync::Arc;

use jiff::civil::Date;

use super::diversion::found::Diversion;
use super::estimate::headways::Gap;
use super::estimate::measurement::{Measurement, Regularity, Timekeeping};
use super::estimate::punctuality::Punctuality;
use super::estimate::rides::Ride;
use super::estimate::rolling::Estimate;
use super::priority::PassageVerdict;
use super::service_state::ServiceState;
use super::status::BusStatus;
use super::track::observation::Visit;
use crate::base::ids::{RouteId, VehicleId};
use crate::base::time::Time;
use crate::network::schedule::Schedule;
use crate::network::{LinkIdx, RouteIdx, SignalIdx};

/// An output is one thing that the engine has found out.
#[derive(Clone)]
pub enum Output {
    Visit {
        vehicle: VehicleId,
        visit: Visit,
        gap: Option<Gap>,
        scheduled_gap_secs: Option<f64>,
        riders: RiderArrivals,
    },
    /// A bus has driven a link, and this is the estimate after it.
    LinkTime {
        link: LinkIdx,
        route: RouteIdx,
        time: Time,
        running_secs: f64,
        estimate: Estimate,
    },
    PassageVerdict(PassageVerdict),
    AtRisk {
        vehicle: VehicleId,
        signal: SignalIdx,
        route: RouteIdx,
        time: Time,
    },
    Ride(Ride),
    CorridorSnapshot(Box<CorridorSnapshot>),
    /// A corridor at a whole minute.
    ServiceState(Box<ServiceState>),
    /// A corridor as of the latest ping, for holds.
    LatestState(Box<ServiceState>),
}

/// This is how riders come to a stop, which decides what a visit there is judged by.
#[derive(Clone, Copy)]
pub enum RiderArrivals {
    AtRandom,
    /// The lateness is absent where the timetable has no exact time.
    ByPrintedTime {
        late_secs: Option<f64>,
    },
}

/// A snapshot is the state of one corridor at one minute.
#[derive(Clone)]
pub struct CorridorSnapshot {
    /// An index into the settings' corridors.
    pub corridor: usize,
    pub time: Time,
    pub schedule: Arc<Schedule>,
    pub routes: Vec<RouteStatus>,
    /// By vehicle.
    pub buses: Vec<BusStatus>,
    /// Those of the whole network that have stopped granting priority, and since when.
    pub failing_signals: Vec<(SignalIdx, Time)>,
    /// The buses of the whole network whose priority radios seem dead.
    pub silent_radios: Vec<VehicleId>,
    pub diversions: Vec<(RouteIdx, Diversion)>,
    /// Another date, if the trips that buses name show that they are running its service in place of today's.
    pub seen_like: Option<Date>,
    pub measurement: Result<Measurement, Absence>,
    /// The next hour in equal slices. It is made every few minutes, and is otherwise empty.
    pub forecast: Vec<Measurement>,
}

/// A route's status is how it is running. This needs no demand.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteStatus {
    pub route: RouteId,
    pub scheduled_headway_secs: Option<f64>,
    pub regularity: Option<Regularity>,
    /// Layovers count in both. A bus that is lost is not among those tracked.
    pub scheduled_buses: u32,
    pub tracked_buses: u32,
    /// The trips under way by the timetable, and the buses that are being followed on one.
    pub scheduled_trips: u32,
    pub tracked_trips: u32,
    /// Whether the route is part of the minute's efficiency rate.
    pub is_priced: bool,
    /// Present if its riders go by its printed times.
    pub timekeeping: Option<Timekeeping>,
}

impl RouteStatus {
    /// Absent if its riders go by its printed times.
    pub fn excess_wait_secs(&self) -> Option<f64> {
        if self.timekeeping.is_some() {
            return None;
        }
        Some(self.regularity?.excess_wait_secs(self.scheduled_headway_secs?))
    }

    pub fn punctuality(&self) -> Option<Punctuality> {
        self.timekeeping?.punctuality
    }
}

named_enum! {
    /// Why there is no efficiency rate.
    pub enum Absence {
        NoData "no_data" "no usable positions have arrived yet, or their times are not advancing",
        NoService "no_service" "the timetable has no regular service now",
        WarmingUp "warming_up" "the first headways and boardings are still being measured",
        PositionsStale "positions_stale" "positions have stopped arriving",
        LowCoverage "low_coverage" "too few of the scheduled buses are being tracked",
        DemandUnknown "demand_unknown" "the cost values imply no demand; give taps, counts or assumed boardings per hour",
        TapsSilent "taps_silent" "taps are late or have stopped arriving",
        Implausible "implausible" "the measured times or flows are beyond the model's limits",
    }
}
