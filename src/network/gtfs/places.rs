//! `stops.txt`, `shapes.txt` and `transfers.txt`.

use rustc_hash::FxHashMap;

use super::reader::{Need, Reader};
use crate::base::geo::LatLon;
use crate::base::ids::StopId;
use crate::formats::table::{Field, Row, optional, required};
use crate::network::{Index, StopIdx};

pub struct RawStop {
    pub id: StopId,
    pub name: String,
    pub position: Option<LatLon>,
}

fn position(row: &Row, latitude: Field, longitude: Field) -> Option<LatLon> {
    Some(LatLon { latitude: row.number(latitude)?, longitude: row.number(longitude)? })
        .filter(|at| at.is_real())
}

impl Reader<'_> {
    pub(super) fn stops(&mut self) -> (Vec<RawStop>, Index<StopIdx>) {
        let (mut stops, mut ids) = (Vec::new(), Index::default());
        let columns = [
            required(&["stop_id"]),
            optional(&["stop_name"]),
            required(&["stop_lat"]),
            required(&["stop_lon"]),
            optional(&["location_type"]),
        ];
        self.each("stops.txt", Need::Required, columns, |row, [id, name, latitude, longitude, kind]| {
            if !ids.insert(row.raw(id), StopIdx::new(stops.len())) {
                return Err(row.problem(id, "is repeated, so the row is skipped", "give each stop one row"));
            }
            let position = position(row, latitude, longitude);
            stops.push(RawStop {
                id: row.raw(id).into(),
                name: row.text(name).unwrap_or(row.raw(id)).to_owned(),
                position,
            });
            // Only pathway nodes and boarding areas may lack a position.
            if position.is_none() && row.whole(kind).unwrap_or(0) < 3 {
                let remedy = "give stop_lat and stop_lon in WGS-84 degrees";
                return Err(row.problem(id, "has no usable position, so trips will skip it", remedy));
            }
            Ok(())
        });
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
        self.each("shapes.txt", Need::Optional, columns, |row, [id, latitude, longitude, sequence]| {
            let (Some(name), Some(point)) =
                (row.id(id), row.number(sequence).zip(position(row, latitude, longitude)))
            else {
                return Err(row.problem(
                    id,
                    "has a point that cannot be read, which is skipped",
                    "give it a position and a sequence",
                ));
            };
            match shapes.get_mut(name) {
                Some(points) => points.push(point),
                None => drop(shapes.insert(name.to_owned(), vec![point])),
            }
            Ok(())
        });
        let ordered = shapes.into_iter().map(|(id, mut points)| {
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            (id, points.into_iter().map(|(_, position)| position).collect())
        });
        ordered.collect()
    }

    pub(super) fn transfers(&mut self, stops: &Index<StopIdx>) -> Vec<(StopIdx, StopIdx)> {
        const NOT_POSSIBLE: u32 = 3;
        let mut transfers = Vec::new();
        let columns = [optional(&["from_stop_id"]), optional(&["to_stop_id"]), optional(&["transfer_type"])];
        self.each("transfers.txt", Need::Optional, columns, |row, [from, to, kind]| {
            let ends = stops.get(row.raw(from)).zip(stops.get(row.raw(to)));
            transfers.extend(ends.filter(|_| row.whole(kind).unwrap_or(0) < NOT_POSSIBLE));
            Ok(())
        });
        transfers
    }
}
