//! One pass of linear combinations and inner products, run tile by tile so that each vector comes from
//! memory once. The arithmetic is in double precision whatever is stored.

use std::marker::PhantomData;
use std::ops::Range;

use crate::isa::dispatch;
use crate::lanes::{Doubles, Family, Kernel, Real, prefetch};
use crate::{Float, Isa};

/// Each vector's share of the first-level cache.
const TILE_BYTES: usize = 2048;
const MOST_LANES: usize = 8;
const MOST_TERMS: usize = 4;

/// One step, on the vectors at these addresses.
pub enum Step {
    /// Terms that read the target must come first.
    Combine {
        target: usize,
        terms: Vec<Term>,
    },
    Dot {
        left: usize,
        right: usize,
        conjugate: bool,
    },
    Shadow {
        vector: usize,
        seed: u32,
    },
}

/// A vector with a coefficient for each column, laid out for the registers.
pub struct Term {
    source: usize,
    /// Real parts, imaginary parts, and bit masks that blank the columns whose coefficient is zero.
    lanes: Vec<f64>,
}

/// The layout of the vectors.
#[derive(Clone, Copy)]
pub struct Layout {
    pub float: Float,
    pub complex: bool,
    pub width: usize,
}

impl Layout {
    fn padded(self) -> usize {
        self.width.next_multiple_of(MOST_LANES)
    }

    fn row_len(self) -> usize {
        self.width * (1 + usize::from(self.complex))
    }

    pub fn term(self, source: usize, coefficient: &dyn Fn(usize) -> [f64; 2]) -> Term {
        let padded = self.padded();
        let mut lanes = vec![0.0; 3 * padded];
        for lane in 0..padded {
            let [re, im] = coefficient(lane.min(self.width - 1));
            lanes[lane] = re;
            // A single column runs along the register, real parts in the even lanes.
            lanes[padded + lane] = if self.width == 1 && lane % 2 == 0 { -im } else { im };
            lanes[2 * padded + lane] = f64::from_bits(if re == 0.0 && im == 0.0 { 0 } else { u64::MAX });
        }
        Term { source, lanes }
    }
}

/// The shadow vector's entry at a position: a hash, evenly spread over (−1, 1).
#[inline(always)]
pub fn shadow(position: u32, seed: u32) -> f64 {
    let mut bits = position.wrapping_add(seed.wrapping_add(1).wrapping_mul(0x9e37_79b9));
    bits = (bits ^ (bits >> 16)).wrapping_mul(0x85eb_ca6b);
    bits = (bits ^ (bits >> 13)).wrapping_mul(0xc2b2_ae35);
    f64::from((bits ^ (bits >> 16) | 1) as i32) / 2_147_483_648.0
}

/// Runs the steps on `rows`, the first of which is at `position` in the shadow vector. Returns the real
/// and imaginary part of each inner product, column by column.
///
/// # Safety
/// Those rows of every vector must be valid, and no other thread may use them.
pub unsafe fn run(
    isa: Isa,
    layout: Layout,
    steps: &[Step],
    rows: Range<usize>,
    position: u32,
) -> Vec<[f64; 2]> {
    let reductions = steps.iter().filter(|step| !matches!(step, Step::Combine { .. }));
    let padded = layout.padded();
    let mut lanes = vec![0.0; reductions.clone().count() * 2 * padded];
    let pass = Pass { layout, steps, rows, position, sums: lanes.as_mut_ptr() };
    dispatch!(isa, F => match (layout.float, layout.complex, layout.width) {
        (Float::Double, false, _) => F::enter::<Sweep<<F as Family>::F64, f64, REAL>>(&pass),
        (Float::Double, true, 1) => F::enter::<Sweep<<F as Family>::F64, f64, INTERLEAVED>>(&pass),
        (Float::Double, true, _) => F::enter::<Sweep<<F as Family>::F64, f64, SPLIT>>(&pass),
        (_, false, _) => F::enter::<Sweep<<F as Family>::F64, f32, REAL>>(&pass),
        (_, true, 1) => F::enter::<Sweep<<F as Family>::F64, f32, INTERLEAVED>>(&pass),
        (_, true, _) => F::enter::<Sweep<<F as Family>::F64, f32, SPLIT>>(&pass),
    });
    let mut sums = Vec::with_capacity(lanes.len() / 2);
    for (step, lanes) in reductions.zip(lanes.chunks_exact(2 * padded)) {
        let (straight, crossed) = lanes.split_at(padded);
        let halves = |lanes: &[f64]| [0, 1].map(|start| lanes[start..].iter().step_by(2).sum::<f64>());
        let ([even, odd], [crossed_even, crossed_odd]) = (halves(straight), halves(crossed));
        match step {
            _ if layout.width > 1 => sums.extend((0..layout.width).map(|j| [straight[j], crossed[j]])),
            _ if !layout.complex => sums.push([even + odd, 0.0]),
            Step::Dot { conjugate: true, .. } => sums.push([even + odd, crossed_even - crossed_odd]),
            Step::Dot { .. } => sums.push([even - odd, crossed_even + crossed_odd]),
            _ => sums.push([even, odd]),
        }
    }
    sums
}

