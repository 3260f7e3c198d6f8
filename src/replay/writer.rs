//! The tables that replay writes as it goes.

use std::collections::BTreeMap;
use std::path::Path;

use super::files::{CsvFile, create_csv, remove_stale};
use crate::base::ids::{CorridorId, VehicleId};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::control::gauge::Reading;
use crate::control::gauge::forecast::{FORECAST_MINUTES, RateForecast};
use crate::control::incident::Incident;
use crate::control::planning::plan_state::Change;
use crate::engine::estimate::rides::{CameFrom, Ride};
use crate::engine::output::Output;
use crate::engine::priority::{Cause, PassageVerdict};
use crate::engine::track::observation::Visit;
use crate::forecast::predict::Predictions;
use crate::formats::output::{Maybe, Tenths, rounded};
use crate::network::Network;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Table {
    StopVisits,
    LinkTimes,
    SignalPassages,
    AtRisk,
    Rides,
    Efficiency,
    Shortfall,
    Unrated,
    PlanChanges,
    Predictions,
    EfficiencyForecast,
    Incidents,
}

/// Each table with its file's stem and its header.
const TABLES: [(Table, &str, &str); 12] = [
    (
        Table::StopVisits,
        "stop_visits",
        "service_date,trip_id_performed,trip_stop_sequence,scheduled_stop_sequence,vehicle_id,stop_id,\
         actual_arrival_time,actual_departure_time,dwell,route_id,direction_id,trip_id_scheduled,headway_secs",
    ),
    (
        Table::LinkTimes,
        "link_times",
        "from_stop_id,to_stop_id,time,mean_secs,sd_secs,samples,route_id,observed_secs",
    ),
    (
        Table::SignalPassages,
        "signal_passages",
        "signal_id,vehicle_id,route_id,time,verdict,delay_secs,cause,signal_failing",
    ),
    (Table::AtRisk, "at_risk", "signal_id,vehicle_id,route_id,time"),
    (Table::Rides, "rides", "transaction_id,route_id,boarding_stop_id,came_from,time,vehicle_id,riders"),
    (
        Table::Efficiency,
        "efficiency",
        "time,corridor,cost,lowest_cost,efficiency,level,demand,leading_cause,usual_efficiency",
    ),
    (Table::Shortfall, "shortfall", "time,corridor,route_id,cause,cost"),
    (Table::Unrated, "unrated", "time,corridor,reason"),
    (Table::PlanChanges, "plan_changes", "time,corridor,version,action,reason,summary"),
    (
        Table::Predictions,
        "predictions",
        "time,vehicle_id,stop_id,arrival_time,earliest_time,latest_time,route_id,direction_id,stop_sequence",
    ),
    (Table::EfficiencyForecast, "efficiency_forecast", "time,corridor,minutes_ahead,efficiency"),
    (
        Table::Incidents,
        "incidents",
        "kind,route_id,vehicle_id,stop_id,start_time,end_time,corridor,signal_id,rider_minutes,summary,missed_stop_ids",
    ),
];

/// These are the open CSV files of a replay.
pub struct Tables<'a> {
    network: &'a Network,
    /// The tables that this replay writes, each with its file's stem.
    writers: BTreeMap<Table, (&'static str, CsvFile)>,
}

impl<'a> Tables<'a> {
    pub fn create(
        network: &'a Network,
        changes_plans: bool,
        out: &Path,
        predicts: bool,
    ) -> Result<Self, Problem> {
        let mut writers = BTreeMap::new();
        for (table, stem, header) in TABLES {
            let path = out.join(format!("{stem}.csv"));
            let is_wanted = match table {
                Table::PlanChanges => changes_plans,
                Table::Predictions | Table::EfficiencyForecast => predicts,
                _ => true,
            };
            if is_wanted {
                writers.insert(table, (stem, create_csv(path, header)?));
            } else {
                remove_stale(&path)?;
            }
        }
        Ok(Self { network, writers })
    }

