//! The short forms of service changes and of trips.

use std::fmt::{self, Write};

use super::names::Names;
use super::summary::{CLOCK, ROWS_SHOWN, Summary, write_remainder, write_table};
use crate::formats::text_table::TextTable;
use crate::formats::words::{capitalised, whole};
use crate::proto::v1;

const DATED_CLOCK: &str = "%H:%M on %-d %b";

impl Summary for [v1::ServiceChange] {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        if self.is_empty() {
            return writeln!(out, "No change is in force.");
        }
        for change in self.iter().take(ROWS_SHOWN) {
            writeln!(out, "Change {}: {}.", change.id, change.summary)?;
            write!(out, "  By {}, until {}", change.author, names.time(change.end_time, DATED_CLOCK))?;
            writeln!(out, "{}{}.", if change.reason.is_empty() { "" } else { ": " }, change.reason)?;
        }
        write_remainder(out, self.len())
    }
}

impl Summary for [v1::Trip] {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        if self.is_empty() {
            return writeln!(out, "There is no such trip.");
        }
        let rows = self.iter().map(|trip| {
            let status = match trip.skipped_stop_ids.len() {
                0 => trip.status.clone(),
                count => format!("skips {count}"),
            };
            let start = names.time(trip.start_time, CLOCK);
            [
                trip.name.clone(),
                trip.route_id.clone(),
                start,
                trip.destination.clone(),
                trip.block_id.clone(),
                trip.vehicle_id.clone(),
                status,
            ]
        });
        write_table(out, ["trip", "route", "leaves", "to", "block", "bus", "status"], rows)
    }
}

impl Summary for v1::PreviewServiceChangeResponse {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let change = self.service_change.clone().unwrap_or_default();
        writeln!(out, "{}.", capitalised(&change.summary))?;
        writeln!(out, "It ends by itself at {}.\n", names.time(change.end_time, DATED_CLOCK))?;
        if let Some(claim) = &self.claim {
            let mut figures = TextTable::default().left_aligned();
            add_claim(&mut figures, claim);
            writeln!(out, "{figures}")?;
        }
        if self.trips.is_empty() {
            writeln!(out, "It alters none of today's trips.")
        } else {
            self.trips.write(out, names)
        }
    }
}

/// Adds rows for what riders gain, and for who loses.
pub fn add_claim(figures: &mut TextTable, claim: &v1::Claim) {
    let [saved, least, most] =
        [claim.saved_minutes_per_hour, claim.least_minutes_per_hour, claim.most_minutes_per_hour];
    if saved < 0.0 {
        figures.row([
            "Riders lose",
            &format!("{} minutes an hour ({} to {})", whole(-saved), whole(-most), whole(-least)),
        ]);
    } else {
        figures.row([
            "Riders save",
            &format!("{} minutes an hour ({} to {})", whole(saved), whole(least), whole(most)),
        ]);
        for (route, minutes) in &claim.lost_minutes_per_hour {
            figures.row([format!("Riders of {route} lose"), format!("{} minutes an hour", whole(*minutes))]);
        }
    }
    for (name, riders) in
        [("Riders put off", claim.riders_put_off), ("Riders passed by", claim.riders_passed_by)]
    {
        if riders > 0.0 {
            figures.row([name, &whole(riders)]);
        }
    }
    figures
        .row(["Mean wait", &format!("{} s → {} s", whole(claim.wait_secs_in_force), whole(claim.wait_secs))]);
}
