//! An index type for each list of a network, so that none can be taken for another.

use serde::{Deserialize, Serialize};

macro_rules! indices {
    ($($index:ident),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $index(u32);

        impl $index {
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub fn get(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

indices!(StopIdx, RouteIdx, PatternIdx, TripIdx, LinkIdx, CallIdx, SignalIdx, ServiceIdx);
