//! Selected inversion: the entries of the inverse Z that lie on the pattern of the factors, in their place
//! (Takahashi, Fagan and Chen, 1973; in panels as in Lin et al., ACM Trans. Math. Softw. 37, 2011).
//!
//! With I the rows below panel k, W = C D⁻¹ and V = (D⁻¹R)ᵀ:
//! Z[I, k] = −Z[I, I] W, Z[k, I]ᵀ = −Z[I, I]ᵀ V and Z[k, k] = D⁻¹ − Vᵀ Z[I, k].

use super::kernels::Padded;
use super::product::{Matrix, Mode, aligned};
use super::{Factors, FlushToZero, Panel, Symmetry, Update, WIDEST};

/// The rows of Z[I, I] that are gathered at a time.
const STRIP: usize = WIDEST;

/// One panel at work. All but `gathered` are as wide as it, padded.
struct Selection<'a> {
    factors: &'a Factors<'a>,
    rows: &'a [u32],
    padded: Padded<f64>,
    w: Matrix<f64>,
    v: Matrix<f64>,
    /// Z[I, k] and Z[k, I]ᵀ.
    lower: Matrix<f64>,
    upper: Matrix<f64>,
    gathered: *mut f64,
}

impl Factors<'_> {
    /// The numbers that [`Factors::select`] needs for a panel.
    pub fn selection_room(&self, panel: &Panel) -> usize {
        let (width, height) = (panel.width as usize, panel.height as usize);
        self.parts() * ((width + 4 * height) * width.next_multiple_of(8) + STRIP * WIDEST) + 8
    }

    /// Turns one panel of factors in double precision into those entries of the inverse. `targets` are the
    /// panels that it updates, each with that update.
    ///
    /// # Safety
    /// The targets must have been turned, `scratch` must have the room, and no other thread may use this panel.
    pub unsafe fn select(
        &self,
        panel: &Panel,
        targets: &mut dyn Iterator<Item = (usize, Update)>,
        scratch: &mut Vec<f64>,
    ) {
        let _flushing = FlushToZero::new();
        let (width, height) = (panel.width as usize, panel.height as usize);
        let padded = Padded::new(self.isa, self.complex, width);
        let diagonal = padded.matrix(aligned(scratch));
        let [w, lower, v, upper, end] =
            [0, 1, 2, 3, 4].map(|index| diagonal.skip_rows(width + index * height));
        let is_general = self.symmetry == Symmetry::General;
        diagonal.at.write_bytes(0, (width + if is_general { 4 } else { 2 } * height) * diagonal.row);
        self.copy(self.diagonal(panel), diagonal, (width, width));
        padded.multiply(Mode::Store, w, (self.lower(panel), height, width), diagonal);
        if is_general {
            self.copy(self.upper(panel), v, (height, width));
        }
        let selection = Selection {
            factors: self,
            rows: self.rows_of(panel),
            padded,
            w,
            v,
            lower,
            upper,
            gathered: end.at,
        };
        targets.for_each(|(target, update)| selection.take(&self.panels[target], update));

        self.conjugate(w, height);
        let v = if is_general { v } else { w };
        selection.padded.multiply(
            Mode::Subtract,
            diagonal,
            (Matrix { column: 1, ..v }.transposed(), width, height),
            lower,
        );
        self.copy(diagonal, self.diagonal(panel), (width, width));
        self.copy(lower, self.lower(panel), (height, width));
        match is_general {
            true => self.copy(upper, self.upper(panel), (height, width)),
            false => self.symmetrise::<f64>(panel),
        }
    }

    unsafe fn copy(&self, from: Matrix<f64>, to: Matrix<f64>, (rows, columns): (usize, usize)) {
        for row in 0..rows {
            for part in 0..self.parts() {
                let line = |matrix: Matrix<f64>| matrix.skip_rows(row).at.add(part * matrix.imaginary);
                line(from).copy_to_nonoverlapping(line(to), columns);
            }
        }
    }
}

impl Selection<'_> {
    /// Adds the share of the rows and columns of Z[I, I] that one later panel holds.
    unsafe fn take(&self, target: &Panel, update: Update) {
        let (factors, start, count) = (self.factors, update.start as usize, update.count as usize);
        let mut columns = [0; WIDEST];
        columns
            .iter_mut()
            .zip(&self.rows[start..][..count])
            .for_each(|(column, step)| *column = step - target.first);
        let columns = &columns[..count];
        let own = self.gather(factors.diagonal(target), columns, columns);
        self.add_lower(own, (start, count), (start, count));

        let (below, mut place) = (factors.rows_of(target), 0);
        for first in (start + count..self.rows.len()).step_by(STRIP) {
            let (mut places, rows) = ([0; STRIP], STRIP.min(self.rows.len() - first));
            for (found, &step) in places.iter_mut().zip(&self.rows[first..]) {
                place += below[place..].iter().take_while(|&&other| other < step).count();
                *found = place as u32;
            }
            let mut strip = self.gather(factors.lower(target), &places[..rows], columns);
            self.add_lower(strip, (first, rows), (start, count));
            if factors.symmetry == Symmetry::General {
                strip = self.gather(factors.upper(target), &places[..rows], columns);
                self.subtract(self.upper, strip, [(first, rows), (start, count)], self.v);
            }
            factors.conjugate(strip, rows);
            self.subtract(self.lower, strip.transposed(), [(start, count), (first, rows)], self.w);
        }
    }

    /// The share of a block of Z[I, I] on or below the diagonal, whose rows and columns start there.
    unsafe fn add_lower(&self, block: Matrix<f64>, rows: (usize, usize), columns: (usize, usize)) {
        self.subtract(self.lower, block, [rows, columns], self.w);
        if self.factors.symmetry == Symmetry::General {
            self.subtract(self.upper, block.transposed(), [columns, rows], self.v);
        }
    }

    unsafe fn subtract(
        &self,
        c: Matrix<f64>,
        a: Matrix<f64>,
        [rows, inner]: [(usize, usize); 2],
        b: Matrix<f64>,
    ) {
        self.padded.multiply(Mode::Subtract, c.skip_rows(rows.0), (a, rows.1, inner.1), b.skip_rows(inner.0));
    }

    unsafe fn gather(&self, from: Matrix<f64>, rows: &[u32], columns: &[u32]) -> Matrix<f64> {
        let (parts, mut to) = (self.factors.parts(), self.gathered);
        for &row in rows {
            for part in 0..parts {
                let line = from.skip_rows(row as usize).at.add(part * from.imaginary);
                columns.iter().enumerate().for_each(|(j, &column)| *to.add(j) = *line.add(column as usize));
                to = to.add(columns.len());
            }
        }
        Matrix::packed(self.gathered, columns.len(), parts)
    }
}
