//! Lines up text in columns for a terminal.

use std::fmt;

/// Text is set left, and a column of numbers right.
#[derive(Default)]
pub struct TextTable {
    rows: Vec<Vec<String>>,
    is_left_aligned: bool,
}

impl TextTable {
    pub fn with_header(names: &[&str]) -> Self {
        let mut grid = Self::default();
        grid.row(names);
        grid
    }

    pub fn left_aligned(self) -> Self {
        Self { is_left_aligned: true, ..self }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl fmt::Display>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell.to_string())).collect());
    }
}

/// A feed's text must not steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let column = |index: usize| self.rows.iter().filter_map(move |row| row.get(index));
        let is_figure = |cell: &String| {
            cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit() || "-+".contains(c))
        };
        let layout: Vec<_> = (0..self.rows.iter().map(Vec::len).max().unwrap_or(0))
            .map(|index| {
                (
                    column(index).map(|cell| cell.chars().count()).max().unwrap_or(0),
                    index > 0 && !self.is_left_aligned && column(index).skip(1).all(is_figure),
                )
            })
            .collect();
        for row in &self.rows {
            let cells = row.iter().zip(&layout).map(|(cell, &(width, is_right))| {
                if is_right { format!("{cell:>width$}") } else { format!("{cell:width$}") }
            });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}
