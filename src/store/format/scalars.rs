//! Ids, times and numbers as they are stored.

use jiff::civil::Date;
use smol_str::SmolStr;

use super::stored::Stored;
use crate::base::ids::{
    BlockId, CorridorId, DeviceId, Key, RouteId, SignalId, StopId, TransactionId, TripId, VehicleId,
    VehicleLabel,
};
use crate::base::time::Time;
use crate::event::card::Card;
use crate::network::{LinkIdx, PatternIdx, RouteIdx, SignalIdx, StopIdx, TripIdx};

/// An id as a feed gives it.
pub type Id = SmolStr;
/// A place in one of the network's lists. It holds only while the network's fingerprint is the stored one.
pub type Index = u32;
/// A [`Key`], or the pseudonym of a [`Card`].
pub type Hash = u64;
/// A time, in milliseconds since the Unix epoch.
pub type Millis = i64;

macro_rules! stored_as_is {
    ($($type:ty),*) => {$(
        impl Stored<Self> for $type {
            fn save(live: &Self) -> Self {
                live.clone()
            }

            fn restore(self) -> Self {
                self
            }
        }
    )*};
}

stored_as_is!(bool, u8, u16, u32, u64, usize, i32, i64, f32, f64, String, Date);

macro_rules! stored_as_id {
    ($($live:ty),*) => {$(
        impl Stored<$live> for Id {
            fn save(live: &$live) -> Self {
                Self::new(&**live)
            }

            fn restore(self) -> $live {
                self.as_str().into()
            }
        }
    )*};
}

stored_as_id!(
    BlockId,
    CorridorId,
    DeviceId,
    RouteId,
    SignalId,
    StopId,
    TransactionId,
    TripId,
    VehicleId,
    VehicleLabel
);

macro_rules! stored_as_index {
    ($($live:ty),*) => {$(
        impl Stored<$live> for Index {
            fn save(live: &$live) -> Self {
                live.get() as Self
            }

            fn restore(self) -> $live {
                <$live>::new(self as usize)
            }
        }
    )*};
}

stored_as_index!(LinkIdx, PatternIdx, RouteIdx, SignalIdx, StopIdx, TripIdx);

impl Stored<Key> for Hash {
    fn save(live: &Key) -> Self {
        live.0
    }

    fn restore(self) -> Key {
        Key(self)
    }
}

impl Stored<Card> for Hash {
    fn save(live: &Card) -> Self {
        live.0
    }

    fn restore(self) -> Card {
        Card(self)
    }
}

impl Stored<Time> for Millis {
    fn save(live: &Time) -> Self {
        live.millis()
    }

    fn restore(self) -> Time {
        Time::from_trusted_millis(self)
    }
}
