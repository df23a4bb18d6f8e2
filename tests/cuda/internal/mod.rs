//! Tests that need the back end's private parts, and so are compiled as unit tests of the library.

mod compilation;
mod costs;
mod offsets;
mod schedules;
#[path = "../simulator.rs"]
mod simulator;
mod tuning;

use std::sync::Arc;

use super::Cuda;
use super::variant::Form;
use crate::backend::{Buffer, Executor, PreparedPlan, Product, Shape};
use crate::scalar::ScalarType;
use crate::threads::ThreadPool;

fn executor() -> Executor {
    Executor::new(Arc::new(Cuda::new(0, None).unwrap()), Arc::new(ThreadPool::new(1)))
}

/// Square blocks of A, with everything in one precision.
fn form((n, columns): (usize, usize), scalar: ScalarType) -> Form {
    let precision = scalar.precision;
    Form {
        shape: Shape { rows: n, inner: n, columns },
        scalar,
        a_precision: precision,
        arithmetic: precision,
    }
}

/// y = A x, for the first task.
fn product<'a>(plan: &'a PreparedPlan, form: Form, [a, x, y]: [&'a Buffer; 3]) -> Product<'a> {
    let Form { shape, scalar, a_precision, arithmetic } = form;
    let tasks = std::slice::from_ref(&(0..1));
    Product { plan, tasks, shape, scalar, a_precision, arithmetic, alpha: 1.0, a, x, y, base: None }
}
