//! Lines up text in columns for a terminal.

use std::fmt;

use comfy_table::{CellAlignment, Table, presets};

use crate::base::text::printable;

/// A text table is rows of cells that print in columns. Text is set left, and a column of numbers right.
#[derive(Default)]
pub struct TextTable {
    rows: Vec<Vec<String>>,
    is_left_aligned: bool,
}

impl TextTable {
    pub fn with_header(names: &[&str]) -> Self {
        let mut table = Self::default();
        table.row(names);
        table
    }

    pub fn left_aligned(self) -> Self {
        Self { is_left_aligned: true, ..self }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl fmt::Display>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell.to_string())).collect());
    }

    fn holds_numbers(&self, column: usize) -> bool {
        let mut cells = self.rows.iter().skip(1).filter_map(|row| row.get(column));
        cells
            .all(|cell| cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit() || "-+".contains(c)))
    }
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).add_rows(&self.rows);
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if index > 0 && !self.is_left_aligned && self.holds_numbers(index) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        for line in table.lines() {
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
