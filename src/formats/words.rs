//! Figures as people say them, in the report and at a terminal.

use jiff::tz::TimeZone;

use crate::base::time::{DAY_SECS, MINUTE_SECS, Time};

/// This stands for a figure that is not known.
pub const UNKNOWN: &str = "–";
const LONGEST_IN_SECS: f64 = 90.0;
/// Up to this, minutes have a decimal place.
const LONGEST_IN_TENTHS_SECS: f64 = 20.0 * MINUTE_SECS;

pub fn clock(time: Time, zone: &TimeZone) -> String {
    time.civil(zone).strftime("%H:%M").to_string()
}

/// A time of day, with its date if that is not within a day of `now`.
pub fn dated_clock(time: Time, now: Time, zone: &TimeZone) -> String {
    if time.secs_since(now).abs() < DAY_SECS {
        clock(time, zone)
    } else {
        time.civil(zone).strftime("%H:%M on %-d %b %Y").to_string()
    }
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

/// Joins names as a sentence would. Past the first few, it says only how many more there are.
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const NAMED: usize = 6;
    let names: Vec<_> = names.into_iter().collect();
    match &names[..] {
        [] => String::new(),
        [only] => (*only).to_owned(),
        _ if names.len() > NAMED => format!("{} and {} more", names[..NAMED].join(", "), names.len() - NAMED),
        [others @ .., last] => format!("{} and {last}", others.join(", ")),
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
