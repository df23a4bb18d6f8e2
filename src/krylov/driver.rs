//! What every solve promises: restarts from the true residual, a verdict for each column, and an x
//! that never gets worse. With a factorisation as the method, the same loop is iterative refinement.

use super::cycle::{Cycle, Exit};
use super::partner::Partner;
use super::reduced::Reduced;
use super::{Krylov, backward};
use crate::operator::{Operator, System, Transposed};
use crate::space::{Combination, Scalars, Space, Vector};
use crate::{Method, Result, Status};

/// Cycles in a row that may fail to lower the true residual.
const STRIKES: u32 = 3;
/// What a cycle must gain, and what it must gain if its own estimate promised much.
const PROGRESS: f64 = 0.999;
const CLAIMED_PROGRESS: f64 = 0.7;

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
    /// Work that is no iteration goes on.
    Busy,
    /// With the worst relative residual by the method's estimate, and x if the caller asked for it.
    Iteration { number: usize, residual: f64, x: Option<&'a Vector> },
}

/// How a method is doing, for a caller who has another to offer.
pub(crate) struct Outlook {
    pub iterations: usize,
    /// The factor by which the worst column's residual still has to fall.
    pub remaining: f64,
}

#[derive(Clone, Default)]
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
    pub(super) partner: Option<Partner>,
    /// The operator is the transpose of the one that preconditioners were made for.
    pub(super) is_dual: bool,
    listener: &'a mut dyn FnMut(Event) -> Result<bool>,
    interrupted: bool,
    /// b − A x in the open columns, while it is known.
    r: Option<Vector>,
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
        let (history, cycles, interrupted, r) = (Vec::new(), 0, false, Some(r));
        let mut run = Self {
            space,
            limits,
            a,
            b,
            x,
            columns,
            scale,
            history,
            cycles,
            shows_x,
            setbacks: 0,
            partner: None,
            is_dual: false,
            listener,
            interrupted,
            r,
        };
        run.history.push(run.worst_residual());
        run.settle();
        Ok(run)
    }

    /// Works on the open columns until each has a status, or `patience` says no more.
    pub fn iterate(
        &mut self,
        method: &dyn Krylov,
        preconditioner: Option<&dyn Operator>,
        patience: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<()> {
        let transposed = preconditioner.filter(|_| self.is_dual).map(Transposed);
        let preconditioner = transposed.as_ref().map_or(preconditioner, |transposed| Some(transposed));
        while self.is_open() {
            self.cycle(method, preconditioner, patience)?;
        }
        Ok(())
    }

    /// Lets the method find one correction, and keeps that in the columns where it helps.
    pub(super) fn cycle(
        &mut self,
        method: &dyn Krylov,
        preconditioner: Option<&dyn Operator>,
        patience: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<()> {
        let space = self.space;
        space.activate(|column| self.columns[column].status.is_none());
        let r = match self.r.take() {
            Some(r) => r,
            None => {
                space.vector().and_then(|r| self.a.true_residual(space, self.b, self.x, &r).map(|()| r))?
            }
        };
        // Every method starts from a residual of norm one, and so need not fear the range of floats.
        let (lengths, z) = (self.lengths(), space.vector()?);
        space
            .pass()
            .set(&r, Scalars::from(1.0).over(&lengths) * &r)
            .set(&z, Combination::default())
            .run::<0>()?;
        let reduction = preconditioner.and_then(Operator::reduction);
        let reduced = reduction.map(|reduction| Reduced::new(reduction, space, &r)).transpose()?;
        let partner = self.partner.take_if(|partner| partner.iterations.is_empty());

        let mut cycle = Cycle::new(self, preconditioner, patience, (&r, &z));
        match &reduced {
            Some(reduced) => cycle.reduce(reduced),
            None => cycle.partner = partner.as_ref(),
        }
        method.cycle(&mut cycle)?;
        let candidate = space.vector()?;
        cycle.activate_all();
        let residuals = cycle.try_correction(&candidate, &r)?;
        let exits = cycle.into_exits();
        self.cycles += 1;
        if let Some(partner) = partner {
            let iterations = self
                .columns
                .iter()
                .map(|column| column.iterations * usize::from(reduced.is_none()))
                .collect();
            self.partner = Some(Partner { iterations, ..partner });
        }

        let better = |index: usize| lengths[index].re > residuals[index].re;
        let accept: Scalars = (0..space.columns()).map(|index| f64::from(better(index))).collect();
        space.set(self.x, (Scalars::from(1.0) - &accept) * self.x + accept * &candidate)?;
        let mut setback = false;
        for (index, column) in
            self.columns.iter_mut().enumerate().filter(|(_, column)| column.status.is_none())
        {
            judge(column, residuals[index].re, exits[index]);
            let failed = column.strikes > 0 || matches!(exits[index].0, Some(Exit::Breakdown | Exit::Adrift));
            setback |= failed && column.residual > column.tolerance;
        }
        self.setbacks += u32::from(setback);
        self.settle();
        let current = (0..space.columns()).all(|index| better(index) || self.columns[index].status.is_some());
        self.r = current.then_some(r);
        Ok(())
    }

    /// Whether any column awaits work.
    pub fn is_open(&self) -> bool {
        self.columns.iter().any(|column| column.status.is_none())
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
        self.close_by(|_| status);
    }

    /// Gives each open column the status for its relative residual.
    pub fn close_by(&mut self, status: impl Fn(f64) -> Status) {
        for column in self.columns.iter_mut().filter(|column| column.status.is_none()) {
            column.status = Some(status(column.relative(column.residual)));
        }
    }

    /// Lets the caller interrupt long work; returns whether to go on.
    pub fn poll(&mut self) -> Result<bool> {
        if !self.notify(Event::Busy)? {
            self.close(Status::Interrupted);
        }
        Ok(!self.interrupted)
    }

    pub(super) fn notify(&mut self, event: Event) -> Result<bool> {
        self.interrupted = self.interrupted || !(self.listener)(event)?;
        Ok(!self.interrupted)
    }

    /// Leaves the solution in x, and returns the verdicts and the history.
    pub fn finish(mut self, system: &System, method: Method) -> Result<(Vec<Verdict>, Vec<f64>)> {
        let (space, x) = (self.space, self.x);
        space.activate(|_| true);
        let judged = system.matrix.as_ref().filter(|_| matches!(method, Method::Gmres | Method::Fgmres));
        let sizes = judged.map(|a| backward::sizes(a, space, x)).transpose()?;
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
            backward_error: sizes.as_ref().map(|sizes| {
                if column.residual == 0.0 { 0.0 } else { column.residual / (column.b_norm + sizes[index]) }
            }),
            iterations: column.iterations,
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
    fn settle(&mut self) {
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

/// Books a cycle that ended with `exit` and reached the true `residual`.
fn judge(column: &mut Column, residual: f64, (exit, claimed): (Option<Exit>, bool)) {
    let progress = residual < column.residual * if claimed { CLAIMED_PROGRESS } else { PROGRESS };
    column.strikes = if progress { 0 } else { column.strikes + 1 };
    column.misled |= claimed && exit.is_some();
    column.residual = column.residual.min(residual);
    column.status = match exit {
        Some(Exit::Stopped) => None,
        Some(Exit::Abandoned) => Some(Status::Stagnation),
        _ if column.strikes < STRIKES => None,
        Some(Exit::Breakdown) => Some(Status::Breakdown),
        _ => Some(Status::Stagnation),
    };
}

/// Scales columns of b that are very large or small, and x with them, by powers of two, which is exact.
/// Returns the factors and the new norms.
fn normalise(space: &Space, b: &Vector, x: &Vector) -> Result<(Scalars, Scalars)> {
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
