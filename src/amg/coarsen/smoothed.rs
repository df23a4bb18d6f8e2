//! Smoothed aggregation (Vaněk, Mandel and Brezina 1996).

use std::borrow::Cow;

use crate::amg::PURPOSE;
use crate::sparse::block::{invert_blocks, norm};
use crate::sparse::{BsrMatrix, NONE, SetupContext, count, noise};
use crate::{Pattern, Result, memory};

/// A vector with less than this share of its length outside the span of earlier ones depends on them.
const DEPENDENT: f64 = 1e-10;
const POWER_STEPS: usize = 10;

/// Vectors that the prolongation has to reproduce, as the columns of a row-major table.
pub(crate) struct Modes {
    pub count: usize,
    pub values: Vec<f64>,
}

impl Modes {
    /// One constant for each of the `n` unknowns of a node.
    pub fn constants(nodes: usize, n: usize) -> Result<Self> {
        let mut values = memory::zeroed(nodes * n * n, PURPOSE)?;
        values.chunks_exact_mut(n * n).for_each(|block| (0..n).for_each(|k| block[k * (n + 1)] = 1.0));
        Ok(Self { count: n, values })
    }
}

/// Drops the blocks with ‖A_ij‖² < θ² ‖A_ii‖ ‖A_jj‖, and adds them to the diagonal.
pub(crate) fn strong_part<'a>(
    context: &SetupContext,
    a: &'a BsrMatrix,
    threshold: f64,
) -> Result<Cow<'a, BsrMatrix>> {
    if threshold == 0.0 {
        return Ok(Cow::Borrowed(a));
    }
    let (diagonal, size) = (a.diagonal_blocks(context)?, a.block_shape.0 * a.block_shape.1);
    let roots = context.list(a.rows(), |i| norm(&diagonal[i * size..][..size]).sqrt())?;
    let strong = context.summed_rows((a.rows(), a.rows()), a.block_shape, |i, sums, row| {
        for (j, block) in a.blocks(i) {
            let place = if norm(block) >= threshold * roots[i] * roots[j] { j } else { i };
            sums.block(place).iter_mut().zip(block).for_each(|(sum, value)| *sum += value);
        }
        sums.move_to(row);
    })?;
    Ok(Cow::Owned(strong))
}

pub(crate) fn neighbours(a: &BsrMatrix, i: usize) -> impl Iterator<Item = (usize, &[f64])> {
    a.blocks(i).filter(move |&(j, block)| j != i && block.iter().any(|&value| value != 0.0))
}

/// Each node whose neighbours are all free starts an aggregate with them; the rest join a neighbour's.
pub(super) fn aggregates(a: &BsrMatrix) -> Result<Vec<u32>> {
    let neighbours = |i: usize| neighbours(a, i);
    let (mut cores, mut next) = (memory::filled(a.rows(), NONE, PURPOSE)?, 0);
    for i in 0..a.rows() {
        if cores[i] == NONE && neighbours(i).next().is_some() && neighbours(i).all(|(j, _)| cores[j] == NONE)
        {
            neighbours(i).map(|(j, _)| j).chain([i]).for_each(|j| cores[j] = next);
            next += 1;
        }
    }
    memory::collect((0..a.rows()).map(|i| joined(a, &cores, i)), PURPOSE)
}

/// A node's aggregate, or if it has none that of its strongest neighbour with one.
pub(crate) fn joined(a: &BsrMatrix, aggregates: &[u32], i: usize) -> u32 {
    if aggregates[i] != NONE {
        return aggregates[i];
    }
    let taken = neighbours(a, i)
        .filter(|&(j, _)| aggregates[j] != NONE)
        .map(|(j, block)| (aggregates[j], norm(block)));
    taken.reduce(|best, next| if next.1 > best.1 { next } else { best }).map_or(NONE, |(own, _)| own)
}

/// Factors the modes on each aggregate as Q R. The Q make up the prolongation, and the R the coarse modes.
pub(super) fn tentative(
    context: &SetupContext,
    aggregates: &[u32],
    n: usize,
    modes: &Modes,
) -> Result<(BsrMatrix, Modes)> {
    let coarse = coarse_modes(context, aggregates, n, modes)?;
    Ok((orthonormal(context, aggregates, n, modes, &coarse.values)?, coarse))
}

