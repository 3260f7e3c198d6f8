//! Reads the tables of a GTFS feed, as they are.

mod calendars;
mod places;
mod trips;

use std::io::{self, Read};
use std::ops::Deref;

use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

pub use self::trips::{RawTrip, StopTime};
use super::{Agency, Calendar, Index, Route, RouteIdx, StopIdx};
use crate::base::geo::LatLon;
use crate::base::ids::{StopId, without_decimal_zero};
use crate::base::problem::{Findings, Problem};
use crate::formats::table::{Column, Dialect, Field, Row, Table, number, optional, required};

/// Several times the stop times of the largest city feeds; it bounds the memory that a feed can take.
pub(super) const MAX_ROWS: usize = if cfg!(test) { 20_000 } else { 50_000_000 };

/// The files of a feed, wherever they are kept.
pub trait Files {
    /// What to call the feed in messages.
    fn name(&self) -> String;
    fn open(&mut self, file: &str) -> io::Result<Option<Box<dyn Read + '_>>>;
}

pub struct Feed {
    pub name: String,
    pub agency: Agency,
    pub zone: TimeZone,
    pub routes: Vec<Route>,
    pub route_ids: Index<RouteIdx>,
    pub stops: Vec<RawStop>,
    pub stop_ids: Index<StopIdx>,
    pub calendars: Vec<Calendar>,
    pub trips: Vec<RawTrip>,
    pub shapes: FxHashMap<String, Vec<LatLon>>,
    pub transfers: Vec<(StopIdx, StopIdx)>,
}

pub struct RawStop {
    pub id: StopId,
    pub name: String,
    pub position: Option<LatLon>,
}

impl Feed {
    /// `None` if there are errors, which are then in `findings`.
    pub fn read(files: &mut dyn Files, encoding: Option<&str>, findings: &mut Findings) -> Option<Self> {
        let errors_before = findings.errors.len();
        let mut reader = Reader { files, encoding, findings };
        let agency = reader.agency();
        let (mut routes, route_ids) = reader.routes();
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
        let transfers = reader.transfers(&stop_ids);
        let (name, (agency, zone)) = (reader.files.name(), agency?);
        (findings.errors.len() == errors_before).then_some(Self {
            name,
            agency,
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
        ids.into_iter().for_each(|id| *id = without_decimal_zero(id).into());
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Need {
    Required,
    Optional,
}

struct Reader<'a> {
    files: &'a mut dyn Files,
    encoding: Option<&'a str>,
    findings: &'a mut Findings,
}

impl Reader<'_> {
    fn path(&self, file: &str) -> String {
        format!("{}/{file}", self.files.name())
    }

    /// Passes each row of a file to `take`. A row that it refuses is skipped with a warning, unless it refuses them
    /// all, which is an error. Returns the number of rows taken.
    fn each<const N: usize>(
        &mut self,
        file: &str,
        need: Need,
        columns: [Column; N],
        mut take: impl FnMut(&Row, [Field; N]) -> Result<(), Problem>,
    ) -> usize {
        let path = self.path(file);
        let dialect = Dialect { encoding: self.encoding, columns: None, section: Some("gtfs") };
        let (mut taken, mut refused, mut first_refusal) = (0, 0, None);
        let mut read = || {
            let Some(bytes) = self
                .files
                .open(file)
                .map_err(|error| crate::formats::table::decode::unreadable(&path, &error))?
            else {
                let missing = Problem::new(
                    &path,
                    "the feed lacks this file",
                    "point --gtfs at a whole GTFS zip or folder",
                );
                return if need == Need::Required { Err(missing) } else { Ok(()) };
            };
            let (mut table, fields) = Table::open(&path, bytes, &columns, &dialect)?;
            table.notice.take().into_iter().for_each(|notice| self.findings.warn(notice));
            while let Some(row) = table.next_row()? {
                if taken + refused == MAX_ROWS {
                    return Err(Problem::new(
                        &path,
                        format_args!("has over {MAX_ROWS} rows"),
                        "cut the feed to one agency",
                    ));
                }
                match take(&row, fields) {
                    Ok(()) => taken += 1,
                    Err(problem) => {
                        refused += 1;
                        first_refusal.get_or_insert_with(|| problem.clone());
                        self.findings.warn(problem);
                    }
                }
            }
            Ok(())
        };
        match (read(), need) {
            // A broken optional file that gave nothing is as good as an absent one.
            (Err(problem), Need::Optional) if taken == 0 => self.findings.warn(problem),
            (Err(problem), _) => self.findings.error(problem),
            (Ok(()), Need::Required) if taken == 0 => self.findings.error(match first_refusal {
                Some(first) => Problem {
                    fault: format!("none of the {refused} rows can be used: {}", first.fault),
                    ..first
                },
                None => Problem::new(path, "has no rows", "export the feed again"),
            }),
            (Ok(()), _) => {}
        }
        taken
    }

    fn agency(&mut self) -> Option<(Agency, TimeZone)> {
        let mut first = None;
        let columns = [required(&["agency_timezone"]), optional(&["agency_name"]), optional(&["agency_url"])];
        self.each("agency.txt", Need::Required, columns, |row, [zone, name, url]| {
            let unknown =
                |_| row.problem(zone, "is not a time zone", "use an IANA name, such as Europe/Paris");
            let agency = Agency { name: row.raw(name).to_owned(), url: row.raw(url).to_owned() };
            first.get_or_insert((agency, TimeZone::get(row.raw(zone)).map_err(unknown)?));
            Ok(())
        });
        first
    }

    fn routes(&mut self) -> (Vec<Route>, Index<RouteIdx>) {
        let (mut routes, mut ids, mut short_names) = (Vec::new(), Index::default(), Vec::new());
        let columns = [
            required(&["route_id"]),
            optional(&["route_short_name"]),
            optional(&["route_long_name"]),
            required(&["route_type"]),
        ];
        self.each("routes.txt", Need::Required, columns, |row, [id, short, long, kind]| {
            let kind =
                row.whole(kind).ok_or_else(|| row.problem(kind, "is not a route type", "use 3 for a bus"))?;
            let index = RouteIdx::new(routes.len());
            if !ids.insert(row.raw(id), index) {
                return Err(row.problem(id, "is repeated, so the row is skipped", "give each route one row"));
            }
            short_names.extend(row.text(short).map(|name| (name.to_owned(), index)));
            let name = row.id(short).or(row.text(long)).unwrap_or(row.raw(id)).to_owned();
            // Buses and trolleybuses, and the extended types for coaches, buses and trolleybuses.
            let is_bus = matches!(kind, 3 | 11 | 200..=299 | 700..=899);
            routes.push(Route { id: row.raw(id).into(), name, is_bus, patterns: Vec::new() });
            Ok(())
        });
        // AVL systems often give the name on the blind. It counts where it is unique and no route has it as an id.
        short_names.sort();
        for same in short_names.chunk_by(|a, b| a.0 == b.0) {
            if let [(name, index)] = same {
                ids.insert(name, *index);
            }
        }
        (routes, ids)
    }
}
