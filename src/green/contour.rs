//! Block columns of G at one energy after the other, with one solver for all.

use super::check_sources;
use super::pencil::{Pencil, unit_sources};
use crate::backend::{Array, ArrayMut};
use crate::error::require;
use crate::solver::{Coefficients, Engine, Observer, Operand, Request, Session};
use crate::{BsrMatrix, Complex64, Options, Pattern, Result, Scalar, Solution, memory};

/// Which blocks of G are wanted, and at which energies.
#[derive(Clone, Copy)]
pub struct Contour<'a> {
    /// Solved in this order.
    pub energies: &'a [Complex64],
    /// How many each atom has. Blocks are n×n for the largest number n.
    pub orbitals: &'a [usize],
    /// The atom of each block column.
    pub sources: &'a [usize],
    /// Of atoms by sources. Without it nothing is truncated.
    pub pattern: Option<&'a Pattern>,
}

impl Contour<'_> {
    /// Checks that its parts fit each other, and an H of this many rows.
    pub fn check(&self, rows: usize) -> Result<()> {
        for (place, energy) in self.energies.iter().enumerate() {
            require!(energy.is_finite(), "energies", "entry {place} is not finite");
        }
        require!(!self.orbitals.contains(&0), "orbitals", "every atom needs at least one");
        let total = self.orbitals.iter().try_fold(0, |sum: usize, &count| sum.checked_add(count));
        require!(total == Some(rows), "orbitals", "do not add up to the {rows} rows of H");
        crate::sparse::check_size(rows, rows, 0)?;
        let [atoms, sources] = [self.orbitals.len(), self.sources.len()];
        check_sources(self.sources, atoms)?;
        let Some(pattern) = self.pattern else { return Ok(()) };
        let shape = (pattern.rows(), pattern.columns());
        require!(
            shape == (atoms, sources),
            "pattern",
            "has shape {shape:?}, but there are {atoms} atoms and {sources} sources"
        );
        let mut has_source = memory::zeroed::<bool>(sources, "the sources")?;
        pattern.positions().for_each(|(atom, column)| has_source[column] |= atom == self.sources[column]);
        for (column, atom) in self.sources.iter().enumerate() {
            require!(has_source[column], "pattern", "block column {column} lacks its source, atom {atom}");
        }
        Ok(())
    }

    /// Each source's own block, in the shape (energies, sources, n, n). Without `s`, S is the identity.
    ///
    /// `solved` gets each energy's solution, converged or not, and can end the contour with an error.
    pub fn solve<T: Scalar>(
        &self,
        h: BsrMatrix<T>,
        s: Option<BsrMatrix<T>>,
        options: &Options,
        observer: &mut Observer,
        solved: &mut dyn FnMut(Solution<BsrMatrix<T>>) -> Result<()>,
    ) -> Result<Vec<T>> {
        require!(T::TYPE.complex, "H", "must be of a complex type, as the energies are");
        self.check(h.shape().0)?;
        let mut pencil = Pencil::new(&h, s.as_ref(), self.orbitals)?;
        // Makes room for the solver.
        drop((h, s));
        let b = unit_sources::<T>(self.orbitals, self.sources)?;
        let shape @ (n, _) = b.block_shape();
        let full = (self.pattern.is_none() && !options.diagonal_only)
            .then(|| Pattern::full(self.orbitals.len(), self.sources.len()))
            .transpose()?;
        let pattern = self.pattern.or(full.as_ref());
        let kept = pattern.filter(|_| !options.diagonal_only).unwrap_or(b.pattern());
        let mut diagonal = memory::zeroed(self.energies.len().saturating_mul(b.values().len()), "G")?;
        let mut session: Option<Session> = None;
        for (point, &energy) in self.energies.iter().enumerate() {
            let a = Coefficients::of(pencil.at(energy))?;
            let session = match &mut session {
                Some(session) => session.update(a).map(|()| session)?,
                none => none.insert(Session::new(a, T::TYPE, pattern, options)?),
            };
            let mut x = BsrMatrix::zeros(kept.clone(), shape)?;
            let request = Request {
                b: Operand::Sparse { values: Array::of(b.values(), shape), pattern: b.pattern(), width: n },
                x0: None,
                x: Operand::Sparse { values: ArrayMut::of(x.values_mut(), shape), pattern: kept, width: n },
                shows_x: false,
            };
            let report = session.solve(request, observer)?;
            for (block, (atom, column)) in kept.positions().enumerate() {
                if atom == self.sources[column] {
                    diagonal[(point * self.sources.len() + column) * n * n..][..n * n]
                        .copy_from_slice(x.block(block));
                }
            }
            solved(Solution { x, report })?;
        }
        Ok(diagonal)
    }
}
