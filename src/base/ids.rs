//! Ids as feeds give them, and keys that stay the same from one timetable to the next.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hasher;
use std::ops::Deref;

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;
use smol_str::SmolStr;
use unicode_normalization::UnicodeNormalization;

macro_rules! text_ids {
    ($($name:ident),*) => {$(
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(SmolStr);

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.into())
            }
        }

        impl From<$name> for SmolStr {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl Deref for $name {
            type Target = str;
            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    )*};
}

text_ids!(
    BlockId,
    CorridorId,
    DeviceId,
    PieceId,
    RouteId,
    RunId,
    SignalId,
    StopId,
    VehicleLabel,
    TransactionId,
    TripId,
    VehicleId
);

/// A key is a hash of the ids that define a link, a call or the like, so that what is learned about it
/// outlives the timetable's indices. Checkpoints hold these: the hash must never change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Key(pub u64);

impl Key {
    pub fn of(parts: &[&str], ordinal: usize) -> Self {
        let mut hasher = SipHasher13::new();
        for part in parts {
            hasher.write(part.as_bytes());
            hasher.write(&[0xff]);
        }
        hasher.write(&(ordinal as u64).to_le_bytes());
        Self(hasher.finish())
    }

    /// A key for this and something more.
    #[must_use]
    pub fn and(self, bytes: &[u8]) -> Self {
        Self(SipHasher13::new_with_keys(self.0, 0).hash(bytes))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A name in Unicode's composed form, since some keyboards and systems write an accent apart from its letter.
pub fn composed(name: &str) -> String {
    name.nfc().collect()
}

/// Drops the `.0` that spreadsheets and data frames add to a numeric id.
pub fn without_decimal_zero(id: &str) -> &str {
    let whole = id.strip_suffix('0').and_then(|rest| rest.strip_suffix(['.', ',']));
    match whole {
        Some(digits) if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => digits,
        _ => id,
    }
}
