//! E·S − H on one pattern for all E. Smaller atoms are padded with orbitals that couple to nothing.

use super::{append, collected};
use crate::error::require;
use crate::{BsrMatrix, Complex64, Pattern, Result, Scalar, memory};

const PURPOSE: &str = "E·S − H";

pub struct Pencil<T> {
    matrix: BsrMatrix<T>,
    /// The only entries that change with the energy: their place among the values, −H and S.
    varying: Vec<(usize, T, T)>,
}

/// The atom of a row of H, and which of its orbitals the row is.
type Orbital = [u32; 2];

impl<T: Scalar> Pencil<T> {
    /// `orbitals` must add up to the rows of `h`. Without `s`, the overlap is the identity.
    pub fn new(h: &BsrMatrix<T>, s: Option<&BsrMatrix<T>>, orbitals: &[usize]) -> Result<Self> {
        let n = block_size(orbitals);
        let mut rows = memory::reserved(h.shape().0, PURPOSE)?;
        rows.extend(
            orbitals.iter().zip(0..).flat_map(|(&count, atom)| (0..count as u32).map(move |i| [atom, i])),
        );

        let mut positions = collected((0..orbitals.len() as u32).map(|atom| [atom; 2]), PURPOSE)?;
        for (name, term) in [("H", Some(h)), ("S", s)] {
            let Some(term) = term else { continue };
            let shape = term.shape();
            require!(
                shape == (rows.len(), rows.len()),
                name,
                "has shape {shape:?}, but there are {} orbitals",
                rows.len()
            );
            // Blocks of zeros stay where they are those between atoms, since ILU may fill them.
            let keeps_zeros = term.block_shape() == (n, n) && rows.len() == n * orbitals.len();
            visit(term, &rows, |[a, _], [b, _], value| {
                require!(
                    value.widen().is_finite(),
                    name,
                    "has a NaN or an infinity between atoms {a} and {b}"
                );
                let is_new = positions.last() != Some(&[a, b]) && (keeps_zeros || value != T::ZERO);
                if is_new { append(&mut positions, &[[a, b]], PURPOSE) } else { Ok(()) }
            })?;
        }
        let pattern = compressed(orbitals.len(), orbitals.len(), positions)?;
        let (pattern, mut values) = BsrMatrix::zeros(pattern, (n, n))?.into_parts();
        let place = |[a, i]: Orbital, [b, j]: Orbital| {
            pattern.find(a as usize, b as usize).map(|block| (block * n + i as usize) * n + j as usize)
        };

        visit(h, &rows, |row, column, value| {
            place(row, column).into_iter().for_each(|place| values[place] -= value);
            Ok(())
        })?;
        for (&count, atom) in orbitals.iter().zip(0..) {
            let padding = (count as u32..n as u32).filter_map(|i| place([atom, i], [atom, i]));
            padding.for_each(|place| values[place] = T::ONE);
        }
        let mut varying = Vec::new();
        let mut add = |row, column, s| match place(row, column) {
            Some(place) if s != T::ZERO => append(&mut varying, &[(place, values[place], s)], PURPOSE),
            _ => Ok(()),
        };
        match s {
            Some(s) => visit(s, &rows, add)?,
            None => rows.iter().try_for_each(|&row| add(row, row, T::ONE))?,
        }
        Ok(Self { matrix: BsrMatrix::new(pattern, (n, n), values)?, varying })
    }

    pub fn at(&mut self, energy: Complex64) -> &BsrMatrix<T> {
        let values = self.matrix.values_mut();
        // In two passes, since entries of S may repeat.
        self.varying.iter().for_each(|&(place, minus_h, _)| values[place] = minus_h);
        for &(place, _, s) in &self.varying {
            values[place] = T::narrow(values[place].widen() + energy * s.widen());
        }
        &self.matrix
    }
}

/// The identity's block columns at `sources`, which are zero in the padding.
pub fn unit_sources<T: Scalar>(orbitals: &[usize], sources: &[usize]) -> Result<BsrMatrix<T>> {
    let n = block_size(orbitals);
    let positions = sources.iter().enumerate().map(|(column, &atom)| [atom as u32, column as u32]);
    let pattern = compressed(orbitals.len(), sources.len(), collected(positions, "the sources")?)?;
    let (pattern, mut values) = BsrMatrix::zeros(pattern, (n, n))?.into_parts();
    for ((atom, _), block) in pattern.positions().zip(values.chunks_exact_mut(n * n)) {
        (0..orbitals[atom]).for_each(|i| block[i * n + i] = T::ONE);
    }
    BsrMatrix::new(pattern, (n, n), values)
}

fn block_size(orbitals: &[usize]) -> usize {
    orbitals.iter().copied().max().unwrap_or(1)
}

/// Calls `each` with the two orbitals and the value of every stored entry.
fn visit<T: Scalar>(
    term: &BsrMatrix<T>,
    rows: &[Orbital],
    mut each: impl FnMut(Orbital, Orbital, T) -> Result<()>,
) -> Result<()> {
    let (n, m) = term.block_shape();
    for ((i, j), block) in term.pattern().positions().zip(term.values().chunks_exact(n * m)) {
        for (&row, line) in rows[i * n..].iter().zip(block.chunks_exact(m)) {
            rows[j * m..].iter().zip(line).try_for_each(|(&column, &value)| each(row, column, value))?;
        }
    }
    Ok(())
}

/// The canonical pattern with these rows and columns of blocks.
fn compressed(rows: usize, columns: usize, mut positions: Vec<[u32; 2]>) -> Result<Pattern> {
    positions.sort_unstable();
    positions.dedup();
    crate::sparse::check_size(rows, columns, positions.len())?;
    let starts = (0..rows + 1).map(|row| positions.partition_point(|&[i, _]| (i as usize) < row));
    let indices = collected(positions.iter().map(|&[_, j]| j), PURPOSE)?;
    Ok(Pattern::from_parts(columns, collected(starts, PURPOSE)?, indices))
}
