//! Options by name.

use std::ffi::{c_char, c_void};

use bsrsolve::{Options, Value};

use crate::handle::Handle;
use crate::matrix::Matrix;
use crate::pointer::{In, count};
use crate::solver::Solver;
use crate::status::{Failure, Result};

/// What a set-up does not depend on, besides `transpose` and `symmetriser`.
const LIMITS: [&str; 3] = ["rtol", "atol", "maxiter"];

/// The name and the value in each word of the form `name=value`.
pub fn settings(list: &str) -> impl Iterator<Item = Result<(&str, &str)>> {
    list.split_whitespace().map(|word| {
        let fault = || Failure::invalid("options", format!("\"{word}\" is not of the form name=value"));
        word.split_once('=').ok_or_else(fault)
    })
}

/// Applies such words in order, and returns their names.
pub fn apply_list<'a>(options: &mut Options, list: &'a str) -> Result<Vec<&'a str>> {
    let apply = |setting: Result<(&'a str, &str)>| {
        let (name, value) = setting?;
        options.set(name, value)?;
        Ok(name)
    };
    settings(list).map(apply).collect()
}

impl Solver {
    fn set(&mut self, name: &str, value: impl Into<Value>) -> Result {
        self.options.set(name, value)?;
        self.follow(name)
    }

    /// Brings the set-up in line with a new value of option `name`.
    fn follow(&mut self, name: &str) -> Result {
        match self.engine.as_mut().map(|engine| engine.session_mut()) {
            Some(session) if LIMITS.iter().any(|limit| limit.eq_ignore_ascii_case(name.trim())) => {
                session.set_limits(self.options.rtol, self.options.atol, self.options.maxiter)?
            }
            Some(session) if name.trim().eq_ignore_ascii_case("transpose") => {
                session.set_transpose(self.options.transpose)
            }
            Some(session) if name.trim().eq_ignore_ascii_case("symmetriser") => {
                let outcome = session.set_symmetriser(self.options.symmetriser.clone());
                self.options.symmetriser = session.options().symmetriser.clone();
                outcome?
            }
            _ => self.outdate(name),
        }
        Ok(())
    }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_options(solver: Handle<Solver>, options: In<c_char>) -> i32 {
    Solver::call(solver, |solver| {
        let (list, mut changed) = (options.text("options")?, solver.options.clone());
        let names = apply_list(&mut changed, &list)?;
        solver.options = changed;
        names.into_iter().try_for_each(|name| solver.follow(name))
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_text(solver: Handle<Solver>, name: In<c_char>, value: In<c_char>) -> i32 {
    Solver::call(solver, |solver| solver.set(&name.text("name")?, value.text("value")?))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_integer(solver: Handle<Solver>, name: In<c_char>, value: i64) -> i32 {
    Solver::call(solver, |solver| solver.set(&name.text("name")?, value.to_string()))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_real(solver: Handle<Solver>, name: In<c_char>, value: f64) -> i32 {
    Solver::call(solver, |solver| solver.set(&name.text("name")?, value))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_integers(
    solver: Handle<Solver>,
    name: In<c_char>,
    values: In<i64>,
    length: i64,
) -> i32 {
    Solver::call(solver, |solver| {
        // SAFETY: the header asks for `length` values.
        let values = unsafe { values.slice("values", count("length", length, 0)?) }?;
        let name = name.text("name")?;
        if !name.trim().eq_ignore_ascii_case("preconditioner.cells") {
            return solver.set(&name, values.to_vec());
        }
        let values =
            bsrsolve::internal::collect_in_memory(values.iter().map(|&value| (value as f64).into()), &name)?;
        solver.set(&name, Value::Dense { columns: 3, values })
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_matrix(solver: Handle<Solver>, name: In<c_char>, value: Handle<Matrix>) -> i32 {
    Solver::call(solver, |solver| {
        let name = name.text("name")?;
        match Matrix::of(&name, value)? {
            Matrix::Stored(matrix) => solver.set(&name, matrix.to_value(&name)?),
            Matrix::Operator(operator) if name.trim().eq_ignore_ascii_case("preconditioner") => {
                solver.options.preconditioner = Some(operator.preconditioner());
                solver.follow(&name)
            }
            Matrix::Operator(_) => Err(Failure::invalid(&name, "takes no operator")),
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_stream(solver: Handle<Solver>, stream: *mut c_void) -> i32 {
    Solver::call(solver, |solver| {
        // SAFETY: the header asks for a stream of the primary context that outlives the solver.
        unsafe { solver.options.set_stream(stream) };
        solver.follow("the stream")
    })
}
