//! The one-call solves, which keep their set-up for a later call on the same patterns.

use std::ffi::c_char;
use std::sync::{Mutex, MutexGuard, Once};

use bsrsolve::{Precision, Report};

use super::problem::{Arrays, Environment, Indices, Problem, TFQMRGPU_LAYOUT_RIRIRIRI, block_shape, layout};
use super::status::verdict;
use super::status::*;
use crate::handle::lock;
use crate::pointer::{In, Out};
use crate::status::worst_residual;
use crate::values::{Input, Values};

/// What null pointers for the threshold and the limit of iterations stand for.
const DEFAULT_LIMITS: (f64, i32) = (1e-9, 200);

/// All that a set-up depends on.
#[derive(PartialEq)]
struct Key {
    indices: Indices,
    shape: (usize, usize),
    precision: Precision,
    environment: Environment,
    /// A GPU's context does not survive a fork.
    process: u32,
}

/// Oldest first. A call takes one out and puts one back, so there are no more than have run at once.
static KEPT: Mutex<Vec<(Key, Problem)>> = Mutex::new(Vec::new());

/// The kept set-ups, less those of a parent process, which can be neither used nor freed.
fn kept() -> MutexGuard<'static, Vec<(Key, Problem)>> {
    let (mut kept, process) = (lock(&KEPT), std::process::id());
    kept.extract_if(.., |(key, _)| key.process != process).for_each(std::mem::forget);
    kept
}

/// The set-up for `key`; failing that, the oldest is freed to make room for a new one.
fn take(key: &Key) -> Option<Problem> {
    let mut kept = kept();
    let place = kept.iter().position(|(other, _)| other == key);
    let taken = (!kept.is_empty()).then(|| kept.remove(place.unwrap_or(0)).1);
    drop(kept);
    taken.filter(|_| place.is_some())
}

fn keep(key: Key, problem: Problem) {
    /// Ends the threads, for leak checkers. A GPU's set-up stays, since its driver may be half gone.
    extern "C" fn at_exit() {
        guard(|| {
            kept().retain(|(_, problem)| problem.is_on_gpu());
            Ok(())
        });
    }
    static REGISTERED: Once = Once::new();
    // SAFETY: the C library runs the handler before it unloads this library.
    REGISTERED.call_once(|| _ = unsafe { libc::atexit(at_exit) });
    kept().push((key, problem));
}

#[unsafe(no_mangle)]
extern "C" fn tfqmrgpu_bsrsv_release() -> i32 {
    guard(|| {
        kept().clear();
        Ok(())
    })
}

/// A, X and B, each with the address of its values and its trans.
struct Call {
    rows: i32,
    shape: (i32, i32),
    precision: Precision,
    matrices: [(Arrays, usize, c_char); 3],
    base: i32,
    verbosity: i32,
}

impl Call {
    fn solve(&self, limits: (f64, i32)) -> Result<Report> {
        let key = Key {
            indices: Indices::read(self.rows, self.matrices.map(|matrix| matrix.0), self.base)?,
            shape: block_shape(self.shape.0, self.shape.1)?,
            precision: self.precision,
            environment: Environment::read(),
            process: std::process::id(),
        };
        let values = |((_, blocks, _), address, trans): (Arrays, usize, c_char), shape| -> Result<Values> {
            let layout = layout(self.precision, trans, TFQMRGPU_LAYOUT_RIRIRIRI)?;
            Ok(Values::new(address, layout, blocks as usize, shape, None)?)
        };
        let ([a, x, b], (n, m)) = (self.matrices, key.shape);
        let (a, x) = (values(a, (n, n))?, values(x, (n, m))?);
        let b = Input::apart_from("B", values(b, (n, m))?, &x)?;
        let mut problem = take(&key).map_or_else(|| Problem::new(&key.indices, 0), Ok)?;
        problem.set_verbosity(self.verbosity);
        // The session copies A, so X may overwrite it.
        problem.set_a(a.array("A")?, n, self.precision)?;
        let report = problem.solve((b.array("B")?, None, x.array_mut("X")?), m, limits)?;
        keep(key, problem);
        Ok(report)
    }

    /// Reads the limits from, and writes what was reached to, `iterations` and `residual`.
    fn run<R: Copy + Into<f64>>(&self, iterations: Out<i32>, residual: Out<R>, narrow: fn(f64) -> R) -> i32 {
        let status = guard(|| {
            let threshold =
                if residual.is_null() { DEFAULT_LIMITS.0 } else { residual.read("residual")?.into() };
            let limit =
                if iterations.is_null() { DEFAULT_LIMITS.1 } else { iterations.read("iterations")? };
            let report = self.solve((threshold, limit))?;
            iterations.offer("iterations", report.iterations as i32)?;
            residual.offer("residual", narrow(worst_residual(&report)))?;
            verdict(&report)
        });
        if self.verbosity > 0 {
            tfqmrgpuPrintError(status);
        }
        status
    }
}

macro_rules! one_call {
    ($name:ident, $precision:ident, $real:ty, $residual:ty) => {
        #[unsafe(no_mangle)]
        extern "C" fn $name(
            rows: i32,
            n: i32,
            m: i32,
            a_starts: In<i32>,
            a_blocks: i32,
            a_indices: In<i32>,
            a_values: In<$real>,
            a_trans: c_char,
            x_starts: In<i32>,
            x_blocks: i32,
            x_indices: In<i32>,
            x_values: Out<$real>,
            x_trans: c_char,
            b_starts: In<i32>,
            b_blocks: i32,
            b_indices: In<i32>,
            b_values: In<$real>,
            b_trans: c_char,
            iterations: Out<i32>,
            residual: Out<$residual>,
            base: i32,
            verbosity: i32,
        ) -> i32 {
            let matrices = [
                ((a_starts, a_blocks, a_indices), a_values.address(), a_trans),
                ((x_starts, x_blocks, x_indices), x_values.address(), x_trans),
                ((b_starts, b_blocks, b_indices), b_values.address(), b_trans),
            ];
            let call =
                Call { rows, shape: (n, m), precision: Precision::$precision, matrices, base, verbosity };
            call.run(iterations, residual, |reached| reached as $residual)
        }
    };
}

one_call!(tfqmrgpu_bsrsv_c, Single, f32, f32);
one_call!(tfqmrgpu_bsrsv_z, Double, f64, f32);
one_call!(tfqmrgpu_bsrsv_zd, Double, f64, f64);
