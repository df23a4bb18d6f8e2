//! Solves without handles.

use std::ffi::{c_char, c_void};

use crate::format::Format;
use crate::matrix::{Matrix, Stored};
use crate::options::apply_list;
use crate::pointer::{In, Out};
use crate::solver::Solver;
use crate::status::{Result, guard, worst_residual};

fn solve([a, b, x]: [Stored; 3], options: In<c_char>, iterations: Out<i64>, residual: Out<f64>) -> Result {
    let mut solver = Solver::default();
    apply_list(&mut solver.options, &options.optional_text())?;
    solver.setup(&Matrix::Stored(a), Some(&x))?;
    let verdict = solver.solve(&b, None, &x);
    if let Some(report) = &solver.report {
        iterations.offer("iterations", report.iterations as i64)?;
        residual.offer("residual", worst_residual(report))?;
    }
    verdict
}

fn sparse(
    name: &str,
    format: Format,
    (rows, columns): (i64, i64),
    block_shape: (i64, i64),
    (starts, indices, values): (In<c_void>, In<c_void>, usize),
) -> Result<Stored> {
    let pattern = format.pattern(rows, columns, starts, indices);
    pattern
        .and_then(|pattern| Stored::sparse(format, pattern, block_shape, values))
        .map_err(|fault| fault.within(name))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_solve_dense(
    format: i32,
    block_rows: i64,
    block_size: i64,
    a_row_pointers: In<c_void>,
    a_column_indices: In<c_void>,
    a_values: In<c_void>,
    columns: i64,
    b: In<c_void>,
    x: Out<c_void>,
    options: In<c_char>,
    iterations: Out<i64>,
    residual: Out<f64>,
) -> i32 {
    guard(|| {
        let (format, a) = (Format::new(format)?, (a_row_pointers, a_column_indices, a_values.address()));
        let a = sparse("A", format, (block_rows, block_rows), (block_size, block_size), a)?;
        let dense =
            |values| Stored::dense(format, (block_rows.saturating_mul(block_size), columns), 0, values);
        solve([a, dense(b.address())?, dense(x.address())?], options, iterations, residual)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_solve_bsr(
    format: i32,
    block_rows: i64,
    block_size: i64,
    a_row_pointers: In<c_void>,
    a_column_indices: In<c_void>,
    a_values: In<c_void>,
    block_columns: i64,
    block_width: i64,
    b_row_pointers: In<c_void>,
    b_column_indices: In<c_void>,
    b_values: In<c_void>,
    x_row_pointers: In<c_void>,
    x_column_indices: In<c_void>,
    x_values: Out<c_void>,
    options: In<c_char>,
    iterations: Out<i64>,
    residual: Out<f64>,
) -> i32 {
    guard(|| {
        let (format, a) = (Format::new(format)?, (a_row_pointers, a_column_indices, a_values.address()));
        let a = sparse("A", format, (block_rows, block_rows), (block_size, block_size), a)?;
        let vector = |name, arrays| {
            sparse(name, format, (block_rows, block_columns), (block_size, block_width), arrays)
        };
        let b = vector("B", (b_row_pointers, b_column_indices, b_values.address()))?;
        let x = vector("X", (x_row_pointers, x_column_indices, x_values.address()))?;
        solve([a, b, x], options, iterations, residual)
    })
}
