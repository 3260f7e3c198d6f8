//! Format 3 keeps who changes from each trip, and which buses follow holds. Both start from nothing.

use rmpv::Value;

use crate::store::format::tree;

pub fn add_trip_transfers(engine: &mut Value) -> Option<()> {
    tree::insert(tree::field(engine, "estimates")?, "trip_transfers", Value::Map(Vec::new()))
}

pub fn add_compliance_by_bus(controllers: &mut Value) -> Option<()> {
    for (_, controller) in tree::entries(controllers)? {
        if let Some(compliance) = tree::field(controller, "compliance") {
            tree::insert(compliance, "buses", Value::Map(Vec::new()))?;
        }
    }
    Some(())
}
