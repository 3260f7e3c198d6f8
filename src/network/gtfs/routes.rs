//! `agency.txt` and `routes.txt`.

use jiff::tz::TimeZone;

use super::reader::{Need, Reader};
use crate::formats::table::{optional, required};
use crate::network::{Agency, IdIndex, Route, RouteIdx};

impl Reader<'_> {
    pub(super) fn agency(&mut self) -> Option<(Agency, TimeZone)> {
        let mut first = None;
        let columns = [required(&["agency_timezone"]), optional(&["agency_name"]), optional(&["agency_url"])];
        self.read_rows("agency.txt", Need::Required, columns, |row, [zone, name, url]| {
            let unknown =
                |_| row.problem(zone, "is not a time zone", "use an IANA name, such as Europe/Paris");
            let agency = Agency { name: row.raw(name).to_owned(), url: row.raw(url).to_owned() };
            first.get_or_insert((agency, TimeZone::get(row.raw(zone)).map_err(unknown)?));
            Ok(())
        });
        first
    }

    pub(super) fn routes(&mut self) -> (Vec<Route>, IdIndex<RouteIdx>) {
        let mut routes = Vec::new();
        let mut ids = IdIndex::default();
        let columns = [
            required(&["route_id"]),
            optional(&["route_short_name"]),
            optional(&["route_long_name"]),
            required(&["route_type"]),
        ];
        self.read_rows("routes.txt", Need::Required, columns, |row, [id, short, long, kind]| {
            let kind =
                row.whole(kind).ok_or_else(|| row.problem(kind, "is not a route type", "use 3 for a bus"))?;
            let index = RouteIdx::new(routes.len());
            if !ids.insert(row.raw(id), index) {
                return Err(row.problem(id, "is repeated, so the row is skipped", "give each route one row"));
            }
            routes.push(Route {
                id: row.raw(id).into(),
                name: row.id(short).or(row.text(long)).unwrap_or(row.raw(id)).to_owned(),
                is_bus: is_bus(kind),
                patterns: Vec::new(),
            });
            Ok(())
        });
        (routes, ids)
    }
}

/// Buses and trolleybuses count, and so do the extended types for coaches, buses and trolleybuses.
fn is_bus(route_type: u32) -> bool {
    matches!(route_type, 3 | 11 | 200..=299 | 700..=899)
}
