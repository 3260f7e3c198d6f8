//! A plan that is offered for approval.

use super::claim::Claim;
use crate::base::ids::RouteId;
use crate::base::time::Time;
use crate::service::RouteServicePlan;

/// A proposal is a new plan for some routes, with its score beside that of the plan in force.
#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    pub id: u64,
    pub made: Time,
    pub expires: Time,
    pub reason: String,
    pub in_force: PlanScore,
    pub proposed: PlanScore,
    pub service_plans: Vec<RouteServicePlan>,
    /// The headway in minutes and the buses that each of `service_plans` replaces.
    pub replaced: Vec<(f64, u32)>,
    /// The buses that the proposed plan takes.
    pub vehicles: u32,
    /// The buses that there are, with the spares.
    pub fleet: u32,
    /// Absent in a proposal that was stored in format 1.
    pub claim: Option<Claim>,
    /// The routes that gain a bus, each with the first departure that it would make.
    pub extra_buses: Vec<(RouteId, Time)>,
}

/// A score is what the model expects of a plan over the next hour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlanScore {
    pub resilience: f64,
    pub cost_per_minute: f64,
    pub misses_per_hour: f64,
}
