//! A figure that may change from slice to slice.

use std::fmt;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// A series is one number for all slices, or one for each.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum Series {
    Constant(f64),
    PerSlice(Vec<f64>),
}

/// A pick says which value of a series to use.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Pick {
    Slice(usize),
    Mean,
}

impl Series {
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Constant(value) => std::slice::from_ref(value),
            Self::PerSlice(values) => values,
        }
    }

    pub fn mean(&self) -> f64 {
        self.values().iter().sum::<f64>() / self.values().len() as f64
    }

    pub fn pick(&self, pick: Pick) -> f64 {
        match (self, pick) {
            (Self::PerSlice(values), Pick::Slice(slice)) => values[slice],
            (Self::PerSlice(_), Pick::Mean) => self.mean(),
            (Self::Constant(value), _) => *value,
        }
    }
}

impl Default for Series {
    fn default() -> Self {
        Self::Constant(0.0)
    }
}

// Written out because serde's `untagged` hides which element of a list is wrong.
impl<'de> Deserialize<'de> for Series {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrList;
        impl<'de> Visitor<'de> for NumberOrList {
            type Value = Series;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a number, or a list with one number for each slice")
            }
            fn visit_f64<E: de::Error>(self, value: f64) -> Result<Series, E> {
                Ok(Series::Constant(value))
            }
            fn visit_i64<E: de::Error>(self, value: i64) -> Result<Series, E> {
                Ok(Series::Constant(value as f64))
            }
            fn visit_u64<E: de::Error>(self, value: u64) -> Result<Series, E> {
                Ok(Series::Constant(value as f64))
            }
            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Series, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(list)).map(Series::PerSlice)
            }
        }
        deserializer.deserialize_any(NumberOrList)
    }
}
