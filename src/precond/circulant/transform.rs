//! The Fourier transform between the rows of some views and the wave vectors of their boxes.
//!
//! It goes by decimation in frequency and back by its adjoint, so wave vectors stay in digit-reversed order.
//! Empty lines are left out. A CPU works slab by slab and then chunk by chunk, which stay in its cache.

use std::ops::Range;

use bsrsolve_simd::fourier::{ABSENT, MOST_RADIX};

use crate::backend::{Buffer, Butterflies, Executor, PreparedLines};
use crate::precond::PURPOSE;
use crate::{Precision, Result, memory};

/// Of a slab or a chunk on the CPU.
const CACHED_BYTES: usize = 128 << 10;

/// The lengths of the stages along an axis; `None` if it has a large prime factor.
pub(super) fn radices(mut length: usize) -> Option<Vec<usize>> {
    let mut radices = Vec::new();
    while length > MOST_RADIX {
        let radix = (2..=length.isqrt().min(16)).rev().find(|&radix| length.is_multiple_of(radix))?;
        radices.push(radix);
        length /= radix;
    }
    radices.push(length);
    Some(radices)
}

/// The wave number that ends at each place along an axis.
pub(super) fn wave_numbers(length: usize) -> Vec<usize> {
    let radices = radices(length).unwrap_or_default();
    let number = |place: usize| {
        let (mut span, mut weight, mut number) = (length, 1, 0);
        for &radix in &radices {
            number += place % span / (span / radix) * weight;
            (span, weight) = (span / radix, weight * radix);
        }
        number
    };
    (0..length).map(number).collect()
}

struct Stage {
    lines: PreparedLines,
    /// Where each slab's lines start, and at the end their number.
    slabs: Vec<usize>,
}

pub(super) struct Transform {
    executor: Executor,
    /// Those along the first axis come last, and span all slabs.
    stages: Vec<Stage>,
    within_slabs: usize,
    /// The points in all boxes, and the lines of the last stage that make a chunk, which divide them.
    pub points: usize,
    chunk: usize,
}

/// How a transform is run on one vector.
pub(super) struct Operands<'a> {
    pub shape: (usize, usize),
    pub precision: Precision,
    pub conjugate: bool,
    pub boxes: &'a Buffer,
}

/// The size of the problem.
pub(super) struct Boxes {
    pub count: usize,
    pub lengths: [usize; 3],
    pub sites: usize,
    /// Of a point, as a rule.
    pub bytes: usize,
}

impl Boxes {
    /// The first cell of each line of the last stage, in their order, and the cells from one point to the next.
    fn last_lines(&self) -> (impl Iterator<Item = usize> + use<>, usize, usize) {
        let (plane, radix) =
            (self.lengths[1] * self.lengths[2], radices(self.lengths[0]).unwrap_or_default().pop());
        let radix = radix.unwrap_or(1);
        let groups = 0..self.count * self.lengths[0] / radix;
        (groups.flat_map(move |group| group * radix * plane..(group * radix + 1) * plane), radix, plane)
    }

    /// The cells of all boxes, in the order in which the chunks have their wave vectors.
    pub fn order(&self) -> impl Iterator<Item = usize> + use<> {
        let (firsts, radix, stride) = self.last_lines();
        firsts.flat_map(move |first| (0..radix).map(move |k| first + k * stride))
    }
}

