//! The trips that are meant to run, and how a route's buses are given them.

use std::collections::BTreeMap;

use crate::network::RouteIdx;
use crate::service::{Order, Trip};

/// This is what a corridor's buses are meant to do.
#[derive(Default)]
pub struct Operation {
    /// The trips that start within [`super::trips::span_of_starts`].
    pub trips: Vec<Trip>,
    /// Those of that span that a change has cancelled. A bus that names one goes on to the next of its block.
    pub dropped: Vec<Trip>,
    /// On these routes buses take the departures in turn, and one that has no bus when the next is due is dropped.
    /// The buses of other routes keep to their blocks, however late.
    pub dispatched: BTreeMap<RouteIdx, RouteDispatch>,
    /// The departures with which further buses come into service.
    pub joining: Vec<(RouteIdx, Order)>,
}

/// This is how a dispatcher runs one route.
#[derive(Clone, Debug, Default)]
pub struct RouteDispatch {
    /// From a trip's last stop until the bus can start the next.
    pub turnaround_secs: f64,
    /// Whether buses may leave before their trips' times.
    pub runs_by_gaps: bool,
    /// This many buses leave the route, each once another can take its departure.
    pub surplus: u32,
}
