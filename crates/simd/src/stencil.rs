//! The finite-difference stencil on cubes of 4×4×4 points.
//!
//! It goes axis by axis. The four points of a line through a cube need twenty values, so each load
//! serves up to four results, and the two points at one distance share a multiplication.

use std::marker::PhantomData;
use std::ops::Range;

use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes};
use crate::{Float, Isa};

/// The points of a cube along one axis, and the farthest that the stencil reaches.
const EDGE: usize = 4;
pub const REACH: usize = 8;

/// y(p) = diagonal · x(p) + Σ weights[d − 1] · x(p ± d e), over the three axes e and distances d.
#[derive(Clone)]
pub struct Stencil {
    /// Twelve `u32` a cube: for each axis the cubes at −2, −1, +1 and +2, or `u32::MAX` where x is zero.
    pub neighbours: usize,
    pub cubes: Range<usize>,
    /// The real and the imaginary part.
    pub diagonal: [f64; 2],
    pub weights: [f64; REACH],
    pub complex: bool,
    pub float: Float,
    pub width: usize,
    pub x: usize,
    pub y: usize,
}

impl Stencil {
    /// # Safety
    /// The cubes and all their neighbours must be valid in x, and the cubes in y, which lies apart from x.
    /// No other thread may write x or touch these cubes of y.
    pub unsafe fn run(&self, isa: Isa) {
        dispatch!(isa, F => match self.float {
            Float::Double => F::enter::<Cubes<<F as Family>::F64>>(self),
            _ => F::enter::<Cubes<<F as Family>::F32>>(self),
        })
    }
}

struct Cubes<V>(PhantomData<V>);

/// Five cubes in a row along one axis, and the middle one's result. A null pointer is a cube of zeros.
struct Row<V: Lanes> {
    x: [*const V::Real; 5],
    y: *mut V::Real,
    /// From a point to the next along the axis.
    stride: usize,
    weights: [V; REACH],
}

impl<V: Lanes> Kernel for Cubes<V> {
    type Input = Stencil;

    #[inline(always)]
    unsafe fn run(stencil: &Stencil) {
        let Stencil { neighbours, cubes, diagonal, complex, width, x, y, .. } = stencil.clone();
        let mut weights = [V::zero(); REACH];
        for d in 0..REACH {
            weights[d] = V::constant(stencil.weights[d]);
        }
        let point = width * (1 + usize::from(complex));
        let size = EDGE * EDGE * EDGE * point;
        for cube in cubes {
            let (own, y) = ((x as *const V::Real).add(cube * size), (y as *mut V::Real).add(cube * size));
            for axis in 0..3 {
                let mut row = Row { x: [own; 5], y, stride: point * EDGE.pow(axis as u32), weights };
                for (side, place) in [0, 1, 3, 4].into_iter().enumerate() {
                    row.x[place] = match *(neighbours as *const u32).add(12 * cube + 4 * axis + side) {
                        u32::MAX => std::ptr::null(),
                        other => (x as *const V::Real).add(other as usize * size),
                    };
                }
                for start in (0..size).step_by(EDGE * row.stride) {
                    if axis > 0 {
                        // The lines of the earlier axes lie side by side, and make one long run.
                        row.run::<false>(start..start + row.stride, [0.0; 2], start);
                    } else if complex {
                        let [re, im] = diagonal;
                        row.run::<true>(start..start + width, [re, -im], start + width);
                        row.run::<true>(start + width..start + point, [re, im], start);
                    } else {
                        row.run::<true>(start..start + width, [diagonal[0], 0.0], start);
                    }
                }
            }
        }
    }
}

impl<V: Lanes> Row<V> {
    /// The lines that start at these numbers of the cube. If `FIRST`, y starts as `diagonal` times them and
    /// their other parts, which begin at `partner`; otherwise it is added to.
    #[inline(always)]
    unsafe fn run<const FIRST: bool>(&self, numbers: Range<usize>, diagonal: [f64; 2], partner: usize) {
        let diagonal = [V::constant(diagonal[0]), V::constant(diagonal[1])];
        let mut offset = numbers.start;
        while offset + V::COUNT <= numbers.end {
            self.lines::<FIRST, true>(offset, V::first(V::COUNT), diagonal, partner + offset - numbers.start);
            offset += V::COUNT;
        }
        if offset < numbers.end {
            let mask = V::first(numbers.end - offset);
            self.lines::<FIRST, false>(offset, mask, diagonal, partner + offset - numbers.start);
        }
    }

    /// One register's worth of lines.
    #[inline(always)]
    unsafe fn lines<const FIRST: bool, const WHOLE: bool>(
        &self,
        offset: usize,
        mask: V::Mask,
        diagonal: [V; 2],
        partner: usize,
    ) {
        let mut x = [V::zero(); 5 * EDGE];
        for cube in 0..5 {
            if cube == 2 || !self.x[cube].is_null() {
                for i in 0..EDGE {
                    x[cube * EDGE + i] =
                        Self::load::<WHOLE>(self.x[cube].add(offset + i * self.stride), mask);
                }
            }
        }
        for i in 0..EDGE {
            let (centre, y) = (REACH + i, self.y.add(offset + i * self.stride));
            let mut sum = if FIRST {
                let other = Self::load::<WHOLE>(self.x[2].add(partner + i * self.stride), mask);
                V::zero().add_product(diagonal[0], x[centre]).add_product(diagonal[1], other)
            } else {
                Self::load::<WHOLE>(y, mask)
            };
            for d in 0..REACH {
                sum = sum.add_product(self.weights[d], x[centre - d - 1].add(x[centre + d + 1]));
            }
            if WHOLE { sum.store(y) } else { sum.store_part(y, mask) }
        }
    }

    #[inline(always)]
    unsafe fn load<const WHOLE: bool>(from: *const V::Real, mask: V::Mask) -> V {
        if WHOLE { V::load(from) } else { V::load_part(from, mask) }
    }
}
