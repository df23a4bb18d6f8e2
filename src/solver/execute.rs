//! The solves and products of a session.

use std::sync::Mutex;

use super::coefficients::Coefficients;
use super::dispatch::{self, Batch, Observer};
use super::engine::{Engine, Operation, Request};
use super::operand::{Checked, Operand, Output, Placement};
use super::report::{Outcome, Report};
use super::session::Session;
use super::task::Task;
use super::values::GroupValues;
use crate::krylov::{Event, Run};
use crate::operator::System;
use crate::sync::cached;
use crate::{Complex64, Error, Result, Transpose};

impl Engine for Session {
    fn session(&self) -> &Session {
        self
    }

    fn session_mut(&mut self) -> &mut Session {
        self
    }

    fn update(&mut self, a: Coefficients) -> Result<()> {
        let is_on_host = self.follow([a.values])?;
        self.wherever_it_fits(is_on_host, |session| session.commit(session.prepare(a)?))
    }

    fn solve(&mut self, request: Request, observer: &mut Observer) -> Result<Report> {
        let shows_x = request.shows_x;
        let (checked, are_on_host) = self.receive(request.into_operands())?;
        self.reconsider(checked.width);
        self.wherever_it_fits(are_on_host, |session| session.solve_checked(&checked, shows_x, observer))
    }

    fn solve_dual(
        &mut self,
        [b, g]: [Operand; 2],
        [x, y]: [Output; 2],
        observer: &mut Observer,
    ) -> Result<([Report; 2], Vec<Complex64>)> {
        let (primal, first) = self.receive((vec![("B", b)], ("X", x)))?;
        let (dual, second) = self.receive((vec![("G", g), ("B", b)], ("Y", y)))?;
        let sides = [primal, dual];
        self.wherever_it_fits(first && second, |session| super::dual::solve(session, &sides, observer))
    }

    fn apply(&mut self, operation: Operation, x: Operand, y: Output) -> Result<()> {
        let (checked, are_on_host) = self.receive((vec![("X", x)], ("Y", y)))?;
        self.wherever_it_fits(are_on_host, |session| session.apply_checked(operation, &checked))
    }
}

impl Session {
    pub(crate) fn apply_checked(&mut self, operation: Operation, checked: &Checked) -> Result<()> {
        self.arrange(checked.width)?;
        let work = |group: &mut GroupValues, batch: &Batch| {
            let space = group.space(checked.width);
            let placement = Placement {
                space: &space,
                stack: &group.system.stack,
                block_columns: &batch.block_columns,
                conjugates: false,
            };
            let x = checked.inputs[0].load(placement)?;
            let y = space.vector()?;
            let missing = || Error::invalid("preconditioner", "none was chosen, so there is none to apply");
            let preconditioner = || group.strategy.preconditioner().ok_or_else(missing);
            match operation {
                Operation::Multiply => group.system.operator.apply(&space, &x, &y),
                Operation::Precondition => preconditioner()?.apply(&space, &x, &y),
                Operation::PreconditionTransposed => preconditioner()?.apply_transpose(&space, &x, &y),
            }?;
            checked.store(placement, &y)
        };
        dispatch::run(
            (&self.partition, &mut self.values),
            (checked.columns, checked.width),
            &mut |_| Ok(true),
            &work,
        )
        .map(drop)
    }

    /// The inputs are b and perhaps a start vector.
    pub(crate) fn solve_checked(
        &mut self,
        checked: &Checked,
        shows_x: bool,
        observer: &mut Observer,
    ) -> Result<Report> {
        let stopwatch = self.begin(checked)?;
        let (structure, options) = (&*self.configuration.structure, &self.configuration.options);
        let (sources, may_leave) = (Mutex::default(), self.may_leave);
        let work = |group: &mut GroupValues, batch: &Batch| {
            let (space, system) = (group.space(checked.width), &group.working_system(options)?);
            let block_columns = &batch.block_columns;
            // Aᴴ x = b is Aᵀ x̄ = b̄.
            let conjugates = options.transpose == Transpose::Adjoint;
            let placement =
                Placement { space: &space, stack: &group.system.stack, block_columns, conjugates };
            let transposed = (options.transpose != Transpose::No).then(|| system.transposed()).transpose()?;
            let weights = transposed.as_ref().map_or_else(|| group.row_weights(), System::row_weights)?;
            let judged = transposed.as_ref().unwrap_or(system);
            let symmetriser = &|| match &options.symmetriser {
                Some(given) => Ok(Some(given.clone())),
                None => cached(&sources, || checked.inputs[0].as_diagonal(&system.executor)),
            };
            let task = Task {
                system,
                structure,
                options,
                batch: (batch.number, batch.count),
                symmetriser,
                may_leave,
            };
            let b = checked.inputs[0].load(placement)?;
            let last = group.solutions.iter().find(|(solved, _)| solved == block_columns);
            let (x, cold) = match (&checked.inputs[..], last) {
                ([_, x0], _) => (x0.load(placement)?, false),
                (_, Some((_, solution))) => {
                    (space.vector().and_then(|x| space.set(&x, solution).map(|()| x))?, false)
                }
                _ => (space.zeros()?, true),
            };
            let mut listener = |event: Event| {
                if let Event::Iteration { x: Some(x), .. } = event {
                    checked.store(placement, x)?;
                }
                Ok(batch.report(&event))
            };
            let mut run =
                Run::new(&space, &*judged.operator, (&b, &x, cold), task.limits(), shows_x, &mut listener)?;
            (run.uneven_rows, run.is_transposed) = (weights, transposed.is_some());
            let used = group.strategy.solve(&task, &mut run)?;
            let outcome = Outcome::of(run, judged, used)?;
            checked.store(placement, &x)?;
            if options.warm_start {
                group.solutions.retain(|(solved, _)| solved != block_columns);
                group.solutions.push((block_columns.clone(), x));
            }
            Ok(outcome)
        };
        let outcomes = dispatch::run(
            (&self.partition, &mut self.values),
            (checked.columns, checked.width),
            observer,
            &work,
        )?;
        let report = self.report(&outcomes, checked.columns, &stopwatch);
        self.setup_time = Default::default();
        Ok(report)
    }
}
