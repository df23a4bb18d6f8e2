//! `bsrsolve_solver`: options, then a set-up, then any number of updates and solves.

use std::ffi::c_void;

use bsrsolve::distributed::Ranks;
use bsrsolve::internal::{Algorithm, Engine, Operation, Request, ScalarType, Session, distribute};
use bsrsolve::{Options, Progress, Report};

use crate::handle::{Handle, Registry};
use crate::matrix::{Matrix, Stored};
use crate::pointer::Out;
use crate::status::{BSRSOLVE_ERROR_ORDER, Failure, Result, guard, set_last_warning, verdict};
use crate::values::Input;

type Monitor = unsafe extern "C" fn(context: *mut c_void, iteration: i64, residual: f64) -> i32;

static SOLVERS: Registry<Solver> = Registry::new();

#[derive(Default)]
pub struct Solver {
    pub options: Options,
    pub ranks: Option<Ranks>,
    pub engine: Option<Box<dyn Engine>>,
    /// The option whose change has ended the set-up, if one has.
    changed: Option<String>,
    /// With its context.
    monitor: Option<(Monitor, usize)>,
    pub report: Option<Report>,
    /// That of the last Green function, density matrix or Fermi level.
    pub algorithm: Option<Algorithm>,
    /// The evaluations and the linear iterations, if the report is that of a nonlinear solve.
    pub nonlinear_counts: [usize; 2],
}

impl Solver {
    /// The body of every function that takes a solver.
    pub fn call(handle: Handle<Self>, work: impl FnOnce(&mut Self) -> Result) -> i32 {
        guard(|| Self::with(handle, work))
    }

    pub fn with(handle: Handle<Self>, work: impl FnOnce(&mut Self) -> Result) -> Result {
        SOLVERS.with("solver", handle, work)
    }

    /// Frees the set-up, which was made for another value of `option`.
    pub fn outdate(&mut self, option: &str) {
        if self.engine.take().is_some() {
            self.changed = Some(option.into());
        }
    }

    pub fn setup(&mut self, a: &Matrix, x: Option<&Stored>) -> Result {
        let scalar = wider(a.scalar(), x.map_or(a.scalar(), |x| x.values.layout.scalar));
        let pattern = x.and_then(|x| x.pattern.as_deref());
        self.engine = Some(match (a, &self.ranks) {
            (Matrix::Stored(a), None) => {
                Box::new(Session::new(a.coefficients()?, scalar, pattern, &self.options)?)
            }
            (Matrix::Stored(a), Some(ranks)) => {
                distribute(ranks, a.coefficients()?, scalar, pattern, &self.options)?
            }
            (Matrix::Operator(a), None) => Box::new(a.session(scalar, pattern, &self.options)?),
            (Matrix::Operator(_), Some(_)) => {
                return Err(Failure::invalid("A", "must have values to be spread over ranks"));
            }
        });
        (self.report, self.changed) = (None, None);
        Ok(())
    }

    /// The engine, if it would round none of these inputs.
    pub fn engine(&mut self, inputs: &[(&str, &Stored)]) -> Result<&mut dyn Engine> {
        let Some(engine) = &mut self.engine else {
            let again = self.changed.as_ref().map(|option| format!(" again, since {option} has changed"));
            let message = format!("solver: call bsrsolve_setup{}", again.as_deref().unwrap_or(" first"));
            return Err(Failure::new(BSRSOLVE_ERROR_ORDER, message));
        };
        for (name, input) in inputs {
            if input.values.layout.scalar.precision > engine.session().scalar().precision {
                return Err(mismatch(name, input, engine.session()));
            }
        }
        Ok(&mut **engine)
    }

    pub fn solve(&mut self, b: &Stored, x0: Option<&Stored>, x: &Stored) -> Result {
        self.report = None;
        let mut observer = self.observer();
        let engine = self.engine(&[("B", b)])?;
        // A rounded X would not have the residual that was judged.
        if x.values.layout.scalar.precision < engine.session().scalar().precision {
            return Err(mismatch("X", x, engine.session()));
        }
        let (blocks, b_values) = (engine.session().blocks(), Input::apart_from("B", b.values, &x.values)?);
        let start = |x0: &Stored| match x0 == x {
            true => Ok(Input::InPlace(x0.values)),
            false => Input::apart_from("x0", x0.values, &x.values),
        };
        let x0_values = x0.map(start).transpose()?;
        let x0 = x0.zip(x0_values.as_ref()).map(|(x0, values)| x0.operand("x0", values.array("x0")?, blocks));
        let request = Request {
            b: b.operand("B", b_values.array("B")?, blocks)?,
            x0: x0.transpose()?,
            x: x.operand("X", x.values.array_mut("X")?, blocks)?,
            shows_x: false,
        };
        let report = engine.solve(request, &mut observer)?;
        self.conclude(report)
    }

