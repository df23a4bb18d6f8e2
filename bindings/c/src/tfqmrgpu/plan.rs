//! The step-by-step interface: a plan holds the patterns, and copies of B and X between calls.

use std::ffi::{c_char, c_void};

use bsrsolve::{Precision, Report};

use super::handles::{LIBRARIES, Library, require_null};
use super::problem::{self, Indices, Problem, block_shape, letter};
use super::status::verdict;
use super::status::*;
use crate::handle::{Handle, Registry};
use crate::pointer::{In, Out, check_address};
use crate::status::worst_residual;
use crate::values::{Owned, Values};

/// The solver allocates for itself, so the caller's buffer is a token.
const BUFFER_BYTES: usize = 256;

static PLANS: Registry<Plan> = Registry::new();

#[derive(Clone, Copy, PartialEq)]
struct Blocks {
    shape: (usize, usize),
    /// `None` is mixed: the solve is in double precision, and takes arrays of either.
    precision: Option<Precision>,
}

pub struct Plan {
    problem: Problem,
    blocks: Option<Blocks>,
    buffer: usize,
    b: Option<Owned>,
    x: Option<Owned>,
    /// Whether `x` comes from the caller, and so is the start of the next solve.
    x_is_start: bool,
    report: Option<Report>,
    all_flops: f64,
}

fn precision_of(code: c_char) -> Result<Option<Precision>> {
    match letter(code) {
        'c' | 'f' => Ok(Some(Precision::Single)),
        'z' | 'd' => Ok(Some(Precision::Double)),
        'm' => Ok(None),
        other => Err(Fault::new(TFQMRGPU_PRECISION_MISSMATCH, format!("{other:?} is not c, f, z, d or m"))),
    }
}

impl Plan {
    fn call(handle: Handle<Library>, plan: Handle<Self>, work: impl FnOnce(&mut Self) -> Result) -> i32 {
        guard(|| {
            LIBRARIES.find("handle", handle)?;
            PLANS.with("plan", plan, work)
        })
    }

    fn blocks(&self) -> Result<Blocks> {
        self.blocks
            .ok_or_else(|| Fault::misuse("call tfqmrgpu_bsrsv_bufferSize first, which sets the block size"))
    }

    /// The caller's array for matrix `name`.
    fn values(
        &self,
        name: char,
        address: usize,
        precision: c_char,
        trans: c_char,
        layout: i32,
    ) -> Result<Values> {
        let Blocks { shape: (n, m), precision: planned } = self.blocks()?;
        let (pattern, shape) = match name {
            'a' => (&self.problem.a, (n, n)),
            'b' => (&self.problem.b, (n, m)),
            'x' => (&self.problem.x, (n, m)),
            _ => return Err(Fault::new(TFQMRGPU_VARIABLENAME_UNKNOWN, format!("{name:?} is not A, B or X"))),
        };
        let Some(given) =
            precision_of(precision)?.filter(|&given| planned.is_none_or(|planned| planned == given))
        else {
            let reason = format!("{:?} is not that of the plan", letter(precision));
            return Err(Fault::new(TFQMRGPU_PRECISION_MISSMATCH, reason));
        };
        Ok(Values::new(address, problem::layout(given, trans, layout)?, pattern.blocks(), shape, None)?)
    }

