//! The solves and products of a session.

use std::time::Instant;

use super::dispatch::{self, Batch, Observer};
use super::lanes::Group;
use super::operand::Operand;
use super::session::Session;
use super::strategy::Used;
use crate::krylov::{Event, Limits, Run, Verdict};
use crate::space::{Space, Vector};
use crate::{Method, Options, Report, Result, Status, Timings};

/// One solve.
pub struct Request<'a> {
    pub b: Operand<'a>,
    pub x0: Option<Operand<'a>>,
    /// May be the very array of `x0`, but must not otherwise overlap it or `b`.
    pub x: Operand<'a>,
    /// Writes the current iterate to `x` before each call of the observer, at a cost.
    pub shows_x: bool,
}

/// Computes the second vector from the first.
type Map = dyn Fn(&mut Group, &Options, &Space, &Vector, &Vector) -> Result<()> + Sync;

/// How one batch of columns ended.
pub(super) struct Outcome {
    pub verdicts: Vec<Verdict>,
    pub history: Vec<f64>,
    pub used: Used,
}

/// When a solve began, and the operations done by then.
pub(super) struct Start(Instant, u64);

impl Session {
    /// y = A x, cut back to the pattern.
    pub fn multiply(&mut self, x: Operand, y: Operand) -> Result<()> {
        self.apply("A", [("X", x), ("Y", y)], &|group, _, space, x, y| {
            group.system.operator.apply(space, x, y)
        })
    }

    /// z = M⁻¹ r, with the preconditioner that the options name.
    pub fn precondition(&mut self, r: Operand, z: Operand) -> Result<()> {
        self.apply("M⁻¹", [("r", r), ("z", z)], &|group, options, space, r, z| {
            group.preconditioner(options)?.apply(space, r, z)
        })
    }

    /// z = M⁻ᵀ r, with nothing conjugated.
    pub fn precondition_transposed(&mut self, r: Operand, z: Operand) -> Result<()> {
        self.apply("M⁻ᵀ", [("r", r), ("z", z)], &|group, options, space, r, z| {
            group.preconditioner(options)?.apply_transpose(space, r, z)
        })
    }

    /// What the preconditioner says of itself, such as the levels of a multigrid hierarchy.
    pub fn describe_preconditioner(&mut self) -> Result<Option<String>> {
        let Some(group) = self.lanes.iter_mut().flat_map(|lane| &mut lane.groups).next() else {
            return Ok(None);
        };
        Ok(group
            .strategy(&self.options)?
            .preconditioner()
            .and_then(|preconditioner| preconditioner.summary()))
    }

