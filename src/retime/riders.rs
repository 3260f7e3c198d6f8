//! What one stage's times cost its riders, apart from changing buses.
//!
//! A rider's time aboard is when they get off less when they get on. So the sum over all riders is a sum over stages, of
//! when each leaves times the riders who get off in it less those who get on.

use super::demand::Demand;
use super::sheet::Sheet;
use super::traffic::{SAMPLES, Samples, mean};
use crate::base::time::MINUTE_SECS;
use crate::engine::settings::{Costs, Settings};

/// A rider who goes by the printed time comes this long before it.
const EARLY_SECS: f64 = 2.0 * MINUTE_SECS;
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
            let planned_secs = EARLY_SECS + SHIFT_SHARE * headway_secs / 4.0;
            let wait_secs = printed_share * planned_secs + (1.0 - printed_share) * headway_secs / 2.0;
            let alightings = demand.alightings(trip);
            let mut aboard = 0.0;
            for index in sheet.trips[&trip].stages.clone() {
                let riders = &mut all[index];
                riders.printed_share = printed_share;
                for call in sheet.stages[index].calls.clone() {
                    let getting_on = calls[call].from_street + calls[call].from_buses;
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

    /// `present_secs` is the stage's printed departure in the present timetable. The cost is in values times seconds.
    pub fn cost(&self, costs: &Costs, present_secs: f64, own: &Departure, ahead: Option<&Departure>) -> f64 {
        let aboard_secs = self.net_alighting * (mean(&own.left_secs) - present_secs);
        let waiting_secs =
            self.lateness_secs(own) + ahead.map_or(0.0, |ahead| self.unevenness_secs(own, ahead));
        self.punctual_cost + costs.in_vehicle_value * aboard_secs + costs.wait_value * waiting_secs
    }

    /// Those who come for the printed time wait while the bus is late, and for the next if it has gone.
    fn lateness_secs(&self, own: &Departure) -> f64 {
        let mut sum_secs = 0.0;
        for left_secs in &own.left_secs {
            let late_secs = left_secs - own.printed_secs;
            sum_secs += if late_secs < -EARLY_SECS { self.even_gap_secs } else { late_secs };
        }
        self.printed_share * self.boarding * sum_secs / SAMPLES as f64
    }

    /// Uneven gaps lengthen the waits of those who come at random, and move the others further from when they would go.
    fn unevenness_secs(&self, own: &Departure, ahead: &Departure) -> f64 {
        let mut squares = 0.0;
        for sample in 0..SAMPLES {
            let excess_secs = own.left_secs[sample] - ahead.left_secs[sample] - self.even_gap_secs;
            squares += excess_secs * excess_secs;
        }
        let at_random = squares / SAMPLES as f64 / 2.0;
        let by_print =
            SHIFT_SHARE * (own.printed_secs - ahead.printed_secs - self.even_gap_secs).powi(2) / 4.0;
        self.riders_per_sec * (self.printed_share * by_print + (1.0 - self.printed_share) * at_random)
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
