//! Who decides when a bus leaves a stop.

use crate::network::PatternIdx;

/// This is a bus that has served a stop, and could leave. Its times are in seconds from the start of the forecast.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(
    not(test),
    expect(dead_code, reason = "`Unadvised` needs only one of the things that a policy is told")
)]
pub struct ReadyBus {
    pub pattern: PatternIdx,
    /// 0 at a terminal.
    pub call: usize,
    pub ready_secs: f64,
    /// When its driver would leave, unadvised. It is later than `ready_secs` if they wait for the timetable.
    pub unadvised_secs: f64,
    /// When the route's bus ahead left this stop.
    pub leader_left_secs: Option<f64>,
}

/// A dispatch policy is a rule for when buses leave. A time before the bus is ready means at once.
pub trait DispatchPolicy {
    fn departure_secs(&self, bus: &ReadyBus) -> f64;
}

/// Drivers do as they have been seen to.
pub struct Unadvised;

impl DispatchPolicy for Unadvised {
    fn departure_secs(&self, bus: &ReadyBus) -> f64 {
        bus.unadvised_secs
    }
}
