//! The report's charts, as inline SVG.

use std::fmt;
use std::ops::Range;

use jiff::tz::TimeZone;

use super::html::Text;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::day::{DayRecord, Trace};
use crate::control::planning::plan_state::Change;
use crate::formats::words::clock;
use crate::network::{Network, Pattern};

/// These are in pixels. The margins hold the labels.
const PLOT_WIDTH: f64 = 840.0;
const LEFT_MARGIN: f64 = 230.0;
const RIGHT_MARGIN: f64 = 24.0;
const TOP_MARGIN: f64 = 18.0;
const BOTTOM_MARGIN: f64 = 24.0;
const RATE_HEIGHT: f64 = 180.0;
const DISTANCE_HEIGHT: f64 = 200.0;
/// A longer day has several charts of its trips, so that they neither run together nor off a printed page.
const MAX_CHART_SECS: f64 = 7.0 * HOUR_SECS;
const LABEL_HEIGHT: f64 = 15.0;
const MAX_LABEL_CHARS: usize = 36;
/// The efficiency chart has a line for each of these steps, and goes down at least to the lowest level.
const RATE_STEP_PERCENT: usize = 5;
const HIGHEST_FLOOR_PERCENT: usize = 80;
/// A minute without a rate breaks the line.
const MAX_RATE_GAP_SECS: f64 = 1.5 * MINUTE_SECS;

/// A frame is a chart's plot, with time along it.
struct Frame<'a> {
    span: &'a Range<Time>,
    zone: &'a TimeZone,
    height: f64,
}

impl Frame<'_> {
    fn x(&self, time: Time) -> f64 {
        PLOT_WIDTH * time.secs_since(self.span.start)
            / self.span.end.secs_since(self.span.start).max(MINUTE_SECS)
    }

    fn open(&self, f: &mut fmt::Formatter, label: &str) -> fmt::Result {
        let width = LEFT_MARGIN + PLOT_WIDTH + RIGHT_MARGIN;
        let height = TOP_MARGIN + self.height + BOTTOM_MARGIN;
        writeln!(
            f,
            "<div class=wide tabindex=0><svg role=img aria-label=\"{}\" width={width:.0} height={height:.0} \
             viewBox=\"-{LEFT_MARGIN} -{TOP_MARGIN} {width:.0} {height:.0}\">",
            Text(label)
        )?;
        let is_short = self.span.end.secs_since(self.span.start) < 3.0 * HOUR_SECS;
        let step_minutes = if is_short { 15 } else { 60 };
        let mut time = self.span.start.next_minute();
        while time <= self.span.end {
            if time.civil(self.zone).minute() % step_minutes == 0 {
                let x = self.x(time);
                write!(f, "<path class=rule d=\"M{x:.0} 0v{}\"/>", self.height)?;
                write!(
                    f,
                    "<text class=time x={x:.0} y={}>{}</text>",
                    self.height + LABEL_HEIGHT,
                    clock(time, self.zone)
                )?;
            }
            time = time.next_minute();
        }
        Ok(())
    }

    fn rule(&self, f: &mut fmt::Formatter, y: f64, label: &str) -> fmt::Result {
        // Stops on one street differ at the end of their names.
        let characters: Vec<_> = label.chars().collect();
        let mut shown = label.to_owned();
        if characters.len() > MAX_LABEL_CHARS {
            let start = &characters[..MAX_LABEL_CHARS / 3];
            let end = &characters[characters.len() - 2 * MAX_LABEL_CHARS / 3..];
            shown = start.iter().chain(&['…']).chain(end).collect();
        }
        write!(
            f,
            "<path class=rule d=\"M0 {y:.0}h{:.0}\"/><text x=-6 y={y:.0}>{}</text>",
            PLOT_WIDTH,
            Text(shown)
        )
    }
}