    pub fn is_monitored(&self) -> bool {
        self.monitor.is_some()
    }

    /// Calls the monitor.
    pub fn observer(&self) -> impl FnMut(&Progress) -> bsrsolve::Result<bool> + use<> {
        let monitor = self.monitor;
        move |progress| {
            Ok(monitor.filter(|_| progress.advanced).is_none_or(|(monitor, context)| {
                // SAFETY: the caller registered this function with this context.
                unsafe { monitor(context as *mut c_void, progress.iteration as i64, progress.residual) == 0 }
            }))
        }
    }

    /// Keeps the report for queries, and returns its status.
    pub fn conclude(&mut self, report: Report) -> Result {
        set_last_warning(report.warning.as_deref());
        self.nonlinear_counts = [0; 2];
        verdict(self.report.insert(report))
    }

    fn multiply(&mut self, x: &Stored, y: &Stored) -> Result {
        let engine = self.engine(&[("X", x)])?;
        let (blocks, x_values) = (engine.session().blocks(), Input::apart_from("X", x.values, &y.values)?);
        let x = x.operand("X", x_values.array("X")?, blocks)?;
        Ok(engine.apply(Operation::Multiply, x, y.operand("Y", y.values.array_mut("Y")?, blocks)?)?)
    }
}

pub fn wider(own: ScalarType, other: ScalarType) -> ScalarType {
    ScalarType { precision: own.precision.max(other.precision), complex: own.complex || other.complex }
}

fn mismatch(name: &str, matrix: &Stored, session: &Session) -> Failure {
    let (given, expected) = (matrix.values.layout.scalar, session.scalar());
    Failure::invalid(name, format!("is {given}, but the solver was set up for {expected}"))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_create(solver: Out<Handle<Solver>>) -> i32 {
    guard(|| {
        solver.write("solver", Handle::NULL)?;
        solver.write("solver", SOLVERS.insert(Solver::default()))
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_destroy(solver: Handle<Solver>) -> i32 {
    guard(|| if solver.is_null() { Ok(()) } else { SOLVERS.remove("solver", solver) })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_monitor(
    solver: Handle<Solver>,
    monitor: Option<Monitor>,
    context: *mut c_void,
) -> i32 {
    Solver::call(solver, |solver| {
        solver.monitor = monitor.map(|monitor| (monitor, context as usize));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_setup(solver: Handle<Solver>, a: Handle<Matrix>, x: Handle<Matrix>) -> i32 {
    Solver::collective(
        solver,
        |solver| solver.ranks.clone(),
        |solver| solver.setup(&Matrix::of("A", a)?, Stored::optional("X", x)?.as_ref()),
    )
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_update(solver: Handle<Solver>, a: Handle<Matrix>) -> i32 {
    Solver::collective(
        solver,
        |solver| solver.ranks.clone(),
        |solver| {
            let a = Stored::of("A", a)?;
            Ok(solver.engine(&[("A", &a)])?.update(a.coefficients()?)?)
        },
    )
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_solve(
    solver: Handle<Solver>,
    b: Handle<Matrix>,
    x0: Handle<Matrix>,
    x: Handle<Matrix>,
) -> i32 {
    Solver::collective(solver, Solver::solving_ranks, |solver| {
        solver.solve(&Stored::of("B", b)?, Stored::optional("x0", x0)?.as_ref(), &Stored::of("X", x)?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_multiply(solver: Handle<Solver>, x: Handle<Matrix>, y: Handle<Matrix>) -> i32 {
    Solver::collective(solver, Solver::solving_ranks, |solver| {
        solver.multiply(&Stored::of("X", x)?, &Stored::of("Y", y)?)
    })
}
