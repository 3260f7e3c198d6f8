//! A moment in event time.

use std::fmt::Display;
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

pub const MINUTE_SECS: f64 = 60.0;
pub const HOUR_SECS: f64 = 3_600.0;
pub const DAY_SECS: f64 = 86_400.0;
pub const DAY_HOURS: u32 = 24;

/// A time is a moment, in milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Time(i64);

impl Time {
    /// Times from outside must lie in the years 1990 to 2199, which keeps all arithmetic on them in range.
    const PLAUSIBLE_MILLIS: Range<i64> = 631_152_000_000..7_258_118_400_000;

    pub fn from_millis(millis: i64) -> Option<Self> {
        Self::PLAUSIBLE_MILLIS.contains(&millis).then_some(Self(millis))
    }

    /// For a time that headwayd itself wrote, which may be a limit outside the plausible years.
    pub fn from_trusted_millis(millis: i64) -> Self {
        Self(millis)
    }

    /// Reads a Unix time in seconds, milliseconds, microseconds or nanoseconds. Their ranges do not overlap.
    pub fn from_unix(number: f64) -> Option<Self> {
        [1e3, 1.0, 1e-3, 1e-6]
            .into_iter()
            .find_map(|to_millis| Self::from_millis((number * to_millis).round() as i64))
    }

    pub fn of(timestamp: Timestamp) -> Self {
        Self(timestamp.as_millisecond())
    }

    /// A local time; in a clock change, the earlier reading of a repeated hour.
    pub fn local(datetime: DateTime, zone: &TimeZone) -> Self {
        zone.to_timestamp(datetime).map_or(Self(0), Self::of)
    }

    /// The zero of a GTFS service day: local noon less 12 hours, which is not midnight when the clocks change.
    pub fn service_origin(date: Date, zone: &TimeZone) -> Self {
        Self::local(date.at(12, 0, 0, 0), zone).plus_secs(-12.0 * HOUR_SECS)
    }

    pub fn millis(self) -> i64 {
        self.0
    }

    pub fn unix_secs(self) -> f64 {
        self.0 as f64 / 1e3
    }

    #[must_use]
    pub fn plus_secs(self, secs: f64) -> Self {
        Self(self.0.saturating_add((secs * 1e3 + 0.5_f64.copysign(secs)) as i64))
    }

    pub fn secs_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e3
    }

    /// To the nearest second.
    #[must_use]
    pub fn whole_secs(self) -> Self {
        Self((self.0 + 500).div_euclid(1_000) * 1_000)
    }

    /// The first whole minute after this time.
    #[must_use]
    pub fn next_minute(self) -> Self {
        Self((self.0.div_euclid(60_000) + 1) * 60_000)
    }

    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(Timestamp::UNIX_EPOCH)
    }

    pub fn civil(self, zone: &TimeZone) -> DateTime {
        zone.to_datetime(self.timestamp())
    }

    /// RFC 3339 to the nearest second, with the zone's offset.
    pub fn rfc3339(self, zone: &TimeZone) -> impl Display + use<> {
        let timestamp = self.whole_secs().timestamp();
        timestamp.display_with_offset(zone.to_offset(timestamp))
    }
}
