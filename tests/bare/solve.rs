//! Without the feature `cuda`, `auto` takes the CPU, and a GPU is refused by the feature's name.

use bsrsolve::{Device, Error, Options, Result, Solver, gallery};

fn main() -> Result<()> {
    let a = gallery::poisson(&[4])?;
    let on = |device: &str| Solver::new(&a, None, &Options::builder().set("device", device).build()?);
    let solution = on("auto")?.solve_dense(&[1.0; 4], 1, None)?;
    assert!(solution.converged && solution.device == Device::Cpu);
    assert!(matches!(on("cuda"), Err(Error::Device(reason)) if reason.contains("feature `cuda`")));
    Ok(())
}
