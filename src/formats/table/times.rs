//! Timestamps in the usual spellings.

use jiff::civil::{self, Date, DateTime};
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::dates::{BadTime, DateOrder, DateReader, spreadsheet_time};
use super::values::{number, rounded_digits};
use crate::base::time::{DAY_SECS, HOUR_SECS, Time};

/// The length of `YYYYMMDDhhmmss`. A shorter time with no colon is a bare date.
const COMPACT_DATETIME_BYTES: usize = 14;
/// No trip runs a week past the start of its service day.
const MAX_SERVICE_HOURS: u32 = 168;
/// A Unix time needs this many digits to tell one second from the next.
const UNIX_SECS_DIGITS: usize = 10;

/// A time reader reads the times of one source, and remembers what the earlier ones have settled.
#[derive(Clone, Debug)]
pub struct TimeReader {
    zone: TimeZone,
    pub dates: DateReader,
    /// Decides which of a clock change's two readings a local time means.
    previous: Option<Time>,
}

impl TimeReader {
    pub fn new(zone: TimeZone, order: Option<DateOrder>) -> Self {
        Self { zone, dates: DateReader::new(order), previous: None }
    }

    pub fn read(&mut self, text: &str) -> Result<Time, BadTime> {
        let time = if text.as_bytes().contains(&b':') {
            match text.parse::<Timestamp>() {
                Ok(timestamp) => Time::of(timestamp),
                Err(_) => self.spelled_out(text)?,
            }
        } else if rounded_digits(text).is_some_and(|digits| digits < UNIX_SECS_DIGITS) {
            return Err(BadTime::Rounded);
        } else if let Some(time) = number(text).and_then(Time::from_unix) {
            time
        } else {
            self.compact(text)?
        };
        self.accept(time)
    }

    /// Reads a whole time, or else joins a time of day to the date in another column.
    pub fn read_parts(&mut self, text: &str, date_text: Option<&str>) -> Result<Time, BadTime> {
        match self.read(text) {
            Err(BadTime::Unreadable) => {}
            whole => return whole,
        }
        let date = date_text.map(|text| self.dates.date_of_day(text)).transpose()?;
        let value = number(text);
        // Seconds of the day can look like a spreadsheet's count of days, unless that count gives the row's own date.
        let is_whole = |datetime: &DateTime| match date {
            Some(date) => datetime.date().duration_since(date).abs().as_secs_f64() <= DAY_SECS,
            None => true,
        };
        let counted = value.filter(|days| days.fract() != 0.0).and_then(spreadsheet_time).filter(is_whole);
        let time = match (counted, date, value) {
            (Some(datetime), ..) => self.localise(datetime)?,
            (None, Some(date), Some(value)) => self.after_midnight(date, value)?,
            (None, Some(date), None) => self.at_clock(date, text)?,
            (None, None, _) => return Err(BadTime::Unreadable),
        };
        self.accept(time)
    }

    fn accept(&mut self, time: Time) -> Result<Time, BadTime> {
        self.previous = Some(Time::from_millis(time.millis()).ok_or(BadTime::Unreadable)?);
        Ok(time)
    }

    /// `value` is seconds, or a spreadsheet's fraction of a day.
    fn after_midnight(&self, date: Date, value: f64) -> Result<Time, BadTime> {
        if !(0.0..f64::from(MAX_SERVICE_HOURS) * HOUR_SECS).contains(&value) {
            return Err(BadTime::Unreadable);
        }
        let secs = if value < 1.0 { value * DAY_SECS } else { value };
        self.localise(
            DateTime::from(date).saturating_add(SignedDuration::from_millis((secs * 1e3).round() as i64)),
        )
    }

    fn at_clock(&self, date: Date, text: &str) -> Result<Time, BadTime> {
        match clock(text) {
            Some((clock, offset)) => self.in_zone(date.to_datetime(clock), offset),
            None => self.after_midnight(date, service_secs(text).ok_or(BadTime::Unreadable)?.into()),
        }
    }

    /// A time with no colons, such as `20260216130500` or `20260216T130500Z`.
    fn compact(&self, text: &str) -> Result<Time, BadTime> {
        if let Ok(timestamp) = text.parse::<Timestamp>() {
            return Ok(Time::of(timestamp));
        }
        match DateTime::strptime("%Y%m%d%H%M%S", text).or_else(|_| text.parse()) {
            Ok(datetime) if text.len() >= COMPACT_DATETIME_BYTES => self.localise(datetime),
            _ => Err(BadTime::Unreadable),
        }
    }

    fn spelled_out(&mut self, text: &str) -> Result<Time, BadTime> {
        let colon = text.find(':').ok_or(BadTime::Unreadable)?;
        let date_text = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let (clock, offset) = clock(&text[date_text.len()..]).ok_or(BadTime::Unreadable)?;
        let datetime = self.dates.date(date_text)?.to_datetime(clock);
        self.in_zone(datetime, offset)
    }

    fn in_zone(&self, datetime: DateTime, offset: Option<Offset>) -> Result<Time, BadTime> {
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
fn clock(text: &str) -> Option<(civil::Time, Option<Offset>)> {
    let suffix_start = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let (digits, suffix) = text.split_at(suffix_start);
    let mut parts = digits.split(':');
    let mut hour: i8 = parts.next()?.parse().ok()?;
    let minute: i8 = parts.next()?.parse().ok()?;
    let second = parts.next().map_or(Some(0.0), number)?;
    let suffix = suffix.to_lowercase().replace(|c: char| c == '.' || c == ':' || c.is_whitespace(), "");
    let mut zone = suffix.as_str();
    for (mark, base) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = zone.strip_prefix(mark) {
            hour = hour % 12 + base;
            zone = rest;
        }
    }
    let offset = match zone.trim_start_matches("utc").trim_start_matches("gmt") {
        "" | "z" if !zone.is_empty() => Some(Offset::UTC),
        "" => None,
        signed if signed.starts_with(['+', '-']) => Some(utc_offset(signed)?),
        _ => return None,
    };
    let nanos = (second.fract() * 1e9) as i32;
    Some((civil::Time::new(hour, minute, second as i8, nanos).ok()?, offset))
}

/// `+8`, `-05` or `+0530`.
fn utc_offset(signed: &str) -> Option<Offset> {
    let value = i32::from(signed.parse::<i16>().ok()?);
    let is_whole_hours = signed.len() <= 3;
    let minutes = if is_whole_hours { value * 60 } else { value / 100 * 60 + value % 100 };
    Offset::from_seconds(minutes * 60).ok()
}

/// Seconds into a service day, from `H:MM`, `HH:MM:SS` (past 24:00 too) or a 12-hour time.
pub fn service_secs(text: &str) -> Option<u32> {
    if text.ends_with(['m', 'M']) {
        let (time, _) = clock(text)?;
        return u32::try_from(time.duration_since(civil::Time::midnight()).as_secs()).ok();
    }
    let mut parts = text.split(':').map(|part| part.trim().parse::<u32>().ok());
    let hours = parts.next()??;
    let minutes = parts.next()??;
    let secs = parts.next().unwrap_or(Some(0))?;
    if hours >= MAX_SERVICE_HOURS || minutes >= 60 || secs > 60 || parts.next().is_some() {
        return None;
    }
    Some(hours * 3_600 + minutes * 60 + secs)
}
