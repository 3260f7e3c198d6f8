//! `agency.txt` and `routes.txt`.

use jiff::tz::TimeZone;

use super::reader::{Need, Reader};
use crate::formats::table::{optional, required};
use crate::network::{Agency, IdIndex, Route, RouteIdx};

impl Reader<'_> {
    pub(super) fn agencies(&mut self) -> (Vec<Agency>, Option<TimeZone>) {
        let mut agencies = Vec::new();
        let mut first_zone = None;
        let columns = [
            required(&["agency_timezone"]),
            optional(&["agency_id"]),
            optional(&["agency_name"]),
            optional(&["agency_url"]),
        ];
        self.read_rows("agency.txt", Need::Required, columns, |row, [zone, id, name, url]| {
            let unknown =
                |_| row.problem(zone, "is not a time zone", "use an IANA name, such as Europe/Paris");
            first_zone.get_or_insert(TimeZone::get(row.raw(zone)).map_err(unknown)?);
            let [id, name, url] = [id, name, url].map(|field| row.raw(field).to_owned());
            agencies.push(Agency { id, name, url });
            Ok(())
        });
        (agencies, first_zone)
    }

    pub(super) fn routes(&mut self, agencies: &[Agency]) -> (Vec<Route>, IdIndex<RouteIdx>) {
        let mut routes = Vec::new();
        let mut ids = IdIndex::default();
        let columns = [
            required(&["route_id"]),
            optional(&["route_short_name"]),
            optional(&["route_long_name"]),
            required(&["route_type"]),
            optional(&["agency_id"]),
        ];
        self.read_rows("routes.txt", Need::Required, columns, |row, [id, short, long, kind, agency]| {
            let kind =
                row.whole(kind).ok_or_else(|| row.problem(kind, "is not a route type", "use 3 for a bus"))?;
            let index = RouteIdx::new(routes.len());
            if !ids.insert(row.raw(id), index) {
                return Err(row.problem(id, "is repeated, so the row is skipped", "give each route one row"));
            }
            routes.push(Route {
                id: row.raw(id).into(),
                name: row.id(short).or(row.text(long)).unwrap_or(row.raw(id)).to_owned(),
                short_name: row.id(short).unwrap_or_default().to_owned(),
                long_name: row.text(long).unwrap_or_default().to_owned(),
                agency: agencies.iter().position(|known| known.id == row.raw(agency)).unwrap_or(0),
                route_type: kind,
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
