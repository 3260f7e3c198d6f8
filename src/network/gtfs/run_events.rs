//! `run_events.txt`, from the Transit Operational Data Standard.

use super::reader::{Need, Reader};
use crate::base::problem::Problem;
use crate::formats::table::{optional, required, times};
use crate::network::{IdIndex, ServiceIdx, Stint};

const FILE: &str = "run_events.txt";

impl Reader<'_> {
    /// Returns each stint with the place of its trip, in order of time.
    pub(super) fn run_events(
        &mut self,
        trips: &IdIndex<usize>,
        services: &IdIndex<ServiceIdx>,
    ) -> Vec<(usize, Stint)> {
        let columns = [
            required(&["service_id"]),
            required(&["run_id"]),
            required(&["start_time"]),
            optional(&["piece_id"]),
            optional(&["trip_id"]),
        ];
        let mut stints = Vec::new();
        let taken =
            self.read_rows(FILE, Need::Optional, columns, |row, [service, run, start, piece, trip]| {
                // Breaks have no trip, and the trips of deadheads are not in the timetable.
                let Some(trip) = trips.get(row.raw(trip)) else { return Ok(()) };
                let Some(run_id) = row.id(run) else {
                    return Err(row.problem(
                        run,
                        "is blank, so the row is skipped",
                        "give each event its run",
                    ));
                };
                let Some(start_secs) = row.text(start).and_then(times::service_secs) else {
                    return Err(row.problem(
                        start,
                        "is not a time, so the row is skipped",
                        "write times as HH:MM:SS",
                    ));
                };
                let piece = row.id(piece).unwrap_or_default().into();
                let service = services.get(row.raw(service));
                stints.push((trip, Stint { run: run_id.into(), piece, service, start_secs }));
                Ok(())
            });
        if taken > 0 && stints.is_empty() {
            let fault = "names none of the timetable's trips, so no reliefs are known";
            self.findings.warn(Problem::new(
                self.path(FILE),
                fault,
                "export it with the trip_id of trips.txt",
            ));
        }
        stints.sort_by_key(|(_, stint)| stint.start_secs);
        stints
    }
}
