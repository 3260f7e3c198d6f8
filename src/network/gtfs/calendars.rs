//! `calendar.txt` and `calendar_dates.txt`.

use jiff::civil::Date;

use super::reader::{Need, Reader};
use crate::base::problem::Problem;
use crate::formats::table::{Field, Row, required, times};
use crate::network::{Calendar, Index, ServiceIdx};

fn date(row: &Row, field: Field) -> Result<Date, Problem> {
    times::date(row.raw(field), &mut None)
        .map_err(|_| row.problem(field, "is not a clear date", "write dates as YYYYMMDD"))
}

#[derive(Default)]
struct Services {
    calendars: Vec<Calendar>,
    ids: Index<ServiceIdx>,
}

impl Services {
    fn named(&mut self, id: &str) -> &mut Calendar {
        if self.ids.insert(id, ServiceIdx::new(self.calendars.len())) {
            self.calendars.push(Calendar::default());
        }
        &mut self.calendars[self.ids.get(id).map_or(0, ServiceIdx::get)]
    }
}

impl Reader<'_> {
    pub(super) fn calendars(&mut self) -> (Vec<Calendar>, Index<ServiceIdx>) {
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
        let weekly =
            self.each("calendar.txt", Need::Optional, columns, |row, [id, first, last, days @ ..]| {
                let runs = |day| row.whole(day) == Some(1) || row.raw(day).eq_ignore_ascii_case("true");
                let weekly = (days.map(runs), date(row, first)?, date(row, last)?);
                services.named(row.raw(id)).weekly = Some(weekly);
                Ok(())
            });
        let columns = [required(&["service_id"]), required(&["date"]), required(&["exception_type"])];
        let dated = self.each("calendar_dates.txt", Need::Optional, columns, |row, [id, day, kind]| {
            let Some(exception @ (1 | 2)) = row.whole(kind) else {
                return Err(row.problem(
                    kind,
                    "is not an exception type",
                    "use 1 to add the date and 2 to remove it",
                ));
            };
            let day = date(row, day)?;
            services.named(row.raw(id)).exceptions.insert(day, exception == 1);
            Ok(())
        });
        if weekly + dated == 0 {
            let remedy = "the feed needs usable rows in calendar.txt or calendar_dates.txt";
            self.findings.error(Problem::new(self.path("calendar.txt"), "no service has any dates", remedy));
        }
        (services.calendars, services.ids)
    }
}