/// Draws the efficiency rate, and marks each change of plan.
pub fn efficiency(
    f: &mut fmt::Formatter,
    day: &DayRecord,
    span: &Range<Time>,
    zone: &TimeZone,
    changes: &[&Change],
) -> fmt::Result {
    let frame = Frame { span, zone, height: RATE_HEIGHT };
    let lowest_percent = day.timed_rates().map(|(_, rate)| (100.0 * rate) as usize).min().unwrap_or(100);
    let floor_percent = (lowest_percent - lowest_percent % RATE_STEP_PERCENT).min(HIGHEST_FLOOR_PERCENT);
    let y = |percent: f64| RATE_HEIGHT * (100.0 - percent) / (100 - floor_percent) as f64;
    frame.open(f, "The efficiency rate through the day")?;
    let step_percent = if floor_percent < 50 { 2 * RATE_STEP_PERCENT } else { RATE_STEP_PERCENT };
    for percent in (floor_percent..=100).rev().step_by(step_percent) {
        frame.rule(f, y(percent as f64), &format!("{percent}%"))?;
    }
    for change in changes.iter().filter(|change| span.contains(&change.time)) {
        let x = frame.x(change.time);
        write!(
            f,
            "<path class=change d=\"M{x:.0} 0v{RATE_HEIGHT}\"/><text class=time x={x:.0} y=-8>{}</text>",
            change.version
        )?;
    }
    f.write_str("<path class=rate d=\"")?;
    let mut previous = None;
    for (time, rate) in day.timed_rates() {
        let is_joined =
            previous.replace(time).is_some_and(|previous| time.secs_since(previous) <= MAX_RATE_GAP_SECS);
        write!(f, "{}{:.1} {:.1}", if is_joined { 'L' } else { 'M' }, frame.x(time), y(100.0 * rate))?;
    }
    f.write_str("\"/></svg></div>\n")
}

/// Draws one direction's trips. Even service is parallel lines, and a bunch is lines that meet.
pub fn time_distance(
    f: &mut fmt::Formatter,
    network: &Network,
    pattern: &Pattern,
    traces: &[&Trace],
    span: &Range<Time>,
) -> fmt::Result {
    let day_secs = span.end.secs_since(span.start);
    let parts = (day_secs / MAX_CHART_SECS).ceil().max(1.0);
    for part in 0..parts as u32 {
        let start = span.start.plus_secs(day_secs * f64::from(part) / parts);
        let part_span = start..start.plus_secs(day_secs / parts);
        let own: Vec<_> = traces.iter().copied().filter(|trace| trace.overlaps(&part_span)).collect();
        part_of_day(f, network, pattern, &own, &part_span)?;
    }
    Ok(())
}

fn part_of_day(
    f: &mut fmt::Formatter,
    network: &Network,
    pattern: &Pattern,
    traces: &[&Trace],
    span: &Range<Time>,
) -> fmt::Result {
    let frame = Frame { span, zone: &network.zone, height: DISTANCE_HEIGHT };
    let y = |distance_m: f64| DISTANCE_HEIGHT * (1.0 - distance_m / pattern.length_m().max(1.0)).max(0.0);
    frame.open(f, &format!("{} trips by time and distance", traces.len()))?;
    let mut last_y = f64::MAX;
    for (index, call) in pattern.calls.iter().enumerate() {
        let call_y = y(call.along_m - pattern.calls[0].along_m);
        if index == pattern.last_call() || (last_y - call_y).min(call_y) >= LABEL_HEIGHT {
            frame.rule(f, call_y, network[call.stop].label())?;
            last_y = call_y;
        }
    }
    // The inner frame cuts off the trips that run beyond this part of the day.
    write!(f, "<svg aria-hidden=true width={PLOT_WIDTH} height={DISTANCE_HEIGHT}>")?;
    for trace in traces {
        f.write_str("\n<polyline points=\"")?;
        for (time, distance_m) in trace.timed_points() {
            write!(f, "{:.1},{:.0} ", frame.x(time), y(distance_m))?;
        }
        write!(f, "\"><title>{}</title></polyline>", Text(&trace.vehicle))?;
    }
    f.write_str("</svg></svg></div>\n")
}
