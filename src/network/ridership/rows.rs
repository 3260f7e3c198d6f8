//! One row of a table of counts. The table may be an agency's own, GTFS-ride's `board_alight.txt` or TIDES `stop_visits`.

use jiff::civil::Date;

use super::counts::DayKind;
use crate::base::ids::TripId;
use crate::base::problem::{Problem, suggest};
use crate::base::time::{DAY_HOURS, HOUR_SECS};
use crate::formats::table::times::{self, TimeReader};
use crate::formats::table::{Column, Field, Row, fold, optional, required};
use crate::network::{Network, RouteIdx, StopIdx};

/// No one row is more riders than this.
const MAX_RIDERS: f64 = 1e7;
/// A service day's hours run on past midnight.
const MAX_HOUR: u32 = 47;
/// In GTFS-ride, a row of this use says whether a trip ran, and counts nobody.
const NOT_COUNTED: u32 = 1;

pub const COLUMNS: [Column; 14] = [
    optional(&["route_id", "route", "route_short_name", "line"]),
    optional(&["trip_id", "trip_id_scheduled", "trip_id_performed"]),
    optional(&["stop_id", "stop"]),
    optional(&["direction_id", "direction"]),
    optional(&["hour", "hour_of_day", "start_hour"]),
    optional(&[
        "time",
        "actual_departure_time",
        "service_departure_time",
        "schedule_departure_time",
        "actual_arrival_time",
        "service_arrival_time",
        "schedule_arrival_time",
    ]),
    optional(&["day_type", "day", "kind_of_day", "day_of_week"]),
    optional(&["service_date", "date"]),
    required(&["boardings", "boarding_1", "ons", "riders", "ridership", "passengers"]),
    optional(&["boarding_2"]),
    optional(&["alightings", "alighting_1", "offs"]),
    optional(&["alighting_2"]),
    optional(&["stop_sequence", "trip_stop_sequence"]),
    optional(&["record_use"]),
];

/// A count is what one row says.
pub struct Count {
    pub route: Option<RouteIdx>,
    pub trip: Option<TripId>,
    pub stop: Option<StopIdx>,
    pub sequence: Option<u32>,
    pub direction: Option<u8>,
    pub hour: Option<u8>,
    /// Empty for any day.
    pub days: &'static [DayKind],
    /// Tells the day from others of its kind, so that counts for several are averaged.
    pub day_name: String,
    pub has_date: bool,
    pub boardings: f64,
    pub alightings: f64,
}

/// A row reader remembers what the earlier rows have settled about dates.
pub struct RowReader<'a> {
    pub network: &'a Network,
    pub times: TimeReader,
    pub points: Points,
}

/// This is the evidence on what a point means in a table's counts.
#[derive(Default)]
pub struct Points {
    /// The first count such as `1.250`.
    first_unclear: Option<Problem>,
    has_none: bool,
    has_decimal: bool,
}

impl Points {
    fn note(&mut self, row: &Row, field: Field) {
        let Some(text) = row.text(field) else { return };
        if may_be_grouped(text, '.') {
            let fault = "could have thousands or thousandths";
            self.first_unclear
                .get_or_insert_with(|| row.problem(field, fault, "write counts with no grouping"));
        } else if text.contains('.') {
            self.has_decimal = true;
        } else {
            self.has_none = true;
        }
    }

    /// Means that are all given to three places are clear enough.
    pub fn problem(self) -> Option<Problem> {
        if self.has_none && !self.has_decimal { self.first_unclear } else { None }
    }
}

fn may_be_grouped(text: &str, mark: char) -> bool {
    text.rsplit_once(mark).is_some_and(|(whole, last)| whole != "0" && last.len() == 3)
}

