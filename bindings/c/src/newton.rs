//! Nonlinear solves.

use std::ffi::{c_char, c_void};

use bsrsolve::Error;
use bsrsolve::internal::{self, Derivative, Location, Nonlinear, newton_krylov};
use bsrsolve::operator::Callback;

use crate::handle::Handle;
use crate::matrix::{Matrix, Stored};
use crate::options::settings;
use crate::pointer::In;
use crate::solver::Solver;
use crate::status::{BSRSOLVE_ERROR_POINTER, BSRSOLVE_ERROR_UNSUPPORTED, Failure, Result};

type Function =
    unsafe extern "C" fn(context: *mut c_void, rows: i64, x: *const c_void, f: *mut c_void) -> i32;
type Jacobian = unsafe extern "C" fn(
    context: *mut c_void,
    rows: i64,
    x: *const c_void,
    matrix: *mut Handle<Matrix>,
) -> i32;

/// The caller's function for the Jacobian.
struct Given {
    function: Jacobian,
    context: *mut c_void,
    rows: usize,
    /// The last one, which the library borrows.
    matrix: Option<Matrix>,
}

fn outcome(name: &str, code: i32) -> Result<(), String> {
    if code == 0 { Ok(()) } else { Err(format!("the callback for {name} returned {code}")) }
}

impl Derivative for Given {
    fn at(&mut self, x: *const c_void) -> bsrsolve::Result<internal::Jacobian<'_>> {
        let mut handle = Handle::NULL;
        // SAFETY: the caller gave this function with this context.
        let code = unsafe { (self.function)(self.context, self.rows as i64, x, &mut handle) };
        outcome("the Jacobian", code).map_err(|reason| Error::Callback(reason.into()))?;
        let invalid = |failure: Failure| Error::invalid("jacobian", failure.message);
        Ok(match self.matrix.insert(Matrix::of("matrix", handle).map_err(invalid)?) {
            Matrix::Stored(stored) => internal::Jacobian::Stored(stored.coefficients().map_err(invalid)?),
            Matrix::Operator(operator) => internal::Jacobian::Operator(operator.callback.clone()),
        })
    }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_newton_krylov(
    solver: Handle<Solver>,
    function: Option<Function>,
    jacobian: Option<Jacobian>,
    context: *mut c_void,
    x: Handle<Matrix>,
    options: In<c_char>,
) -> i32 {
    Solver::call(solver, |solver| {
        solver.report = None;
        let mut nonlinear = Nonlinear::default();
        for setting in settings(&options.optional_text()) {
            let (name, value) = setting?;
            nonlinear.set(name, value)?;
        }
        let function =
            function.ok_or_else(|| Failure::new(BSRSOLVE_ERROR_POINTER, "function: is a null pointer"))?;
        let Stored { pattern, values: x } = Stored::of("x", x)?;
        let ((rows, columns), address) = (x.shape(), context as usize);
        if pattern.is_some() || columns != 1 {
            return Err(Failure::invalid("x", "must be dense, with one column"));
        } else if x.layout.location != Location::Host {
            return Err(Failure::new(BSRSOLVE_ERROR_UNSUPPORTED, "x: must be in host memory"));
        }
        let f = Callback::untyped(rows, x.layout.scalar, Location::Host, move |call| {
            // SAFETY: the caller gave this function with this context.
            Ok(outcome("F", unsafe { function(address as *mut c_void, rows as i64, call.x, call.y) })?)
        });
        let mut jacobian = jacobian.map(|function| Given { function, context, rows, matrix: None });
        let found = newton_krylov(
            (&f, jacobian.as_mut().map(|own| own as _)),
            (x.array("x")?, x.array_mut("x")?),
            (&solver.options, &nonlinear),
            &mut solver.observer(),
        )?;
        let verdict = solver.conclude(found.report);
        solver.nonlinear_counts = [found.evaluations, found.linear_iterations];
        verdict
    })
}
