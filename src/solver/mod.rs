//! The public solver, a thin typed shell over [`Session`].

mod auto;
mod cost;
mod direct;
mod dispatch;
mod dual;
mod execute;
mod lanes;
mod operand;
mod options;
mod patience;
mod repeated;
mod report;
mod session;
mod source;
mod spread;
mod strategy;
mod survey;

use std::marker::PhantomData;
use std::ops::ControlFlow;

pub use dispatch::Observer;
pub use dual::DualSolution;
pub use execute::Request;
pub use operand::Operand;
pub(crate) use operand::add_blocks;
pub use options::{Method, Options};
pub use report::{Progress, Report, Solution, Status, Timings};
pub use session::Session;
pub use source::Coefficients;
pub(crate) use source::{Source, outside_pattern};

use crate::backend::Array;
use crate::distributed::Ranks;
use crate::error::require;
use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

type Watcher = dyn FnMut(&Progress) -> ControlFlow<()> + Send;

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
    session: Session,
    pattern: Option<Pattern>,
    watcher: Option<Box<Watcher>>,
    scalar: PhantomData<T>,
}

impl<T: Scalar> Solver<T> {
    /// Sets up for `a`. X lives on `pattern`, and every product is cut back to it; without one X is dense.
    pub fn new(a: &BsrMatrix<T>, pattern: Option<&Pattern>, options: &Options) -> Result<Self> {
        Ok(Self::around(Session::new(coefficients(a)?, T::TYPE, pattern, options)?, pattern))
    }

    /// Sets up for a problem that `ranks` share. `a` holds this rank's block rows, which follow those of
    /// the rank before, with all of A's columns.
    ///
    /// With a `pattern`, which has all block rows and this rank's own block columns, the rank solves for
    /// those by itself. Without one, the ranks solve together, and B and X are this rank's rows.
    /// All ranks make this call and every later one, and an error on one is returned on all.
    pub fn distributed(
        ranks: &Ranks,
        a: &BsrMatrix<T>,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        let session =
            ranks.together(|| Session::distributed(ranks, coefficients(a)?, T::TYPE, pattern, options));
        Ok(Self::around(session?, pattern))
    }

    /// Runs a call whose checks, should they fail, must not leave other ranks waiting.
    fn together<R>(
        &mut self,
        ranks: fn(&Session) -> Option<&Ranks>,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        match ranks(&self.session).cloned() {
            Some(ranks) => ranks.together(|| work(self)),
            None => work(self),
        }
    }

    pub(crate) fn around(session: Session, pattern: Option<&Pattern>) -> Self {
        Self { session, pattern: pattern.cloned(), watcher: None, scalar: PhantomData }
    }

    /// Takes new values for A, on its pattern or a part of it, and keeps all that depends on patterns alone.
    pub fn update(&mut self, a: &BsrMatrix<T>) -> Result<()> {
        self.together(Session::ranks, |this| this.session.update(coefficients(a)?))
    }

    /// Has later solves call `observer` after each iteration, on the calling thread. `Break` interrupts.
    pub fn observe(&mut self, observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'static) {
        self.watcher = Some(Box::new(observer));
    }

    /// Solves for a block-sparse B, whose blocks must lie inside the pattern.
    pub fn solve(&mut self, b: &BsrMatrix<T>, x0: Option<&BsrMatrix<T>>) -> Result<Solution<BsrMatrix<T>>> {
        self.together(Session::solving_ranks, |this| {
            let only = this.session.options.diagonal_only.then(|| b.pattern().canonical().0);
            let (pattern, shape, mut values) = this.result_like(b, only)?;
            let x = Operand::Sparse {
                values: Array::of_mut(&mut values, shape),
                pattern: &pattern,
                width: shape.1,
            };
            let report =
                this.run(this.sparse("B", b)?, x0.map(|x0| this.sparse("x0", x0)).transpose()?, x)?;
            Ok(Solution { x: BsrMatrix::new(pattern, shape, values)?, report })
        })
    }