impl RowReader<'_> {
    /// `None` for a row that holds no count, or the total of other rows.
    pub fn read(&mut self, row: &Row, fields: [Field; 14]) -> Result<Option<Count>, Problem> {
        let [
            route,
            trip,
            stop,
            direction,
            hour,
            time,
            day,
            date,
            on_1,
            on_2,
            off_1,
            off_2,
            sequence,
            record_use,
        ] = fields;
        let is_total = [route, stop, direction, hour, day].iter().any(|&field| is_total(row.raw(field)));
        let is_blank = [on_1, on_2, off_1, off_2].iter().all(|&field| row.text(field).is_none());
        if is_total || is_blank || row.whole(record_use) == Some(NOT_COUNTED) {
            return Ok(None);
        }
        self.points.note(row, on_1);
        let date = self.date(row, date)?;
        Ok(Some(Count {
            route: self.route(row, route)?,
            trip: row.id(trip).map(TripId::from),
            // A stop that has gone from the timetable still had riders of the route.
            stop: row.id(stop).and_then(|id| self.network.stop(id)),
            sequence: row.whole(sequence),
            has_date: date.is_some(),
            direction: row
                .whole(direction)
                .filter(|&direction| direction <= 1)
                .map(|direction| direction as u8),
            hour: self.hour(row, if row.text(hour).is_some() { hour } else { time })?,
            days: days(row, day, date)?,
            day_name: date.map_or_else(|| fold(row.raw(day)), |date| date.to_string()),
            boardings: riders(row, on_1)? + riders(row, on_2)?,
            alightings: riders(row, off_1)? + riders(row, off_2)?,
        }))
    }

    fn route(&self, row: &Row, field: Field) -> Result<Option<RouteIdx>, Problem> {
        let Some(id) = row.id(field) else { return Ok(None) };
        self.network.route(id).map(Some).ok_or_else(|| {
            let known = self.network.routes.iter().map(|route| &*route.id);
            row.problem(
                field,
                "is not in the timetable",
                &suggest(id, known, "use route_id values from routes.txt"),
            )
        })
    }

    fn date(&mut self, row: &Row, field: Field) -> Result<Option<Date>, Problem> {
        let read = |text| self.times.dates.date_of_day(text);
        row.text(field).map(read).transpose().map_err(|_| {
            row.problem(field, "is not a clear date", "write YYYY-MM-DD, or set ridership.date_order")
        })
    }

    /// From a number, a time of day or a timestamp.
    fn hour(&mut self, row: &Row, field: Field) -> Result<Option<u8>, Problem> {
        let Some(text) = row.text(field) else { return Ok(None) };
        let hour = row
            .whole(field)
            .filter(|&hour| hour <= MAX_HOUR)
            .or_else(|| times::service_secs(text).map(|secs| secs / HOUR_SECS as u32))
            .or_else(|| Some(self.times.read(text).ok()?.civil(&self.network.zone).hour() as u32));
        let hour = hour
            .ok_or_else(|| row.problem(field, "is not an hour", "give a number from 0 to 23, or a time"))?;
        Ok(Some((hour % DAY_HOURS) as u8))
    }
}

fn is_total(text: &str) -> bool {
    ["total", "totals", "grand total"].iter().any(|word| word.eq_ignore_ascii_case(text))
}

fn riders(row: &Row, field: Field) -> Result<f64, Problem> {
    let Some(text) = row.text(field) else { return Ok(0.0) };
    // A count is far likelier to have thousands than thousandths.
    let count =
        if may_be_grouped(text, ',') { text.replace(',', "").parse().ok() } else { row.number(field) };
    count
        .filter(|count| (0.0..=MAX_RIDERS).contains(count))
        .ok_or_else(|| row.problem(field, "is not a number of riders", "give a number from 0 up"))
}

fn days(row: &Row, field: Field, date: Option<Date>) -> Result<&'static [DayKind], Problem> {
    const WEEKDAY: &[DayKind] = &[DayKind::Weekday];
    const SATURDAY: &[DayKind] = &[DayKind::Saturday];
    const SUNDAY: &[DayKind] = &[DayKind::Sunday];
    let name = fold(row.text(field).unwrap_or_default());
    let is = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
    Ok(match date.map(DayKind::of) {
        _ if is(&["weekend"]) => &[DayKind::Saturday, DayKind::Sunday],
        _ if is(&["week", "mon", "tue", "wed", "thu", "fri"]) => WEEKDAY,
        _ if is(&["sat"]) => SATURDAY,
        _ if is(&["sun", "holiday"]) => SUNDAY,
        Some(DayKind::Weekday) => WEEKDAY,
        Some(DayKind::Saturday) => SATURDAY,
        Some(DayKind::Sunday) => SUNDAY,
        None if name.is_empty() || is(&["all", "daily"]) => &[],
        None => return Err(row.problem(field, "is not a kind of day", "use weekday, saturday or sunday")),
    })
}
