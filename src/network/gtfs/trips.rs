//! `trips.txt`, `stop_times.txt` and `frequencies.txt`.

use super::reader::{Need, Reader};
use crate::base::ids::{BlockId, TripId};
use crate::base::problem::Problem;
use crate::formats::table::{Field, Row, optional, required, times};
use crate::network::{Access, Frequency, IdIndex, Listing, RouteIdx, ServiceIdx, Stint, StopIdx};

/// Shorter intervals are mistakes, and would expand to an absurd number of trips.
const MIN_HEADWAY_SECS: u32 = 20;

/// A raw trip is a row of `trips.txt` with its stop times and frequencies, before it has a pattern.
pub struct RawTrip {
    pub id: TripId,
    pub route: RouteIdx,
    pub service: ServiceIdx,
    pub direction: Option<u8>,
    pub block: Option<BlockId>,
    pub stints: Vec<Stint>,
    pub listing: Listing,
    /// In the order of the file.
    pub stop_times: Vec<StopTime>,
    pub frequencies: Vec<Frequency>,
    /// The id is used twice, so its stop times cannot be told apart.
    pub is_repeated: bool,
}

/// A stop time is one row of `stop_times.txt`.
#[derive(Clone, Copy, PartialEq)]
pub struct StopTime {
    pub sequence: u32,
    pub stop: StopIdx,
    /// Arrival and departure in seconds of the service day; blank between timepoints.
    pub secs: Option<(u32, u32)>,
    /// The `timepoint` column, if it has a value.
    pub is_stated_exact: Option<bool>,
    pub pickup: Access,
    pub drop_off: Access,
}

/// A time in seconds of the service day, or `None` if the field is blank.
fn service_secs(row: &Row, field: Field) -> Result<Option<u32>, Problem> {
    let bad = || row.problem(field, "is not a time, so the row is skipped", "write times as HH:MM:SS");
    row.text(field).map(|text| times::service_secs(text).ok_or_else(bad)).transpose()
}

fn read_trip(
    row: &Row,
    fields: [Field; 7],
    routes: &IdIndex<RouteIdx>,
    services: &IdIndex<ServiceIdx>,
) -> Result<RawTrip, Problem> {
    let [id, route, service, direction, block, shape, headsign] = fields;
    let Some(route) = routes.get(row.raw(route)) else {
        return Err(row.problem(
            route,
            "names no known route",
            "add the route to routes.txt, or mend the id",
        ));
    };
    let Some(service) = services.get(row.raw(service)) else {
        let remedy = "add the service to calendar.txt or calendar_dates.txt";
        return Err(row.problem(service, "has no dates", remedy));
    };
    let direction = row.whole(direction).filter(|&direction| direction <= 1).map(|direction| direction as u8);
    let headsign = row.text(headsign).unwrap_or_default().to_owned();
    Ok(RawTrip {
        id: row.raw(id).into(),
        route,
        service,
        direction,
        block: row.id(block).map(BlockId::from),
        stints: Vec::new(),
        listing: Listing {
            route,
            direction,
            headsign,
            shape: row.id(shape).map(str::to_owned),
            lead_secs: 0,
            tail_secs: 0,
        },
        stop_times: Vec::new(),
        frequencies: Vec::new(),
        is_repeated: false,
    })
}

fn read_stop_time(row: &Row, fields: [Field; 7], stops: &IdIndex<StopIdx>) -> Result<StopTime, Problem> {
    let [stop, sequence, arrival, departure, timepoint, pickup, drop_off] = fields;
    let arrival_secs = service_secs(row, arrival)?;
    let departure_secs = service_secs(row, departure)?;
    let Some(sequence) = row.whole(sequence) else {
        let remedy = "number each trip's stops in rising order";
        return Err(row.problem(sequence, "is not a whole number", remedy));
    };
    let Some(stop) = stops.get(row.raw(stop)) else {
        let fault = "names no known stop, so the call is skipped";
        return Err(row.problem(stop, fault, "add the stop to stops.txt"));
    };
    // Where only one time is given, it stands for both.
    let secs = arrival_secs.or(departure_secs).zip(departure_secs.or(arrival_secs));
    Ok(StopTime {
        sequence,
        stop,
        secs,
        is_stated_exact: row.whole(timepoint).map(|value| value == 1),
        pickup: access(row, pickup),
        drop_off: access(row, drop_off),
    })
}

