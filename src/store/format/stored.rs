//! The means of declaring a stored type, and of copying between it and the type in memory that it stands for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::{Array, SmallVec};

use crate::engine::estimate::table::Table;

/// The stored form of a `Live` value.
pub trait Stored<Live> {
    fn save(live: &Live) -> Self;

    fn restore(self) -> Live;
}

/// Declares stored structs and enums. Each field and variant is written as `"stored name" => name in memory`.
///
/// The copies name every field in memory, so one that is added there does not compile until it is either stored or
/// listed as `unstored`.
macro_rules! stored_types {
    ($($kind:ident $name:ident for $live:ty { $($body:tt)* })*) => {
        $(stored_type! { $kind $name for $live { $($body)* } })*

        /// Each type's name, and the stored names and types of its parts.
        #[cfg(test)]
        pub const SCHEMA: &[(&str, &[&str])] = &[$((stringify!($name), $name::PARTS)),*];
    };
}

macro_rules! stored_type {
    (struct $name:ident for $live:ty { $($key:literal => $field:ident: $type:ty,)* $(unstored $unstored:ident,)* }) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            $(#[serde(rename = $key)] $field: $type,)*
        }

        #[cfg(test)]
        impl $name {
            const PARTS: &[&str] = &[$(concat!($key, ": ", stringify!($type))),*];
        }

        impl Stored<$live> for $name {
            fn save(live: &$live) -> Self {
                Self { $($field: Stored::save(&live.$field),)* }
            }

            fn restore(self) -> $live {
                type Live = $live;
                Live { $($field: self.$field.restore(),)* $($unstored: Default::default(),)* }
            }
        }
    };
    (enum $name:ident for $live:ty {
        $($key:literal => $variant:ident
            $(($value:ident: $value_type:ty))?
            $({ $($field_key:literal => $field:ident: $type:ty,)* })?,)*
    }) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub enum $name {
            $(#[serde(rename = $key)]
            $variant $(($value_type))? $({ $(#[serde(rename = $field_key)] $field: $type,)* })?,)*
        }

        #[cfg(test)]
        impl $name {
            const PARTS: &[&str] = &[$(
                concat!($key $(, ": ", stringify!($value_type))?),
                $($(concat!($key, ".", $field_key, ": ", stringify!($type)),)*)?
            )*];
        }

        impl Stored<$live> for $name {
            fn save(live: &$live) -> Self {
                type Live = $live;
                match live {
                    $(Live::$variant $(($value))? $({ $($field,)* })? => {
                        Self::$variant $((Stored::save($value)))? $({ $($field: Stored::save($field),)* })?
                    })*
                }
            }

            fn restore(self) -> $live {
                type Live = $live;
                match self {
                    $(Self::$variant $(($value))? $({ $($field,)* })? => {
                        Live::$variant $(($value.restore()))? $({ $($field: $field.restore(),)* })?
                    })*
                }
            }
        }
    };
}

pub(super) use {stored_type, stored_types};

impl<Live, S: Stored<Live>> Stored<Option<Live>> for Option<S> {
    fn save(live: &Option<Live>) -> Self {
        live.as_ref().map(S::save)
    }

    fn restore(self) -> Option<Live> {
        self.map(S::restore)
    }
}

impl<T, E, StoredT: Stored<T>, StoredE: Stored<E>> Stored<Result<T, E>> for Result<StoredT, StoredE> {
    fn save(live: &Result<T, E>) -> Self {
        live.as_ref().map(StoredT::save).map_err(StoredE::save)
    }

    fn restore(self) -> Result<T, E> {
        self.map(StoredT::restore).map_err(StoredE::restore)
    }
}

impl<Live, S: Stored<Live>> Stored<Arc<Live>> for Box<S> {
    fn save(live: &Arc<Live>) -> Self {
        Self::new(S::save(live))
    }

    fn restore(self) -> Arc<Live> {
        Arc::new(S::restore(*self))
    }
}

impl<Live, S: Stored<Live>> Stored<Range<Live>> for Range<S> {
    fn save(live: &Range<Live>) -> Self {
        S::save(&live.start)..S::save(&live.end)
    }

    fn restore(self) -> Range<Live> {
        self.start.restore()..self.end.restore()
    }
}

impl<A, B, StoredA: Stored<A>, StoredB: Stored<B>> Stored<(A, B)> for (StoredA, StoredB) {
    fn save((first, second): &(A, B)) -> Self {
        (StoredA::save(first), StoredB::save(second))
    }

    fn restore(self) -> (A, B) {
        (self.0.restore(), self.1.restore())
    }
}

impl<Live, S: Stored<Live>, const N: usize> Stored<[Live; N]> for [S; N] {
    fn save(live: &[Live; N]) -> Self {
        live.each_ref().map(S::save)
    }

    fn restore(self) -> [Live; N] {
        self.map(S::restore)
    }
}

macro_rules! stored_as_list {
    ($($collection:ident $(where $bound:ident)?),*) => {$(
        impl<Live $(: $bound)?, S: Stored<Live>> Stored<$collection<Live>> for Vec<S> {
            fn save(live: &$collection<Live>) -> Self {
                live.iter().map(S::save).collect()
            }

            fn restore(self) -> $collection<Live> {
                self.into_iter().map(S::restore).collect()
            }
        }
    )*};
}

stored_as_list!(Vec, VecDeque, BTreeSet where Ord);

impl<Live, S: Stored<Live>, const N: usize> Stored<SmallVec<[Live; N]>> for Vec<S>
where
    [Live; N]: Array<Item = Live>,
{
    fn save(live: &SmallVec<[Live; N]>) -> Self {
        live.iter().map(S::save).collect()
    }

    fn restore(self) -> SmallVec<[Live; N]> {
        self.into_iter().map(S::restore).collect()
    }
}

/// A field that an earlier format did not have. It is absent while it has its default value.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Added<S>(Option<S>);

impl<Live: Default + PartialEq, S: Stored<Live>> Stored<Live> for Added<S> {
    fn save(live: &Live) -> Self {
        Self((*live != Live::default()).then(|| S::save(live)))
    }

    fn restore(self) -> Live {
        self.0.map(S::restore).unwrap_or_default()
    }
}

/// A map's entries, in any order. Listing them is much quicker than building another map of a million cards.
pub struct Map<K, V>(pub(super) Vec<(K, V)>);

macro_rules! stored_as_map {
    ($($collection:ident),*) => {$(
        impl<K: Ord + Hash, V, StoredK: Stored<K>, StoredV: Stored<V>> Stored<$collection<K, V>> for Map<StoredK, StoredV> {
            fn save(live: &$collection<K, V>) -> Self {
                Self(live.iter().map(|(key, value)| (StoredK::save(key), StoredV::save(value))).collect())
            }

            fn restore(self) -> $collection<K, V> {
                self.0.into_iter().map(Stored::<(K, V)>::restore).collect()
            }
        }
    )*};
}

type FxIndexMap<K, V> = IndexMap<K, V, FxBuildHasher>;

stored_as_map!(BTreeMap, FxHashMap, FxIndexMap, Table);

impl<K: Serialize, V: Serialize> Serialize for Map<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Map<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(MapVisitor(PhantomData))
    }
}

struct MapVisitor<K, V>(PhantomData<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for MapVisitor<K, V> {
    type Value = Map<K, V>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Self::Value, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = access.next_entry()? {
            entries.push(entry);
        }
        Ok(Map(entries))
    }
}