/// The R of each aggregate.
pub(crate) fn coarse_modes(
    context: &SetupContext,
    aggregates: &[u32],
    n: usize,
    modes: &Modes,
) -> Result<Modes> {
    let (k, coarse) = (modes.count, count(aggregates));
    let of_node = |i: usize| &modes.values[i * n * k..][..n * k];
    let members: Pattern = BsrMatrix::<f64>::selection(context, aggregates, coarse)?.pattern.transposed()?.0;
    let factors = context.table(coarse, k * k, |c, r| {
        let mut q: Vec<f64> = members.row(c).iter().flat_map(|&i| of_node(i as usize)).copied().collect();
        let dot = |q: &[f64], a: usize, b: usize| q.chunks_exact(k).map(|row| row[a] * row[b]).sum::<f64>();
        for j in 0..k {
            let length = dot(&q, j, j).sqrt();
            for earlier in 0..j {
                r[earlier * k + j] = dot(&q, earlier, j);
                q.chunks_exact_mut(k).for_each(|row| row[j] -= r[earlier * k + j] * row[earlier]);
            }
            let rest = Some(dot(&q, j, j).sqrt()).filter(|&rest| rest > DEPENDENT * length);
            r[j * k + j] = rest.unwrap_or(0.0);
            q.chunks_exact_mut(k).for_each(|row| row[j] = rest.map_or(0.0, |rest| row[j] / rest));
        }
    })?;
    Ok(Modes { count: k, values: factors })
}

/// The Q that go with these `factors` R.
pub(crate) fn orthonormal(
    context: &SetupContext,
    aggregates: &[u32],
    n: usize,
    modes: &Modes,
    factors: &[f64],
) -> Result<BsrMatrix> {
    let k = modes.count;
    let of_node = |i: usize| &modes.values[i * n * k..][..n * k];
    context.rows((aggregates.len(), factors.len() / (k * k)), (n, k), |i, row| {
        if aggregates[i] == NONE {
            return;
        }
        let r = &factors[aggregates[i] as usize * k * k..][..k * k];
        row.push_with(aggregates[i], |block| {
            for (q, given) in block.chunks_exact_mut(k).zip(of_node(i).chunks_exact(k)) {
                for j in (0..k).filter(|&j| r[j * k + j] != 0.0) {
                    q[j] = (given[j] - (0..j).map(|earlier| q[earlier] * r[earlier * k + j]).sum::<f64>())
                        / r[j * k + j];
                }
            }
        });
    })
}

/// (I − ω D⁻¹ S) T with ω = 4 / (3 ρ), where S is the strong part of A, and D the diagonal of A.
pub(crate) fn smooth(
    context: &SetupContext,
    a: &BsrMatrix,
    strong: &BsrMatrix,
    tentative: &BsrMatrix,
) -> Result<BsrMatrix> {
    let n = a.block_shape.0;
    let mut inverse = BsrMatrix::diagonal(n, a.diagonal_blocks(context)?)?;
    invert_blocks(context.pool, inverse.values_mut(), n);
    let radius = spectral_radius(context, &inverse, strong)?;
    let damping = if radius.is_normal() { 4.0 / (3.0 * radius) } else { 0.0 };
    tentative.plus(context, -damping, &inverse.times(context, &strong.times(context, tentative)?)?)
}

/// Of D⁻¹ A, by the power method, which falls short by about a tenth.
fn spectral_radius(context: &SetupContext, inverse: &BsrMatrix, a: &BsrMatrix) -> Result<f64> {
    let n = a.block_shape.0;
    let apply = |matrix: &BsrMatrix, x: &[f64]| {
        context.table(matrix.rows(), n, |i, y: &mut [f64]| {
            if n == 1 {
                return y[0] = matrix.row(i).map(|(j, value)| value * x[j]).sum();
            }
            for (j, block) in matrix.blocks(i) {
                for (y, line) in y.iter_mut().zip(block.chunks_exact(n)) {
                    *y += line.iter().zip(&x[j * n..]).map(|(value, x)| value * x).sum::<f64>();
                }
            }
        })
    };
    let length = |x: &[f64]| x.iter().map(|value| value * value).sum::<f64>().sqrt();
    let (mut x, mut radius) = (context.list(a.unknowns(), |i| noise(i) - 0.5)?, 0.0);
    for _ in 0..POWER_STEPS {
        let y = apply(inverse, &apply(a, &x)?)?;
        (radius, x) = (length(&y) / length(&x), y);
    }
    Ok(1.1 * radius)
}