impl Transform {
    /// `rows` has the block row at each point of the boxes, if there is one.
    pub fn new(executor: &Executor, boxes: &Boxes, mut rows: Vec<u32>) -> Result<Self> {
        let (&Boxes { lengths, sites, .. }, points) = (boxes, rows.len());
        let cached = if executor.gpu().is_some() { points } else { CACHED_BYTES / boxes.bytes }.max(1);
        let strides = [lengths[1] * lengths[2] * sites, lengths[2] * sites, sites];
        let slab = cached.div_ceil(strides[0]) * strides[0];
        let mut steps = Vec::new();
        for axis in [2, 1, 0].into_iter().filter(|&axis| axis == 0 || lengths[axis] > 1) {
            let mut span = lengths[axis];
            for radix in radices(span).unwrap_or_default() {
                steps.push((axis, radix, span));
                span /= radix;
            }
        }
        let last_radix = steps[steps.len() - 1].1;
        let cell_lines = points / (last_radix * sites);
        let most = cached.div_ceil(last_radix * sites).min(cell_lines);
        let chunk = (1..=most).rev().find(|&lines| cell_lines.is_multiple_of(lines)).unwrap_or(1) * sites;
        let mut stages = Vec::new();
        for (number, &(axis, radix, span)) in steps.iter().enumerate() {
            let (is_last, step) = (number + 1 == steps.len(), span / radix * strides[axis]);
            let (mut table, mut slabs) = (Vec::new(), vec![0; points.div_ceil(slab) + 1]);
            let firsts = (0..points).step_by(radix * step).flat_map(|group| group..group + step);
            for (line, first) in firsts.enumerate() {
                let own = (0..radix).map(|j| first + j * step);
                if !is_last && own.clone().all(|point| rows[point] == ABSENT) {
                    continue;
                }
                let in_chunk = |k: usize| (line % chunk / sites * radix + k) * sites + line % sites;
                memory::grow(&mut table, 2 * radix + 1, PURPOSE)?;
                table.extend(own.clone().map(|point| std::mem::replace(&mut rows[point], point as u32)));
                table.extend(
                    own.enumerate().map(|(k, point)| if is_last { in_chunk(k) } else { point } as u32),
                );
                table.push((first % step / strides[axis]) as u32);
                slabs[first / slab + 1] += 1;
            }
            (1..slabs.len()).for_each(|slab| slabs[slab] += slabs[slab - 1]);
            stages.push(Stage { lines: executor.prepare_lines(&table, radix, span)?, slabs });
        }
        let within_slabs = steps.iter().filter(|step| step.0 > 0).count();
        Ok(Self { executor: executor.clone(), stages, within_slabs, points, chunk })
    }

    /// The points of a chunk.
    pub fn chunk_points(&self) -> usize {
        self.chunk * self.stages[self.stages.len() - 1].lines.radix
    }

    /// y = Fᴴ B F x. `multiply` applies B to these points of the transform, from one chunk's memory to the other's.
    pub fn convolve(
        &self,
        operands: &Operands,
        [x, y]: [&Buffer; 2],
        chunks: [&Buffer; 2],
        multiply: impl Fn(Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let (&Operands { shape, precision, conjugate, boxes }, last) = (operands, self.stages.len() - 1);
        let run = |number: usize, range: Range<usize>, adjoint: bool| {
            let outer = if number > 0 { boxes } else { [x, y][usize::from(adjoint)] };
            let inner = if number < last { boxes } else { chunks[usize::from(adjoint)] };
            let (lines, [from, to]) =
                (&self.stages[number].lines, if adjoint { [inner, outer] } else { [outer, inner] });
            self.executor.butterflies(&Butterflies {
                lines,
                range,
                adjoint,
                conjugate,
                shape,
                precision,
                from,
                to,
            })
        };
        let mut work = Vec::new();
        for slab in 1..self.stages[0].slabs.len() {
            let lines = |number: usize| self.stages[number].slabs[slab - 1]..self.stages[number].slabs[slab];
            work.extend((0..self.within_slabs).map(|number| (number, lines(number))));
        }
        work.extend((self.within_slabs..last).map(|number| (number, 0..self.stages[number].lines.count())));
        work.iter().try_for_each(|(number, lines)| run(*number, lines.clone(), false))?;
        let (count, radix) = (self.stages[last].lines.count(), self.stages[last].lines.radix);
        for first in (0..count).step_by(self.chunk) {
            let lines = first..first + self.chunk;
            run(last, lines.clone(), false)?;
            multiply(lines.start * radix..lines.end * radix)?;
            run(last, lines, true)?;
        }
        work.iter().rev().try_for_each(|(number, lines)| run(*number, lines.clone(), true))
    }
}
