//! Offsets past 2³² values. The simulator charges only for the pages that are touched.

use std::sync::Arc;

use super::super::context::{Allocation, Context, Kind};
use super::{executor, form, product, simulator};
use crate::backend::{Array, Blocks, Buffer, Fused, Location, Segment, Step, Transfer};
use crate::selftest::{compare, values};
use crate::sparse::Plan;
use crate::{Complex64, Pattern, Precision, Scalar};

#[test]
fn offsets_pass_32_bits() {
    simulator::alone(&[], || {
        let (executor, scalar, bytes) = (executor(), f32::TYPE, (4 << 32) + 4096);
        // Left as it is: zeroing would touch it all.
        let memory = Allocation::new(Context::of(0).unwrap(), bytes, Kind::Device).unwrap();
        // SAFETY: the allocation owns the memory.
        let buffer = unsafe { Buffer::new(memory.address(), bytes, Location::Gpu, memory) };
        // The thin kernel and the tiled one.
        for n in [2, 16] {
            let (shape, first) = ((n, n), ((1usize << 32) / (n * n)) as u32);
            let array = Array::native(&buffer, scalar, shape);
            // A reflection, which is its own inverse.
            let v = values(n, 1, scalar);
            let squares: Complex64 = v.iter().map(|v| v * v).sum();
            let a = Vec::from_iter(
                (0..n * n).map(|k| f64::from(k / n == k % n) - 2.0 * v[k / n] * v[k % n] / squares),
            );
            let twice = [[0, first], [0, first + 1]];
            executor
                .copy(&Transfer::new(Array::of(&a, shape), array, shape, Blocks::Listed(&twice)))
                .unwrap();

            // A A = I, with all three in the one buffer.
            let pairs = Arc::new(Pattern::from_parts(first as usize + 2, vec![0, 1], vec![first + 1]));
            let plan =
                Plan { a_blocks: Some(vec![first]), results: Some(vec![first + 2]), ..Plan::new(pairs) };
            let plan = executor.prepare(plan).unwrap();
            executor.multiply(&product(&plan, form(shape, scalar), [&buffer; 3])).unwrap();
            let found = executor.download(array, shape, Blocks::Listed(&[[first + 2, 0]])).unwrap();
            let identity: Vec<_> = (0..n * n).map(|k| f64::from(k / n == k % n).into()).collect();
            compare(&found, &identity, Precision::Single, 10.0).unwrap();

            let row = (first as usize + 2) * n;
            let segments = &[Segment { rows: row..row + n, first_column: 0, first_position: 0 }];
            let steps = &[Step::Dot { left: &buffer, right: &buffer, conjugate: true }];
            let squares = executor.fused(&Fused { scalar, width: n, columns: n, segments, steps }).unwrap();
            compare(&squares, &vec![Complex64::ONE; n], Precision::Single, 20.0).unwrap();
        }
    });
}
