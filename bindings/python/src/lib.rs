//! The extension module under the Python package, which does the checking and converting.

mod batch;
mod callback;
mod dlpack;
mod eigen;
mod export;
mod geometry;
mod gpu;
mod green;
mod interpreter;
mod linalg;
mod matrices;
mod memory;
mod newton;
mod operands;
mod options;
mod physics;
mod plain;
mod ranks;
mod report;
mod session;
mod sparse;
mod stencil;
mod threads;

#[pyo3::pymodule(name = "_native")]
mod native {
    use bsrsolve::gallery::Kkr;
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        batch::{solve_batch, solve_dense_batch},
        callback::Callback,
        dlpack::{export_dlpack, import_dlpack},
        eigen::eigenpairs,
        export::{copy_blocks, stored_blocks},
        geometry::{cells_from_positions, pattern_from_positions},
        gpu::{Allocation, download, gpu_at, search_packages, wait_for},
        green::{Hamiltonian, own_blocks},
        linalg::{lsqr, preconditioner_entries, solve_triangular, substitute},
        matrices::{kkr, poisson, read_problem},
        memory::require_memory,
        newton::newton_krylov,
        options::Options,
        physics::{bloch_sums, contour, lead_self_energy, read_wannier90, supercell},
        plain::solve_plain,
        ranks::{Ranks, deal_sources},
        session::Session,
        sparse::Pattern,
        stencil::{Helmholtz, helmholtz},
    };

    /// Runs the `bsrsolve` command, which has a logger of its own, and returns its exit status.
    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
        py.detach(|| bsrsolve::cli::run(arguments))
    }

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("HARD_ENERGY", (Kkr::HARD_ENERGY.re, Kkr::HARD_ENERGY.im))?;
        module.add("EASY_ENERGY", (Kkr::EASY_ENERGY.re, Kkr::EASY_ENERGY.im))?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
