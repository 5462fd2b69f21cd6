//! Writing figures down for people.

use std::fmt;

/// A table that also lines up in a terminal. The first and last columns hold text, and those
/// between them figures.
pub struct MarkdownTable {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl MarkdownTable {
    /// A table with these column titles.
    pub fn new(header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            header: header.into_iter().map(Into::into).collect(),
            rows: Vec::new(),
        }
    }

    /// Adds a row, which must have a cell for each column.
    pub fn push(&mut self, cells: Vec<String>) {
        assert_eq!(cells.len(), self.header.len());
        self.rows.push(cells);
    }

    fn width(&self, column: usize) -> usize {
        let rows = self.rows.iter().chain([&self.header]);
        rows.map(|row| row[column].chars().count())
            .fold(3, usize::max)
    }

    fn holds_figures(&self, column: usize) -> bool {
        (1..self.header.len() - 1).contains(&column)
    }
}

impl fmt::Display for MarkdownTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rule = (0..self.header.len())
            .map(|column| {
                let end = if self.holds_figures(column) { ":" } else { "-" };
                "-".repeat(self.width(column) - 1) + end
            })
            .collect();
        for row in [&self.header, &rule].into_iter().chain(&self.rows) {
            for (column, cell) in row.iter().enumerate() {
                let width = self.width(column);
                if self.holds_figures(column) {
                    write!(f, "| {cell:>width$} ")?;
                } else {
                    write!(f, "| {cell:<width$} ")?;
                }
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

/// Formats a measurement with at least three digits, and commas between thousands.
pub fn figure(value: f64) -> String {
    match value {
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => {
            let mut digits = format!("{value:.0}");
            for comma in (1..digits.len().saturating_sub(2)).rev().step_by(3) {
                digits.insert(comma, ',');
            }
            digits
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits_and_group_thousands() {
        let shown = [2.345_1, 12.94, 227.2, 1_795.0, 35_061.0, 1_234_567.0].map(figure);
        assert_eq!(
            shown,
            ["2.35", "12.9", "227", "1,795", "35,061", "1,234,567"]
        );
    }
}
