//! Partitions a stencil product's cubes among threads.

use bsrsolve_simd::stencil::{REACH, Stencil};

use super::product::LEAST_SHARE;
use super::{Cpu, float};
use crate::Result;
use crate::backend::StencilProduct;

pub(super) fn run(cpu: &Cpu, product: &StencilProduct) -> Result<()> {
    let &StencilProduct { diagonal, scalar, width, .. } = product;
    let whole = Stencil {
        neighbours: product.neighbours.address(),
        cubes: 0..0,
        diagonal: [diagonal.re, diagonal.im],
        weights: std::array::from_fn(|d| product.weights.get(d).copied().unwrap_or(0.0)),
        complex: scalar.complex,
        float: float(scalar.precision),
        width,
        x: product.x.address(),
        y: product.y.address(),
    };
    let share = LEAST_SHARE.div_ceil(64 * 3 * REACH * width * scalar.parts());
    let cut = |cubes: &std::ops::Range<usize>| {
        let end = cubes.end;
        cubes.clone().step_by(share).map(move |first| first..end.min(first + share))
    };
    let shares: Vec<_> = product.cubes.iter().flat_map(cut).collect();
    cpu.pool.for_each(shares.len(), &|number| {
        // SAFETY: the executor has checked the bounds, and each cube of y goes to one thread.
        unsafe { Stencil { cubes: shares[number].clone(), ..whole.clone() }.run(cpu.isa) }
    });
    Ok(())
}
