//! What is done about a block that has lost its bus.

use super::trip::Trip;
use crate::base::ids::BlockId;
use crate::base::time::Time;

/// A cover deals with the trips that a lost bus was to make, on whichever routes they are.
#[derive(Clone, Debug, PartialEq)]
pub struct Cover {
    pub block: BlockId,
    pub remedy: Remedy,
    pub until: Time,
}

/// A remedy is how a block is covered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remedy {
    /// A spare bus takes the block over with its trip at this printed time. Those before it are cancelled.
    Spare { from: Time },
    /// The block's trips are cancelled. This many trips ahead of each are put back, so that they share its gap.
    Spread { trips: usize },
}

impl Cover {
    pub fn takes_spare(&self) -> bool {
        matches!(self.remedy, Remedy::Spare { .. })
    }

    pub(super) fn gives_spare_to(&self, trip: &Trip) -> bool {
        trip.block.as_ref() == Some(&self.block)
            && matches!(self.remedy, Remedy::Spare { from } if (from..self.until).contains(&trip.start))
    }
}
