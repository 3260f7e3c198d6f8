//! Lines up text in columns for a terminal.

use std::fmt;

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

    fn layout(&self, index: usize) -> ColumnLayout {
        let cells = || self.rows.iter().filter_map(|row| row.get(index));
        let holds_numbers = cells().skip(1).all(|cell| is_number_or_blank(cell));
        ColumnLayout {
            width: cells().map(|cell| cell.chars().count()).max().unwrap_or(0),
            is_right_aligned: index > 0 && !self.is_left_aligned && holds_numbers,
        }
    }
}

/// Replaces control characters, because a feed's text must not steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// A column layout is the width and alignment of one column.
struct ColumnLayout {
    width: usize,
    is_right_aligned: bool,
}

impl ColumnLayout {
    fn pad(&self, cell: &str) -> String {
        let width = self.width;
        if self.is_right_aligned { format!("{cell:>width$}") } else { format!("{cell:width$}") }
    }
}

fn is_number_or_blank(cell: &str) -> bool {
    cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit() || "-+".contains(c))
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let column_count = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let layouts: Vec<_> = (0..column_count).map(|index| self.layout(index)).collect();
        for row in &self.rows {
            let cells: Vec<_> = row.iter().zip(&layouts).map(|(cell, layout)| layout.pad(cell)).collect();
            writeln!(f, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}
