//! Brings the entries of A into a panel, permuted and scaled.

use super::product::Matrix;
use super::{Factors, Panel, Symmetry};
use crate::Float;
use crate::lanes::Stored;

/// A, by rows or by columns, and where those go.
#[derive(Clone, Copy)]
pub struct Entries<'a> {
    /// Of its block rows or columns.
    pub starts: &'a [usize],
    pub indices: &'a [u32],
    /// By columns, each entry's place among the entries by rows.
    pub origins: Option<&'a [u32]>,
    /// Without it entry `p` is block `p` of `a`.
    pub a_blocks: Option<&'a [u32]>,
    pub n: usize,
    pub float: Float,
    pub a: usize,
    /// The scalar row or column at each step, and its factor.
    pub order: &'a [u32],
    pub scales: &'a [f64],
    /// The step of each scalar column or row that the indices refer to, and its factor.
    pub steps: &'a [u32],
    pub index_scales: &'a [f64],
}

impl Factors<'_> {
    /// Takes A by rows and by columns, and the row in the panel of each step that it has.
    pub(super) unsafe fn assemble<T: Stored>(
        &self,
        panel: &Panel,
        [by_row, by_column]: &[Entries; 2],
        places: &[u32],
    ) {
        let (width, height) = (panel.width as usize, panel.height as usize);
        let diagonal = self.diagonal::<T>(panel);
        diagonal.at.write_bytes(0, (width + height) * diagonal.row);
        let fill = if by_row.float == Float::Double { Self::fill::<f64, T> } else { Self::fill::<f32, T> };
        if self.symmetry != Symmetry::General {
            return fill(self, panel, by_row, (diagonal, panel.first), places);
        }
        fill(self, panel, by_column, (diagonal, panel.first), places);
        let upper = self.upper::<T>(panel);
        upper.at.write_bytes(0, height * upper.row);
        let like_lower = Matrix { at: upper.at.wrapping_sub(width * upper.row), ..upper };
        fill(self, panel, by_row, (like_lower, panel.first + panel.width), places);
    }

    /// Each of the panel's lines of A becomes a column of `to`, from step `least` on.
    unsafe fn fill<S: Stored, T: Stored>(
        &self,
        panel: &Panel,
        entries: &Entries,
        (to, least): (Matrix<T>, u32),
        places: &[u32],
    ) {
        let &Entries { n, starts, indices, origins, a_blocks, steps, index_scales, .. } = entries;
        let (a, parts) = (entries.a as *const S, self.parts());
        let sign = if self.symmetry == Symmetry::Hermitian { -1.0 } else { 1.0 };
        let (across, along) = if origins.is_some() { (1, parts * n) } else { (parts * n, 1) };
        for (column, &line) in
            entries.order[panel.first as usize..][..panel.width as usize].iter().enumerate()
        {
            let (scale, (node, within)) = (
                entries.scales[line as usize],
                if n == 1 { (line as usize, 0) } else { (line as usize / n, line as usize % n) },
            );
            for place in starts[node]..starts[node + 1] {
                let first = *indices.get_unchecked(place) as usize * n;
                // The steps of a block ascend.
                if *steps.get_unchecked(first + n - 1) < least {
                    continue;
                }
                let pair = origins.map_or(place, |origins| *origins.get_unchecked(place) as usize);
                let block = a_blocks.map_or(pair, |blocks| *blocks.get_unchecked(pair) as usize);
                let from = a.add(block * n * n * parts + within * across);
                for j in (0..n).filter(|j| *steps.get_unchecked(first + j) >= least) {
                    let row = *places.get_unchecked(*steps.get_unchecked(first + j) as usize) as usize;
                    let (at, factor) =
                        (to.at.wrapping_add(row * to.row + column), *index_scales.get_unchecked(first + j));
                    *at = T::narrow((*from.add(j * along)).widen() * factor * scale);
                    if self.complex {
                        *at.add(to.imaginary) =
                            T::narrow((*from.add(j * along + n)).widen() * factor * scale * sign);
                    }
                }
            }
        }
    }
}
