//! How far the eigenvalues of a multiple-scattering matrix lie from their centre, from a few of its block rows.
//!
//! tfQMR starts slowly and gains speed, so a trial of it tells late what this tells at once.

use crate::operator::DeviceMatrix;
use crate::{Complex64, Result};

const SAMPLED_ROWS: usize = 7;
/// Beyond this the estimate says only that the problem is hard.
const MOST: f64 = 2.6;

/// About one for a problem that takes 4.5 products a digit, and in proportion to those.
pub(super) fn difficulty(a: &DeviceMatrix) -> Result<f64> {
    spread(a).map(|spread| 1.1 * spread * (1.0 + (spread / 3.0).powi(6)))
}

/// Relative to the centre: how strongly the strongest orbital scatters back to itself, and how much the diagonal
/// varies.
fn spread(a: &DeviceMatrix) -> Result<f64> {
    let (pattern, n) = (a.pattern(), a.block_shape.0);
    let (mut echoes, mut diagonal) = (vec![0.0; n], Vec::new());
    let count = SAMPLED_ROWS.min(pattern.rows());
    for row in (0..count).map(|sample| (2 * sample + 1) * pattern.rows() / (2 * count)) {
        let Some(own) = pattern.find(row, row) else { return Ok(MOST) };
        let mirrored = pattern
            .span(row)
            .filter_map(|pair| Some([pair, pattern.find(pattern.indices()[pair] as usize, row)?]));
        let blocks: Vec<Complex64> = a.blocks([own].into_iter().chain(mirrored.take(200).flatten()))?;
        let (own, pairs) = blocks.split_at(n * n);
        let sizes = Vec::from_iter(own.iter().step_by(n + 1).map(|value| value.norm()));
        for (there, back) in pairs.chunks_exact(2 * n * n).map(|pair| pair.split_at(n * n)) {
            for (p, echo) in echoes.iter_mut().enumerate() {
                let term = |q: usize| (there[p * n + q] * back[q * n + p]).norm_sqr().sqrt() / sizes[q];
                *echo += (0..n).map(term).sum::<f64>() / sizes[p];
            }
        }
        diagonal.extend(own.iter().step_by(n + 1));
    }
    // Each diagonal entry has been counted as an echo of size one.
    let echo = (echoes.into_iter().fold(1.0, f64::max) / count as f64 - 1.0).max(0.0).sqrt();
    let centre = diagonal.iter().sum::<Complex64>() / diagonal.len() as f64;
    let deviation = diagonal.iter().map(|value| (value / centre - 1.0).norm()).fold(0.0, f64::max);
    Ok((echo + 1.5 * deviation.min(1.0)).min(MOST))
}
