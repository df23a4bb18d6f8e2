//! The limits on the size of a matrix in a file.

use super::ensure;
use crate::Result;
use crate::sparse::MOST;

/// An empty row costs memory but no room in the file, so a few bytes could otherwise claim all there is.
const MOST_EMPTY_ROWS: usize = 100_000_000;

/// Refuses a size past the limits, before anything is allocated for it.
pub(super) fn check_shape(
    (rows, columns): (usize, usize),
    entries: usize,
    line: Option<usize>,
) -> Result<()> {
    for (count, what) in [(rows, "rows"), (columns, "columns"), (entries, "entries")] {
        ensure!(count <= MOST, line, "{count} {what} are past the limit of {MOST}");
    }
    let plausible = rows <= entries + MOST_EMPTY_ROWS;
    ensure!(
        plausible,
        line,
        "{rows} rows for {entries} entries are past the limit of {MOST_EMPTY_ROWS} empty rows"
    );
    Ok(())
}
