//! `stops.txt`, `shapes.txt` and `transfers.txt`.

use rustc_hash::FxHashMap;

use super::reader::{Need, Reader};
use crate::base::geo::LatLon;
use crate::base::ids::StopId;
use crate::formats::table::{Field, Row, optional, required};
use crate::network::{IdIndex, ListedTransfer, RouteIdx, StopIdx, transfers};

/// From this `location_type` up, a row is a pathway node or a boarding area, which may lack a position.
const GENERIC_NODE: u32 = 3;

/// A raw stop is one row of `stops.txt`, before it is put on the map.
pub struct RawStop {
    pub id: StopId,
    pub name: String,
    pub position: Option<LatLon>,
    pub station: Option<StopIdx>,
}

fn position(row: &Row, latitude: Field, longitude: Field) -> Option<LatLon> {
    Some(LatLon { latitude: row.number(latitude)?, longitude: row.number(longitude)? })
        .filter(|at| at.is_real())
}

impl Reader<'_> {
    pub(super) fn stops(&mut self) -> (Vec<RawStop>, IdIndex<StopIdx>) {
        let mut stops = Vec::new();
        let mut ids = IdIndex::default();
        let mut station_ids = Vec::new();
        let columns = [
            required(&["stop_id"]),
            optional(&["stop_name"]),
            required(&["stop_lat"]),
            required(&["stop_lon"]),
            optional(&["location_type"]),
            optional(&["parent_station"]),
        ];
        self.read_rows(
            "stops.txt",
            Need::Required,
            columns,
            |row, [id, name, latitude, longitude, kind, station]| {
                if !ids.insert(row.raw(id), StopIdx::new(stops.len())) {
                    return Err(row.problem(
                        id,
                        "is repeated, so the row is skipped",
                        "give each stop one row",
                    ));
                }
                let position = position(row, latitude, longitude);
                stops.push(RawStop {
                    id: row.raw(id).into(),
                    name: row.text(name).unwrap_or(row.raw(id)).to_owned(),
                    position,
                    station: None,
                });
                station_ids.push(row.id(station).map(str::to_owned));
                if position.is_none() && row.whole(kind).unwrap_or(0) < GENERIC_NODE {
                    let remedy = "give stop_lat and stop_lon in WGS-84 degrees";
                    return Err(row.problem(id, "has no usable position, so trips will skip it", remedy));
                }
                Ok(())
            },
        );
        // A station's row may come after those of its stops.
        for (stop, station_id) in stops.iter_mut().zip(station_ids) {
            stop.station = station_id.and_then(|id| ids.get(&id));
        }
        (stops, ids)
    }

    pub(super) fn shapes(&mut self) -> FxHashMap<String, Vec<LatLon>> {
        let mut shapes = FxHashMap::<String, Vec<(f64, LatLon)>>::default();
        let columns = [
            required(&["shape_id"]),
            required(&["shape_pt_lat"]),
            required(&["shape_pt_lon"]),
            required(&["shape_pt_sequence"]),
        ];
        self.read_rows("shapes.txt", Need::Optional, columns, |row, [id, latitude, longitude, sequence]| {
            let point = row.number(sequence).zip(position(row, latitude, longitude));
            let Some((name, point)) = row.id(id).zip(point) else {
                return Err(row.problem(
                    id,
                    "has a point that cannot be read, which is skipped",
                    "give it a position and a sequence",
                ));
            };
            // `entry` would allocate the id for every point.
            if let Some(points) = shapes.get_mut(name) {
                points.push(point);
            } else {
                shapes.insert(name.to_owned(), vec![point]);
            }
            Ok(())
        });
        let ordered = shapes.into_iter().map(|(id, mut points)| {
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            (id, points.into_iter().map(|(_, position)| position).collect())
        });
        ordered.collect()
    }

    pub(super) fn transfers(
        &mut self,
        stops: &IdIndex<StopIdx>,
        routes: &IdIndex<RouteIdx>,
    ) -> Vec<ListedTransfer> {
        let mut listed = Vec::new();
        self.read_rows("transfers.txt", Need::Optional, transfers::COLUMNS, |row, fields| {
            listed.extend(ListedTransfer::from_row(row, fields, stops, routes)?);
            Ok(())
        });
        listed
    }
}