    fn solve(&mut self, limits: (f64, i32)) -> Result {
        let shape = self.blocks()?.shape;
        let b = self.b.as_ref().ok_or_else(|| Fault::misuse("B has not been set"))?;
        if !self.x_is_start {
            self.x = None;
        }
        self.report = None;
        let mut x = Owned::zeros(self.problem.x.blocks(), shape)?;
        let arrays = (b.array(), self.x.as_ref().map(Owned::array), x.array_mut());
        let report = self.report.insert(self.problem.solve(arrays, shape.1, limits)?);
        (self.x, self.x_is_start) = (Some(x), false);
        self.all_flops += report.flops as f64;
        verdict(report)
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_createPlan(
    handle: Handle<Library>,
    plan: Out<Handle<Plan>>,
    rows: i32,
    a_starts: In<i32>,
    a_blocks: i32,
    a_indices: In<i32>,
    x_starts: In<i32>,
    x_blocks: i32,
    x_indices: In<i32>,
    b_starts: In<i32>,
    b_blocks: i32,
    b_indices: In<i32>,
    base: i32,
    verbosity: i32,
) -> i32 {
    guard(|| {
        LIBRARIES.find("handle", handle)?;
        require_null("plan", plan)?;
        let arrays = [
            (a_starts, a_blocks, a_indices),
            (x_starts, x_blocks, x_indices),
            (b_starts, b_blocks, b_indices),
        ];
        let problem = Problem::new(&Indices::read(rows, arrays, base)?, verbosity)?;
        let new = Plan {
            problem,
            blocks: None,
            buffer: 0,
            b: None,
            x: None,
            x_is_start: false,
            report: None,
            all_flops: 0.0,
        };
        Ok(plan.write("plan", PLANS.insert(new))?)
    })
}

/// Callers destroy the handle and the plan in either order.
#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_destroyPlan(_handle: Handle<Library>, plan: Handle<Plan>) -> i32 {
    guard(|| Ok(PLANS.remove("plan", plan)?))
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_bufferSize(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    a_leading: i32,
    n: i32,
    b_leading: i32,
    m: i32,
    precision: c_char,
    bytes: Out<usize>,
) -> i32 {
    Plan::call(handle, plan, |plan| {
        if (a_leading, b_leading) != (n, m) {
            return Err(Fault::misuse(format!(
                "ldA and ldB are {a_leading} and {b_leading}, but the blocks are {n}×{m}"
            )));
        }
        let blocks = Some(Blocks { shape: block_shape(n, m)?, precision: precision_of(precision)? });
        bytes.write("bytes", BUFFER_BYTES)?;
        if plan.blocks != blocks {
            plan.problem.reset();
            (plan.blocks, plan.b, plan.x, plan.report) = (blocks, None, None, None);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_setBuffer(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    buffer: *mut c_void,
) -> i32 {
    Plan::call(handle, plan, |plan| {
        check_address("buffer", buffer as usize, 1)?;
        plan.buffer = buffer as usize;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_getBuffer(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    buffer: Out<*mut c_void>,
) -> i32 {
    Plan::call(handle, plan, |plan| {
        buffer.write("buffer", plan.buffer as *mut c_void)?;
        if plan.buffer == 0 { Err(Fault::misuse("no buffer has been set")) } else { Ok(()) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_setMatrix(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    name: c_char,
    values: In<c_void>,
    precision: c_char,
    _leading: i32,
    _second: i32,
    trans: c_char,
    layout: i32,
) -> i32 {
    Plan::call(handle, plan, |plan| {
        let values = plan.values(letter(name), values.address(), precision, trans, layout)?;
        match letter(name) {
            'a' => {
                let Blocks { shape, precision } = plan.blocks()?;
                plan.problem.set_a(values.array("A")?, shape.0, precision.unwrap_or(Precision::Double))?
            }
            'b' => plan.b = Some(values.read("B")?),
            _ => (plan.x, plan.x_is_start) = (Some(values.read("X")?), true),
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_getMatrix(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    name: c_char,
    values: Out<c_void>,
    precision: c_char,
    _leading: i32,
    _second: i32,
    trans: c_char,
    layout: i32,
) -> i32 {
    Plan::call(handle, plan, |plan| {
        let values = plan.values(letter(name), values.address(), precision, trans, layout)?;
        match (letter(name), &plan.x) {
            ('x', Some(x)) => Ok(values.write("X", x)?),
            ('x', None) => Err(Fault::misuse("there is no X before a solve")),
            _ => Err(Fault::misuse("only X can be read back")),
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_solve(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    threshold: f64,
    iterations: i32,
) -> i32 {
    Plan::call(handle, plan, |plan| plan.solve((threshold, iterations)))
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpu_bsrsv_getInfo(
    handle: Handle<Library>,
    plan: Handle<Plan>,
    residual: Out<f64>,
    iterations: Out<i32>,
    flops: Out<f64>,
    all_flops: Out<f64>,
) -> i32 {
    Plan::call(handle, plan, |plan| {
        if residual.is_null() && iterations.is_null() && flops.is_null() && all_flops.is_null() {
            return Err(Fault::new(TFQMRGPU_STATUS_NO_INFO_PASSED, "every pointer is null"));
        }
        let report =
            plan.report.as_ref().ok_or_else(|| Fault::misuse("there is no information before a solve"))?;
        residual.offer("residual", worst_residual(report))?;
        iterations.offer("iterations", report.iterations as i32)?;
        flops.offer("flops", report.flops as f64)?;
        Ok(all_flops.offer("flops in all", plan.all_flops)?)
    })
}
