//! A quantity's record by hour and kind of day.

/// There are 24 slots each for weekdays, Saturdays and Sundays.
const SLOTS: u8 = 72;

/// A profile has a cell for each slot that has had evidence.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Profile<Cell> {
    /// This has a bit for each slot with a cell, so that a cell is found without reading the others.
    filled: u128,
    /// In order of slot.
    cells: Vec<Cell>,
}

/// The slot of a local hour since the epoch.
pub fn slot(hour: i64) -> u8 {
    // The epoch fell on a Thursday.
    let days_after_friday = (hour.div_euclid(24) + 3).rem_euclid(7) - 4;
    (24 * days_after_friday.max(0) + hour.rem_euclid(24)) as u8
}

impl<Cell: Copy + Default> Profile<Cell> {
    fn has(&self, slot: u8) -> bool {
        self.filled & (1 << slot) != 0
    }

    fn place(&self, slot: u8) -> usize {
        (self.filled & ((1 << slot) - 1)).count_ones() as usize
    }

    pub fn get(&self, slot: u8) -> Cell {
        if self.has(slot) { self.cells[self.place(slot)] } else { Cell::default() }
    }

    pub fn get_mut(&mut self, slot: u8) -> &mut Cell {
        let place = self.place(slot);
        if !self.has(slot) {
            self.filled |= 1 << slot;
            // Doubling would leave a third of a city's profiles unused.
            self.cells.reserve_exact(1);
            self.cells.insert(place, Cell::default());
        }
        &mut self.cells[place]
    }

    pub fn iter(&self) -> impl Iterator<Item = (u8, Cell)> {
        (0..SLOTS).filter(|&slot| self.has(slot)).zip(self.cells.iter().copied())
    }
}

impl<Cell: Copy + Default> FromIterator<(u8, Cell)> for Profile<Cell> {
    fn from_iter<Cells: IntoIterator<Item = (u8, Cell)>>(cells: Cells) -> Self {
        let mut profile = Self::default();
        for (slot, cell) in cells.into_iter().filter(|&(slot, _)| slot < SLOTS) {
            *profile.get_mut(slot) = cell;
        }
        profile
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_found_whatever_the_order_in_which_they_were_filled() {
        let profile: Profile<u32> = [(71, 3), (0, 1), (64, 2), (200, 9)].into_iter().collect();
        assert_eq!(profile.iter().collect::<Vec<_>>(), [(0, 1), (64, 2), (71, 3)]);
        assert_eq!([0, 1, 63, 64, 71].map(|slot| profile.get(slot)), [1, 0, 0, 2, 3]);
    }
}
