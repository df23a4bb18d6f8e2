//! Conversion between layouts and precisions on the host.

use std::ops::Range;

use bsrsolve_simd::Stored;
use half::f16;

use crate::backend::{Array, Blocks, Location, RawTransfer};
use crate::threads::ThreadPool;
use crate::{Error, Precision, Result};

/// Scalars in one thread's piece of work.
const SHARE: usize = 1 << 16;

pub(in crate::backend) fn run(pool: &ThreadPool, copy: &RawTransfer) -> Result<()> {
    if copy.from.location != Location::Host || copy.to.location != Location::Host {
        return Err(Error::invalid("device", "is the CPU, but an array is in GPU memory"));
    }
    let (rows, columns) = copy.shape;
    let convert = match copy.from.precision {
        _ if is_verbatim(copy) => verbatim,
        Precision::Half => converter::<f16>(copy),
        Precision::Single => converter::<f32>(copy),
        Precision::Double => converter::<f64>(copy),
    };
    let (lines, share) = (copy.blocks.count() * rows, SHARE.div_ceil(columns));
    pool.for_each(lines.div_ceil(share), &|number| {
        // SAFETY: the executor has checked the bounds, and each line goes to one thread.
        unsafe { convert(copy, number * share..lines.min((number + 1) * share)) }
    });
    Ok(())
}

/// Whether the copy is one of bytes, from the start of one array to the start of the other.
pub(in crate::backend) fn is_verbatim(copy: &RawTransfer) -> bool {
    let unchanged = copy.from.precision == copy.to.precision && copy.scale == 1.0;
    unchanged && matches!(copy.blocks, Blocks::First(_)) && is_flat(copy)
}

/// Whether both arrays hold the numbers of a block in the same order, without gaps.
fn is_flat(copy: &RawTransfer) -> bool {
    let (rows, columns) = copy.shape;
    let line = columns * copy.from.scalar().parts();
    // The stride of an axis with one entry is of no account.
    let layout = |array: &Array| {
        let stride =
            |axis: usize, count: usize, usual: usize| if count > 1 { array.strides[axis] } else { usual };
        let blocks = if let Blocks::First(count) = copy.blocks { count } else { usize::MAX };
        let packed = stride(0, blocks, rows * line) == rows * line && stride(1, rows, line) == line;
        let inside = (stride(2, columns, 1), array.imaginary);
        (packed && [(1, None), (2, Some(1)), (1, Some(columns))].contains(&inside)).then_some(inside)
    };
    copy.from.conjugate == copy.to.conjugate
        && !copy.add
        && layout(&copy.from).is_some_and(|from| Some(from) == layout(&copy.to))
}

/// Copies some of the rows of all blocks, counted through.
type Convert = unsafe fn(&RawTransfer, Range<usize>);

unsafe fn verbatim(copy: &RawTransfer, lines: Range<usize>) {
    let bytes = copy.shape.1 * copy.from.scalar().bytes();
    let [from, to] = [copy.from, copy.to].map(|array| (array.address + lines.start * bytes) as *mut u8);
    // SAFETY: the caller's promise.
    unsafe { from.copy_to(to, lines.len() * bytes) }
}

fn converter<S: Stored>(copy: &RawTransfer) -> Convert {
    let [by_strides, flat]: [Convert; 2] = match copy.to.precision {
        Precision::Half => [convert::<S, f16>, convert_flat::<S, f16>],
        Precision::Single => [convert::<S, f32>, convert_flat::<S, f32>],
        Precision::Double => [convert::<S, f64>, convert_flat::<S, f64>],
    };
    if is_flat(copy) { flat } else { by_strides }
}

unsafe fn convert_flat<S: Stored, T: Stored>(copy: &RawTransfer, lines: Range<usize>) {
    let (line, scale) = (copy.shape.1 * copy.from.scalar().parts(), copy.scale);
    // Blocks that stay in order are one long run.
    let run = if let Blocks::First(count) = copy.blocks { count * copy.shape.0 } else { copy.shape.0 };
    let mut first = lines.start;
    while first < lines.end {
        let (block, row) = (first / run, first % run);
        let count = (run - row).min(lines.end - first);
        let [from, to] = copy.blocks.get(block).map(|block| (block * run + row) * line);
        // SAFETY: the caller's promise.
        unsafe {
            let (source, target) =
                ((copy.from.address as *const S).add(from), (copy.to.address as *mut T).add(to));
            bsrsolve_simd::convert(source, target, count * line, scale);
        }
        first += count;
    }
}

unsafe fn convert<S: Stored, T: Stored>(copy: &RawTransfer, lines: Range<usize>) {
    let &RawTransfer { from, to, shape: (rows, columns), blocks, scale, add } = copy;
    let imaginary_scale = if from.conjugate == to.conjugate { scale } else { -scale };
    let (mut block, mut row) = (lines.start / rows, lines.start % rows);
    for _ in lines {
        let [from_block, to_block] = blocks.get(block);
        let source =
            (from.address as *const S).wrapping_add(from_block * from.strides[0] + row * from.strides[1]);
        let target = (to.address as *mut T).wrapping_add(to_block * to.strides[0] + row * to.strides[1]);
        for column in 0..columns {
            // SAFETY: the caller's promise.
            unsafe {
                let (source, target) =
                    (source.add(column * from.strides[2]), target.add(column * to.strides[2]));
                let put =
                    |at: *mut T, value: f64| *at = T::narrow(if add { (*at).widen() + value } else { value });
                put(target, (*source).widen() * scale);
                if let Some(offset) = to.imaginary {
                    let value =
                        from.imaginary.map_or(0.0, |offset| (*source.add(offset)).widen() * imaginary_scale);
                    put(target.add(offset), value);
                }
            }
        }
        (block, row) = if row + 1 == rows { (block + 1, 0) } else { (block, row + 1) };
    }
}
