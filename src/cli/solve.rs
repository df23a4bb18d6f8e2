//! `bsrsolve solve`.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use super::examples::ExampleFlags;
use super::options::SolverFlags;
use super::outputs::OutputFlags;
use super::summary::{self, Outcome};
use super::task::{Coefficients, Input, ProblemFlags, Task};
use super::watch::Watch;
use super::{FAILURE, SUCCESS, console};
use crate::io::{Hints, Matrix, read_with};
use crate::{BsrMatrix, Complex32, Complex64, Error, Options, Precision, Result, Scalar, Solver, Status};

pub(super) const EXAMPLES: &str = "\
Examples:
  bsrsolve solve --example kkr --energy easy --sources 4 --method tfqmr
  bsrsolve solve --example poisson --size 32 --plot convergence.svg
  bsrsolve solve --example helmholtz --radius 8 --energy -0.5
  bsrsolve solve matrix.mtx --rhs b.npy --rtol 1e-10 -o x.npy
  bsrsolve solve problem.xml --json

Ctrl-C stops the solve and reports how far it got.
Exit status: 0 converged, or without a tolerance as accurate as rounding allows; 1 not converged, 2 bad input or usage.";

#[derive(Args)]
pub(super) struct Arguments {
    /// A, or a whole problem: Matrix Market, Harwell-Boeing, NumPy, SciPy, MATLAB, PETSc, tfQMRgpu, KKRnano, or text
    file: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    example: ExampleFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8> {
    // Whatever can be refused is refused before the long steps.
    let (mut options, outputs) = (arguments.solver.options()?, &arguments.outputs);
    arguments.example.check()?;
    outputs.check(arguments.file.iter().chain(arguments.problem.inputs()))?;

    let started = Instant::now();
    let problem = arguments.load(&options)?;
    options.rtol = options.rtol.or(problem.tolerance);
    let task = arguments.problem.task(problem)?;
    let (load_time, title) = (started.elapsed(), task.title.clone());
    if !outputs.json {
        summary::print_task(&task)?;
    }
    let outcome = match (task.scalar.precision, task.scalar.complex) {
        (Precision::Double, true) => solve::<Complex64>(task, &options),
        (Precision::Double, false) => solve::<f64>(task, &options),
        (_, true) => solve::<Complex32>(task, &options),
        (_, false) => solve::<f32>(task, &options),
    }?;
    if outputs.json {
        console::print(&outcome.json(load_time).to_string())?;
    } else {
        outcome.print(load_time)?;
    }
    outputs.write(&outcome, &title)?;
    outcome.report.warning.iter().for_each(|warning| console::remark("warning", warning));
    let Some(failure) = outcome.report.failure().filter(|_| !outcome.report.accepted()) else {
        return Ok(SUCCESS);
    };
    console::remark("error", &failure);
    if outcome
        .report
        .status
        .iter()
        .any(|status| matches!(status, Status::Interrupted | Status::IterationLimit))
    {
        console::remark("hint", "-o FILE keeps x as it stands, and --x0 FILE goes on from it");
    }
    Ok(FAILURE)
}

impl Arguments {
    fn load(&self, options: &Options) -> Result<Input> {
        match (&self.file, self.example.example) {
            (Some(path), _) => {
                let (problem, format) = read_with(path, Hints { threads: options.threads, rows: None })?;
                Ok(Input::new(format!("{} ({format})", path.display()), problem))
            }
            (None, Some(example)) => self.example.build(example),
            (None, None) => Err(Error::invalid("FILE", "is missing; give one, or try --example kkr")),
        }
    }
}

fn solve<T: Scalar>(task: Task, options: &Options) -> Result<Outcome> {
    let Task { a, rows, block_size: n, b, x0, pattern, columns, width, .. } = task;
    let from_ones = b.is_none();
    let mut watch = Watch::start();
    let mut solver = match a {
        Coefficients::Stored(a) => Solver::new(&a.into_bsr::<T>()?, pattern.as_ref(), options),
        Coefficients::Stencil { operator, .. } => {
            Solver::from_helmholtz(&operator, pattern.as_ref(), options).map_err(|error| match error {
                Error::Unsupported(reason) => {
                    Error::Unsupported(format!("{reason}; --stored makes it a matrix"))
                }
                other => other,
            })
        }
    }?;
    let rtol = options.rtol_in(T::TYPE.precision);
    let mut follow = |solver: &mut Solver<T>| solver.observe(watch.observer(rtol, width));
    let (measures, x, report);
    if let Some(pattern) = pattern {
        let b = match b {
            Some(b) => b.into_bsr()?,
            None => {
                let mut ones = BsrMatrix::zeros(pattern, (n, width))?;
                ones.values_mut().fill(T::ONE);
                solver.multiply(&ones)?
            }
        };
        let x0 = x0.map(Matrix::into_bsr).transpose()?;
        follow(&mut solver);
        let solution = solver.solve(&b, x0.as_ref())?;
        (measures, x, report) = (measure(solution.x.values()), solution.x.into(), solution.report);
    } else {
        let is_vector = b.as_ref().is_none_or(Matrix::is_vector);
        let b = b.map_or_else(
            || solver.multiply_dense(&crate::memory::filled(rows, T::ONE, "the right-hand side")?, 1),
            Matrix::into_dense,
        )?;
        let x0 = x0.map(Matrix::into_dense).transpose()?;
        follow(&mut solver);
        let solution = solver.solve_dense(&b, columns, x0.as_deref())?;
        (measures, report) = (measure(&solution.x), solution.report);
        x = if is_vector { Matrix::vector(solution.x) } else { Matrix::dense((rows, columns), solution.x)? };
    }
    Ok(Outcome {
        x,
        report,
        rtol,
        atol: options.atol,
        norm: measures.0,
        error: from_ones.then_some(measures.1),
    })
}

/// The Frobenius norm, and the largest distance of an entry from 1.
fn measure<T: Scalar>(x: &[T]) -> (f64, f64) {
    let largest = |shift: T| x.iter().map(|&value| (value - shift).magnitude()).fold(0.0, f64::max);
    // Scaled, so that the squares neither overflow nor vanish.
    let scale = largest(T::ZERO).max(f64::MIN_POSITIVE);
    (scale * x.iter().map(|value| (value.widen() / scale).norm_sqr()).sum::<f64>().sqrt(), largest(T::ONE))
}
