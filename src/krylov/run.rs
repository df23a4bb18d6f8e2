//! The state of one solve of one group of columns, from its start vector to its verdicts.

use std::sync::Arc;

use crate::operator::{Operator, RowWeights};
use crate::space::{Scalars, Space, Vector};
use crate::{Result, Status};

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub rtol: f64,
    pub atol: f64,
    pub maxiter: usize,
    /// Of the whole system; it bounds how long a recurrence can sensibly go without progress.
    pub unknowns: usize,
}

/// What the driver tells its caller, who answers whether to go on.
pub(crate) enum Event<'a> {
    /// Work that is no iteration goes on: a factorisation, if this share of it is done.
    Busy(Option<f64>),
    /// With the worst relative residual by the method's estimate, and x if the caller asked for it.
    Iteration { number: usize, residual: f64, x: Option<&'a Vector> },
}

/// What the status of a column leaves unsaid.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caveat {
    /// It has stagnated only because rounding x allows no smaller residual.
    RoundingLimited,
    /// It has converged, but with all equations brought to one size its relative residual is this large.
    Unbalanced(f64),
}

/// The system Aᵀ z = r, where each open column of r has norm one and z starts as zero.
pub(super) struct DualSystem {
    pub r: Vector,
    pub z: Vector,
    /// What each column has spent on it; empty before the cycle.
    pub iterations: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    pub b_norm: f64,
    pub tolerance: f64,
    /// True, and absolute.
    pub residual: f64,
    pub iterations: usize,
    /// `None` while there is work to do.
    pub status: Option<Status>,
    pub strikes: u32,
    /// An estimate has been too hopeful, so the next cycle aims lower.
    pub misled: bool,
    /// Factors with full pivoting have shown its view to be regular.
    pub is_regular: bool,
    pub caveat: Option<Caveat>,
}

impl Column {
    pub fn relative(&self, residual: f64) -> f64 {
        if self.b_norm == 0.0 { 0.0 } else { residual / self.b_norm }
    }
}

/// The verdict on one column.
pub(crate) struct Verdict {
    pub status: Status,
    pub residual: f64,
    pub backward_error: Option<f64>,
    pub caveat: Option<Caveat>,
    pub iterations: usize,
}

/// One solve of one group of columns, on which methods may take turns.
pub(crate) struct Run<'a> {
    pub space: &'a Space,
    pub limits: Limits,
    pub(super) a: &'a dyn Operator,
    pub(super) b: &'a Vector,
    pub(super) x: &'a Vector,
    pub(super) columns: Vec<Column>,
    /// The powers of two by which b and x are scaled while the solve lasts.
    pub(super) scale: Scalars,
    pub(super) history: Vec<f64>,
    pub(super) cycles: u32,
    /// The cycles of the present method in which some column broke down, drifted or gained nothing.
    pub(super) setbacks: u32,
    pub(super) shows_x: bool,
    /// The dual system, which the first cycle may solve along the way.
    pub(super) dual_system: Option<DualSystem>,
    /// The operator is the transpose of the one that preconditioners were made for.
    pub is_transposed: bool,
    /// The weights of A's rows, if they differ in size.
    pub uneven_rows: Option<Arc<RowWeights>>,
    /// While there are weights, every residual and norm is that of W A x = W b.
    pub(super) weights: Option<Arc<RowWeights>>,
    /// The columns as the weights measure them, if x has not changed since.
    pub(super) weighted: Option<Vec<Column>>,
    listener: &'a mut dyn FnMut(Event) -> Result<bool>,
    interrupted: bool,
    /// b − A x in the open columns, while it is known.
    pub(super) r: Option<Vector>,
    /// Whether `r` is that of the other columns too.
    pub(super) has_whole_r: bool,
}