struct Pass {
    layout: Layout,
    steps: *const [Step],
    rows: Range<usize>,
    position: u32,
    sums: *mut f64,
}

const REAL: u8 = 0;
const SPLIT: u8 = 1;
const INTERLEAVED: u8 = 2;

/// Registers at equal distances: a few columns down a tile's rows, or a single column along its length.
struct Strip<V: Doubles> {
    offsets: Range<usize>,
    stride: usize,
    mask: V::Mask,
    /// The first column, which selects coefficients and sums.
    lane: usize,
    /// From a real part to its imaginary part.
    width: usize,
    padded: usize,
    /// From a number to its place in the next tile.
    ahead: usize,
}

struct Sweep<V, T, const KIND: u8>(PhantomData<(V, T)>);

impl<V: Doubles, T: Real, const KIND: u8> Kernel for Sweep<V, T, KIND> {
    type Input = Pass;

    #[inline(always)]
    unsafe fn run(pass: &Pass) {
        let (width, padded, row_len) = (pass.layout.width, pass.layout.padded(), pass.layout.row_len());
        let tile_rows = (TILE_BYTES / size_of::<T>() / row_len).max(8);
        let mut shadows = [0.0; TILE_BYTES / 4];
        for row in pass.rows.clone().step_by(tile_rows) {
            let (start, end) = (row * row_len, (row + tile_rows).min(pass.rows.end) * row_len);
            let whole = end - (end - start) % V::COUNT;
            let position = pass.position.wrapping_add((row - pass.rows.start) as u32);
            let mut sums = pass.sums;
            for step in &*pass.steps {
                if let Step::Shadow { seed, .. } = *step {
                    let repeat = u32::from(KIND == INTERLEAVED);
                    for index in 0..(tile_rows << repeat) as u32 {
                        let value = shadow(position.wrapping_add(index >> repeat), seed);
                        *shadows.get_unchecked_mut(index as usize) = value;
                    }
                }
                for number in 0..if width == 1 { 2 } else { width.div_ceil(V::COUNT) } {
                    let lane = number * V::COUNT;
                    let (offsets, stride, lanes, lane) = match (width, number) {
                        (1, 0) => (start..whole, V::COUNT, V::COUNT, 0),
                        (1, _) if whole == end => break,
                        (1, _) => (whole..end, V::COUNT, end - whole, 0),
                        _ => (start + lane..end, row_len, (width - lane).min(V::COUNT), lane),
                    };
                    let shadows = shadows.as_ptr().add(offsets.start - start - lane);
                    let (mask, ahead) = (V::first(lanes), tile_rows * row_len);
                    Self::step(
                        step,
                        &Strip { offsets, stride, mask, lane, width, padded, ahead },
                        shadows,
                        sums,
                    );
                }
                if !matches!(step, Step::Combine { .. }) {
                    sums = sums.add(2 * padded);
                }
            }
        }
    }
}

impl<V: Doubles, T: Real, const KIND: u8> Sweep<V, T, KIND> {
    #[inline(always)]
    unsafe fn step(step: &Step, strip: &Strip<V>, shadows: *const f64, sums: *mut f64) {
        let found = match *step {
            Step::Combine { target, ref terms } => {
                let mut groups = terms.chunks(MOST_TERMS);
                Self::combine_some::<false>(target, groups.next().unwrap_or(&[]), strip);
                for group in groups {
                    Self::combine_some::<true>(target, group, strip);
                }
                return;
            }
            Step::Dot { left, right, conjugate } => Self::dot(left, right, conjugate, strip),
            Step::Shadow { vector, .. } => Self::shadow_dot(vector, shadows, strip),
        };
        for part in 0..2 {
            let sum = sums.add(part * strip.padded + strip.lane);
            V::load(sum).add(found[part]).store(sum);
        }
    }

