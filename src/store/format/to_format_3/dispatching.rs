//! In format 2 every plan had its buses take turns, and an order for a bus was only a time.

use rmpv::Value;

use crate::store::format::tree;

pub fn convert(plan_state: &mut Value) -> Option<()> {
    if let Some(proposal) = tree::field(plan_state, "proposal") {
        let mut service_plans = tree::remove(proposal, "terms")?;
        for service_plan in tree::items(&mut service_plans)? {
            name_dispatching(service_plan)?;
        }
        tree::insert(proposal, "terms", Value::Map(vec![("service_plans".into(), service_plans)]))?;
        // These times are now worked out whenever the proposal is shown, so that they cannot have passed.
        tree::remove(proposal, "extra_buses");
    }
    let active = tree::field(plan_state, "orders")?;
    for (_, change) in tree::entries(tree::field(active, "routes")?)? {
        let mut joining = tree::remove(change, "joining").unwrap_or(Value::Nil);
        let mut orders = Vec::new();
        if let Some(service_plan) = tree::field(change, "terms") {
            name_dispatching(service_plan)?;
            for start in tree::items(&mut joining).into_iter().flatten() {
                let fields =
                    vec![("start".into(), start.clone()), ("stop".into(), first_stop(service_plan)?)];
                orders.push(Value::Map(fields));
            }
        }
        tree::insert(change, "orders", Value::Array(orders))?;
    }
    Some(())
}

fn name_dispatching(service_plan: &mut Value) -> Option<()> {
    let runs_by_gaps = tree::remove(service_plan, "runs_by_gaps") == Some(true.into());
    tree::insert(service_plan, "dispatching", if runs_by_gaps { "by_gaps" } else { "in_turn" }.into())
}

fn first_stop(service_plan: &mut Value) -> Option<Value> {
    let leg = tree::items(tree::field(service_plan, "legs")?)?.first_mut()?;
    let timing = tree::items(leg)?.get_mut(1)?;
    let stop = tree::items(tree::field(timing, "stops")?)?.first_mut()?;
    tree::field(stop, "stop").cloned()
}

/// A reviewer no longer counts working buses, but those that are out. It finds them again at its next look.
pub fn trim_reviewers(controllers: &mut Value) -> Option<()> {
    for (_, controller) in tree::entries(controllers)? {
        let reviewer = tree::field(controller, "reviewer")?;
        tree::remove(reviewer, "working");
        tree::remove(reviewer, "counted_on_holds");
    }
    Some(())
}
