//! The drop-in for tfQMRgpu, under its names.

#![allow(non_snake_case)]

mod fortran;
mod handles;
mod one_call;
mod plan;
mod problem;
mod status;
