//! One feed's tables, with the references between them resolved.

use std::ops::Deref;

use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use super::places::RawStop;
use super::reader::{Files, Reader};
use super::trips::RawTrip;
use crate::base::geo::LatLon;
use crate::base::ids::without_decimal_zero;
use crate::base::problem::Findings;
use crate::formats::table::number;
use crate::network::{Agency, Calendar, IdIndex, ListedTransfer, Route, RouteIdx, StopIdx};

/// A feed is the content of a GTFS timetable's files, with the references between them resolved.
pub struct Feed {
    pub name: String,
    pub agencies: Vec<Agency>,
    pub zone: TimeZone,
    pub routes: Vec<Route>,
    pub route_ids: IdIndex<RouteIdx>,
    pub stops: Vec<RawStop>,
    pub stop_ids: IdIndex<StopIdx>,
    pub calendars: Vec<Calendar>,
    pub trips: Vec<RawTrip>,
    pub shapes: FxHashMap<String, Vec<LatLon>>,
    pub transfers: Vec<ListedTransfer>,
}

impl Feed {
    /// `None` if there are errors, which are then in `findings`.
    pub fn read(files: &mut dyn Files, encoding: Option<&str>, findings: &mut Findings) -> Option<Self> {
        let errors_before = findings.errors.len();
        let mut reader = Reader { files, encoding, findings };
        let (agencies, zone) = reader.agencies();
        let (mut routes, route_ids) = reader.routes(&agencies);
        let (mut stops, stop_ids) = reader.stops();
        let (calendars, service_ids) = reader.calendars();
        // Trips refer to all of the above, so their faults would only echo these.
        if reader.findings.errors.len() > errors_before {
            return None;
        }
        let mut trips = reader.trips(&route_ids, &service_ids, &stop_ids);
        restore_integers(routes.iter_mut().map(|route| &mut route.id).collect());
        restore_integers(stops.iter_mut().map(|stop| &mut stop.id).collect());
        restore_integers(trips.iter_mut().map(|trip| &mut trip.id).collect());
        let shapes = reader.shapes();
        let transfers = reader.transfers(&stop_ids, &route_ids);
        let zone = zone?;
        let name = reader.files.name();
        if findings.errors.len() > errors_before {
            return None;
        }
        Some(Self {
            name,
            agencies,
            zone,
            routes,
            route_ids,
            stops,
            stop_ids,
            calendars,
            trips,
            shapes,
            transfers,
        })
    }
}

/// Where every numeric id ends in `.0`, a spreadsheet put it there. Beside `7.1` or `8`, an id `7.0` is meant.
fn restore_integers<Id: Deref<Target = str> + for<'a> From<&'a str>>(ids: Vec<&mut Id>) {
    if ids.iter().all(|id| number(id).is_none() || without_decimal_zero(id).len() < id.len()) {
        for id in ids {
            *id = without_decimal_zero(id).into();
        }
    }
}
