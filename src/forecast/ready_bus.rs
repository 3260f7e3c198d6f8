//! What a dispatch policy is told of the bus that it decides on.

use crate::network::PatternIdx;

/// This is a bus that has served a stop, and could leave. Its times are in seconds from the start of the forecast.
#[derive(Clone, Copy, Debug)]
pub struct ReadyBus {
    /// Its place in the service state. A bus that has yet to come into service is beyond the last.
    pub index: usize,
    pub pattern: PatternIdx,
    /// 0 at a terminal.
    pub call: usize,
    /// When it reached this stop or, at a terminal, the last stop of its trip before.
    pub arrival_secs: f64,
    pub ready_secs: f64,
    /// Its trip's time, at a terminal or a stop with slack.
    pub planned_secs: Option<f64>,
    /// Its trip's time, at any stop.
    pub printed_secs: Option<f64>,
    /// When its driver would leave, unadvised. It is later than `ready_secs` if they wait for the timetable.
    pub unadvised_secs: f64,
    /// When the route's bus ahead left this stop, or will.
    pub leader_left_secs: Option<f64>,
    /// The riders who stay aboard here, if that rests on the occupancy that the bus reported.
    pub reported_riders: Option<f64>,
    /// Whether it may leave before its trip's time.
    pub runs_by_gaps: bool,
    /// A uniform draw from 0 to 1 that is the same at every stop, for what kind of driver it has.
    pub driver: f64,
    /// At a terminal, a draw with a mean of 0 and a standard deviation of 1, for how promptly they leave.
    pub luck: f64,
}
