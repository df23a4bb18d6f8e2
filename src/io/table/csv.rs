//! Writes CSV that NumPy and spreadsheets take, and that reads back as the same matrix.

use std::io::{self, Write};

use crate::io::matrix::Matrix;

/// With the fewest digits that read back as the same bits.
fn write_value(out: &mut dyn Write, value: &[f64], end: char) -> io::Result<()> {
    match *value {
        [re, im] => {
            write!(out, "{re:?}{}{:?}j{end}", if im.is_sign_negative() { '-' } else { '+' }, im.abs())
        }
        _ => write!(out, "{:?}{end}", value[0]),
    }
}

pub(in crate::io) fn write(out: &mut dyn Write, matrix: &Matrix) -> io::Result<()> {
    if matrix.pattern().is_some() {
        return write_triplets(out, matrix);
    }
    let ((rows, columns), parts) = (matrix.shape(), matrix.scalar.parts());
    let has_indices = |row: &[f64]| row[..2 * parts].iter().all(|x| *x >= 0.0 && x.fract() == 0.0);
    // Only where the reader needs it, since not every program skips comments.
    if rows == 1 && columns > 1
        || (3..=4).contains(&columns) && matrix.values.chunks_exact(columns * parts).all(has_indices)
    {
        writeln!(out, "# table")?;
    }
    for (value, count) in matrix.values.chunks_exact(parts).zip(1..) {
        write_value(out, value, if count % columns == 0 { '\n' } else { ',' })?;
    }
    Ok(())
}

fn write_triplets(out: &mut dyn Write, matrix: &Matrix) -> io::Result<()> {
    let (rows, columns) = matrix.shape();
    let reaches = |i, j| {
        matrix.entries().any(|(row, _, _)| row == i) && matrix.entries().any(|(_, column, _)| column == j)
    };
    if !reaches(0, 0) {
        writeln!(out, "# base 1")?;
    }
    writeln!(out, "row,column,value")?;
    // A zero in the last corner keeps the shape.
    let last = rows.checked_sub(1).zip(columns.checked_sub(1)).filter(|&(i, j)| !reaches(i, j));
    let corner = last.map(|(i, j)| (i, j, &[0.0; 2][..matrix.scalar.parts()]));
    for (row, column, value) in matrix.entries().chain(corner) {
        write!(out, "{},{},", row + 1, column + 1)?;
        write_value(out, value, '\n')?;
    }
    Ok(())
}
