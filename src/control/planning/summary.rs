//! A plan's terms in words, for the history.

use crate::network::Network;
use crate::service::{Cover, Dispatching, Remedy, RouteServicePlan, Terms};

/// A summary names this many routes and blocks.
const PARTS_NAMED: usize = 8;

pub fn summary(network: &Network, terms: &Terms) -> String {
    let mut parts: Vec<_> = terms.covers.iter().map(of_cover).collect();
    parts.extend(terms.service_plans.iter().map(of_service_plan));
    parts.extend(terms.actions.iter().map(|action| action.summary(network)));
    if parts.len() > PARTS_NAMED {
        let unnamed = parts.split_off(PARTS_NAMED).len();
        parts.push(format!("and {unnamed} more"));
    }
    parts.join(", ")
}

fn of_service_plan(plan: &RouteServicePlan) -> String {
    let about = if plan.dispatching == Dispatching::InTurn { "" } else { "about " };
    let missing = match plan.missing_vehicles {
        0 => String::new(),
        missing => format!(" ({missing} missing)"),
    };
    format!("{} {about}every {} min with {} buses{missing}", plan.route, plan.headway_minutes, plan.vehicles)
}

fn of_cover(cover: &Cover) -> String {
    match cover.remedy {
        Remedy::Spare { .. } => format!("a spare bus takes over block {}", cover.block),
        Remedy::Spread { .. } => {
            format!("block {} is cancelled, and the trips ahead of it are put back", cover.block)
        }
    }
}
