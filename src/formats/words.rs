//! Figures as people say them, in the report and at a terminal.

use jiff::tz::TimeZone;

use crate::base::time::{MINUTE_SECS, Time};

/// This stands for a figure that is not known.
pub const UNKNOWN: &str = "–";
const LONGEST_IN_SECS: f64 = 90.0;
/// Up to this, minutes have a decimal place.
const LONGEST_IN_TENTHS_SECS: f64 = 20.0 * MINUTE_SECS;

pub fn clock(time: Time, zone: &TimeZone) -> String {
    time.civil(zone).strftime("%H:%M").to_string()
}

pub fn percent(share: impl Into<Option<f64>>) -> String {
    share.into().map_or(UNKNOWN.to_owned(), |share| format!("{:.1}%", 100.0 * share))
}

pub fn whole(figure: impl Into<Option<f64>>) -> String {
    figure.into().map_or(UNKNOWN.to_owned(), |figure| (figure.round() as i64).to_string())
}

pub fn duration(secs: impl Into<Option<f64>>) -> String {
    match secs.into() {
        None => UNKNOWN.to_owned(),
        Some(secs) if secs.abs() < LONGEST_IN_SECS => format!("{} s", whole(secs)),
        Some(secs) if secs < LONGEST_IN_TENTHS_SECS => {
            format!("{} min", (10.0 * secs / MINUTE_SECS).round() / 10.0)
        }
        Some(secs) => format!("{} min", whole(secs / MINUTE_SECS)),
    }
}

/// Starts a phrase with a capital.
pub fn capitalised(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().map(|first| first.to_uppercase().chain(characters).collect()).unwrap_or_default()
}

/// Puts a noun before an id, unless the id already starts with it, as `bus-12` does.
pub fn with_noun(noun: &str, id: &str) -> String {
    let has_it = id.get(..noun.len()).is_some_and(|start| start.eq_ignore_ascii_case(noun));
    if has_it { id.to_owned() } else { format!("{noun} {id}") }
}
