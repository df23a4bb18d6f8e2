//! One stage of a Fourier transform whose points are whole blocks, so that every lane does the same.
//!
//! Opposite points are added and subtracted first. That leaves real coefficients and a quarter of the work.

use std::marker::PhantomData;

use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes, Stored, prefetch};
use crate::{Float, Isa};

/// The most points of a line.
pub const MOST_RADIX: usize = 32;
/// A point that reads as zero and is not written.
pub const ABSENT: u32 = u32::MAX;
const HALF: usize = MOST_RADIX / 2;

/// y_k = w^(k t) Σ_j x_j w^(j k span / radix) on each line, or its adjoint, where w^m is `roots[m]`.
pub struct Butterflies<'a> {
    /// For each line its points of x, its points of y, and t.
    pub lines: &'a [u32],
    pub radix: usize,
    /// As many as the span.
    pub roots: &'a [[f64; 2]],
    pub adjoint: bool,
    /// Takes the conjugates of the roots.
    pub conjugate: bool,
    /// A point is this many complex rows of this width.
    pub rows: usize,
    pub width: usize,
    pub float: Float,
    pub from: usize,
    pub to: usize,
}

impl Butterflies<'_> {
    /// # Safety
    /// The points must be valid, and no other line or thread may use those that a line writes.
    pub unsafe fn run(&self, isa: Isa) {
        dispatch!(isa, F => match (self.float, F::REGISTERS) {
            (Float::Double, 32) => F::enter::<Stage<<F as Family>::F64, 4>>(self),
            (Float::Double, _) => F::enter::<Stage<<F as Family>::F64, 2>>(self),
            _ => F::enter::<Stage<<F as Family>::F32, 2>>(self),
        })
    }

    fn root(&self, power: usize) -> [f64; 2] {
        let [re, im] = self.roots[power];
        [re, if self.adjoint == self.conjugate { im } else { -im }]
    }
}

/// Computes `OUTPUTS` pairs of opposite points at a time.
struct Stage<'a, V, const OUTPUTS: usize>(PhantomData<&'a V>);

/// One register's worth of every point of a line.
struct Strip<'a, V: Lanes> {
    input: &'a Butterflies<'a>,
    sources: &'a [u32],
    targets: &'a [u32],
    twist: usize,
    /// The numbers in a point, and the place of the real parts in it.
    point: usize,
    offset: usize,
    mask: Option<V::Mask>,
}

impl<V: Lanes> Strip<'_, V> {
    #[inline(always)]
    unsafe fn twisted(&self, [re, im]: [V; 2], index: usize, applies: bool) -> [V; 2] {
        if self.twist == 0 || !applies {
            return [re, im];
        }
        let [c, s] = self.input.root(index * self.twist);
        let (c, s) = (V::constant(c), V::constant(s));
        [V::zero().add_product(c, re).sub_product(s, im), V::zero().add_product(c, im).add_product(s, re)]
    }

    #[inline(always)]
    unsafe fn load(&self, index: usize) -> [V; 2] {
        let point = *self.sources.get_unchecked(index);
        if point == ABSENT {
            return [V::zero(); 2];
        }
        let re = (self.input.from as *const V::Real).add(point as usize * self.point + self.offset);
        let im = re.add(self.input.width);
        prefetch(re.wrapping_add(4 * self.input.width));
        prefetch(im.wrapping_add(4 * self.input.width));
        let value = match self.mask {
            None => [V::load(re), V::load(im)],
            Some(mask) => [V::load_part(re, mask), V::load_part(im, mask)],
        };
        self.twisted(value, index, self.input.adjoint)
    }

    #[inline(always)]
    unsafe fn store(&self, index: usize, value: [V; 2]) {
        let point = *self.targets.get_unchecked(index);
        if point == ABSENT {
            return;
        }
        let value = self.twisted(value, index, !self.input.adjoint);
        for part in 0..2 {
            let place = point as usize * self.point + self.offset + part * self.input.width;
            let at = (self.input.to as *mut V::Real).add(place);
            prefetch(at.wrapping_add(4 * self.input.width));
            match self.mask {
                None => value[part].store(at),
                Some(mask) => value[part].store_part(at, mask),
            }
        }
    }
}

impl<'a, V: Lanes, const OUTPUTS: usize> Kernel for Stage<'a, V, OUTPUTS> {
    type Input = Butterflies<'a>;

    #[inline(always)]
    unsafe fn run(input: &Butterflies) {
        let &Butterflies { radix, rows, width, .. } = input;
        let (half, stride) = (radix / 2, input.roots.len() / radix);
        let mut coefficients = [[[V::Real::narrow(0.0); 2]; HALF + 4]; HALF];
        for j in 0..half {
            for k in 0..=half {
                coefficients[j][k] = input.root((j + 1) * k % radix * stride).map(V::Real::narrow);
            }
        }
        let mut folded = [[V::zero(); 4]; HALF];
        for line in input.lines.chunks_exact(2 * radix + 1) {
            let (x, y) = (&line[..radix], &line[radix..2 * radix]);
            let (sources, targets) = if input.adjoint { (y, x) } else { (x, y) };
            for row in 0..rows {
                for column in (0..width).step_by(V::COUNT) {
                    let strip = Strip::<V> {
                        input,
                        sources,
                        targets,
                        twist: line[2 * radix] as usize,
                        point: 2 * rows * width,
                        offset: 2 * row * width + column,
                        mask: if width - column < V::COUNT { Some(V::first(width - column)) } else { None },
                    };
                    Self::transform(&strip, &coefficients[..half], &mut folded);
                }
            }
        }
    }
}

impl<V: Lanes, const OUTPUTS: usize> Stage<'_, V, OUTPUTS> {
    #[inline(always)]
    unsafe fn transform(
        strip: &Strip<V>,
        coefficients: &[[[V::Real; 2]; HALF + 4]],
        folded: &mut [[V; 4]; HALF],
    ) {
        let (radix, half, first) = (strip.input.radix, coefficients.len(), strip.load(0));
        for j in 1..=half {
            let (a, b) = (strip.load(j), if 2 * j == radix { [V::zero(); 2] } else { strip.load(radix - j) });
            *folded.get_unchecked_mut(j - 1) =
                [a[0].add(b[0]), a[1].add(b[1]), a[0].sub(b[0]), a[1].sub(b[1])];
        }
        for start in (0..=half).step_by(OUTPUTS) {
            let mut sums = [[first[0], first[1], V::zero(), V::zero()]; OUTPUTS];
            for (values, row) in folded.iter().zip(coefficients) {
                for k in 0..OUTPUTS {
                    let [cosine, sine] = *row.get_unchecked(start + k);
                    for part in 0..4 {
                        let factor = V::splat(if part < 2 { cosine } else { sine });
                        sums[k][part] = sums[k][part].add_product(factor, values[part]);
                    }
                }
            }
            for offset in 0..OUTPUTS {
                let (k, [even_re, even_im, odd_re, odd_im]) = (start + offset, sums[offset]);
                if k <= half {
                    strip.store(k, [even_re.sub(odd_im), even_im.add(odd_re)]);
                }
                if k > 0 && 2 * k < radix {
                    strip.store(radix - k, [even_re.add(odd_im), even_im.sub(odd_re)]);
                }
            }
        }
    }
}
