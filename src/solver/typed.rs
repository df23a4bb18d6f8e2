//! The public solver, a thin typed shell over an [`Engine`].

use std::marker::PhantomData;
use std::ops::ControlFlow;

use self::Layout::{ColumnMajor, RowMajor};
use super::coefficients::Coefficients;
use super::engine::{Engine, Operation, Request};
use super::operand::{Operand, Output};
use super::report::{DualSolution, Estimate, Progress, Report, Solution};
use super::session::Session;
use crate::backend::{Array, ArrayMut};
use crate::error::require;
use crate::operator::{Callback, Helmholtz, RepeatedBlocks};
use crate::{BsrMatrix, Complex64, Options, Pattern, Result, Scalar, Transpose, memory};

type Watcher = dyn FnMut(&Progress) -> ControlFlow<()> + Send;

/// How a dense matrix lies in a slice, without gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// Row after row.
    RowMajor,
    /// Column after column.
    ColumnMajor,
}

/// Solves A X = B for one pattern of A, paying the set-up once.
///
/// ```
/// use bsrsolve::{Options, Solver, gallery};
///
/// let a = gallery::poisson(&[20, 20])?;
/// let mut solver = Solver::new(&a, None, &Options::default())?;
/// let solution = solver.solve_dense(&[1.0; 400], 1, None)?;
/// assert!(solution.converged);
/// # Ok::<(), bsrsolve::Error>(())
/// ```
pub struct Solver<T> {
    engine: Box<dyn Engine>,
    pattern: Option<Pattern>,
    watcher: Option<Box<Watcher>>,
    scalar: PhantomData<T>,
}

impl<T: Scalar> Solver<T> {
    /// Sets up for `a`. X lives on `pattern`, and every product is cut back to it; without one X is dense.
    pub fn new(a: &BsrMatrix<T>, pattern: Option<&Pattern>, options: &Options) -> Result<Self> {
        Ok(Self::around(Box::new(Session::new(Coefficients::of(a)?, T::TYPE, pattern, options)?), pattern))
    }

    /// As [`Solver::new`], for a matrix whose equal blocks are stored once.
    pub fn from_repeated(
        a: &RepeatedBlocks<T>,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        Ok(Self::around(
            Box::new(Session::new(Coefficients::repeated(a), T::TYPE, pattern, options)?),
            pattern,
        ))
    }

    /// Sets up for an A that the caller applies. `block_size` is the height of the blocks of X and B.
    pub fn from_callback(
        a: Callback,
        block_size: usize,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        Ok(Self::around(Box::new(Session::from_callback(a, block_size, T::TYPE, pattern, options)?), pattern))
    }

    /// Sets up for the stencil, which stores no matrix. Blocks of X and B have 64 rows.
    pub fn from_helmholtz(a: &Helmholtz, pattern: Option<&Pattern>, options: &Options) -> Result<Self> {
        Ok(Self::around(Box::new(Session::from_helmholtz(a, T::TYPE, pattern, options)?), pattern))
    }

    pub(crate) fn around(engine: Box<dyn Engine>, pattern: Option<&Pattern>) -> Self {
        Self { engine, pattern: pattern.cloned(), watcher: None, scalar: PhantomData }
    }

    /// Takes new values for A, on its pattern or a part of it, and keeps all that depends on patterns alone.
    /// If it fails, the solver stays as it was.
    pub fn update(&mut self, a: &BsrMatrix<T>) -> Result<()> {
        let a = Coefficients::of(a).map_err(|error| self.engine.abandon(error))?;
        self.engine.update(a)
    }

    /// Takes new values for the blocks of [`Solver::from_repeated`]. The pattern and the list must be the same.
    pub fn update_repeated(&mut self, a: &RepeatedBlocks<T>) -> Result<()> {
        self.engine.update(Coefficients::repeated(a))
    }

    /// Has later solves call `observer` after each iteration, on the calling thread. `Break` interrupts.
    pub fn observe(&mut self, observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'static) {
        self.watcher = Some(Box::new(observer));
    }

    /// Solves for a block-sparse B, whose blocks must lie inside the pattern.
    pub fn solve(&mut self, b: &BsrMatrix<T>, x0: Option<&BsrMatrix<T>>) -> Result<Solution<BsrMatrix<T>>> {
        let only = self.engine.session().options().diagonal_only.then(|| b.pattern().canonical());
        let only = self.agreed(only.transpose())?.map(|(pattern, _)| pattern);
        let mut x = self.agreed(self.zeros_like(b, only))?;
        let x0 = x0.map(|x0| self.sparse("x0", x0)).transpose()?;
        let report = self.run(self.sparse("B", b)?, x0, written(&mut x))?;
        Ok(Solution { x, report })
    }

    /// Solves for a dense, row-major B of this many columns, on a solver without a pattern.
    pub fn solve_dense(&mut self, b: &[T], columns: usize, x0: Option<&[T]>) -> Result<Solution<Vec<T>>> {
        let mut x = self.agreed(memory::zeroed(b.len(), "X"))?;
        let report = self.solve_into(b, columns, x0, &mut x, RowMajor)?;
        Ok(Solution { x, report })
    }

