//! Lines up cells in columns.

/// A longer cell pushes the rest of its own row aside, and leaves the other rows alone.
const MAX_WIDTH: usize = 64;

#[derive(Clone, Copy)]
pub(super) enum Align {
    Left,
    Right,
}

/// The heading, and then a line for each row.
pub(super) fn lines<const N: usize>(
    columns: [(&str, Align); N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Vec<String> {
    let heading = columns.map(|(name, _)| name.to_owned());
    let rows: Vec<_> = [heading].into_iter().chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.max().unwrap_or(0).min(MAX_WIDTH)
    });
    let line = |row: &[String; N]| {
        let cells: [String; N] = std::array::from_fn(|column| {
            let cell = &row[column];
            let width = widths[column];
            match columns[column].1 {
                Align::Left => format!("{cell:<width$}"),
                Align::Right => format!("{cell:>width$}"),
            }
        });
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
