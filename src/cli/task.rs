//! Fits A, B, the pattern and the start vector to one another, wherever they came from.

use std::path::PathBuf;

use clap::Args;

use crate::error::require;
use crate::io::{Hints, Matrix, Problem, read_matrix, read_with};
use crate::operator::Helmholtz;
use crate::scalar::ScalarType;
use crate::sparse::{SetupContext, Zeros};
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Pattern, Precision, Result};

#[derive(Args)]
#[command(next_help_heading = "Problem")]
pub(super) struct ProblemFlags {
    /// The right-hand sides B [default: those in FILE, else b = A·1]
    #[arg(long, value_name = "FILE")]
    rhs: Option<PathBuf>,
    /// A matrix whose nonzeros are the blocks of X; every product is cut back to them
    #[arg(long, value_name = "FILE")]
    pattern: Option<PathBuf>,
    /// The start vector, such as the output of an earlier solve
    #[arg(long, value_name = "FILE")]
    x0: Option<PathBuf>,
    /// Cut A into blocks of N×N; auto takes the natural size [default: as in FILE, or as the pattern implies]
    #[arg(long, value_name = "N", value_parser = block_size)]
    block_size: Option<BlockSize>,
    /// single or double [default: as in the files]
    #[arg(long, value_name = "P", value_parser = precision)]
    precision: Option<Precision>,
}

#[derive(Clone, Copy)]
enum BlockSize {
    Natural,
    Given(usize),
}

fn block_size(text: &str) -> Result<BlockSize, &'static str> {
    match text.parse() {
        Ok(size @ 1..) => Ok(BlockSize::Given(size)),
        _ if text == "auto" => Ok(BlockSize::Natural),
        _ => Err("give a whole number from 1 up, or auto"),
    }
}

fn precision(text: &str) -> Result<Precision, &'static str> {
    text.parse().ok().filter(|&precision| precision != Precision::Half).ok_or("give single or double")
}

/// A, as entries or as a rule.
pub(super) enum Coefficients {
    Stored(Matrix),
    Stencil { operator: Helmholtz, block_size: usize, complex: bool },
}

/// A problem as a file or an example gives it.
pub(super) struct Input {
    pub title: String,
    pub a: Coefficients,
    pub b: Option<Matrix>,
    pub pattern: Option<Pattern>,
    pub tolerance: Option<f64>,
}

impl Input {
    pub fn new(title: String, Problem { a, b, pattern, tolerance }: Problem) -> Self {
        Self { title, a: Coefficients::Stored(a), b, pattern, tolerance }
    }
}

/// A problem that is ready to solve. With a pattern, B and the start vector are in blocks like those of X.
pub(super) struct Task {
    pub title: String,
    pub a: Coefficients,
    pub rows: usize,
    pub block_size: usize,
    /// None stands for A·1.
    pub b: Option<Matrix>,
    pub x0: Option<Matrix>,
    pub pattern: Option<Pattern>,
    pub scalar: ScalarType,
    /// The columns of X, and those of one block column.
    pub columns: usize,
    pub width: usize,
}

