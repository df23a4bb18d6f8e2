//! Partitions the lines of a Fourier stage among threads.

use super::product::LEAST_SHARE;
use super::{Cpu, float, numbers};
use crate::backend::Butterflies;

pub(super) fn run(cpu: &Cpu, butterflies: &Butterflies) {
    let &Butterflies { lines, ref range, adjoint, conjugate, shape: (rows, width), precision, from, to } =
        butterflies;
    let (radix, length) = (lines.radix, 2 * lines.radix + 1);
    let table = &numbers::<u32>(&lines.table)[range.start * length..range.end * length];
    let share = if cpu.pool.threads() == 1 {
        range.len()
    } else {
        LEAST_SHARE.div_ceil(radix * radix * rows * width)
    };
    cpu.pool.for_each(range.len().div_ceil(share), &|number| {
        let kernel = bsrsolve_simd::fourier::Butterflies {
            lines: &table[number * share * length..table.len().min((number + 1) * share * length)],
            radix,
            roots: numbers(&lines.roots),
            adjoint,
            conjugate,
            rows,
            width,
            float: float(precision),
            from: from.address(),
            to: to.address(),
        };
        // SAFETY: the executor has checked the bounds, and lines share no point that is written.
        unsafe { kernel.run(cpu.isa) }
    });
}
