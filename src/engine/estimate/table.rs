//! What is known of each link, call or stop, in one block of memory.

use std::hash::Hash;

use rustc_hash::FxHashMap;

/// A table has a row for each item of one of the network's lists, in the same order.
///
/// So a record is found without hashing, and a route's records are read one after another. Each row also has its item's
/// key, by which the record is stored, and is found again under another timetable.
#[derive(Clone, Debug, PartialEq)]
pub struct Table<K, Record>(Vec<(K, Option<Record>)>);

impl<K, Record> Default for Table<K, Record> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: Eq + Hash, Record> Table<K, Record> {
    /// Gives the table a row for each of a network's keys, and forgets the records of any others.
    pub fn arrange(&mut self, keys: impl Iterator<Item = K>) {
        let rows = std::mem::take(&mut self.0).into_iter();
        let mut records: FxHashMap<_, _> = rows.filter_map(|(key, record)| Some((key, record?))).collect();
        for key in keys {
            let record = records.remove(&key);
            self.0.push((key, record));
        }
    }

    pub fn get(&self, row: usize) -> Option<&Record> {
        self.0[row].1.as_ref()
    }

    pub fn get_mut(&mut self, row: usize) -> Option<&mut Record> {
        self.0[row].1.as_mut()
    }

    pub fn get_or_default(&mut self, row: usize) -> &mut Record
    where
        Record: Default,
    {
        self.0[row].1.get_or_insert_default()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &Record)> {
        self.0.iter().filter_map(|(key, record)| Some((key, record.as_ref()?)))
    }
}

/// The table must be arranged before its rows are used.
impl<K, Record> FromIterator<(K, Record)> for Table<K, Record> {
    fn from_iter<Records: IntoIterator<Item = (K, Record)>>(records: Records) -> Self {
        Self(records.into_iter().map(|(key, record)| (key, Some(record))).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_follows_its_key_to_another_row_or_goes_with_it() {
        let mut table: Table<char, u32> = [('a', 1), ('b', 2), ('c', 3)].into_iter().collect();
        table.arrange("cxa".chars());
        assert_eq!([0, 1, 2].map(|row| table.get(row).copied()), [Some(3), None, Some(1)]);
        *table.get_or_default(1) += 7;
        table.arrange("bx".chars());
        assert_eq!(table.iter().collect::<Vec<_>>(), [(&'x', &7)]);
    }
}
