//! Look-up by the ids of a feed.

use rustc_hash::FxHashMap;

use crate::base::ids::without_decimal_zero;

/// An id index is a map from a feed's ids that ignores any `.0` that a spreadsheet has added to them.
pub struct IdIndex<T>(FxHashMap<Box<str>, T>);

impl<T> Default for IdIndex<T> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}

impl<T: Copy> IdIndex<T> {
    pub fn get(&self, id: &str) -> Option<T> {
        self.0.get(without_decimal_zero(id)).copied()
    }

    pub fn replace(&mut self, id: &str, value: T) {
        self.0.insert(without_decimal_zero(id).into(), value);
    }

    /// Returns false, and changes nothing, if the id is taken.
    pub fn insert(&mut self, id: &str, value: T) -> bool {
        let is_new = self.get(id).is_none();
        if is_new {
            self.0.insert(without_decimal_zero(id).into(), value);
        }
        is_new
    }
}