impl<'a> Run<'a> {
    /// Judges the start vector `x`, which is zero if `cold`. The run overwrites `b`.
    pub fn new(
        space: &'a Space,
        a: &'a dyn Operator,
        (b, x, cold): (&'a Vector, &'a Vector, bool),
        limits: Limits,
        shows_x: bool,
        listener: &'a mut dyn FnMut(Event) -> Result<bool>,
    ) -> Result<Self> {
        space.activate(|_| true);
        let (scale, b_norms) = normalise(space, b, x)?;
        let r = space.vector()?;
        let mut residuals = b_norms.clone();
        if cold {
            space.set(&r, b)?;
        } else {
            a.true_residual(space, b, x, &r)?;
            residuals = space.norms(&r)?;
            // Zero is the answer to a zero b, and a better start than one whose residual overflows.
            let keep = residuals.zip(&b_norms, |r, b| f64::from(r.is_finite() && b.re > 0.0).into());
            if (0..space.columns()).any(|column| keep[column].re == 0.0) {
                let drop = Scalars::from(1.0) - &keep;
                let pass = space.pass().set(x, &keep * x).set(&r, &keep * &r + drop * b);
                residuals = pass.norm_squared(&r).run().map(|[squares]| squares.sqrt())?;
            }
        }
        let column = |index: usize| Column {
            b_norm: b_norms[index].re,
            tolerance: (limits.rtol * b_norms[index].re).max(limits.atol * scale[index].re),
            residual: residuals[index].re,
            status: (!b_norms[index].is_finite()).then_some(Status::Breakdown),
            ..Column::default()
        };
        let columns = (0..space.columns()).map(column).collect();
        let mut run = Self {
            space,
            limits,
            a,
            b,
            x,
            columns,
            scale,
            history: Vec::new(),
            cycles: 0,
            shows_x,
            setbacks: 0,
            dual_system: None,
            is_transposed: false,
            listener,
            uneven_rows: None,
            weights: None,
            weighted: None,
            interrupted: false,
            r: Some(r),
            has_whole_r: false,
        };
        run.history.push(run.worst_residual());
        run.settle();
        Ok(run)
    }

    /// r = b − A x, as exactly as can be, and weighted if the run is.
    pub(super) fn residual(&self, b: &Vector, x: &Vector, r: &Vector) -> Result<()> {
        let Some(weights) = &self.weights else { return self.a.true_residual(self.space, b, x, r) };
        let plain = self.space.vector()?;
        self.a.true_residual(self.space, b, x, &plain)?;
        weights.forward.apply(self.space, &plain, r)
    }

    /// The residual of x, which is computed only if it is not known.
    pub(super) fn take_residual(&mut self) -> Result<Vector> {
        match self.r.take() {
            Some(r) => Ok(r),
            None => self.space.vector().and_then(|r| self.residual(self.b, self.x, &r).map(|()| r)),
        }
    }

    /// Makes the candidate x, in the chosen columns.
    pub(super) fn accept(&self, candidate: &Vector, chosen: impl Fn(usize) -> bool) -> Result<()> {
        let taken: Scalars = (0..self.space.columns()).map(|index| f64::from(chosen(index))).collect();
        self.space.set(self.x, (Scalars::from(1.0) - &taken) * self.x + taken * candidate)
    }

    /// Whether methods see W A in the place of A, which is not Hermitian even if A is.
    pub fn is_weighted(&self) -> bool {
        self.weights.is_some()
    }

    /// Whether any column awaits work.
    pub fn is_open(&self) -> bool {
        self.columns.iter().any(|column| column.status.is_none())
    }

    pub fn has_converged(&self) -> bool {
        self.columns.iter().all(|column| column.status == Some(Status::Converged))
    }

    /// Those that `maxiter` leaves to the open column with the fewest.
    pub fn iterations_left(&self) -> usize {
        let open = self.columns.iter().filter(|column| column.status.is_none());
        self.limits.maxiter.saturating_sub(open.map(|column| column.iterations).max().unwrap_or(0))
    }

    /// The largest true relative residual among the open columns.
    pub fn worst_open_residual(&self) -> f64 {
        let open = self.columns.iter().filter(|column| column.status.is_none());
        open.map(|column| column.relative(column.residual)).fold(0.0, f64::max)
    }

    /// Opens the unconverged columns of the chosen block columns to another method, and parks all others.
    pub fn reopen(&mut self, chosen: impl Fn(usize) -> bool) {
        self.setbacks = 0;
        for (index, column) in self.columns.iter_mut().enumerate() {
            if !chosen(index / self.space.width) {
                column.status.get_or_insert(Status::IterationLimit);
            } else if column.status != Some(Status::Converged) && column.b_norm.is_finite() {
                self.r = self.r.take().filter(|_| column.status.is_none());
                // A column that has used up its iterations keeps the cause that it has.
                let status = column.status.filter(|_| column.iterations >= self.limits.maxiter);
                *column = Column { status, strikes: 0, misled: false, ..*column };
            }
        }
        self.settle();
    }

    /// Gives the open columns this status.
    pub fn close(&mut self, status: Status) {
        for column in &mut self.columns {
            column.status.get_or_insert(status);
        }
    }

    /// Lets the caller interrupt long work; returns whether to go on.
    pub fn poll(&mut self) -> Result<bool> {
        self.poll_with(None)
    }

    /// As [`Run::poll`], from a factorisation of which this share is done.
    pub fn poll_factoring(&mut self, done: f64) -> Result<bool> {
        self.poll_with(Some(done))
    }

    fn poll_with(&mut self, factored: Option<f64>) -> Result<bool> {
        if !self.notify(Event::Busy(factored))? {
            self.close(Status::Interrupted);
        }
        Ok(!self.interrupted)
    }