    /// As [`Solver::solve_dense`], but it writes X over `x`, and `layout` is that of `b`, `x0` and `x`.
    ///
    /// ```
    /// use bsrsolve::{BsrMatrix, Layout, Options, Solver};
    ///
    /// let a = BsrMatrix::from_triplets((2, 2), (1, 1), [(0, 0, 2.0), (1, 1, 4.0)])?;
    /// let mut x = [0.0_f64; 4];
    /// let mut solver = Solver::new(&a, None, &Options::default())?;
    /// let report = solver.solve_into(&[2.0, 8.0, 6.0, 16.0], 2, None, &mut x, Layout::ColumnMajor)?;
    /// assert!(report.converged);
    /// assert_eq!(x.map(f64::round), [1.0, 2.0, 3.0, 4.0]);
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn solve_into(
        &mut self,
        b: &[T],
        columns: usize,
        x0: Option<&[T]>,
        x: &mut [T],
        layout: Layout,
    ) -> Result<Report> {
        let b = self.dense("B", b, columns, layout)?;
        let x0 = x0.map(|x0| self.dense("x0", x0, columns, layout)).transpose()?;
        self.dense("X", x, columns, layout)?;
        self.run(b, x0, self.dense_mut(x, columns, layout))
    }

    /// Solves A X = B and Aᵀ Y = G in one run of QMR or BiCG, for a block-sparse B and G of one shape.
    pub fn solve_dual(&mut self, b: &BsrMatrix<T>, g: &BsrMatrix<T>) -> Result<DualSolution<BsrMatrix<T>>> {
        let (mut x, mut y) = (self.zeros_like(b, None)?, self.zeros_like(b, None)?);
        let reports =
            self.run_dual([self.sparse("B", b)?, self.sparse("G", g)?], [written(&mut x), written(&mut y)])?;
        Ok(joined([x, y], reports))
    }

    /// As [`Solver::solve_dual`], for a dense, row-major B and G of this many columns.
    pub fn solve_dual_dense(&mut self, b: &[T], g: &[T], columns: usize) -> Result<DualSolution<Vec<T>>> {
        let (mut x, mut y) = (memory::zeroed(b.len(), "X")?, memory::zeroed(b.len(), "Y")?);
        let (b, g) = (self.dense("B", b, columns, RowMajor)?, self.dense("G", g, columns, RowMajor)?);
        let reports = self.run_dual(
            [b, g],
            [self.dense_mut(&mut x, columns, RowMajor), self.dense_mut(&mut y, columns, RowMajor)],
        )?;
        Ok(joined([x, y], reports))
    }

    /// A·X, cut back to the pattern.
    pub fn multiply(&mut self, x: &BsrMatrix<T>) -> Result<BsrMatrix<T>> {
        let mut y = self.agreed(self.zeros_like(x, None))?;
        let x = self.sparse("X", x)?;
        self.engine.apply(Operation::Multiply, x, written(&mut y)).map(|()| y)
    }

    /// A·X for a dense, row-major X of this many columns, on a solver without a pattern.
    pub fn multiply_dense(&mut self, x: &[T], columns: usize) -> Result<Vec<T>> {
        let mut y = self.agreed(memory::zeroed(x.len(), "A·X"))?;
        let (x, product) =
            (self.dense("X", x, columns, RowMajor)?, self.dense_mut(&mut y, columns, RowMajor));
        self.engine.apply(Operation::Multiply, x, product).map(|()| y)
    }

    /// Has later solves use A, its transpose or its adjoint. All share the factors and the preconditioner.
    pub fn set_transpose(&mut self, transpose: Transpose) {
        self.engine.session_mut().set_transpose(transpose);
    }

    /// Replaces [`Options::symmetriser`]. Call it beside [`Solver::update`], since Δt changes with the energy.
    pub fn set_symmetriser(&mut self, t: &BsrMatrix<T>) -> Result<()> {
        self.engine.session_mut().set_symmetriser(Some(t.cast().into()))
    }

    /// What the direct method will take. This analyses A, which a solve then need not do, but does not factor it.
    pub fn estimate(&mut self) -> Result<Estimate> {
        self.engine.session_mut().estimate()
    }

    /// The sign of the determinant and the logarithm of its modulus: one pair, or with a pattern one for each view.
    ///
    /// The sign has modulus one. A singular matrix gives zero and −∞, if rounding does not hide that.
    ///
    /// ```
    /// let a = bsrsolve::BsrMatrix::<f64>::from_triplets((2, 2), (1, 1), [(0, 1, 2.0), (1, 0, 4.0)])?;
    /// let (sign, logarithm) = bsrsolve::Solver::new(&a, None, &Default::default())?.slogdet()?[0];
    /// assert_eq!((sign * logarithm.exp()).round(), -8.0);
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn slogdet(&mut self) -> Result<Vec<(T, f64)>> {
        let found = self.engine.session_mut().slogdet(&mut observer(&mut self.watcher))?;
        Ok(found.into_iter().map(|(sign, logarithm)| (T::narrow(sign), logarithm)).collect())
    }

