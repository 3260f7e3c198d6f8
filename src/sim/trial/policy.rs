//! The ways of running a day that the simulator compares.

use crate::optimize::Method;

named_enum! {
    /// A policy is a way to run the day.
    pub enum Policy {
        Planned "planned" "the timetable",
        Uncoordinated "uncoordinated" "the square-root rule's headways, fixed",
        CoordinatedAverage "coordinated_average" "the cheapest plan for mean demand, fixed",
        CoordinatedPeak "coordinated_peak" "the cheapest plan for peak demand, fixed",
        Resilient "resilient" "the most resilient plan, fixed",
        Holding "holding" "the timetable, with holding",
        Live "live" "every proposal adopted",
        LiveHolding "live_holding" "every proposal adopted, with holding",
    }
}

impl Policy {
    /// The method whose plan runs all day, for a policy that has one.
    pub(super) fn fixed_method(self) -> Option<Method> {
        if self == Self::Planned {
            return None;
        }
        Method::ALL.iter().copied().find(|method| method.name() == self.name())
    }

    pub(super) fn is_controlled(self) -> bool {
        self.replans() || self.holds()
    }

    pub(super) fn replans(self) -> bool {
        matches!(self, Self::Live | Self::LiveHolding)
    }

    pub(super) fn holds(self) -> bool {
        matches!(self, Self::Holding | Self::LiveHolding)
    }
}
