//! Keeps a route from being offered one plan after another.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::base::time::Time;

/// For each route that has had one, its latest offer.
pub type Offers = BTreeMap<RouteId, Offer>;

/// An offer is the last time that a change to a route was proposed, or made by a person.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    pub time: Time,
    /// The buses that the route was without then.
    pub buses_out: u32,
}
