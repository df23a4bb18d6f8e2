//! Solves that go past the strategies: least squares, and substitution with factors or with a triangular A.

use super::dispatch::{self, Batch, Observer};
use super::operand::{Operand, Operands, Output, Placement};
use super::session::Session;
use super::task::Task;
use super::values::GroupValues;
use crate::error::require;
use crate::krylov::{Event, Fit, LeastSquares, Limits, Run};
use crate::operator::{Operator, System};
use crate::precond::Triangular;
use crate::space::{Space, Vector};
use crate::{Error, Result, Transpose};

/// One panel of columns on its device.
struct Panel<'a> {
    task: &'a Task<'a>,
    batch: &'a Batch<'a>,
    space: &'a Space,
    b: &'a Vector,
    /// The start vector, or zero, and then the result.
    x: &'a Vector,
}

impl Session {
    /// Runs `work` on each panel of a dense B.
    fn each_panel<R: Send>(
        &mut self,
        (operands, conjugates): (Operands, bool),
        observer: &mut Observer,
        work: &(dyn Fn(&mut GroupValues, Panel) -> Result<R> + Sync),
    ) -> Result<Vec<R>> {
        require!(self.configuration.structure.views.is_none(), "pattern", "does not apply to this solve");
        let (checked, are_on_host) = self.receive(operands)?;
        self.wherever_it_fits(are_on_host, |session| {
            session.arrange(checked.width)?;
            let (structure, options) = (&*session.configuration.structure, &session.configuration.options);
            let may_leave = session.may_leave;
            let of_batch = |group: &mut GroupValues, batch: &Batch| {
                let (space, system) = (&group.space(checked.width), &group.working_system(options)?);
                let (stack, block_columns) = (&group.system.stack.clone(), &batch.block_columns);
                let placement = Placement { space, stack, block_columns, conjugates };
                let symmetriser = &|| Ok(None);
                let task = &Task { system, structure, options, batch: (0, 1), symmetriser, may_leave };
                let b = &checked.inputs[0].load(placement)?;
                let x = &checked.inputs.get(1).map_or_else(|| space.zeros(), |x0| x0.load(placement))?;
                let outcome = work(group, Panel { task, batch, space, b, x })?;
                checked.store(placement, x).map(|()| outcome)
            };
            let columns = (checked.columns, checked.width);
            dispatch::run((&session.partition, &mut session.values), columns, observer, &of_batch)
        })
    }

    /// Solves by LSQR for one column. Zeros fill up b and x as they do A.
    pub fn least_squares(
        &mut self,
        problem: &LeastSquares,
        (b, x0, x): (Operand, Option<Operand>, Output),
        observer: &mut Observer,
    ) -> Result<Fit> {
        let &LeastSquares { shape, damp, atol, btol, conlim, .. } = problem;
        for (name, value) in [("damp", damp), ("atol", atol), ("btol", btol), ("conlim", conlim)] {
            require!(value >= 0.0, name, "is {value}, but must be a number that is not negative");
        }
        require!(damp.is_finite(), "damp", "must be finite");
        require!(matches!(b, Operand::Dense { columns: 1, .. }), "b", "must be one dense column");
        let (rows, n) = self.blocks();
        let fits = shape.0.max(shape.1) == rows * n && (n == 1 || shape.0 == shape.1);
        require!(fits, "shape", "is {shape:?}, which the solver's matrix does not fill up to a square");
        let inputs = [("b", b)].into_iter().chain(x0.map(|x0| ("x0", x0))).collect();
        let fits = self.each_panel(((inputs, ("x", x)), false), observer, &|_, panel| {
            let (Panel { space, batch, b, x, .. }, system) = (&panel, panel.task.system);
            // An operator reads and writes whole vectors, zeros included.
            let (shape, frobenius) = match &system.matrix {
                Some(a) => (shape, a.frobenius_norm()?.unwrap_or(problem.frobenius)),
                None => ((space.rows(), space.rows()), problem.frobenius),
            };
            let problem = LeastSquares { shape, frobenius, ..*problem };
            problem.solve(space, &*system.operator, [b, x], &|event| batch.report(event))
        });
        fits?.pop().ok_or_else(Error::interrupted)
    }

    /// Solves by the factors in double precision, which it makes at first need. Returns whether every recomputed
    /// residual is near rounding; if not, it takes [`Engine::solve`](super::Engine::solve) to get x or the cause.
    pub fn substitute(
        &mut self,
        transpose: Transpose,
        (b, x): (Operand, Output),
        observer: &mut Observer,
    ) -> Result<bool> {
        // Aᴴ x = b is Aᵀ x̄ = b̄.
        let operands = ((vec![("rhs", b)], ("x", x)), transpose == Transpose::Adjoint);
        let verdicts = self.each_panel(operands, observer, &|group, Panel { task, batch, space, b, x }| {
            let transposed = (transpose != Transpose::No).then(|| task.system.transposed()).transpose()?;
            let weights = transposed.as_ref().map_or_else(|| group.row_weights(), System::row_weights)?;
            let a = &*transposed.as_ref().unwrap_or(task.system).operator;
            let Some(direct) = group.strategy.direct.as_mut() else { return Ok(false) };
            let poll = &mut |done| Ok(batch.report(&Event::Busy(Some(done))));
            let verdicts = direct.map_exact(task, poll, |factors, _| {
                let (limits, listener) =
                    (Limits { rtol: 0.0, atol: 0.0, ..task.limits() }, &mut |_: Event| Ok(true));
                let mut run = Run::new(space, a, (b, x, true), limits, false, listener)?;
                (run.uneven_rows, run.is_transposed) = (weights.clone(), transposed.is_some());
                run.substitute(factors)
            });
            Ok(verdicts?.is_some_and(|verdicts| verdicts == [true]))
        });
        Ok(!verdicts?.contains(&false))
    }

    /// Solves with a triangular A. With `is_unit`, ones take the place of its diagonal.
    pub fn solve_triangular(
        &mut self,
        is_lower: bool,
        is_unit: bool,
        (b, x): (Operand, Output),
    ) -> Result<()> {
        let operands = ((vec![("b", b)], ("x", x)), false);
        let solved = self.each_panel(operands, &mut |_| Ok(true), &|_, Panel { task, space, b, x, .. }| {
            Triangular::new(task.system, is_lower, is_unit)?.apply(space, b, x)?;
            let [sums] = space.pass().shadow(0, x).run()?;
            let is_finite = (0..space.columns()).all(|column| sums[column].is_finite());
            require!(is_finite, "A", "is so close to singular that x overflows");
            Ok(())
        });
        solved.map(drop)
    }

    /// The scalars in the factors of the preconditioner, if it has any.
    pub fn preconditioner_entries(&self) -> Option<usize> {
        self.values.groups.iter().flatten().next()?.strategy.preconditioner()?.entries()
    }
}