    /// Solves for a dense, row-major B of this many columns, on a solver without a pattern.
    pub fn solve_dense(&mut self, b: &[T], columns: usize, x0: Option<&[T]>) -> Result<Solution<Vec<T>>> {
        self.together(Session::solving_ranks, |this| {
            let (b_operand, x0) =
                (this.dense("B", b, columns)?, x0.map(|x0| this.dense("x0", x0, columns)).transpose()?);
            let mut x = memory::zeroed(b.len(), "X")?;
            let values = Array::of_mut(&mut x, (this.unknowns(), columns));
            let report = this.run(b_operand, x0, Operand::Dense { values, columns })?;
            Ok(Solution { x, report })
        })
    }

    /// A·X, cut back to the pattern.
    pub fn multiply(&mut self, x: &BsrMatrix<T>) -> Result<BsrMatrix<T>> {
        self.together(Session::solving_ranks, |this| {
            let (pattern, shape, mut values) = this.result_like(x, None)?;
            let y = Operand::Sparse {
                values: Array::of_mut(&mut values, shape),
                pattern: &pattern,
                width: shape.1,
            };
            this.session.multiply(this.sparse("X", x)?, y)?;
            BsrMatrix::new(pattern, shape, values)
        })
    }

    /// A·X for a dense, row-major X of this many columns, on a solver without a pattern.
    pub fn multiply_dense(&mut self, x: &[T], columns: usize) -> Result<Vec<T>> {
        self.together(Session::solving_ranks, |this| {
            let (x_operand, mut y) = (this.dense("X", x, columns)?, memory::zeroed(x.len(), "A·X")?);
            let values = Array::of_mut(&mut y, (this.unknowns(), columns));
            this.session.multiply(x_operand, Operand::Dense { values, columns })?;
            Ok(y)
        })
    }

    fn run(&mut self, b: Operand, x0: Option<Operand>, x: Operand) -> Result<Report> {
        self.session.solve(Request { b, x0, x, shows_x: false }, &mut observer(&mut self.watcher))
    }

    fn unknowns(&self) -> usize {
        self.session.block_rows * self.session.block_size
    }

    /// Zeros in blocks like those of `like`, on the given pattern or else on that of X.
    fn result_like(
        &self,
        like: &BsrMatrix<T>,
        pattern: Option<Pattern>,
    ) -> Result<(Pattern, (usize, usize), Vec<T>)> {
        let full = || Pattern::full(like.pattern().rows(), like.pattern().columns());
        let pattern = pattern.or_else(|| self.pattern.clone()).map_or_else(full, Ok)?;
        let (pattern, values) = BsrMatrix::zeros(pattern, like.block_shape())?.into_parts();
        Ok((pattern, like.block_shape(), values))
    }

    fn sparse<'a>(&self, name: &str, matrix: &'a BsrMatrix<T>) -> Result<Operand<'a>> {
        let ((rows, width), n) = (matrix.block_shape(), self.session.block_size);
        require!(rows == n, name, "has blocks of {rows} rows, but those of A have {n}");
        Ok(Operand::Sparse {
            values: Array::of(matrix.values(), (n, width)),
            pattern: matrix.pattern(),
            width,
        })
    }

    fn dense<'a>(&self, name: &str, values: &'a [T], columns: usize) -> Result<Operand<'a>> {
        let (rows, given) = (self.unknowns(), values.len());
        require!(
            Some(given) == rows.checked_mul(columns),
            name,
            "has {given} values, not {rows} rows of {columns}"
        );
        Ok(Operand::Dense { values: Array::of(values, (rows, columns)), columns })
    }
}

fn observer(watcher: &mut Option<Box<Watcher>>) -> impl FnMut(&Progress) -> Result<bool> {
    |progress| Ok(watcher.as_mut().is_none_or(|watch| watch(progress).is_continue()))
}

fn coefficients<T: Scalar>(a: &BsrMatrix<T>) -> Result<Coefficients<'_>> {
    let (rows, columns) = a.block_shape();
    require!(rows == columns, "A", "must have square blocks, not {rows}×{columns}");
    let values = Array::of(a.values(), (rows, columns));
    Ok(Coefficients { pattern: a.pattern(), block_size: rows, values, indirection: None })
}
