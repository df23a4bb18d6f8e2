//! Runs a solve or a product over all groups, and gathers the report.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::time::Instant;

use super::operand::{Fitted, Operand};
use super::session::{Group, Lane, Session};
use super::strategy::{Turn, Used};
use crate::backend::Team;
use crate::krylov::{Event, Limits, Run, Verdict};
use crate::space::{Space, Vector};
use crate::{Error, Method, Options, Precision, Progress, Report, Result, Status, Timings};

/// Follows a solve on the caller's thread, and answers whether to go on.
pub type Observer<'a> = dyn FnMut(&Progress) -> Result<bool> + 'a;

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

/// What a lane tells the caller's thread.
enum News {
    Busy,
    Iteration(usize, f64),
    Finished(usize),
}

struct Outcome {
    first_column: usize,
    verdicts: Vec<Verdict>,
    history: Vec<f64>,
    used: Used,
}

/// What all lanes of one solve share.
struct Task<'a> {
    options: &'a Options,
    limits: Limits,
    b: &'a Fitted<'a>,
    x0: Option<&'a Fitted<'a>>,
    x: &'a Fitted<'a>,
    shows_x: bool,
    width: usize,
    /// The block columns, and the lanes they are dealt to.
    shares: (usize, usize),
    stop: AtomicBool,
}

/// The batches of block columns that a group in lane `index` solves.
fn batches(group: &Group, index: usize, (block_columns, lanes): (usize, usize)) -> Vec<Range<usize>> {
    match &group.block_columns {
        Some(columns) => vec![columns.clone()],
        None => (index..block_columns).step_by(lanes).map(|column| column..column + 1).collect(),
    }
}

impl Session {
    /// y = A x, cut back to the pattern.
    pub fn multiply(&mut self, x: Operand, y: Operand) -> Result<()> {
        self.apply([("X", x), ("Y", y)], &|group, _, space, x, y| group.system.operator.apply(space, x, y))
    }

    /// z = M⁻¹ r, with the preconditioner that the options name.
    pub fn precondition(&mut self, r: Operand, z: Operand) -> Result<()> {
        self.apply([("r", r), ("z", z)], &|group, options, space, r, z| {
            group.preconditioner(options)?.apply(space, r, z)
        })
    }

