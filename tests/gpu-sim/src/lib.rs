//! A strict stand-in for `libcuda.so` that executes PTX on the CPU; see `docs/gpu-simulator.md`.
//!
//! `driver` exports the C functions, `ptx` decodes a module and `exec` runs a kernel. Work is done
//! when it is submitted; `ordering` tracks what a GPU could still be doing.

mod counters;
mod driver;
mod error;
mod estimate;
mod exec;
mod memory;
mod ordering;
mod pages;
mod ptx;
mod settings;
