//! The register tile: a few rows of a result block, held in registers across a batch of pairs.

use std::marker::PhantomData;

use crate::lanes::{Kernel, Lanes, prefetch};

/// The addresses of two blocks to multiply, and of two that are needed soon.
#[derive(Clone, Copy, Default)]
pub(super) struct Pair {
    pub a: usize,
    pub x: usize,
    pub later_a: usize,
    pub later_x: usize,
}

pub(super) struct Tile {
    pub pairs: *const [Pair],
    pub inner: usize,
    pub columns: usize,
    pub row: usize,
    pub column: usize,
    /// Lanes in use in the strip's last vector.
    pub last: usize,
    /// The tiles of a block share out the prefetching: this one starts at step `turn * inner`.
    pub turn: usize,
    pub a_step: usize,
    pub x_step: usize,
    pub alpha: f64,
    pub y: usize,
    pub base: Option<usize>,
}

/// `ROWS` rows by `VECTORS` registers. `N` is the inner size if known at compile time, else 0.
pub(super) struct TileKernel<V, const COMPLEX: bool, const ROWS: usize, const VECTORS: usize, const N: usize>(
    PhantomData<V>,
);

impl<V: Lanes, const COMPLEX: bool, const ROWS: usize, const VECTORS: usize, const N: usize> Kernel
    for TileKernel<V, COMPLEX, ROWS, VECTORS, N>
{
    type Input = Tile;

    /// A complex product takes three multiplications: with P = Σ aᵣxᵣ, Q = Σ aᵢxᵢ and
    /// S = Σ (aᵣ + aᵢ)(xᵣ + xᵢ), it is (P − Q) + i (S − P − Q).
    #[inline(always)]
    unsafe fn run(tile: &Tile) {
        let (n, m) = (if N == 0 { tile.inner } else { N }, tile.columns);
        let parts = 1 + usize::from(COMPLEX);
        let last = V::first(tile.last);
        let [mut p, mut q, mut s] = [[[V::zero(); VECTORS]; ROWS]; 3];
        let (a_step, x_step) = (tile.a_step, tile.x_step);

        for pair in &*tile.pairs {
            let mut a = (pair.a as *const V::Real).add(tile.row * parts * n);
            let mut x = (pair.x as *const V::Real).add(tile.column);
            let mut later_a = pair.later_a + tile.turn * n * a_step;
            let mut later_x = pair.later_x + tile.turn * n * x_step;
            // The count stays unknown to the compiler, which would unroll the loop and spill the tile.
            for _ in 0..tile.inner {
                prefetch(later_a as *const u8);
                prefetch(later_x as *const u8);
                // A tall, narrow tile uses up more than a line of each block at every step.
                if VECTORS == 1 && ROWS * parts * size_of::<V::Real>() > 64 {
                    prefetch((later_a + a_step / 2) as *const u8);
                    prefetch((later_x + x_step / 2) as *const u8);
                }
                let [mut x_re, mut x_im, mut x_sum] = [[V::zero(); VECTORS]; 3];
                for j in 0..VECTORS {
                    x_re[j] = V::load_strip(x, j, VECTORS, last);
                    if COMPLEX {
                        x_im[j] = V::load_strip(x.add(m), j, VECTORS, last);
                        x_sum[j] = x_re[j].add(x_im[j]);
                    }
                }
                for i in 0..ROWS {
                    let a_re = V::splat(*a.add(i * parts * n));
                    for j in 0..VECTORS {
                        p[i][j] = p[i][j].add_product(a_re, x_re[j]);
                    }
                    if COMPLEX {
                        let a_im = V::splat(*a.add(i * parts * n + n)).opaque();
                        for j in 0..VECTORS {
                            q[i][j] = q[i][j].add_product(a_im, x_im[j]);
                        }
                        let a_sum = a_re.add(a_im);
                        for j in 0..VECTORS {
                            s[i][j] = s[i][j].add_product(a_sum, x_sum[j]);
                        }
                    }
                }
                (a, x) = (a.add(1), x.wrapping_add(parts * m));
                (later_a, later_x) = (later_a + a_step, later_x + x_step);
            }
        }

        let (alpha, y, base) = (V::constant(tile.alpha), tile.y as *mut V::Real, tile.base);
        let corner = tile.row * parts * m + tile.column;
        for i in 0..ROWS {
            for j in 0..VECTORS {
                let sums = [p[i][j].sub(q[i][j]), s[i][j].sub(p[i][j]).sub(q[i][j])];
                for part in 0..parts {
                    let offset = corner + (i * parts + part) * m;
                    let start = match base {
                        Some(base) => V::load_strip((base as *const V::Real).add(offset), j, VECTORS, last),
                        None => V::zero(),
                    };
                    start.add_product(alpha, sums[part]).store_strip(y.add(offset), j, VECTORS, last);
                }
            }
        }
    }
}
