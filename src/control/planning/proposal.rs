//! A plan that is offered for approval.

use super::claim::Claim;
use crate::base::ids::RouteId;
use crate::base::time::Time;
use crate::service::Terms;

/// A proposal is a new plan for some routes, with its score beside that of the plan in force.
#[derive(Clone, Debug, PartialEq)]
pub struct Proposal {
    pub id: u64,
    pub made: Time,
    pub expires: Time,
    pub reason: String,
    pub in_force: PlanScore,
    pub proposed: PlanScore,
    pub terms: Terms,
    /// The headway in minutes and the buses that each of its service plans replaces.
    pub replaced: Vec<(f64, u32)>,
    /// The buses that the proposed plan takes.
    pub vehicles: u32,
    /// The buses that there are, with the spares.
    pub fleet: u32,
    /// Absent in a proposal that was stored in format 1.
    pub claim: Option<Claim>,
}

impl Proposal {
    pub fn changes_route(&self, route: &RouteId) -> bool {
        let claimed = self.claim.iter().flat_map(|claim| &claim.routes).map(|(id, _)| id);
        self.terms.service_plans.iter().map(|plan| &plan.route).chain(claimed).any(|id| id == route)
    }
}

/// A score is what the model expects of a plan over the next hour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlanScore {
    pub resilience: f64,
    pub cost_per_minute: f64,
    pub misses_per_hour: f64,
}
