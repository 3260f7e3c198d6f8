//! `calendar.txt` and `calendar_dates.txt`.

use jiff::civil::Date;

use super::reader::{Need, Reader};
use crate::base::problem::Problem;
use crate::formats::table::dates::DateReader;
use crate::formats::table::{Field, Row, required};
use crate::network::{Calendar, IdIndex, ServiceIdx};

/// The values of `exception_type`.
const ADDED: u32 = 1;
const REMOVED: u32 = 2;

fn date(row: &Row, field: Field) -> Result<Date, Problem> {
    DateReader::default()
        .date_of_day(row.raw(field))
        .map_err(|_| row.problem(field, "is not a clear date", "write dates as YYYYMMDD"))
}

#[derive(Default)]
struct Services {
    calendars: Vec<Calendar>,
    ids: IdIndex<ServiceIdx>,
}

impl Services {
    fn find_or_add(&mut self, id: &str) -> &mut Calendar {
        if self.ids.insert(id, ServiceIdx::new(self.calendars.len())) {
            self.calendars.push(Calendar::default());
        }
        &mut self.calendars[self.ids.get(id).map_or(0, ServiceIdx::get)]
    }
}

impl Reader<'_> {
    pub(super) fn calendars(&mut self) -> (Vec<Calendar>, IdIndex<ServiceIdx>) {
        let mut services = Services::default();
        let columns = [
            required(&["service_id"]),
            required(&["start_date"]),
            required(&["end_date"]),
            required(&["monday"]),
            required(&["tuesday"]),
            required(&["wednesday"]),
            required(&["thursday"]),
            required(&["friday"]),
            required(&["saturday"]),
            required(&["sunday"]),
        ];
        let weekly_rows =
            self.read_rows("calendar.txt", Need::Optional, columns, |row, [id, first, last, days @ ..]| {
                let runs = |day| row.whole(day) == Some(1) || row.raw(day).eq_ignore_ascii_case("true");
                let weekly = (days.map(runs), date(row, first)?, date(row, last)?);
                services.find_or_add(row.raw(id)).weekly = Some(weekly);
                Ok(())
            });
        let columns = [required(&["service_id"]), required(&["date"]), required(&["exception_type"])];
        let dated_rows =
            self.read_rows("calendar_dates.txt", Need::Optional, columns, |row, [id, day, kind]| {
                let Some(exception @ (ADDED | REMOVED)) = row.whole(kind) else {
                    return Err(row.problem(
                        kind,
                        "is not an exception type",
                        "use 1 to add the date and 2 to remove it",
                    ));
                };
                let day = date(row, day)?;
                services.find_or_add(row.raw(id)).exceptions.insert(day, exception == ADDED);
                Ok(())
            });
        if weekly_rows + dated_rows == 0 {
            let remedy = "the feed needs usable rows in calendar.txt or calendar_dates.txt";
            self.findings.error(Problem::new(self.path("calendar.txt"), "no service has any dates", remedy));
        }
        (services.calendars, services.ids)
    }
}
