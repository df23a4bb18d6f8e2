//! Finds a block-diagonal M for which M A equals its transpose, as Δt⁻¹ does for a KKR matrix at the Γ point.
//!
//! Only a sample of A is compared. What that misses, refinement with A itself repairs or shows.

use crate::operator::HostEntries;
use crate::sparse::{Stack, TwoWayPattern, block};
use crate::{BsrMatrix, Complex64, Result, memory};

const PURPOSE: &str = "the symmetriser of A";
/// The entries of a diagonal M may differ by this factor.
const WIDEST_SPREAD: f64 = 1e16;
/// The least |a_pq a_qp| / |a_pp a_qq| from which to take a ratio: at first, and for what is left.
const STRENGTHS: [f64; 2] = [1e-6, 1e-20];

/// A with a symmetric pattern.
#[derive(Clone, Copy)]
pub(super) struct Mirrored<'a> {
    pub entries: HostEntries<'a>,
    pub pattern: &'a TwoWayPattern,
    pub n: usize,
    /// By how much two entries may differ, relative to the diagonal.
    pub tolerance: f64,
}

/// Sets of unknowns, within each of which the ratios of M's entries are known.
struct Forest {
    parents: Vec<u32>,
    /// Of each entry to its parent's.
    ratios: Vec<Complex64>,
}

impl Forest {
    /// The root, and the ratio to it. Halves the path on the way.
    fn find(&mut self, mut node: usize) -> (usize, Complex64) {
        let mut ratio = Complex64::ONE;
        while self.parents[node] as usize != node {
            let parent = self.parents[node] as usize;
            if self.parents[parent] as usize != parent {
                (self.parents[node], self.ratios[node]) =
                    (self.parents[parent], self.ratios[node] * self.ratios[parent]);
            }
            (ratio, node) = (ratio * self.ratios[node], self.parents[node] as usize);
        }
        (node, ratio)
    }
}

/// The search for a diagonal M.
struct Search<'a> {
    a: Mirrored<'a>,
    forest: Forest,
    /// The sizes of A's diagonal entries.
    diagonal: Vec<f64>,
}

impl Search<'_> {
    /// Takes in a_pq and a_qp. Returns whether p and q are in one set now, or `None` if they rule M out.
    fn join(&mut self, [p, q]: [usize; 2], [own, mirror]: [Complex64; 2], strength: f64) -> Option<bool> {
        let (sizes, unit) = ([own, mirror].map(block::size), self.diagonal[p] * self.diagonal[q]);
        if sizes == [0.0; 2] {
            return Some(true);
        }
        let [(first, left), (second, right)] = [p, q].map(|node| self.forest.find(node));
        if first == second {
            let allowed = self.a.tolerance.powi(2) * (unit + sizes[0] * sizes[1]);
            let difference = (left * own - right * mirror).norm_sqr();
            return (difference <= allowed * block::size(left * right)).then_some(true);
        }
        if sizes[0] * sizes[1] < strength * unit {
            let is_one_sided = sizes.contains(&0.0) && (sizes[0] + sizes[1]).powi(2) > 1e-12 * unit;
            return (!is_one_sided).then_some(false);
        }
        let ratio = left * own / (right * mirror);
        let (child, parent, ratio) =
            if first < second { (second, first, ratio) } else { (first, second, ratio.inv()) };
        (self.forest.parents[child], self.forest.ratios[child]) = (parent as u32, ratio);
        (WIDEST_SPREAD.recip()..WIDEST_SPREAD).contains(&block::size(ratio)).then_some(true)
    }

    /// Over the first `size` rows and columns of the blocks that can still tell something. Returns whether no
    /// entry was too weak.
    fn sweep(&mut self, size: usize, strength: f64) -> Option<bool> {
        let (a @ Mirrored { n, .. }, mut is_complete) = (self.a, true);
        let mut is_whole = vec![false; a.pattern.by_row.rows()];
        for (pair, (i, j)) in a.pattern.by_row.positions().enumerate().filter(|(_, (i, j))| i <= j) {
            if is_whole[i] && is_whole[j] && self.forest.find(i * n).0 == self.forest.find(j * n).0 {
                continue;
            }
            let mirror = a.pattern.origins[pair] as usize;
            for (p, q) in (0..size).flat_map(|p| (0..size).map(move |q| (p, q))) {
                let values = [a.entries.get(pair, p, q), a.entries.get(mirror, q, p)];
                is_complete &= self.join([i * n + p, j * n + q], values, strength)?;
            }
            for node in [i, j].into_iter().filter(|_| size > 1) {
                let root = self.forest.find(node * n).0;
                is_whole[node] = (1..n).all(|p| self.forest.find(node * n + p).0 == root);
            }
        }
        let is_settled = size > 1 && (0..is_whole.len() * n).all(|p| self.forest.find(p).0 == 0);
        Some(is_complete || is_settled)
    }

    fn run(&mut self) -> Option<()> {
        // One entry of each block shows at once a phase, as a k-point has.
        if self.a.n > 1 {
            self.sweep(1, STRENGTHS[0])?;
        }
        if !self.sweep(self.a.n, STRENGTHS[0])? {
            self.sweep(self.a.n, STRENGTHS[1])?;
        }
        Some(())
    }
}

