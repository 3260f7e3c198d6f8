//! The tables that replay writes as it goes.

use std::collections::BTreeMap;
use std::path::Path;

use crate::base::ids::{CorridorId, VehicleId};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::control::efficiency::Reading;
use crate::engine::estimate::rides::{CameFrom, Ride};
use crate::engine::output::Output;
use crate::engine::priority::{Cause, PassageVerdict};
use crate::engine::track::observation::Visit;
use crate::formats::csv_writer::{CsvWriter, Maybe, rounded};
use crate::network::Network;

#[derive(Clone, Copy)]
enum Name {
    StopVisits,
    LinkTimes,
    SignalPassages,
    AtRisk,
    Rides,
    Efficiency,
    Shortfall,
    Unrated,
}

/// In the order of [`Name`].
const TABLES: [(&str, &str); 8] = [
    (
        "stop_visits",
        "service_date,trip_id_performed,trip_stop_sequence,scheduled_stop_sequence,vehicle_id,stop_id,\
         actual_arrival_time,actual_departure_time,dwell,route_id,direction_id,trip_id_scheduled,headway_secs",
    ),
    ("link_times", "from_stop_id,to_stop_id,time,mean_secs,sd_secs,samples,route_id,observed_secs"),
    ("signal_passages", "signal_id,vehicle_id,route_id,time,verdict,delay_secs,cause,signal_failing"),
    ("at_risk", "signal_id,vehicle_id,route_id,time"),
    ("rides", "transaction_id,route_id,boarding_stop_id,came_from,time,vehicle_id,riders"),
    ("efficiency", "time,corridor,cost,lowest_cost,efficiency,level,demand,leading_cause"),
    ("shortfall", "time,corridor,route_id,cause,cost"),
    ("unrated", "time,corridor,reason"),
];

pub struct Tables<'a> {
    network: &'a Network,
    writers: Vec<CsvWriter>,
}

impl<'a> Tables<'a> {
    pub fn create(network: &'a Network, out: &Path) -> Result<Self, Problem> {
        let writers =
            TABLES.iter().map(|(name, header)| CsvWriter::create(out.join(format!("{name}.csv")), header));
        Ok(Self { network, writers: writers.collect::<Result<_, _>>()? })
    }

    fn row(&mut self, name: Name, cells: &[&dyn std::fmt::Display]) -> Result<(), Problem> {
        self.writers[name as usize].row(cells)
    }

    pub fn write(&mut self, output: &Output) -> Result<(), Problem> {
        let network = self.network;
        let stamp = |time: &Time| time.rfc3339(&network.zone);
        match output {
            Output::Visit { vehicle, visit, gap, .. } => {
                self.write_visit(vehicle, visit, gap.map(|gap| gap.secs))
            }
            Output::LinkTime { link, route, time, running_secs, estimate } => {
                let (from, to) = (&network[network[*link].from].id, &network[network[*link].to].id);
                let (mean, sd) =
                    (rounded(estimate.mean_secs, 1), Maybe(estimate.sd_secs.map(|sd| rounded(sd, 1))));
                self.row(
                    Name::LinkTimes,
                    &[
                        from,
                        to,
                        &stamp(time),
                        &mean,
                        &sd,
                        &estimate.samples,
                        &network[*route].id,
                        &rounded(*running_secs, 1),
                    ],
                )
            }
            Output::PassageVerdict(PassageVerdict {
                signal,
                route,
                vehicle,
                time,
                verdict,
                delay_secs,
                is_signal_failing,
            }) => {
                let (delay, cause) =
                    (Maybe(delay_secs.map(|secs| rounded(secs, 0))), Maybe(verdict.cause().map(Cause::name)));
                self.row(
                    Name::SignalPassages,
                    &[
                        signal,
                        vehicle,
                        route,
                        &stamp(time),
                        &verdict.name(),
                        &delay,
                        &cause,
                        &u8::from(*is_signal_failing),
                    ],
                )
            }
            Output::AtRisk { vehicle, signal, route, time } => {
                self.row(Name::AtRisk, &[&network[*signal].id, vehicle, &network[*route].id, &stamp(time)])
            }
            Output::Ride(Ride { transaction, time, vehicle, route, stop, riders, came_from }) => {
                let came_from = came_from.map(|from| match from {
                    CameFrom::Rail => "rail",
                    CameFrom::Route(route) => &network[route].id,
                });
                self.row(
                    Name::Rides,
                    &[
                        &Maybe(transaction.as_ref()),
                        &network[*route].id,
                        &network[*stop].id,
                        &Maybe(came_from),
                        &stamp(time),
                        vehicle,
                        riders,
                    ],
                )
            }
            Output::CorridorSnapshot(_) => Ok(()),
        }
    }

    fn write_visit(
        &mut self,
        vehicle: &VehicleId,
        visit: &Visit,
        headway_secs: Option<f64>,
    ) -> Result<(), Problem> {
        let (network, pattern) = (self.network, &self.network[visit.pattern]);
        let call = &pattern.calls[visit.call];
        let stamp = |time: Option<Time>| Maybe(time.map(|time| time.rfc3339(&network.zone)));
        let whole_secs = |time: Time| time.unix_secs().round() as i64;
        self.row(
            Name::StopVisits,
            &[
                &visit.service_date,
                &visit.run_id(vehicle),
                &visit.ordinal,
                &call.sequence,
                vehicle,
                &network[call.stop].id,
                &stamp(visit.arrival),
                &stamp(visit.departure),
                &Maybe(
                    visit
                        .arrival
                        .zip(visit.departure)
                        .map(|(arrival, departure)| whole_secs(departure) - whole_secs(arrival)),
                ),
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
            Err(absence) => return self.row(Name::Unrated, &[&time, corridor, &absence.name()]),
        };
        for part in &rate.shortfall {
            self.row(
                Name::Shortfall,
                &[&time, corridor, &part.route, &part.cause.name(), &rounded(part.cost, 4)],
            )?;
        }
        let [cost, lowest, efficiency] =
            [rate.cost, rate.lowest_cost, rate.efficiency()].map(|value| rounded(value, 6));
        let cause = Maybe(rate.leading_cause().map(|cause| cause.name()));
        self.row(
            Name::Efficiency,
            &[&time, corridor, &cost, &lowest, &efficiency, &rate.level(), &rate.demand.name(), &cause],
        )
    }

    /// Returns each table's number of rows.
    pub fn finish(self) -> Result<BTreeMap<&'static str, u64>, Problem> {
        TABLES.iter().zip(self.writers).map(|((name, _), writer)| Ok((*name, writer.finish()?))).collect()
    }
}
