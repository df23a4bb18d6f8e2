//! The limit on threads, as C functions: threadpoolctl knows a library by its symbols.

use bsrsolve::internal::{available_threads, limit_threads};

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_python_threads() -> usize {
    available_threads()
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_python_limit_threads(threads: usize) {
    limit_threads(threads);
}
