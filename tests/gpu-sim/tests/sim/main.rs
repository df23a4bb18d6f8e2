//! Tests of the simulator as the product meets it: through `run`, cudarc and the real NVRTC.

mod counters;
mod driver;
mod faulty_hosts;
mod faulty_kernels;
mod harness;
mod scalar;
mod solver;
