//! Partitions a fused pass among threads, in chunks whose sums are added in a fixed order.

use bsrsolve_simd::fused as kernel;

use super::{Cpu, float};
use crate::Complex64;
use crate::backend::{Fused, Segment, Step};

/// Of each vector. This and nothing else fixes the order of summation.
const CHUNK_BYTES: usize = 64 << 10;

pub(super) fn run(cpu: &Cpu, pass: &Fused, sums: &mut [Complex64]) {
    let &Fused { scalar, width, columns, .. } = pass;
    let layout = kernel::Layout { float: float(scalar.precision), complex: scalar.complex, width };
    let chunk_rows = CHUNK_BYTES.div_ceil(width * scalar.bytes());
    let programs: Vec<_> = pass.segments.iter().map(|segment| program(pass, layout, segment)).collect();
    let chunks = pass.segments.iter().zip(&programs).flat_map(|(segment, steps)| {
        segment.rows.clone().step_by(chunk_rows).map(move |row| (segment, steps, row))
    });
    let work = |(segment, steps, row): (&Segment, &Vec<kernel::Step>, usize)| {
        let position = segment.first_position.wrapping_add((row - segment.rows.start) as u32);
        let rows = row..segment.rows.end.min(row + chunk_rows);
        // SAFETY: the executor has checked the bounds, and each row goes to one thread.
        (segment.first_column, unsafe { kernel::run(cpu.isa, layout, steps, rows, position) })
    };
    let rows: usize = pass.segments.iter().map(|segment| segment.rows.len()).sum();
    let partials =
        if rows < 2 * chunk_rows { chunks.map(work).collect() } else { cpu.pool.map(chunks, work) };
    for (first_column, partial) in partials {
        for (sums, partial) in sums.chunks_exact_mut(columns).zip(partial.chunks_exact(width)) {
            for (sum, &[re, im]) in sums[first_column..].iter_mut().zip(partial) {
                *sum += Complex64::new(re, im);
            }
        }
    }
}

/// The steps, with one segment's coefficients.
fn program(pass: &Fused, layout: kernel::Layout, segment: &Segment) -> Vec<kernel::Step> {
    let translate = |step: &Step| match *step {
        Step::Combine { target, ref terms } => {
            let terms = terms.iter().map(|term| {
                layout.term(term.source.address(), &|column| {
                    let coefficient = term.coefficient(segment.first_column + column);
                    [coefficient.re, coefficient.im]
                })
            });
            kernel::Step::Combine { target: target.address(), terms: terms.collect() }
        }
        Step::Dot { left, right, conjugate } => {
            kernel::Step::Dot { left: left.address(), right: right.address(), conjugate }
        }
        Step::Shadow { vector, seed } => kernel::Step::Shadow { vector: vector.address(), seed },
    };
    pass.steps.iter().map(translate).collect()
}