    pub(super) fn notify(&mut self, event: Event) -> Result<bool> {
        self.interrupted = self.interrupted || !(self.listener)(event)?;
        Ok(!self.interrupted)
    }

    /// Leaves the solution in x, and returns the verdicts and the history. Given each view's ‖A‖∞, the
    /// verdicts have backward errors.
    pub fn finish(mut self, a_norms: Option<&[f64]>) -> Result<(Vec<Verdict>, Vec<f64>)> {
        let (space, x) = (self.space, self.x);
        space.activate(|_| true);
        let x_norms = a_norms.map(|_| space.norms(x)).transpose()?;
        if (0..space.columns()).any(|index| self.scale[index].re != 1.0) {
            // Scaling back may leave the range of floats, so what comes out is judged once more.
            let [returned, r] = &space.vectors()?;
            let unscale = Scalars::from(1.0).over(&self.scale);
            space.pass().set(x, unscale * x).set(returned, &self.scale * x).run::<0>()?;
            self.a.true_residual(space, self.b, returned, r)?;
            let residuals = space.norms(r)?;
            space.set(x, residuals.map(|residual| f64::from(residual.is_finite()).into()) * x)?;
            for (index, column) in self.columns.iter_mut().enumerate() {
                column.residual =
                    Some(residuals[index].re).filter(|r| r.is_finite()).unwrap_or(column.b_norm);
                if column.status == Some(Status::Converged) && column.residual > column.tolerance {
                    column.status = Some(Status::Breakdown);
                }
            }
        }
        let last = self.history.len() - 1;
        self.history[last] = self.worst_residual();
        let verdict = |(index, column): (usize, &Column)| Verdict {
            status: column.status.unwrap_or(Status::Interrupted),
            residual: column.relative(column.residual),
            backward_error: a_norms.zip(x_norms.as_ref()).map(|(a_norms, x_norms)| {
                let size = column.b_norm + a_norms[index / space.width] * x_norms[index].re;
                if column.residual == 0.0 { 0.0 } else { column.residual / size }
            }),
            iterations: column.iterations,
            caveat: column.caveat.filter(|_| column.status != Some(Status::Breakdown)),
        };
        Ok((self.columns.iter().enumerate().map(verdict).collect(), self.history))
    }

    /// The residuals of the open columns, and zero for the others.
    pub(super) fn lengths(&self) -> Scalars {
        self.columns
            .iter()
            .map(|column| if column.status.is_none() { column.residual } else { 0.0 })
            .collect()
    }

    fn worst_residual(&self) -> f64 {
        self.columns.iter().map(|column| column.relative(column.residual)).fold(0.0, f64::max)
    }

    /// Gives a status to each column that has earned one. Convergence overrides any other.
    pub(super) fn settle(&mut self) {
        for column in &mut self.columns {
            if column.residual <= column.tolerance && column.b_norm.is_finite() {
                column.status = Some(Status::Converged);
            } else if self.interrupted {
                column.status.get_or_insert(Status::Interrupted);
            } else if column.iterations >= self.limits.maxiter {
                column.status.get_or_insert(Status::IterationLimit);
            }
        }
    }
}

/// Scales columns of b that are very large or small, and x with them, by powers of two, which is exact.
/// Returns the factors and the new norms.
pub(super) fn normalise(space: &Space, b: &Vector, x: &Vector) -> Result<(Scalars, Scalars)> {
    const COMFORTABLE: std::ops::Range<f64> = 1e-9..1e9;
    // Brings a norm whose square is out of range back into it.
    const LEAP: f64 = 600.0;
    let norms = space.norms(b)?;
    if (0..space.columns()).all(|column| COMFORTABLE.contains(&norms[column].re)) {
        return Ok((1.0.into(), norms));
    }
    let leap = norms.map(|norm| match norm.re {
        ..1e-140 => LEAP.exp2().into(),
        1e140.. => (-LEAP).exp2().into(),
        _ => 1.0.into(),
    });
    let scratch = space.vector()?;
    let [squares] = space.pass().set(&scratch, &leap * b).norm_squared(&scratch).run()?;
    let scale = squares.sqrt().zip(&leap, |norm, leap| {
        let wanted = norm.re.is_normal() && !COMFORTABLE.contains(&(norm.re / leap.re));
        let exponent = if wanted { leap.re.log2() - norm.re.log2().round() } else { 0.0 };
        exponent.clamp(-1000.0, 1000.0).exp2().into()
    });
    let [squares] = space.pass().set(b, &scale * b).set(x, &scale * x).norm_squared(b).run()?;
    Ok((scale, squares.sqrt()))
}
