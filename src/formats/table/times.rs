//! Timestamps in the usual spellings.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::{Offset, TimeZone};
use serde::Deserialize;

use super::values::number;
use crate::base::time::Time;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// How to read a date such as 03/04/2026.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadTime {
    Unreadable,
    /// Day and month could be either way round.
    Ambiguous,
}

/// Reads the times of one source.
#[derive(Clone, Debug)]
pub struct TimeReader {
    zone: TimeZone,
    order: Option<DateOrder>,
    /// Decides which of a clock change's two readings a local time means.
    previous: Option<Time>,
}

impl TimeReader {
    pub fn new(zone: TimeZone, order: Option<DateOrder>) -> Self {
        Self { zone, order, previous: None }
    }

    pub fn read(&mut self, text: &str) -> Result<Time, BadTime> {
        let time = if text.contains(':') {
            text.parse::<Timestamp>()
                .map_or_else(|_| self.spelled_out(text), |timestamp| Ok(Time::of(timestamp)))?
        } else if let Some(time) = number(text).and_then(Time::from_unix) {
            time
        } else {
            let compact = DateTime::strptime("%Y%m%d%H%M%S", text).or_else(|_| text.parse());
            let has_clock = text.len() >= 14;
            match (text.parse::<Timestamp>(), compact) {
                (Ok(timestamp), _) => Time::of(timestamp),
                (_, Ok(datetime)) if has_clock => self.localise(datetime)?,
                _ => return Err(BadTime::Unreadable),
            }
        };
        self.previous = Some(Time::from_millis(time.millis()).ok_or(BadTime::Unreadable)?);
        Ok(time)
    }

    fn spelled_out(&mut self, text: &str) -> Result<Time, BadTime> {
        let colon = text.find(':').ok_or(BadTime::Unreadable)?;
        let date_text = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let (clock, offset) = clock(&text[date_text.len()..]).ok_or(BadTime::Unreadable)?;
        let datetime = date(date_text, &mut self.order)?.to_datetime(clock);
        match offset {
            Some(offset) => offset.to_timestamp(datetime).map(Time::of).map_err(|_| BadTime::Unreadable),
            None => self.localise(datetime),
        }
    }

    fn localise(&self, datetime: DateTime) -> Result<Time, BadTime> {
        let readings = self.zone.to_ambiguous_timestamp(datetime);
        let first = readings.compatible().map(Time::of).map_err(|_| BadTime::Unreadable)?;
        let second = readings.later().map_or(first, Time::of);
        let distance = |time: Time| self.previous.map_or(0.0, |previous| time.secs_since(previous).abs());
        Ok(if distance(second) < distance(first) { second } else { first })
    }
}

/// `7:05`, `07:05:09.25`, `7:05:09 PM`, with or without `UTC` or an offset after it.
fn clock(text: &str) -> Option<(jiff::civil::Time, Option<Offset>)> {
    let (digits, suffix) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
    let mut parts = digits.split(':');
    let (mut hour, minute): (i8, i8) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let second = parts.next().map_or(Some(0.0), number)?;
    let suffix = suffix.to_lowercase().replace(|c: char| c == '.' || c == ':' || c.is_whitespace(), "");
    let mut zone = suffix.as_str();
    for (mark, base) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = zone.strip_prefix(mark) {
            (hour, zone) = (hour % 12 + base, rest);
        }
    }
    let offset = match zone.trim_start_matches("utc").trim_start_matches("gmt") {
        "" | "z" if !zone.is_empty() => Some(Offset::UTC),
        "" => None,
        signed if signed.starts_with(['+', '-']) => {
            let value = i32::from(signed.parse::<i16>().ok()?);
            let minutes = if signed.len() <= 3 { value * 60 } else { value / 100 * 60 + value % 100 };
            Some(Offset::from_seconds(minutes * 60).ok()?)
        }
        _ => return None,
    };
    Some((jiff::civil::Time::new(hour, minute, second as i8, (second.fract() * 1e9) as i32).ok()?, offset))
}

/// A calendar date. One that can be read only one way settles `order` for those after it.
pub fn date(text: &str, order: &mut Option<DateOrder>) -> Result<Date, BadTime> {
    let lower = text.to_lowercase();
    let named_month = MONTHS.iter().position(|month| lower.contains(month)).map(|index| index as i16 + 1);
    let digits: Vec<_> = lower.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
    let value = |part: &str| part.parse::<i16>().map_err(|_| BadTime::Unreadable);
    let (year, month, day) = match (digits.as_slice(), named_month) {
        ([packed] | [packed, "0"], None) if packed.len() == 8 => {
            (value(&packed[..4])?, value(&packed[4..6])?, value(&packed[6..])?)
        }
        ([year, day], Some(month)) if year.len() == 4 => (value(year)?, month, value(day)?),
        ([day, year], Some(month)) => (value(year)?, month, value(day)?),
        ([year, month, day], None) if year.len() == 4 => (value(year)?, value(month)?, value(day)?),
        ([first, second, year], None) => {
            let (first, second) = (value(first)?, value(second)?);
            // Nobody writes month.day.year with dots.
            if order.is_none() && (first > 12 || second > 12 || text.contains('.')) {
                *order = Some(if second > 12 { DateOrder::MonthFirst } else { DateOrder::DayFirst });
            }
            match order {
                Some(DateOrder::MonthFirst) => (value(year)?, first, second),
                None if first != second => return Err(BadTime::Ambiguous),
                _ => (value(year)?, second, first),
            }
        }
        _ => return Err(BadTime::Unreadable),
    };
    let small = |value: i16| i8::try_from(value).map_err(|_| BadTime::Unreadable);
    Date::new(if year < 100 { year + 2000 } else { year }, small(month)?, small(day)?)
        .map_err(|_| BadTime::Unreadable)
}

/// Seconds into a service day, from `H:MM`, `HH:MM:SS` (past 24:00 too) or a 12-hour time.
pub fn service_secs(text: &str) -> Option<u32> {
    if text.ends_with(['m', 'M']) {
        let (time, _) = clock(text)?;
        return u32::try_from(time.duration_since(jiff::civil::Time::midnight()).as_secs()).ok();
    }
    let mut parts = text.split(':').map(|part| part.trim().parse::<u32>().ok());
    let (hours, minutes, secs) = (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0))?);
    (hours < 168 && minutes < 60 && secs <= 60 && parts.next().is_none())
        .then(|| hours * 3_600 + minutes * 60 + secs)
}
