//! The extension module under the Python package, which does the checking and converting.

mod interpreter;
mod memory;
mod options;
mod session;
mod sparse;

#[pyo3::pymodule(name = "_native")]
mod native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{memory::require_memory, options::Options, session::Session, sparse::Pattern};

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::interpreter::capture_log();
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
