//! Calendar dates in the usual spellings.

use std::ops::Range;

use jiff::SignedDuration;
use jiff::civil::{self, Date, DateTime};
use serde::Deserialize;

use super::values::number;
use crate::base::time::DAY_SECS;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// A spreadsheet counts days from this date, and these of its numbers are the years 1990 to 2199.
const SPREADSHEET_EPOCH: Date = civil::date(1899, 12, 30);
const SPREADSHEET_DAYS: Range<f64> = 32_874.0..109_575.0;

/// A date order says how to read a date such as 03/04/2026.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A bad time is the reason that a text gives no time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadTime {
    Unreadable,
    /// Day and month could be either way round.
    Ambiguous,
    /// A spreadsheet has cut off its last digits.
    Rounded,
}

/// A date reader reads the dates of one source. The first that can be read only one way settles their order.
#[derive(Clone, Debug, Default)]
pub struct DateReader {
    stated: Option<DateOrder>,
    seen: Option<DateOrder>,
}

impl DateReader {
    pub fn new(stated: Option<DateOrder>) -> Self {
        Self { stated, seen: None }
    }

    /// A date that may be followed by a time of day, which is ignored, or be a spreadsheet's count of days.
    pub fn date_of_day(&mut self, text: &str) -> Result<Date, BadTime> {
        if let Some(datetime) = number(text).and_then(spreadsheet_time) {
            return Ok(datetime.date());
        }
        let Some((before_colon, _)) = text.split_once(':') else { return self.date(text) };
        let without_hour = before_colon.trim_end_matches(|c: char| c.is_ascii_digit());
        self.date(if without_hour.ends_with([' ', 'T']) { without_hour } else { before_colon })
    }

    pub fn date(&mut self, text: &str) -> Result<Date, BadTime> {
        let lower = text.to_lowercase();
        let month =
            MONTHS.iter().position(|month| lower.contains(month)).map(|index| (index + 1).to_string());
        let digits: Vec<_> =
            lower.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
        let date = match (digits.as_slice(), month) {
            ([packed] | [packed, "0"], None) if packed.len() == 8 => {
                date(&packed[..4], &packed[4..6], &packed[6..])
            }
            ([year, day], Some(month)) if year.len() == 4 => date(year, &month, day),
            ([day, year], Some(month)) => date(year, &month, day),
            ([year, month, day], None) if year.len() == 4 => date(year, month, day),
            ([first, second, year], None) => {
                return self.choose(date(year, second, first), date(year, first, second), text.contains('.'));
            }
            _ => None,
        };
        date.ok_or(BadTime::Unreadable)
    }

    fn choose(
        &mut self,
        day_first: Option<Date>,
        month_first: Option<Date>,
        has_dots: bool,
    ) -> Result<Date, BadTime> {
        let shown = match (day_first, month_first) {
            (None, None) => return Err(BadTime::Unreadable),
            (Some(_), None) => Some(DateOrder::DayFirst),
            (None, Some(_)) => Some(DateOrder::MonthFirst),
            (Some(_), Some(_)) => None,
        };
        self.seen = self.seen.or(shown);
        // Dates that show both orders leave every other in doubt.
        if self.stated.is_none() && shown.is_some_and(|shown| Some(shown) != self.seen) {
            return Err(BadTime::Ambiguous);
        }
        let date = match self.stated.or(self.seen) {
            Some(DateOrder::MonthFirst) => month_first,
            // Nobody writes month.day.year with dots.
            None if day_first != month_first && !has_dots => return Err(BadTime::Ambiguous),
            _ => day_first,
        };
        date.ok_or(BadTime::Unreadable)
    }
}

fn date(year: &str, month: &str, day: &str) -> Option<Date> {
    let year: i16 = year.parse().ok()?;
    Date::new(if year < 100 { year + 2000 } else { year }, month.parse().ok()?, day.parse().ok()?).ok()
}

pub(super) fn spreadsheet_time(days: f64) -> Option<DateTime> {
    let since_epoch = SignedDuration::from_millis((days * DAY_SECS * 1e3).round() as i64);
    SPREADSHEET_DAYS.contains(&days).then(|| DateTime::from(SPREADSHEET_EPOCH).saturating_add(since_epoch))
}
