//! The C interfaces: `include/bsrsolve.h`, and in [`tfqmrgpu`] the drop-in `include/tfqmrgpu.h`.
//!
//! The headers document each function and say what its pointers must point to. Every `unsafe` here rests
//! on the caller keeping to them. `tests/native/agreement.py` checks them against these sources.

mod batch;
mod callback;
mod entry;
mod factors;
mod format;
mod geometry;
mod green;
mod handle;
mod matrix;
mod newton;
mod one_call;
mod options;
mod physics;
mod pointer;
mod query;
mod ranks;
mod solver;
mod status;
mod tfqmrgpu;
mod values;