    /// The row-major Schur complement on these scalar unknowns, in their order.
    pub fn schur(&mut self, indices: &[usize]) -> Result<Vec<T>> {
        let m = indices.len();
        let mut s = memory::zeroed(m.saturating_mul(m), "the Schur complement")?;
        self.engine.session_mut().schur(
            indices,
            ArrayMut::of(&mut s, (m, m)),
            &mut observer(&mut self.watcher),
        )?;
        Ok(s)
    }

    /// A⁻¹ on the pattern of A, with sorted rows.
    pub fn selected_inverse(&mut self) -> Result<BsrMatrix<T>> {
        let session = self.engine.session_mut();
        let shape = (session.blocks().1, session.blocks().1);
        let mut g = BsrMatrix::zeros(session.pattern()?.try_clone()?, shape)?;
        let (pattern, values) = g.pattern_and_values_mut();
        session.selected_inverse(pattern, ArrayMut::of(values, shape), &mut observer(&mut self.watcher))?;
        Ok(g)
    }

    fn run(&mut self, b: Operand, x0: Option<Operand>, x: Output) -> Result<Report> {
        self.engine.solve(Request { b, x0, x, shows_x: false }, &mut observer(&mut self.watcher))
    }

    fn run_dual(
        &mut self,
        sides: [Operand; 2],
        results: [Output; 2],
    ) -> Result<([Report; 2], Vec<Complex64>)> {
        self.engine.solve_dual(sides, results, &mut observer(&mut self.watcher))
    }

    /// For a step before a solve or a product, whose failure must not leave other ranks waiting.
    fn agreed<R>(&self, outcome: Result<R>) -> Result<R> {
        outcome.map_err(|error| if self.engine.solves_alone() { error } else { self.engine.abandon(error) })
    }

    fn unknowns(&self) -> usize {
        let (block_rows, block_size) = self.engine.session().blocks();
        block_rows * block_size
    }

    /// In blocks like those of `like`, on the given pattern or else on that of X.
    fn zeros_like(&self, like: &BsrMatrix<T>, pattern: Option<Pattern>) -> Result<BsrMatrix<T>> {
        let full = || Pattern::full(like.pattern().rows(), like.pattern().columns());
        BsrMatrix::zeros(pattern.or_else(|| self.pattern.clone()).map_or_else(full, Ok)?, like.block_shape())
    }

    fn sparse<'a>(&self, name: &str, matrix: &'a BsrMatrix<T>) -> Result<Operand<'a>> {
        let ((rows, width), (_, n)) = (matrix.block_shape(), self.engine.session().blocks());
        let check = || {
            require!(rows == n, name, "has blocks of {rows} rows, but those of A have {n}");
            Ok(Operand::Sparse {
                values: Array::of(matrix.values(), (n, width)),
                pattern: matrix.pattern(),
                width,
            })
        };
        self.agreed(check())
    }

    fn dense<'a>(&self, name: &str, values: &'a [T], columns: usize, layout: Layout) -> Result<Operand<'a>> {
        let (rows, given) = (self.unknowns(), values.len());
        let check = || {
            require!(
                Some(given) == rows.checked_mul(columns),
                name,
                "has {given} values, not {rows} rows of {columns}"
            );
            let values = match layout {
                RowMajor => Array::of(values, (rows, columns)),
                ColumnMajor => Array::of(values, (columns, rows)).transposed(),
            };
            Ok(Operand::Dense { values, columns })
        };
        self.agreed(check())
    }

    fn dense_mut<'a>(&self, values: &'a mut [T], columns: usize, layout: Layout) -> Output<'a> {
        let values = match layout {
            RowMajor => ArrayMut::of(values, (self.unknowns(), columns)),
            ColumnMajor => ArrayMut::of(values, (columns, self.unknowns())).transposed(),
        };
        Operand::Dense { values, columns }
    }
}

fn written<T: Scalar>(matrix: &mut BsrMatrix<T>) -> Output<'_> {
    let shape = matrix.block_shape();
    let (pattern, values) = matrix.pattern_and_values_mut();
    Operand::Sparse { values: ArrayMut::of(values, shape), pattern, width: shape.1 }
}

fn joined<X>(
    [x, y]: [X; 2],
    ([primal, dual], functionals): ([Report; 2], Vec<Complex64>),
) -> DualSolution<X> {
    DualSolution {
        primal: Solution { x, report: primal },
        dual: Solution { x: y, report: dual },
        functionals,
    }
}

fn observer(watcher: &mut Option<Box<Watcher>>) -> impl FnMut(&Progress) -> Result<bool> {
    |progress| Ok(watcher.as_mut().is_none_or(|watch| watch(progress).is_continue()))
}
