//! Sparse LU with partial pivoting over whole columns.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::lu::{
    LuRef, LuSymbolicParams, NumericLu, SymbolicLu, factorize_symbolic_lu, simplicial,
};
use faer::sparse::linalg::{LuError, SupernodalThreshold};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::traits::ComplexField;
use faer::{Conj, MatMut, Par};
use num_complex::Complex64;

#[derive(Debug, PartialEq, Eq)]
pub enum SparseLuError {
    Singular,
    OutOfMemory,
}

impl From<LuError> for SparseLuError {
    fn from(error: LuError) -> Self {
        if matches!(error, LuError::SymbolicSingular { .. }) { Self::Singular } else { Self::OutOfMemory }
    }
}

enum Factors {
    Real(NumericLu<usize, f64>),
    Complex(NumericLu<usize, Complex64>),
}

/// An analysed pattern and, once factored, its factors.
pub struct SparseLu {
    pattern: SymbolicSparseColMat<usize>,
    symbolic: SymbolicLu<usize>,
    factors: Option<Factors>,
}

impl SparseLu {
    /// Analyses a square pattern in compressed columns with sorted rows.
    ///
    /// The supernodal form works on the pattern of AᵀA, which one dense row fills.
    pub fn analyse(starts: &[usize], rows: &[u32], has_dense_row: bool) -> Result<Self, SparseLuError> {
        let n = starts.len() - 1;
        let rows = crate::collect(rows.iter().map(|&row| row as usize)).ok_or(SparseLuError::OutOfMemory)?;
        let starts = crate::collect(starts.iter().copied()).ok_or(SparseLuError::OutOfMemory)?;
        let pattern = SymbolicSparseColMat::new_checked(n, n, starts, None, rows);
        let mut parameters = LuSymbolicParams::default();
        if has_dense_row {
            parameters.supernodal_flop_ratio_threshold = SupernodalThreshold::FORCE_SIMPLICIAL;
        }
        let symbolic =
            factorize_symbolic_lu(pattern.as_ref(), parameters).map_err(|_| SparseLuError::OutOfMemory)?;
        Ok(Self { pattern, symbolic, factors: None })
    }

    pub fn factor_real(&mut self, values: &[f64]) -> Result<(), SparseLuError> {
        self.factors = None;
        self.factors = Some(Factors::Real(self.factor(values)?));
        Ok(())
    }

    pub fn factor_complex(&mut self, values: &[Complex64]) -> Result<(), SparseLuError> {
        self.factors = None;
        self.factors = Some(Factors::Complex(self.factor(values)?));
        Ok(())
    }

    /// Overwrites the column-major `b` with A⁻¹b or A⁻ᵀb, after [`Self::factor_real`].
    pub fn solve_real(&self, b: &mut [f64], transposed: bool) -> Result<(), SparseLuError> {
        let Some(Factors::Real(factors)) = &self.factors else { return Err(SparseLuError::Singular) };
        self.solve(factors, b, transposed)
    }

    /// Overwrites the column-major `b` with A⁻¹b or A⁻ᵀb, after [`Self::factor_complex`].
    pub fn solve_complex(&self, b: &mut [Complex64], transposed: bool) -> Result<(), SparseLuError> {
        let Some(Factors::Complex(factors)) = &self.factors else { return Err(SparseLuError::Singular) };
        self.solve(factors, b, transposed)
    }

    /// The pivots of a factorisation column by column, and the rows and the columns that they stand in. It is
    /// slower than the one for solves, which does not show its pivots.
    pub fn pivots(&self, values: &[Complex64]) -> Result<(Vec<Complex64>, [Vec<usize>; 2]), SparseLuError> {
        let n = self.pattern.nrows();
        let scratch = simplicial::factorize_simplicial_numeric_lu_scratch::<usize, Complex64>(n, n);
        let mut memory = MemBuffer::try_new(scratch).map_err(|_| SparseLuError::OutOfMemory)?;
        let (a, columns) = (SparseColMatRef::new(self.pattern.as_ref(), values), self.symbolic.col_perm());
        let (mut rows, mut steps, mut lu) = (vec![0; n], vec![0; n], simplicial::SimplicialLu::new());
        simplicial::factorize_simplicial_numeric_lu(
            &mut rows,
            &mut steps,
            &mut lu,
            a,
            columns,
            MemStack::new(&mut memory),
        )?;
        let upper = lu.u_factor_unsorted();
        let pivot = |j: usize| {
            upper.row_idx_of_col(j).zip(upper.val_of_col(j)).find(|&(i, _)| i == j).map(|(_, &value)| value)
        };
        Ok(((0..n).map(|j| pivot(j).unwrap_or_default()).collect(), [rows, columns.arrays().0.to_vec()]))
    }

    fn factor<T: ComplexField>(&self, values: &[T]) -> Result<NumericLu<usize, T>, SparseLuError> {
        let scratch = self.symbolic.factorize_numeric_lu_scratch::<T>(Par::Seq, Default::default());
        let mut memory = MemBuffer::try_new(scratch).map_err(|_| SparseLuError::OutOfMemory)?;
        let (a, stack) = (SparseColMatRef::new(self.pattern.as_ref(), values), MemStack::new(&mut memory));
        let mut factors = NumericLu::new();
        self.symbolic.factorize_numeric_lu(&mut factors, a, Par::Seq, stack, Default::default())?;
        Ok(factors)
    }

    fn solve<T: ComplexField>(
        &self,
        factors: &NumericLu<usize, T>,
        b: &mut [T],
        transposed: bool,
    ) -> Result<(), SparseLuError> {
        let n = self.pattern.nrows();
        let columns = b.len().checked_div(n).unwrap_or(0);
        let scratch = self.symbolic.solve_in_place_scratch::<T>(columns, Par::Seq);
        let mut memory = MemBuffer::try_new(scratch).map_err(|_| SparseLuError::OutOfMemory)?;
        let b = MatMut::from_column_major_slice_mut(b, n, columns);
        let lu = LuRef::new_unchecked(&self.symbolic, factors);
        let solve = if transposed {
            LuRef::solve_transpose_in_place_with_conj
        } else {
            LuRef::solve_in_place_with_conj
        };
        solve(lu, Conj::No, b, Par::Seq, MemStack::new(&mut memory));
        Ok(())
    }
}
