//! How a result block is cut into register tiles, and which compiled kernel serves each.

use super::Product;
use super::tile::{Tile, TileKernel};
use crate::isa::dispatch;
use crate::lanes::{Family, Lanes};
use crate::{Float, Isa};

type TileFn = unsafe fn(&Tile);

pub(super) struct Piece {
    pub kernel: TileFn,
    pub row: usize,
    pub column: usize,
    pub last: usize,
}

pub(super) fn cut(isa: Isa, product: &Product) -> Vec<Piece> {
    dispatch!(isa, F => match (product.arithmetic, product.complex) {
        (Float::Double, true) => strips::<F, <F as Family>::F64, <F as Family>::HalfF64, true>(product),
        (Float::Double, false) => strips::<F, <F as Family>::F64, <F as Family>::HalfF64, false>(product),
        (_, true) => strips::<F, <F as Family>::F32, <F as Family>::HalfF32, true>(product),
        (_, false) => strips::<F, <F as Family>::F32, <F as Family>::HalfF32, false>(product),
    })
}

fn strips<F: Family, V: Lanes, Half: Lanes, const COMPLEX: bool>(product: &Product) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let mut column = 0;
    while column < product.columns {
        let left = product.columns - column;
        column += if left > V::COUNT + Half::COUNT % V::COUNT && tallest(F::REGISTERS, COMPLEX, 2) > 0 {
            strip::<F, V, COMPLEX, 2>(product, column, &mut pieces)
        } else if left > Half::COUNT {
            strip::<F, V, COMPLEX, 1>(product, column, &mut pieces)
        } else {
            strip::<F, Half, COMPLEX, 1>(product, column, &mut pieces)
        };
    }
    pieces
}

/// The most rows whose sums fit in the registers beside the operands; 0 where a strip does not pay.
const fn tallest(registers: usize, complex: bool, vectors: usize) -> usize {
    match (registers, complex, vectors) {
        (32, true, 1) => 9,
        (32, true, _) => 4,
        (32, false, _) => 8,
        (_, true, 1) => 3,
        (_, true, _) => 0,
        (_, false, _) => 6,
    }
}

/// The heights of the tallest and the shortest tile when `rows` are shared out evenly.
const fn heights(rows: usize, tallest: usize) -> (usize, usize) {
    let tiles = rows.div_ceil(tallest);
    (rows.div_ceil(tiles), rows / tiles)
}

/// Covers the columns from `column` with one strip of tiles, and returns its width.
fn strip<F: Family, V: Lanes, const COMPLEX: bool, const VECTORS: usize>(
    product: &Product,
    column: usize,
    pieces: &mut Vec<Piece>,
) -> usize {
    let width = (product.columns - column).min(VECTORS * V::COUNT);
    let mut row = 0;
    for tiles_left in (1..=product.rows.div_ceil(tallest(F::REGISTERS, COMPLEX, VECTORS))).rev() {
        let height = (product.rows - row).div_ceil(tiles_left);
        let kernel = kernel::<F, V, COMPLEX, VECTORS>(height, product.inner);
        pieces.push(Piece { kernel, row, column, last: width - (VECTORS - 1) * V::COUNT });
        row += height;
    }
    width
}

/// Whether a kernel is worth compiling. A known inner size turns the two addresses a row of a complex
/// tile into constant offsets, which matters where tiles are tall enough to run out of index registers.
const fn wanted(registers: usize, complex: bool, vectors: usize, height: usize, n: usize) -> bool {
    let tallest = tallest(registers, complex, vectors);
    if n == 0 || tallest == 0 {
        return height <= tallest;
    }
    complex && registers == 32 && (height == heights(n, tallest).0 || height == heights(n, tallest).1)
}

fn kernel<F: Family, V: Lanes, const COMPLEX: bool, const VECTORS: usize>(
    height: usize,
    inner: usize,
) -> TileFn {
    macro_rules! offer {
        ($($n:literal)+) => { $(offer!($n: 1 2 3 4 5 6 7 8 9);)+ };
        ($n:literal: $($height:literal)+) => { $(
            if const { wanted(F::REGISTERS, COMPLEX, VECTORS, $height, $n) } {
                if height == $height && ($n == 0 || inner == $n) {
                    return F::enter::<TileKernel<V, COMPLEX, $height, VECTORS, $n>>;
                }
            }
        )+ };
    }
    offer!(4 8 9 16 18 25 32 50 64 0);
    unreachable!("every height up to the tallest has a kernel for any inner size")
}