impl Mirrored<'_> {
    /// The blocks of a diagonal M.
    pub fn diagonal_symmetriser(self) -> Result<Option<Vec<Complex64>>> {
        let (n, pattern) = (self.n, &self.pattern.by_row);
        let unknowns = pattern.rows() * n;
        let size = |p: usize| pattern.find(p / n, p / n).map(|pair| self.entries.get(pair, p % n, p % n));
        let diagonal = memory::collect((0..unknowns).map(|p| size(p).map_or(0.0, block::size)), PURPOSE)?;
        if !diagonal.iter().all(|size| (1e-100..1e100).contains(size)) {
            return Ok(None);
        }
        let forest = Forest {
            parents: memory::collect(0..unknowns as u32, PURPOSE)?,
            ratios: memory::filled(unknowns, Complex64::ONE, PURPOSE)?,
        };
        let mut search = Search { a: self, forest, diagonal };
        if search.run().is_none() {
            return Ok(None);
        }
        let mut blocks = memory::zeroed(unknowns * n, PURPOSE)?;
        (0..unknowns).for_each(|p| blocks[p * n + p % n] = search.forest.find(p).1);
        let sizes = (0..unknowns).map(|p| block::size(blocks[p * n + p % n]));
        let [least, most] =
            sizes.fold([f64::MAX, 0.0], |[least, most], size| [size.min(least), size.max(most)]);
        Ok(Some(blocks).filter(|_| most <= WIDEST_SPREAD * least))
    }

    /// The diagonal blocks of `t`, or their inverses, for the rows of a stack, if either will do as M.
    pub fn symmetriser_from(self, t: &BsrMatrix<Complex64>, stack: &Stack) -> Result<Option<Vec<Complex64>>> {
        let n = self.n;
        let mut blocks: Vec<Complex64> = memory::zeroed(stack.block_rows() * n * n, PURPOSE)?;
        for (row, line) in blocks.chunks_exact_mut(n).enumerate() {
            let first = stack.original(row / n) * n;
            let inside = t.scalars(first + row % n).filter(|(column, _)| (first..first + n).contains(column));
            inside.for_each(|(column, value)| line[column - first] += value);
        }
        let mut inverses = memory::copied(&blocks, PURPOSE)?;
        if !inverses.chunks_exact_mut(n * n).all(|block| block::invert(n, block)) {
            return Ok(None);
        }
        Ok([inverses, blocks].into_iter().find(|m| self.is_symmetrised_by(m)))
    }

    /// By one entry of each block.
    fn is_symmetrised_by(self, m: &[Complex64]) -> bool {
        let n = self.n;
        let entry = |(row, pair): (usize, usize), p: usize, q: usize| {
            let terms = (0..n).map(|k| m[(row * n + p) * n + k] * self.entries.get(pair, k, q));
            terms.fold((Complex64::ZERO, 0.0), |(sum, size), term| (sum + term, size + block::size(term)))
        };
        let unit = |row: usize, p: usize| block::largest(&m[(row * n + p) * n..][..n]);
        self.pattern.by_row.positions().enumerate().filter(|(_, (i, j))| i <= j).all(|(pair, (i, j))| {
            let (p, q) = (pair % n, pair / n % n);
            let (own, mirror) =
                (entry((i, pair), p, q), entry((j, self.pattern.origins[pair] as usize), q, p));
            block::size(own.0 - mirror.0)
                <= self.tolerance * (own.1 + mirror.1 + (unit(i, p) * unit(j, q)).sqrt())
        })
    }
}
