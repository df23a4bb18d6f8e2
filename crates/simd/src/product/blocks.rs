//! Feeds the register tiles with batches of pairs that stay in the second-level cache.

use std::ops::Range;

use half::f16;

use super::Product;
use super::tile::{Pair, Tile};
use super::tiling;
use crate::lanes::Stored;
use crate::{Float, Isa};

const MOST_PAIRS: usize = 32;
/// A batch, and the next one being prefetched, take this much cache each.
const BATCH_BYTES: usize = 128 << 10;
/// Small blocks pass faster than memory answers, so they are asked for this far ahead.
const PREFETCH_BYTES: usize = 8 << 10;

pub(super) unsafe fn run(isa: Isa, product: &Product, tasks: Range<usize>) {
    let &Product { rows, inner, columns, float, a_float, arithmetic, .. } = product;
    let [a_len, x_len, y_len] =
        [rows * inner, inner * columns, rows * columns].map(|len| len * product.parts());
    let (a_bytes, x_bytes, y_bytes) = (a_len * a_float.bytes(), x_len * float.bytes(), y_len * float.bytes());
    let batch = (BATCH_BYTES / (a_bytes + x_bytes)).clamp(1, MOST_PAIRS);
    let least_lead = PREFETCH_BYTES / (a_bytes + x_bytes);
    let last_pair = product.x_blocks.len().saturating_sub(1);

    // What is stored narrower than the arithmetic passes through wider copies.
    let staging = |stored: Float, len: usize| vec![0f64; if stored == arithmetic { 0 } else { len }];
    let (mut wide_a, mut wide_x) = (staging(a_float, batch * a_len), staging(float, batch * x_len));
    let mut wide_y = staging(float, y_len);
    let widened = |address: usize, stored: Float, len: usize, staging: &mut [f64], slot: usize| {
        if stored == arithmetic {
            return address;
        }
        let copy = staging[slot * len..].as_mut_ptr() as usize;
        convert(address, stored, copy, arithmetic, len);
        copy
    };

    let pieces = tiling::cut(isa, product);
    let mut pairs = [Pair::default(); MOST_PAIRS];
    let steps = pieces.len() * inner;
    let mut tile = Tile {
        pairs: &[],
        inner,
        columns,
        row: 0,
        column: 0,
        last: 0,
        turn: 0,
        a_step: a_bytes.div_ceil(steps),
        x_step: x_bytes.div_ceil(steps),
        alpha: product.alpha,
        y: 0,
        base: None,
    };
    let a_address = |pair: usize| product.a + product.a_block(pair) * a_bytes;
    let x_address = |pair: usize| product.x + *product.x_blocks.get_unchecked(pair) as usize * x_bytes;

    for task in tasks {
        let offset = product.result(task) * y_bytes;
        tile.y = if float == arithmetic { product.y + offset } else { wide_y.as_mut_ptr() as usize };
        tile.base = product.base.map(|base| widened(base + offset, float, y_len, &mut wide_y, 0));
        let (mut first, end) = (product.starts[task], product.starts[task + 1]);
        loop {
            let left = end - first;
            let count = if left <= batch { left } else { left.div_ceil(left.div_ceil(batch)) };
            for slot in 0..count {
                let later = (first + slot + count.max(least_lead)).min(last_pair);
                pairs[slot] = Pair {
                    a: widened(a_address(first + slot), a_float, a_len, &mut wide_a, slot),
                    x: widened(x_address(first + slot), float, x_len, &mut wide_x, slot),
                    later_a: a_address(later),
                    later_x: x_address(later),
                };
            }
            tile.pairs = &raw const pairs[..count];
            for (turn, piece) in pieces.iter().enumerate() {
                (tile.row, tile.column, tile.last, tile.turn) = (piece.row, piece.column, piece.last, turn);
                (piece.kernel)(&tile);
            }
            first += count;
            tile.base = Some(tile.y);
            if first == end {
                break;
            }
        }
        if float != arithmetic {
            convert(tile.y, arithmetic, product.y + offset, float, y_len);
        }
    }
}

unsafe fn convert(from: usize, from_float: Float, to: usize, to_float: Float, len: usize) {
    unsafe fn each<S: Stored, T: Stored>(from: usize, to: usize, len: usize) {
        crate::convert(from as *const S, to as *mut T, len, 1.0)
    }
    match (from_float, to_float) {
        (Float::Half, Float::Single) => each::<f16, f32>(from, to, len),
        (Float::Half, _) => each::<f16, f64>(from, to, len),
        (Float::Single, _) => each::<f32, f64>(from, to, len),
        (Float::Double, _) => each::<f64, f32>(from, to, len),
    }
}
