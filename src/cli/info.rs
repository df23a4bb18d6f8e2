//! `bsrsolve info`.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use serde_json::json;

use super::SUCCESS;
use super::console::{self, counted, row};
use super::summary::describe;
use crate::io::{Hints, Matrix, Problem, read_with};
use crate::scalar::ScalarType;
use crate::{
    Complex32, Complex64, Device, Estimate, Method, Options, Pattern, Precision, Result, Scalar, Solver,
    krylov, memory,
};

pub(super) const EXAMPLES: &str = "\
Examples:
  bsrsolve info matrix.mtx
  bsrsolve info problem.xml --json";

#[derive(Args)]
pub(super) struct Arguments {
    /// Matrix Market, Harwell-Boeing, NumPy, SciPy, MATLAB, PETSc, tfQMRgpu, KKRnano, or text
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8> {
    let started = Instant::now();
    let (problem, format) = read_with(&arguments.file, Hints::default())?;
    let read_time = started.elapsed();
    let (a, census) = (&problem.a, Census::of(&problem.a)?);
    let scalar = ScalarType { precision: a.precision(), complex: a.is_complex() };
    let (natural, needs) = (a.natural_block_size(), Needs::of(&problem, scalar, census.entries));
    let can_factor = a.shape().0 == a.shape().1 && census.not_finite == 0;
    let estimate = can_factor
        .then(|| estimate(&problem))
        .and_then(|estimate| estimate.inspect_err(|reason| log::warn!("cannot analyse A: {reason}")).ok());
    if arguments.json {
        let report = json!({
            "format": format,
            "shape": a.shape(),
            "dtype": scalar.to_string(),
            "sparse": a.pattern().is_some(),
            "entries": census.entries,
            "block_shape": a.block_shape(),
            "natural_block_size": natural,
            "symmetry": census.symmetry,
            "zeros_on_diagonal": census.zeros_on_diagonal,
            "empty_rows": census.empty_rows,
            "not_finite": census.not_finite,
            "rhs_columns": problem.b.as_ref().map(|b| b.shape().1),
            "x_blocks": problem.pattern.as_ref().map(Pattern::blocks),
            "tolerance": problem.tolerance,
            "memory": {"matrix": needs.matrix, "tfqmr": needs.solve(Method::Tfqmr), "gmres": needs.solve(Method::Gmres)},
            "direct": estimate.map(|estimate| json!({"flops": estimate.flops, "entries": estimate.entries, "memory": estimate.memory})),
            "timings": {"read": read_time.as_secs_f64()},
        });
        return console::print(&report.to_string()).map(|()| SUCCESS);
    }
    row("File", &format!("{} ({format})", arguments.file.display()))?;
    row("A", &format!("{}, {scalar}", describe(a)))?;
    problem.b.as_ref().map(|b| row("B", &describe(b))).transpose()?;
    if let Some(pattern) = &problem.pattern {
        row(
            "X",
            &format!(
                "{} in {}",
                counted(pattern.blocks(), "block"),
                counted(pattern.columns(), "block column")
            ),
        )?;
    }
    problem.tolerance.map(|tolerance| row("Tolerance", &format!("{tolerance:e}"))).transpose()?;
    row("Symmetry", census.symmetry)?;
    if a.shape().0 != a.shape().1 {
        return row("Memory", &memory::describe(needs.matrix)).map(|()| SUCCESS);
    }
    let flag =
        if natural > a.block_shape().0 { format!("; try --block-size {natural}") } else { String::new() };
    row("Blocks", &format!("the natural size is {natural}{flag}"))?;
    row("Diagonal", &counted(census.zeros_on_diagonal, "zero"))?;
    if census.empty_rows > 0 {
        row("Warning", &format!("A is singular: it has {} of zeros", counted(census.empty_rows, "row")))?;
    }
    if census.not_finite > 0 {
        row(
            "Warning",
            &format!("a solve will refuse A: NaN or infinity in {}", counted(census.not_finite, "place")),
        )?;
    }
    let [matrix, tfqmr, gmres] =
        [needs.matrix, needs.solve(Method::Tfqmr), needs.solve(Method::Gmres)].map(memory::describe);
    let available =
        memory::available().map_or(String::new(), |bytes| format!("; {} is free", memory::describe(bytes)));
    row(
        "Memory",
        &format!("A takes {matrix}; a solve up to {tfqmr} with tfqmr, {gmres} with gmres{available}"),
    )?;
    row("", "factors and preconditioners come on top")?;
    if let Some(Estimate { flops, entries, memory, .. }) = estimate {
        let memory = memory::describe(memory.try_into().unwrap_or(usize::MAX));
        row(
            "Factors",
            &format!("{:.2e} entries in {memory} at a time, after {flops:.2e} operations", entries as f64),
        )?;
    }
    Ok(SUCCESS)
}

/// Of the direct method, in the blocks that a solve would have.
fn estimate(Problem { a, pattern, .. }: &Problem) -> Result<Estimate> {
    fn typed<T: Scalar>(a: Matrix, pattern: Option<&Pattern>) -> Result<Estimate> {
        let options = Options::builder().method(Method::Direct).device(Device::Cpu).build()?;
        Solver::new(&a.into_bsr::<T>()?, pattern, &options)?.estimate()
    }
    let n = match (pattern, a.block_shape()) {
        (Some(pattern), _) => (a.shape().0 / pattern.rows().max(1)).max(1),
        (None, (n, m)) => {
            if n == m {
                n
            } else {
                1
            }
        }
    };
    let (a, pattern) = (a.reblocked((n, n))?, pattern.as_ref());
    match (a.precision(), a.is_complex()) {
        (Precision::Double, true) => typed::<Complex64>(a, pattern),
        (Precision::Double, false) => typed::<f64>(a, pattern),
        (_, true) => typed::<Complex32>(a, pattern),
        (_, false) => typed::<f32>(a, pattern),
    }
}

/// What a look at every entry shows.
struct Census {
    entries: usize,
    symmetry: &'static str,
    zeros_on_diagonal: usize,
    empty_rows: usize,
    not_finite: usize,
}

impl Census {
    fn of(matrix: &Matrix) -> Result<Self> {
        let a = matrix.reblocked((1, 1))?.into_bsr::<Complex64>()?;
        let (pattern, values, (rows, columns)) = (a.pattern(), a.values(), a.shape());
        let at = |row, column| pattern.find(row, column).map_or(Complex64::ZERO, |entry| values[entry]);
        // A few roundings apart counts as equal.
        let slack = 8.0 * matrix.precision().epsilon();
        let mirrors = |image: fn(Complex64) -> Complex64| {
            a.entries().all(|(row, column, value)| {
                (image(value) - at(column, row)).l1_norm() <= slack * value.l1_norm()
            })
        };
        let symmetry = match () {
            _ if rows != columns => "not square",
            _ if matrix.is_complex() && mirrors(|value| value.conj()) => "Hermitian",
            _ if mirrors(|value| value) => {
                if matrix.is_complex() {
                    "complex symmetric"
                } else {
                    "symmetric"
                }
            }
            _ if mirrors(|value| -value) => "skew-symmetric",
            _ if pattern.positions().all(|(row, column)| pattern.find(column, row).is_some()) => {
                "symmetric pattern only"
            }
            _ => "none",
        };
        Ok(Self {
            entries: values.len(),
            symmetry,
            zeros_on_diagonal: (0..rows.min(columns)).filter(|&row| at(row, row) == Complex64::ZERO).count(),
            empty_rows: (0..rows)
                .filter(|&row| values[pattern.span(row)].iter().all(|&value| value == Complex64::ZERO))
                .count(),
            not_finite: values.iter().filter(|value| !value.is_finite()).count(),
        })
    }
}

/// The bytes of A in compressed rows, and of X.
struct Needs {
    matrix: usize,
    x: usize,
}

impl Needs {
    fn of(problem: &Problem, scalar: ScalarType, entries: usize) -> Self {
        let (rows, (n, m)) = (problem.a.shape().0, problem.a.block_shape());
        let b = problem.b.as_ref();
        let x_values = match &problem.pattern {
            Some(pattern) => pattern.blocks() * n * b.map_or(1, |b| b.block_shape().1),
            None => rows.saturating_mul(b.map_or(1, |b| b.shape().1)),
        };
        let x_scalar = ScalarType { complex: scalar.complex || b.is_some_and(Matrix::is_complex), ..scalar };
        let indices = entries / (n * m) * size_of::<u32>() + (rows / n + 1) * size_of::<usize>();
        Self { matrix: entries * scalar.bytes() + indices, x: x_values.saturating_mul(x_scalar.bytes()) }
    }

    /// The command and the solver each hold A, X and B; the method adds its vectors.
    fn solve(&self, method: Method) -> usize {
        self.x
            .saturating_mul(2 + krylov::vectors(&Options { method, ..Options::default() }))
            .saturating_add(2 * self.matrix)
    }
}
