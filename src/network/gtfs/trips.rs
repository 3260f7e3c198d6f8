//! `trips.txt`, `stop_times.txt` and `frequencies.txt`.

use super::reader::{Need, Reader};
use crate::base::ids::{Key, TripId};
use crate::base::problem::Problem;
use crate::formats::table::{Field, Row, optional, required, times};
use crate::network::{Frequency, Index, RouteIdx, ServiceIdx, StopIdx};

/// Shorter intervals are mistakes, and would expand to an absurd number of trips.
const MIN_HEADWAY_SECS: u32 = 20;

pub struct RawTrip {
    pub id: TripId,
    pub route: RouteIdx,
    pub service: ServiceIdx,
    pub direction: Option<u8>,
    pub block: Option<Key>,
    pub shape: Option<String>,
    /// In the order of the file.
    pub stop_times: Vec<StopTime>,
    pub frequencies: Vec<Frequency>,
    /// The id is used twice, so its stop times cannot be told apart.
    pub is_repeated: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub struct StopTime {
    pub sequence: u32,
    pub stop: StopIdx,
    /// Arrival and departure in seconds of the service day; blank between timepoints.
    pub secs: Option<(u32, u32)>,
    pub is_timepoint: bool,
}

fn secs(row: &Row, field: Field) -> Result<Option<u32>, Problem> {
    let bad = || row.problem(field, "is not a time, so the row is skipped", "write times as HH:MM:SS");
    row.text(field).map(|text| times::service_secs(text).ok_or_else(bad)).transpose()
}

impl Reader<'_> {
    pub(super) fn trips(
        &mut self,
        routes: &Index<RouteIdx>,
        services: &Index<ServiceIdx>,
        stops: &Index<StopIdx>,
    ) -> Vec<RawTrip> {
        let (mut trips, mut ids) = (Vec::<RawTrip>::new(), Index::<usize>::default());
        let columns = [
            required(&["trip_id"]),
            required(&["route_id"]),
            required(&["service_id"]),
            optional(&["direction_id"]),
            optional(&["block_id"]),
            optional(&["shape_id"]),
        ];
        let taken = self.each(
            "trips.txt",
            Need::Required,
            columns,
            |row, [id, route, service, direction, block, shape]| {
                let no_route = || {
                    row.problem(route, "names no known route", "add the route to routes.txt, or mend the id")
                };
                let no_service = || {
                    row.problem(
                        service,
                        "has no dates",
                        "add the service to calendar.txt or calendar_dates.txt",
                    )
                };
                let trip = RawTrip {
                    id: row.raw(id).into(),
                    route: routes.get(row.raw(route)).ok_or_else(no_route)?,
                    service: services.get(row.raw(service)).ok_or_else(no_service)?,
                    direction: row
                        .whole(direction)
                        .filter(|&direction| direction <= 1)
                        .map(|direction| direction as u8),
                    block: row.id(block).map(|block| Key::of(&[block], 0)),
                    shape: row.id(shape).map(str::to_owned),
                    stop_times: Vec::new(),
                    frequencies: Vec::new(),
                    is_repeated: false,
                };
                if let Some(first) = ids.get(&trip.id) {
                    trips[first].is_repeated = true;
                    return Err(row.problem(
                        id,
                        "is repeated, so that trip is skipped",
                        "give each trip its own id",
                    ));
                }
                ids.insert(&trip.id, trips.len());
                trips.push(trip);
                Ok(())
            },
        );
        if taken > 0 {
            self.stop_times(&mut trips, &ids, stops);
            self.frequencies(&mut trips, &ids);
        }
        trips
    }

    fn stop_times(&mut self, trips: &mut [RawTrip], ids: &Index<usize>, stops: &Index<StopIdx>) {
        let columns = [
            required(&["trip_id"]),
            required(&["stop_id"]),
            required(&["stop_sequence"]),
            optional(&["arrival_time"]),
            optional(&["departure_time"]),
            optional(&["timepoint"]),
        ];
        self.each(
            "stop_times.txt",
            Need::Required,
            columns,
            |row, [trip, stop, sequence, arrival, departure, timepoint]| {
                let no_trip =
                    || row.problem(trip, "names no usable trip", "add the trip to trips.txt, or mend the id");
                let no_stop = || {
                    row.problem(
                        stop,
                        "names no known stop, so the call is skipped",
                        "add the stop to stops.txt",
                    )
                };
                let no_sequence = || {
                    row.problem(sequence, "is not a whole number", "number each trip's stops in rising order")
                };
                let trip = &mut trips[ids.get(row.raw(trip)).ok_or_else(no_trip)?];
                let (arrival, departure) = (secs(row, arrival)?, secs(row, departure)?);
                trip.stop_times.push(StopTime {
                    sequence: row.whole(sequence).ok_or_else(no_sequence)?,
                    stop: stops.get(row.raw(stop)).ok_or_else(no_stop)?,
                    secs: arrival.or(departure).zip(departure.or(arrival)),
                    is_timepoint: row.whole(timepoint) == Some(1),
                });
                Ok(())
            },
        );
    }

    fn frequencies(&mut self, trips: &mut [RawTrip], ids: &Index<usize>) {
        let columns = [
            required(&["trip_id"]),
            required(&["start_time"]),
            required(&["end_time"]),
            required(&["headway_secs"]),
        ];
        self.each("frequencies.txt", Need::Optional, columns, |row, [trip, start, end, headway]| {
            let index = ids.get(row.raw(trip));
            let headway_secs = row.whole(headway).filter(|&secs| secs >= MIN_HEADWAY_SECS);
            let (Some(index), Some(start_secs), Some(end_secs), Some(headway_secs)) =
                (index, secs(row, start)?, secs(row, end)?, headway_secs)
            else {
                let remedy = "give a known trip, both times, and a headway of at least 20 seconds";
                return Err(row.problem(trip, "has a frequency that cannot be used", remedy));
            };
            trips[index].frequencies.push(Frequency { start_secs, end_secs, headway_secs });
            Ok(())
        });
    }
}