    /// z = M⁻ᵀ r, with nothing conjugated.
    pub fn precondition_transposed(&mut self, r: Operand, z: Operand) -> Result<()> {
        self.apply([("r", r), ("z", z)], &|group, options, space, r, z| {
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

    fn apply(&mut self, operands: [(&'static str, Operand); 2], map: &Map) -> Result<()> {
        let (operands, width, block_columns) = self.fit(&operands)?;
        let (shares, options) = ((block_columns, self.lanes.len()), &self.options);
        let work = |(index, lane): (usize, &mut Lane)| {
            for group in &mut lane.groups {
                let (space, stack) = (group.space(width), group.system.stack.clone());
                for batch in batches(group, index, shares) {
                    let (x, y) = (operands[0].load(&space, &stack, batch.clone())?, space.vector()?);
                    map(group, options, &space, &x, &y)?;
                    operands[1].store(&space, &stack, batch, &y)?;
                }
            }
            lane.executor.synchronise()
        };
        Team::new(shares.1).map(self.lanes.iter_mut().enumerate(), work).into_iter().collect()
    }

    /// Solves A x = b. An error of the observer ends the solve and comes back.
    pub fn solve(&mut self, request: Request, observer: &mut Observer) -> Result<Report> {
        let started = Instant::now();
        let operands = [Some(("B", request.b)), request.x0.map(|x0| ("x0", x0)), Some(("X", request.x))];
        let (operands, width, block_columns) =
            self.fit(&operands.into_iter().flatten().collect::<Vec<_>>())?;
        let (columns, flops_before) = (operands[0].columns().0, self.flops());
        let task = Task {
            options: &self.options,
            limits: self.limits(),
            b: &operands[0],
            x0: request.x0.map(|_| &operands[1]),
            x: &operands[operands.len() - 1],
            shows_x: request.shows_x,
            width,
            shares: (block_columns, self.lanes.len()),
            stop: AtomicBool::new(false),
        };
        let outcomes = task.run(&mut self.lanes, columns, observer)?;
        let timings = Timings { setup: std::mem::take(&mut self.setup_time), solve: started.elapsed() };
        Ok(self.report(outcomes, columns, timings, self.flops() - flops_before))
    }

    pub(super) fn limits(&self) -> Limits {
        let Options { atol, maxiter, .. } = self.options;
        let unknowns = self.block_rows * self.block_size;
        let rtol = self.options.rtol_in(self.scalar.precision);
        Limits { rtol, atol, maxiter: maxiter.unwrap_or((10 * unknowns).clamp(1000, 20_000)), unknowns }
    }

    fn flops(&self) -> u64 {
        self.lanes.iter().map(|lane| lane.executor.flops()).sum()
    }

    fn report(&self, mut outcomes: Vec<Outcome>, columns: usize, timings: Timings, flops: u64) -> Report {
        outcomes.sort_by_key(|outcome| outcome.first_column);
        // The last panel of a dense X may be padded.
        let verdicts = || outcomes.iter().flat_map(|outcome| &outcome.verdicts).take(columns);
        let mut history = vec![0f64; outcomes.iter().map(|outcome| outcome.history.len()).max().unwrap_or(1)];
        let mut tally: Vec<(Used, usize)> = Vec::new();
        for outcome in &outcomes {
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
            timings,
            flops,
            workspace: self.lanes.iter().map(|lane| lane.executor.workspace_bytes()).sum(),
        }
    }
}

impl Task<'_> {
    /// Runs the first lane on this thread, which also passes the others' news to the observer.
    fn run(&self, lanes: &mut [Lane], columns: usize, observer: &mut Observer) -> Result<Vec<Outcome>> {
        let (mut progress, mut failure) = (Progress { columns, residual: 1.0, ..Progress::default() }, None);
        let mut observe = |news: News| {
            progress.advanced = matches!(news, News::Iteration(..));
            match news {
                News::Busy => {}
                News::Iteration(number, residual) => {
                    (progress.iteration, progress.residual) = (number, residual)
                }
                News::Finished(count) => progress.columns_done = columns.min(progress.columns_done + count),
            }
            if !self.stop.load(Ordering::Relaxed)
                && !observer(&progress).unwrap_or_else(|error| failure.replace(error).is_some())
            {
                self.stop.store(true, Ordering::Relaxed);
            }
        };
        let Some((first, others)) = lanes.split_first_mut() else { return Ok(Vec::new()) };
        let outcomes = std::thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            let threads = others.iter_mut().zip(1..).map(move |(lane, index)| {
                let sender = sender.clone();
                // Sending fails only if the caller's thread is unwinding, when nobody is left to tell.
                let work = move || self.lane(lane, index, &mut |news| sender.send(news).unwrap_or(()));
                std::thread::Builder::new().spawn_scoped(scope, work)
            });
            let threads: Vec<_> = threads.collect();
            let mut outcomes = vec![
                self.lane(first, 0, &mut |news| receiver.try_iter().chain([news]).for_each(&mut observe)),
            ];
            receiver.iter().for_each(&mut observe);
            outcomes.extend(threads.into_iter().map(|thread| match thread {
                Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                Err(reason) => Err(Error::Device(format!("cannot start a thread: {reason}"))),
            }));
            outcomes.into_iter().collect::<Result<Vec<_>>>()
        });
        failure.map_or(outcomes, Err).map(|outcomes| outcomes.into_iter().flatten().collect())
    }

    fn lane(&self, lane: &mut Lane, index: usize, tell: &mut dyn FnMut(News)) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::new();
        for group in &mut lane.groups {
            let batches = batches(group, index, self.shares);
            let count = batches.len();
            for (index, batch) in batches.into_iter().enumerate() {
                let outcome = self
                    .batch(group, batch, Turn { index, count }, tell)
                    .inspect_err(|_| self.stop.store(true, Ordering::Relaxed))?;
                tell(News::Finished(outcome.verdicts.len()));
                outcomes.push(outcome);
            }
        }
        lane.executor.synchronise().map(|()| outcomes)
    }

    fn batch(
        &self,
        group: &mut Group,
        batch: Range<usize>,
        turn: Turn,
        tell: &mut dyn FnMut(News),
    ) -> Result<Outcome> {
        let (space, system) = (group.space(self.width), group.system.clone());
        let b = self.b.load(&space, &system.stack, batch.clone())?;
        let last = group.solutions.iter().position(|(columns, _)| *columns == batch);
        let (x, cold) = match (self.x0, last.map(|last| group.solutions.swap_remove(last))) {
            (Some(x0), _) => (x0.load(&space, &system.stack, batch.clone())?, false),
            (None, Some((_, solution))) => (solution, false),
            (None, None) => (space.zeros()?, true),
        };
        let mut listener = |event: Event| {
            match event {
                Event::Busy => tell(News::Busy),
                Event::Iteration { number, residual, x } => {
                    x.map(|x| self.x.store(&space, &system.stack, batch.clone(), x)).transpose()?;
                    tell(News::Iteration(number, residual));
                }
            }
            Ok(!self.stop.load(Ordering::Relaxed))
        };
        let mut run =
            Run::new(&space, &*system.operator, (&b, &x, cold), self.limits, self.shows_x, &mut listener)?;
        run.poll()?;
        let used = group.strategy(self.options)?.solve(&system, &mut run, turn)?;
        let (verdicts, history) = run.finish(&system, used.0)?;
        self.x.store(&space, &system.stack, batch.clone(), &x)?;
        let first_column = batch.start * self.width;
        if self.options.warm_start {
            group.solutions.push((batch, x));
        }
        Ok(Outcome { first_column, verdicts, history, used })
    }
}