    fn row(&mut self, table: Table, cells: &[&dyn std::fmt::Display]) -> Result<(), Problem> {
        self.writers.get_mut(&table).map_or(Ok(()), |(_, writer)| writer.row(cells))
    }

    pub fn write(&mut self, output: &Output) -> Result<(), Problem> {
        let network = self.network;
        let stamp = |time: &Time| time.rfc3339(&network.zone);
        match output {
            Output::Visit { vehicle, visit, gap, .. } => {
                self.write_visit(vehicle, visit, gap.map(|gap| gap.secs))
            }
            Output::LinkTime { link, route, time, running_secs, estimate } => {
                let link = &network[*link];
                self.row(
                    Table::LinkTimes,
                    &[
                        &network[link.from].id,
                        &network[link.to].id,
                        &stamp(time),
                        &Tenths(estimate.mean_secs),
                        &Maybe(estimate.sd_secs.map(Tenths)),
                        &estimate.samples,
                        &network[*route].id,
                        &Tenths(*running_secs),
                    ],
                )
            }
            Output::PassageVerdict(passage) => self.write_passage(passage),
            Output::AtRisk { vehicle, signal, route, time } => {
                self.row(Table::AtRisk, &[&network[*signal].id, vehicle, &network[*route].id, &stamp(time)])
            }
            Output::Ride(ride) => self.write_ride(ride),
            Output::CorridorSnapshot(_) | Output::ServiceState(_) | Output::LatestState(_) => Ok(()),
        }
    }

    fn write_passage(&mut self, passage: &PassageVerdict) -> Result<(), Problem> {
        self.row(
            Table::SignalPassages,
            &[
                &passage.signal,
                &passage.vehicle,
                &passage.route,
                &passage.time.rfc3339(&self.network.zone),
                &passage.verdict.name(),
                &Maybe(passage.delay_secs.map(|secs| rounded(secs, 0))),
                &Maybe(passage.verdict.cause().map(Cause::name)),
                &u8::from(passage.is_signal_failing),
            ],
        )
    }

    fn write_ride(&mut self, ride: &Ride) -> Result<(), Problem> {
        let network = self.network;
        let came_from = ride.came_from.map(|from| match from {
            CameFrom::Rail => "rail",
            CameFrom::Bus(feeder) => &network[network[feeder.boarded.pattern].route].id,
        });
        let pattern = &network[ride.boarded.pattern];
        self.row(
            Table::Rides,
            &[
                &Maybe(ride.transaction.as_ref()),
                &network[pattern.route].id,
                &network[pattern.calls[ride.boarded.call].stop].id,
                &Maybe(came_from),
                &ride.time.rfc3339(&network.zone),
                &ride.vehicle,
                &ride.riders,
            ],
        )
    }

    fn write_visit(
        &mut self,
        vehicle: &VehicleId,
        visit: &Visit,
        headway_secs: Option<f64>,
    ) -> Result<(), Problem> {
        let network = self.network;
        let pattern = &network[visit.pattern];
        let call = &pattern.calls[visit.call];
        let stamp = |time: Option<Time>| Maybe(time.map(|time| time.rfc3339(&network.zone)));
        let whole_secs = |time: Time| time.unix_secs().round() as i64;
        let dwell_secs = visit
            .arrival
            .zip(visit.departure)
            .map(|(arrival, departure)| whole_secs(departure) - whole_secs(arrival));
        self.row(
            Table::StopVisits,
            &[
                &visit.service_date,
                &visit.run_id(vehicle),
                &visit.ordinal,
                &call.sequence,
                vehicle,
                &network[call.stop].id,
                &stamp(visit.arrival),
                &stamp(visit.departure),
                &Maybe(dwell_secs),
                &network[pattern.route].id,
                &pattern.direction,
                &Maybe(visit.trip.map(|trip| &network[trip].id)),
                &Maybe(headway_secs.map(|secs| secs.round() as i64)),
            ],
        )
    }