impl ProblemFlags {
    /// The files that must not be overwritten. A start vector may be.
    pub fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.rhs.iter().chain(&self.pattern)
    }

    pub fn task(&self, problem: Input) -> Result<Task> {
        let pattern =
            self.pattern.as_ref().map(|path| nonzeros(read_matrix(path)?)).transpose()?.or(problem.pattern);
        let (rows, n, a) = match problem.a {
            Coefficients::Stored(a) => {
                let n = self.block_size_for(&a, pattern.as_ref())?;
                (a.shape().0, n, Coefficients::Stored(in_blocks(a, (n, n))?))
            }
            Coefficients::Stencil { ref operator, block_size, .. } => {
                require!(self.block_size.is_none(), "--block-size", "cannot cut a stencil; add --stored");
                (operator.cubes().len() * block_size, block_size, problem.a)
            }
        };

        let read = |path: &Option<PathBuf>| {
            let hints = Hints { threads: None, rows: Some(rows) };
            path.as_ref().map(|path| read_with(path, hints).map(|(problem, _)| problem.a)).transpose()
        };
        let (b, x0) = (read(&self.rhs)?.or(problem.b), read(&self.x0)?);

        let block_columns = pattern.as_ref().map(Pattern::columns);
        let columns = b.as_ref().map_or(block_columns.unwrap_or(1), |b| b.shape().1);
        for (name, shape) in
            [("--rhs", &b), ("--x0", &x0)].map(|(name, given)| (name, given.as_ref().map(Matrix::shape)))
        {
            let (given_rows, given_columns) = shape.unwrap_or((rows, columns));
            let hint = if given_columns == rows { "; transpose it" } else { "" };
            require!(
                given_rows == rows,
                name,
                "is {given_rows}×{given_columns}, but A has {rows} rows{hint}"
            );
            require!(given_columns == columns, name, "has {given_columns} columns, but B has {columns}");
        }
        let count = block_columns.unwrap_or(1);
        require!(columns > 0, "B", "has no columns");
        require!(
            columns.is_multiple_of(count),
            "--pattern",
            "has {count} block columns, which do not divide the {columns} columns of B"
        );
        let width = columns / count;

        let (stored, complex) = match &a {
            Coefficients::Stored(a) => (Some(a), false),
            Coefficients::Stencil { complex, .. } => (None, *complex),
        };
        let system = || stored.into_iter().chain(&b);
        let widest = system().map(Matrix::precision).max().unwrap_or(Precision::Double);
        let complex = complex || system().chain(&x0).any(Matrix::is_complex);
        let scalar = ScalarType { precision: self.precision.unwrap_or(widest), complex };
        let like_x = |matrix| if pattern.is_some() { in_blocks(matrix, (n, width)) } else { Ok(matrix) };
        let (b, x0) = (b.map(like_x).transpose()?, x0.map(like_x).transpose()?);
        Ok(Task { title: problem.title, a, rows, block_size: n, b, x0, pattern, scalar, columns, width })
    }

    fn block_size_for(&self, a: &Matrix, pattern: Option<&Pattern>) -> Result<usize> {
        let ((rows, columns), (own, own_columns)) = (a.shape(), a.block_shape());
        require!(
            rows == columns,
            "A",
            "is {rows}×{columns}, but must be square; give a right-hand side with --rhs"
        );
        require!(rows > 0, "A", "is empty");
        let n = match (self.block_size, pattern) {
            (Some(BlockSize::Given(n)), _) => n,
            (_, Some(pattern)) => {
                let count = pattern.rows();
                require!(
                    rows.is_multiple_of(count),
                    "--pattern",
                    "has {count} block rows, which do not divide the {rows} rows of A"
                );
                rows / count
            }
            (Some(BlockSize::Natural), None) => a.natural_block_size(),
            (None, None) if own == own_columns => own,
            (None, None) => 1,
        };
        if !rows.is_multiple_of(n) {
            let natural = a.natural_block_size();
            let reason =
                format!("{n} does not divide the {rows} rows of A, whose natural block size is {natural}");
            return Err(Error::invalid("--block-size", reason));
        }
        let count = pattern.map_or(rows / n, Pattern::rows);
        require!(
            count == rows / n,
            "--block-size",
            "{n} makes {} block rows, but the pattern has {count}; leave the flag out",
            rows / n
        );
        Ok(n)
    }
}

fn in_blocks(matrix: Matrix, shape: (usize, usize)) -> Result<Matrix> {
    if matrix.pattern().is_some() && matrix.block_shape() == shape {
        Ok(matrix)
    } else {
        matrix.reblocked(shape)
    }
}

fn nonzeros(matrix: Matrix) -> Result<Pattern> {
    let scalars = matrix.reblocked((1, 1))?.into_bsr::<Complex64>()?;
    Ok(scalars.reblocked(&SetupContext::new(&ThreadPool::new(1)), (1, 1), Zeros::Drop)?.into_parts().0)
}
