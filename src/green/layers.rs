//! The corner of G between the first and the last orbitals of a device in dense layers, by the recursive Green
//! function. With g_i the inverse of layer i once those before it are eliminated, and X_i = −g_i A_(i,i+1):
//! G_(0,last) = X_0 X_1 ⋯ g_last. That is three products a layer, and no factors to solve with afterwards.

use bsrsolve_linalg::Form::Plain;

use super::eigenpairs::{add_product, product};
use super::hamiltonian::{Hamiltonian, Matrix};
use super::share::poll;
use crate::solver::Observer;
use crate::sparse::block::{frobenius_norm, invert};
use crate::{Complex64, Result, memory};

const PURPOSE: &str = "the layers of a device";
/// In layers that are wider than this, and emptier, sparse factors are quicker.
const NARROW: usize = 24;
const FULL: f64 = 0.2;
/// Beyond this the inverse of a layer is slow.
const WIDEST: usize = 400;

/// Where each layer starts, and at the end the order. Each couples only to its neighbours.
pub(super) struct Layers(Vec<usize>);

impl Layers {
    /// With these many orbitals in the first and in the last at least; `None` if layers do not suit H.
    pub fn new(hamiltonian: &Hamiltonian, [left, right]: [usize; 2]) -> Result<Option<Self>> {
        let (order, mut entries) = (hamiltonian.order(), 0);
        // For each orbital, the end of those after it that it couples to.
        let mut reach = memory::collect(1..order + 1, PURPOSE)?;
        for (term, i) in hamiltonian.terms().flat_map(|term| (0..order).map(move |i| (term, i))) {
            for (j, _) in term.scalars(i).filter(|entry| entry.1 != Complex64::ZERO) {
                (reach[i.min(j)], entries) = (reach[i.min(j)].max(i.max(j) + 1), entries + 1);
            }
        }
        let (mut bounds, mut start, mut end) = (vec![0], 0, left);
        while end <= order - right {
            memory::push(&mut bounds, end, PURPOSE)?;
            (start, end) = (end, reach[start..end].iter().copied().fold(end + 1, usize::max));
        }
        memory::push(&mut bounds, order, PURPOSE)?;
        let widths = || bounds.windows(2).map(|layer| layer[1] - layer[0]);
        let (widest, room) =
            (widths().max().unwrap_or(0), widths().map(|width| 3 * width * width).sum::<usize>());
        let suits = widest <= NARROW || widest <= WIDEST && entries as f64 >= FULL * room as f64;
        Ok(suits.then_some(Self(bounds)))
    }

    /// The block of G from the first `left.0` orbitals to the last `right.0`, on which these self-energies act,
    /// and the true residual of one mix of its columns. `None` if a layer is singular.
    pub fn corner(
        &self,
        hamiltonian: &Hamiltonian,
        energy: Complex64,
        [left, right]: [(usize, &[Complex64]); 2],
        observer: &mut Observer,
    ) -> Result<Option<(Vec<Complex64>, f64)>> {
        let (bounds, order, last) = (&self.0, hamiltonian.order(), self.0.len() - 2);
        let (width, mut steps) =
            (|layer: usize| bounds[layer + 1] - bounds[layer], memory::reserved(last, PURPOSE)?);
        let contacts = [(0, left), (order - right.0, right)];
        // Of A, or of −A.
        let block = |rows: usize, columns: usize, sign: f64| {
            let (first, n) = ([bounds[rows], bounds[columns]], width(columns));
            let mut block = memory::zeroed(width(rows) * n, PURPOSE)?;
            add_part(&mut block, (first, n), (-sign).into(), &hamiltonian.h[0]);
            match hamiltonian.overlap(0) {
                Some(s) => add_part(&mut block, (first, n), sign * energy, s),
                None if rows == columns => {
                    block.iter_mut().step_by(n + 1).for_each(|value| *value += sign * energy)
                }
                None => {}
            }
            for (start, (m, sigma)) in contacts
                .into_iter()
                .filter(|contact| rows == columns && (first[0]..first[0] + n).contains(&contact.0))
            {
                let corner = (start - first[0]) * (n + 1);
                (0..m * m).for_each(|place| block[corner + place / m * n + place % m] -= sign * sigma[place]);
            }
            Result::Ok(block)
        };

        let (mut g, mut corner) = (block(0, 0, 1.0)?, memory::zeroed(left.0 * width(0), PURPOSE)?);
        (0..left.0).for_each(|i| corner[i * width(0) + i] = Complex64::ONE);
        for layer in 0..=last {
            if !invert(width(layer), &mut g) {
                return Ok(None);
            }
            if layer < last {
                let (n, m) = (width(layer), width(layer + 1));
                let step = product((&g, Plain), (&block(layer, layer + 1, -1.0)?, Plain), [n, n, m])?;
                corner = product((&corner, Plain), (&step, Plain), [left.0, n, m])?;
                g = block(layer + 1, layer + 1, 1.0)?;
                add_product(&mut g, (&block(layer + 1, layer, 1.0)?, Plain), (&step, Plain), [m, n, m])?;
                steps.push(step);
                poll(observer)?;
            }
        }
        let n = width(last);
        let columns =
            memory::collect(g.chunks_exact(n).flat_map(|row| &row[n - right.0..]).copied(), PURPOSE)?;
        let corner = product((&corner, Plain), (&columns, Plain), [left.0, n, right.0])?;

        let mix = memory::collect(
            (0..right.0).map(|j| Complex64::cis((j * j) as f64) / (right.0 as f64).sqrt()),
            PURPOSE,
        )?;
        let mut x = memory::zeroed(order, PURPOSE)?;
        add_applied(&mut x[bounds[last]..], &columns, &mix);
        for (layer, step) in steps.iter().enumerate().rev() {
            let (own, next) = x[bounds[layer]..bounds[layer + 2]].split_at_mut(width(layer));
            add_applied(own, step, next);
        }
        let applied =
            |term: &Matrix, i: usize| term.scalars(i).map(|(j, value)| value * x[j]).sum::<Complex64>();
        let overlap = |i: usize| hamiltonian.overlap(0).map_or(x[i], |s| applied(s, i));
        let mut r = memory::collect(
            (0..order).map(|i| applied(&hamiltonian.h[0], i) - energy * overlap(i)),
            PURPOSE,
        )?;
        contacts
            .iter()
            .for_each(|&(start, (m, sigma))| add_applied(&mut r[start..][..m], sigma, &x[start..][..m]));
        r[order - right.0..].iter_mut().zip(&mix).for_each(|(r, b)| *r += b);
        Ok(Some((corner, frobenius_norm(&r))))
    }
}

/// Adds a multiple of the part of `term` that starts at this row and column to a block of this width.
fn add_part(
    block: &mut [Complex64],
    ([row, column], width): ([usize; 2], usize),
    factor: Complex64,
    term: &Matrix,
) {
    let n = term.block_shape().0;
    for (i, line) in (row..).zip(block.chunks_exact_mut(width)) {
        for (j, values) in term.blocks(i / n) {
            let (start, end) = (column.max(j * n), (column + width).min((j + 1) * n));
            if start < end {
                let from = &values[i % n * n + start - j * n..];
                line[start - column..end - column]
                    .iter_mut()
                    .zip(from)
                    .for_each(|(sum, value)| *sum += factor * value);
            }
        }
    }
}

/// y += A x
fn add_applied(y: &mut [Complex64], a: &[Complex64], x: &[Complex64]) {
    for (y, row) in y.iter_mut().zip(a.chunks_exact(x.len())) {
        *y += row.iter().zip(x).map(|(a, x)| a * x).sum::<Complex64>();
    }
}