    fn apply(&mut self, task: &str, operands: [(&'static str, Operand); 2], map: &Map) -> Result<()> {
        let mut work = |session: &mut Self, _: &mut Observer| session.apply_here(&operands, map);
        self.collectively((task, false), &operands, &mut |_| Ok(true), &mut work, |()| None)
    }

    fn apply_here(&mut self, operands: &[(&'static str, Operand)], map: &Map) -> Result<()> {
        let (operands, columns) = self.fit(operands)?;
        let work = |group: &mut Group, batch: &Batch| {
            let (space, stack) = (group.space(columns.width), group.system.stack.clone());
            let (x, y) = (operands[0].load(&space, &stack, &batch.block_columns)?, space.vector()?);
            map(group, &self.options, &space, &x, &y)?;
            operands[1].store(&space, &stack, &batch.block_columns, &y)
        };
        dispatch::run(&mut self.lanes, columns, &mut |_| Ok(true), &work).map(drop)
    }

    /// Solves A x = b. An error of the observer ends the solve and comes back.
    pub fn solve(&mut self, request: Request, observer: &mut Observer) -> Result<Report> {
        let operands = [Some(("B", request.b)), request.x0.map(|x0| ("x0", x0)), Some(("X", request.x))];
        let operands: Vec<_> = operands.into_iter().flatten().collect();
        let mut work =
            |session: &mut Self, observer: &mut Observer| session.solve_here(&request, &operands, observer);
        self.collectively(("A⁻¹", request.shows_x), &operands, observer, &mut work, |report| Some(report))
    }

    fn solve_here(
        &mut self,
        request: &Request,
        operands: &[(&'static str, Operand)],
        observer: &mut Observer,
    ) -> Result<Report> {
        let began = Instant::now();
        let (operands, columns) = self.fit(operands)?;
        let (start, limits, result) = (self.start(began), self.limits(), &operands[operands.len() - 1]);
        let work = |group: &mut Group, batch: &Batch| {
            let (space, system, block_columns) =
                (group.space(columns.width), group.system.clone(), &batch.block_columns);
            let b = operands[0].load(&space, &system.stack, block_columns)?;
            let last = group.solutions.iter().position(|(solved, _)| solved == block_columns);
            let (x, cold) = match last.map(|last| group.solutions.swap_remove(last)) {
                _ if request.x0.is_some() => (operands[1].load(&space, &system.stack, block_columns)?, false),
                Some((_, solution)) => (solution, false),
                None => (space.zeros()?, true),
            };
            let mut listener = |event: Event| {
                if let Event::Iteration { x: Some(x), .. } = event {
                    result.store(&space, &system.stack, block_columns, x)?;
                }
                Ok(batch.report(&event))
            };
            let mut run =
                Run::new(&space, &*system.operator, (&b, &x, cold), limits, request.shows_x, &mut listener)?;
            run.poll()?;
            let used = group.strategy(&self.options)?.solve(&system, &mut run, batch.turn)?;
            let (verdicts, history) = run.finish(&system, used.0)?;
            result.store(&space, &system.stack, block_columns, &x)?;
            if self.options.warm_start {
                group.solutions.push((block_columns.clone(), x));
            }
            Ok(Outcome { verdicts, history, used })
        };
        let outcomes = dispatch::run(&mut self.lanes, columns, observer, &work)?;
        Ok(self.report(&outcomes, columns.count, &start))
    }

    pub(super) fn limits(&self) -> Limits {
        let Options { atol, maxiter, .. } = self.options;
        let unknowns = self.shared_rows().map_or(self.block_rows * self.block_size, |rows| rows.unknowns());
        let rtol = self.options.rtol_in(self.scalar.precision);
        Limits { rtol, atol, maxiter: maxiter.unwrap_or((10 * unknowns).clamp(1000, 20_000)), unknowns }
    }

    fn flops(&self) -> u64 {
        self.lanes.iter().map(|lane| lane.executor.flops()).sum()
    }

    pub(super) fn start(&self, began: Instant) -> Start {
        Start(began, self.flops())
    }

    pub(super) fn report(&mut self, outcomes: &[Outcome], columns: usize, start: &Start) -> Report {
        // The last panel of a dense X may be padded.
        let verdicts = || outcomes.iter().flat_map(|outcome| &outcome.verdicts).take(columns);
        let mut history = vec![0f64; outcomes.iter().map(|outcome| outcome.history.len()).max().unwrap_or(1)];
        let mut tally: Vec<(Used, usize)> = Vec::new();
        for outcome in outcomes {
            let carried = outcome.history.iter().chain(outcome.history.last().into_iter().cycle());
            history.iter_mut().zip(carried).for_each(|(worst, &residual)| *worst = worst.max(residual));
            match tally.iter_mut().find(|(used, _)| *used == outcome.used) {
                Some((_, count)) => *count += outcome.verdicts.len(),
                None => tally.push((outcome.used, outcome.verdicts.len())),
            }
        }
        let idle =
            (if self.options.method == Method::Auto { Method::Tfqmr } else { self.options.method }, None);
        let (method, preconditioner) =
            tally.iter().max_by_key(|(_, count)| count).map_or(idle, |&(used, _)| used);
        Report {
            converged: verdicts().all(|verdict| verdict.status == Status::Converged),
            iterations: verdicts().map(|verdict| verdict.iterations).max().unwrap_or(0),
            residuals: verdicts().map(|verdict| verdict.residual).collect(),
            status: verdicts().map(|verdict| verdict.status).collect(),
            history,
            backward_errors: verdicts()
                .map(|verdict| verdict.backward_error)
                .collect::<Option<_>>()
                .filter(|_| columns > 0),
            method,
            preconditioner,
            device: self.device(),
            timings: Timings { setup: std::mem::take(&mut self.setup_time), solve: start.0.elapsed() },
            flops: self.flops() - start.1,
            workspace: self.lanes.iter().map(|lane| lane.executor.workspace_bytes()).sum(),
            shared_shortfall: None,
        }
    }
}
