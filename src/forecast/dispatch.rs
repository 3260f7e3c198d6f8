//! Who decides when a bus leaves a stop.

use super::ready_bus::ReadyBus;
use super::road::Road;

/// A dispatch policy is a rule for when buses leave. A time before the bus is ready means at once.
pub trait DispatchPolicy {
    fn departure_secs(&mut self, bus: &ReadyBus, road: &Road) -> f64;
}