    /// A register and its partner: the imaginary parts, or the same numbers with their parts exchanged.
    #[inline(always)]
    unsafe fn load(vector: usize, offset: usize, strip: &Strip<V>) -> [V; 2] {
        let from = (vector as *const T).add(offset);
        let first = V::load_stored(from, strip.mask);
        prefetch(from.wrapping_add(strip.ahead));
        match KIND {
            REAL => [first, V::zero()],
            INTERLEAVED => [first, first.swap_pairs()],
            _ => {
                prefetch(from.wrapping_add(strip.width + strip.ahead));
                [first, V::load_stored(from.add(strip.width), strip.mask)]
            }
        }
    }

    #[inline(always)]
    unsafe fn combine_some<const ADD: bool>(target: usize, terms: &[Term], strip: &Strip<V>) {
        match terms.len() {
            0 => Self::combine::<ADD, 0>(target, terms, strip),
            1 => Self::combine::<ADD, 1>(target, terms, strip),
            2 => Self::combine::<ADD, 2>(target, terms, strip),
            3 => Self::combine::<ADD, 3>(target, terms, strip),
            _ => Self::combine::<ADD, MOST_TERMS>(target, terms, strip),
        }
    }

    #[inline(always)]
    unsafe fn combine<const ADD: bool, const TERMS: usize>(target: usize, terms: &[Term], strip: &Strip<V>) {
        let (mut sources, mut coefficients) = ([0; TERMS], [[V::zero(); 3]; TERMS]);
        for t in 0..TERMS {
            sources[t] = terms[t].source;
            for part in 0..3 {
                coefficients[t][part] =
                    V::load(terms[t].lanes.as_ptr().add(part * strip.padded + strip.lane));
            }
        }
        let mut offset = strip.offsets.start;
        while offset < strip.offsets.end {
            let [mut first, mut second] =
                if ADD { Self::load(target, offset, strip) } else { [V::zero(); 2] };
            for t in 0..TERMS {
                let [re, im, live] = coefficients[t];
                let [x, partner] = Self::load(sources[t], offset, strip);
                let (x, partner) = (x.and(live), partner.and(live));
                first = first.add_product(re, x);
                if KIND == INTERLEAVED {
                    first = first.add_product(im, partner);
                } else if KIND == SPLIT {
                    first = first.sub_product(im, partner);
                    second = second.add_product(re, partner).add_product(im, x);
                }
            }
            let to = (target as *mut T).add(offset);
            first.store_stored(to, strip.mask);
            if KIND == SPLIT {
                second.store_stored(to.add(strip.width), strip.mask);
            }
            offset += strip.stride;
        }
    }

    #[inline(always)]
    unsafe fn dot(left: usize, right: usize, conjugate: bool, strip: &Strip<V>) -> [V; 2] {
        // Two sets of sums take turns, to hide the latency of an addition.
        let [mut sums, mut waiting] = [[V::zero(); 4]; 2];
        let mut offset = strip.offsets.start;
        while offset < strip.offsets.end {
            let ([a, a_partner], [b, b_partner]) =
                (Self::load(left, offset, strip), Self::load(right, offset, strip));
            sums[0] = sums[0].add_product(a, b);
            if KIND != REAL {
                sums[1] = sums[1].add_product(a, b_partner);
            }
            if KIND == SPLIT {
                sums[2] = sums[2].add_product(a_partner, b_partner);
                sums[3] = sums[3].add_product(a_partner, b);
            }
            (sums, waiting) = (waiting, sums);
            offset += strip.stride;
        }
        for index in 0..4 {
            sums[index] = sums[index].add(waiting[index]);
        }
        let [re_re, re_im, im_im, im_re] = sums;
        if conjugate { [re_re.add(im_im), re_im.sub(im_re)] } else { [re_re.sub(im_im), re_im.add(im_re)] }
    }

    #[inline(always)]
    unsafe fn shadow_dot(vector: usize, mut shadows: *const f64, strip: &Strip<V>) -> [V; 2] {
        let mut sums = [V::zero(); 2];
        let mut offset = strip.offsets.start;
        while offset < strip.offsets.end {
            let (shadow, used) =
                if strip.width == 1 { (V::load(shadows), V::COUNT) } else { (V::splat(*shadows), 1) };
            let [x, partner] = Self::load(vector, offset, strip);
            sums[0] = sums[0].add_product(shadow, x);
            if KIND == SPLIT {
                sums[1] = sums[1].add_product(shadow, partner);
            }
            (offset, shadows) = (offset + strip.stride, shadows.add(used));
        }
        sums
    }
}
