//! The report of the last solve, by name.

use std::ffi::c_char;

use crate::handle::Handle;
use crate::pointer::{In, Out, count};
use crate::solver::Solver;
use crate::status::{BSRSOLVE_ERROR_ORDER, Failure, Result, code_of, worst_residual};

enum Answer {
    Integer(i64),
    Real(f64),
    Text(String),
    Integers(Vec<i64>),
    Reals(Vec<f64>),
}

impl Answer {
    fn of(solver: &Solver, name: &str) -> Result<Self> {
        if let ("device", Some(engine)) = (name, &solver.engine) {
            return Ok(Self::Text(engine.session().device().to_string()));
        }
        if name == "algorithm" {
            return Ok(Self::Text(solver.algorithm.map_or("none", |algorithm| algorithm.name()).into()));
        }
        if name == "ranks" {
            return Ok(Self::Integer(solver.solving_ranks().map_or(1, |ranks| ranks.size() as i64)));
        }
        let Some(report) = &solver.report else {
            return Err(Failure::new(BSRSOLVE_ERROR_ORDER, format!("{name}: call bsrsolve_solve first")));
        };
        Ok(match name {
            "converged" => Self::Integer(report.converged.into()),
            "rounding_limited" => Self::Integer(report.rounding_limited.into()),
            "iterations" => Self::Integer(report.iterations as i64),
            "evaluations" => Self::Integer(solver.nonlinear_counts[0] as i64),
            "linear_iterations" => Self::Integer(solver.nonlinear_counts[1] as i64),
            "columns" => Self::Integer(report.status.len() as i64),
            "flops" => Self::Integer(report.flops as i64),
            "workspace" => Self::Integer(report.workspace as i64),
            "residual" => Self::Real(worst_residual(report)),
            "condition" => Self::Real(report.condition.unwrap_or(0.0)),
            "timings.setup" => Self::Real(report.timings.setup.as_secs_f64()),
            "timings.solve" => Self::Real(report.timings.solve.as_secs_f64()),
            "method" => Self::Text(report.method.to_string()),
            "preconditioner" => Self::Text(report.preconditioner.unwrap_or("none").into()),
            "device" => Self::Text(report.device.to_string()),
            "warning" => Self::Text(report.warning.clone().unwrap_or_default()),
            "status" => Self::Integers(report.status.iter().map(|&status| code_of(status).into()).collect()),
            "residuals" => Self::Reals(report.residuals.clone()),
            "history" => Self::Reals(report.history.clone()),
            "backward_errors" => Self::Reals(report.backward_errors.clone().unwrap_or_default()),
            _ => return Err(Failure::invalid(name, "is no result of a solve")),
        })
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Integer(_) => "an integer",
            Self::Real(_) => "a real number",
            Self::Text(_) => "text",
            Self::Integers(_) => "an array of integers",
            Self::Reals(_) => "an array of real numbers",
        }
    }
}

/// Hands the answer to `deliver`, which returns `None` for one of the wrong kind.
fn ask(solver: Handle<Solver>, name: In<c_char>, deliver: impl FnOnce(&Answer) -> Option<Result>) -> i32 {
    Solver::call(solver, |solver| {
        let name = name.text("name")?.trim().to_lowercase();
        let answer = Answer::of(solver, &name)?;
        deliver(&answer).unwrap_or_else(|| Err(Failure::invalid(&name, format!("is {}", answer.kind()))))
    })
}

/// A capacity of 0 asks for the length alone.
fn deliver_all<T: Copy>(answer: &[T], values: Out<T>, capacity: i64, length: Out<i64>) -> Result {
    length.offer("length", answer.len() as i64)?;
    if capacity == 0 && !length.is_null() {
        return Ok(());
    }
    count("capacity", capacity, answer.len())?;
    // SAFETY: the header asks for room for `capacity` values, which is enough.
    unsafe { values.write_all("values", answer) }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_get_integer(solver: Handle<Solver>, name: In<c_char>, value: Out<i64>) -> i32 {
    ask(solver, name, |answer| match *answer {
        Answer::Integer(answer) => Some(value.write("value", answer)),
        _ => None,
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_get_real(solver: Handle<Solver>, name: In<c_char>, value: Out<f64>) -> i32 {
    ask(solver, name, |answer| match *answer {
        Answer::Real(answer) => Some(value.write("value", answer)),
        Answer::Integer(answer) => Some(value.write("value", answer as f64)),
        _ => None,
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_get_text(
    solver: Handle<Solver>,
    name: In<c_char>,
    text: Out<c_char>,
    capacity: i64,
    length: Out<i64>,
) -> i32 {
    ask(solver, name, |answer| {
        let Answer::Text(answer) = answer else { return None };
        let bytes: Vec<_> = answer.bytes().chain([0]).map(|byte| byte as c_char).collect();
        Some(deliver_all(&bytes, text, capacity, length))
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_get_integers(
    solver: Handle<Solver>,
    name: In<c_char>,
    values: Out<i64>,
    capacity: i64,
    length: Out<i64>,
) -> i32 {
    ask(solver, name, |answer| match answer {
        Answer::Integers(answer) => Some(deliver_all(answer, values, capacity, length)),
        _ => None,
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_get_reals(
    solver: Handle<Solver>,
    name: In<c_char>,
    values: Out<f64>,
    capacity: i64,
    length: Out<i64>,
) -> i32 {
    ask(solver, name, |answer| match answer {
        Answer::Reals(answer) => Some(deliver_all(answer, values, capacity, length)),
        _ => None,
    })
}
