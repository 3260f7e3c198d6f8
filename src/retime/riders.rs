//! What one stage's times cost its riders, apart from changing buses.
//!
//! A rider's time aboard is when they get off less when they get on. So the sum over all riders is a sum over stages, of
//! when each leaves times the riders who get off in it less those who get on.

use super::demand::Demand;
use super::sheet::{Sheet, Stage};
use super::traffic::{SAMPLES, Samples, mean};
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::engine::settings::{Costs, RIDER_EARLY_SECS, Settings};

/// No wait counts for more than this, since a rider would by then have found another way.
pub const MAX_WAIT_SECS: f64 = HOUR_SECS;
/// Setting out a minute sooner or later than one would like costs this share of a minute's wait at a stop.
pub const SHIFT_SHARE: f64 = 1.0 / 3.0;

/// These are the riders of one stage on a usual day.
#[derive(Clone, Default)]
pub struct StageRiders {
    net_alighting: f64,
    /// Those who get on from the street, and the share of them who come for the printed time.
    boarding: f64,
    pub printed_share: f64,
    /// The gap ahead of it if gaps near this time were even, and the riders a second who want to set out in it.
    even_gap_secs: f64,
    riders_per_sec: f64,
    /// What its riders' time would cost if every bus kept to the present timetable.
    punctual_cost: f64,
}

/// A departure is when a stage is printed to leave, and when it does on each invented day.
#[derive(Clone, Copy)]
pub struct Departure {
    pub printed_secs: f64,
    pub left_secs: Samples,
}

impl StageRiders {
    /// For each stage of a sheet.
    pub fn all(sheet: &Sheet, settings: &Settings, demand: &Demand) -> Vec<Self> {
        let Costs { wait_value, in_vehicle_value, .. } = settings.costs;
        let mut all = vec![Self::default(); sheet.stages.len()];
        for (&trip, calls) in &demand.boardings {
            let headway_secs = sheet.trips[&trip].headway_secs;
            let printed_share = settings.planning.printed_share(&sheet.timetable.network[trip], headway_secs);
            let planned_secs = RIDER_EARLY_SECS + SHIFT_SHARE * headway_secs / 4.0;
            let wait_secs = printed_share * planned_secs + (1.0 - printed_share) * headway_secs / 2.0;
            let alightings = demand.alightings(trip);
            let mut aboard = 0.0;
            for index in sheet.trips[&trip].stages.clone() {
                let riders = &mut all[index];
                riders.printed_share = printed_share;
                for call in sheet.stages[index].calls.clone() {
                    let getting_on = calls[call].riders();
                    let [from, to] = [call, call + 1].map(|call| sheet.timetable.at(trip, call));
                    let dwell_secs = from.departure_secs - from.arrival_secs;
                    let link_secs = to.arrival_secs - from.departure_secs;
                    let aboard_secs = aboard * dwell_secs + (aboard + getting_on) * link_secs;
                    aboard += getting_on - alightings[call + 1];
                    riders.net_alighting += alightings[call + 1] - getting_on;
                    riders.boarding += calls[call].from_street;
                    riders.punctual_cost +=
                        in_vehicle_value * aboard_secs + wait_value * calls[call].from_street * wait_secs;
                }
            }
        }
        for (index, stage) in sheet.stages.iter().enumerate() {
            let Some(ahead) = stage.ahead else { continue };
            all[index].even_gap_secs = even_gap_secs(sheet, ahead, index);
            all[index].riders_per_sec =
                all[index].boarding.midpoint(all[ahead].boarding) / all[index].even_gap_secs;
        }
        all
    }

    /// The cost of the stage at `index`, in values times seconds.
    pub fn cost(&self, costs: &Costs, stage: &Stage, index: usize, departures: &[Departure]) -> f64 {
        let own = &departures[index];
        let near = stage.near.iter().map(|&other| &departures[other]);
        let aboard_secs = self.net_alighting * (mean(&own.left_secs) - stage.departure_secs);
        let mut waiting_secs = 0.0;
        if self.printed_share > 0.0 {
            let shift_secs = stage.ahead.map_or(0.0, |ahead| self.shift_secs(own, &departures[ahead]));
            waiting_secs += self.printed_share * (self.lateness_secs(own, near.clone()) + shift_secs);
        }
        if self.printed_share < 1.0 && stage.ahead.is_some() {
            waiting_secs += (1.0 - self.printed_share) * self.unevenness_secs(own, near);
        }
        self.punctual_cost + costs.in_vehicle_value * aboard_secs + costs.wait_value * waiting_secs
    }

    /// Those who come for the printed time take the first bus that leaves after they have, whichever trip it is on.
    fn lateness_secs<'a>(&self, own: &'a Departure, near: impl Iterator<Item = &'a Departure>) -> f64 {
        let mut waits_secs = [MAX_WAIT_SECS; SAMPLES];
        for bus in near.chain([own]) {
            for (wait_secs, left_secs) in waits_secs.iter_mut().zip(&bus.left_secs) {
                let late_secs = left_secs - own.printed_secs;
                if late_secs >= -RIDER_EARLY_SECS && late_secs < *wait_secs {
                    *wait_secs = late_secs;
                }
            }
        }
        self.boarding * mean(&waits_secs)
    }

    /// Uneven printed gaps move those who plan further from when they would like to go.
    fn shift_secs(&self, own: &Departure, ahead: &Departure) -> f64 {
        let excess_secs = own.printed_secs - ahead.printed_secs - self.even_gap_secs;
        self.riders_per_sec * SHIFT_SHARE * excess_secs * excess_secs / 4.0
    }

    /// Uneven gaps lengthen the waits of those who come at random. A gap is from whichever bus left last.
    fn unevenness_secs<'a>(&self, own: &Departure, near: impl Iterator<Item = &'a Departure>) -> f64 {
        let mut gaps_secs = [f64::INFINITY; SAMPLES];
        for bus in near {
            for (sample, gap_secs) in gaps_secs.iter_mut().enumerate() {
                let since_secs = own.left_secs[sample] - bus.left_secs[sample];
                if since_secs >= 0.0 && since_secs < *gap_secs {
                    *gap_secs = since_secs;
                }
            }
        }
        let squares =
            gaps_secs.map(|secs| if secs.is_finite() { (secs - self.even_gap_secs).powi(2) } else { 0.0 });
        self.riders_per_sec * mean(&squares) / 2.0
    }
}

/// The printed gap between two stages, evened out with those on either side.
fn even_gap_secs(sheet: &Sheet, ahead: usize, own: usize) -> f64 {
    let gap_secs =
        |from: usize, to: usize| sheet.stages[to].departure_secs - sheet.stages[from].departure_secs;
    let own_secs = gap_secs(ahead, own);
    let before_secs = sheet.stages[ahead].ahead.map_or(own_secs, |earlier| gap_secs(earlier, ahead));
    let after_secs = sheet.stages[own].behind.map_or(own_secs, |later| gap_secs(own, later));
    own_secs.midpoint(before_secs.midpoint(after_secs)).max(MINUTE_SECS)
}