fn access(row: &Row, field: Field) -> Access {
    match row.whole(field) {
        Some(1) => Access::None,
        Some(2) => Access::ByPhone,
        Some(3) => Access::ByAskingDriver,
        _ => Access::Regular,
    }
}

impl Reader<'_> {
    pub(super) fn trips(
        &mut self,
        routes: &IdIndex<RouteIdx>,
        services: &IdIndex<ServiceIdx>,
        stops: &IdIndex<StopIdx>,
    ) -> Vec<RawTrip> {
        let mut trips: Vec<RawTrip> = Vec::new();
        let mut ids: IdIndex<usize> = IdIndex::default();
        let columns = [
            required(&["trip_id"]),
            required(&["route_id"]),
            required(&["service_id"]),
            optional(&["direction_id"]),
            optional(&["block_id"]),
            optional(&["shape_id"]),
            optional(&["trip_headsign"]),
        ];
        let taken = self.read_rows("trips.txt", Need::Required, columns, |row, fields @ [id, ..]| {
            let trip = read_trip(row, fields, routes, services)?;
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
        });
        if taken > 0 {
            self.stop_times(&mut trips, &ids, stops);
            self.frequencies(&mut trips, &ids);
            for (trip, stint) in self.run_events(&ids, services) {
                trips[trip].stints.push(stint);
            }
        }
        trips
    }

    fn stop_times(&mut self, trips: &mut [RawTrip], ids: &IdIndex<usize>, stops: &IdIndex<StopIdx>) {
        let columns = [
            required(&["trip_id"]),
            required(&["stop_id"]),
            required(&["stop_sequence"]),
            optional(&["arrival_time"]),
            optional(&["departure_time"]),
            optional(&["timepoint"]),
            optional(&["pickup_type"]),
            optional(&["drop_off_type"]),
        ];
        let mut latest = 0;
        self.read_rows("stop_times.txt", Need::Required, columns, |row, [trip, fields @ ..]| {
            // A trip's rows nearly always come together.
            let is_same_trip = trips.get(latest).is_some_and(|known| *known.id == *row.raw(trip));
            let Some(index) = is_same_trip.then_some(latest).or_else(|| ids.get(row.raw(trip))) else {
                return Err(row.problem(
                    trip,
                    "names no usable trip",
                    "add the trip to trips.txt, or mend the id",
                ));
            };
            latest = index;
            trips[index].stop_times.push(read_stop_time(row, fields, stops)?);
            Ok(())
        });
    }

    fn frequencies(&mut self, trips: &mut [RawTrip], ids: &IdIndex<usize>) {
        let columns = [
            required(&["trip_id"]),
            required(&["start_time"]),
            required(&["end_time"]),
            required(&["headway_secs"]),
            optional(&["exact_times"]),
        ];
        self.read_rows(
            "frequencies.txt",
            Need::Optional,
            columns,
            |row, [trip, start, end, headway, exact]| {
                let index = ids.get(row.raw(trip));
                let headway_secs = row.whole(headway).filter(|&secs| secs >= MIN_HEADWAY_SECS);
                let (Some(index), Some(start_secs), Some(end_secs), Some(headway_secs)) =
                    (index, service_secs(row, start)?, service_secs(row, end)?, headway_secs)
                else {
                    let remedy = "give a known trip, both times, and a headway of at least 20 seconds";
                    return Err(row.problem(trip, "has a frequency that cannot be used", remedy));
                };
                let has_exact_times = row.whole(exact) == Some(1);
                trips[index].frequencies.push(Frequency {
                    start_secs,
                    end_secs,
                    headway_secs,
                    has_exact_times,
                });
                Ok(())
            },
        );
    }
}