    pub fn write_reading(&mut self, corridor: &CorridorId, reading: &Reading) -> Result<(), Problem> {
        let time = reading.time.rfc3339(&self.network.zone).to_string();
        let rate = match &reading.rate {
            Ok(rate) => rate,
            Err(absence) => return self.row(Table::Unrated, &[&time, corridor, &absence.name()]),
        };
        for part in &rate.shortfall {
            self.row(
                Table::Shortfall,
                &[&time, corridor, &part.route, &part.cause.name(), &rounded(part.cost, 4)],
            )?;
        }
        let cost = rounded(rate.cost, 6);
        let lowest = rounded(rate.lowest_cost, 6);
        let efficiency = rounded(rate.efficiency(), 6);
        let cause = Maybe(rate.leading_cause().map(|cause| cause.name()));
        let usual = Maybe(reading.usual_efficiency.map(|usual| rounded(usual, 6)));
        self.row(
            Table::Efficiency,
            &[
                &time,
                corridor,
                &cost,
                &lowest,
                &efficiency,
                &rate.level(),
                &rate.demand.name(),
                &cause,
                &usual,
            ],
        )
    }

    pub fn write_change(&mut self, corridor: &CorridorId, change: &Change) -> Result<(), Problem> {
        let time = change.time.rfc3339(&self.network.zone);
        self.row(
            Table::PlanChanges,
            &[&time, corridor, &change.version, &change.action, &change.by.reason, &change.summary],
        )
    }

    pub fn write_incident(&mut self, corridor: &CorridorId, incident: &Incident) -> Result<(), Problem> {
        let zone = &self.network.zone;
        let trouble = &incident.trouble;
        self.row(
            Table::Incidents,
            &[
                &trouble.kind.name(),
                &Maybe(trouble.route.as_ref()),
                &Maybe(trouble.vehicle.as_ref()),
                &Maybe(trouble.stop.as_ref()),
                &incident.start.rfc3339(zone),
                &Maybe(incident.end().map(|end| end.rfc3339(zone))),
                corridor,
                &Maybe(trouble.signal.as_ref()),
                &Maybe(incident.rider_minutes.map(|minutes| rounded(minutes, 0))),
                &trouble.summary,
                &trouble.missed_stops.iter().map(|stop| &**stop).collect::<Vec<_>>().join(" "),
            ],
        )
    }

    pub fn write_predictions(&mut self, predictions: &Predictions) -> Result<(), Problem> {
        let network = self.network;
        let stamp = |time: Time| time.rfc3339(&network.zone);
        let made = stamp(predictions.time).to_string();
        for trip in &predictions.trips {
            let pattern = &network[trip.pattern];
            for stop in trip.stops.iter().filter(|stop| !stop.has_arrived) {
                let call = &pattern.calls[stop.call];
                self.row(
                    Table::Predictions,
                    &[
                        &made,
                        &trip.vehicle,
                        &network[call.stop].id,
                        &stamp(stop.arrival),
                        &stamp(stop.earliest),
                        &stamp(stop.latest),
                        &network[pattern.route].id,
                        &pattern.direction,
                        &call.sequence,
                    ],
                )?;
            }
        }
        Ok(())
    }

    pub fn write_rate_forecast(
        &mut self,
        corridor: &CorridorId,
        forecast: &RateForecast,
    ) -> Result<(), Problem> {
        let made = forecast.made.rfc3339(&self.network.zone);
        for (minutes, rate) in FORECAST_MINUTES.iter().zip(forecast.rates) {
            self.row(Table::EfficiencyForecast, &[&made, corridor, minutes, &rounded(rate, 4)])?;
        }
        Ok(())
    }

    /// Returns each table's number of rows.
    pub fn finish(self) -> Result<BTreeMap<&'static str, u64>, Problem> {
        self.writers.into_values().map(|(stem, writer)| Ok((stem, writer.finish()?))).collect()
    }
}
