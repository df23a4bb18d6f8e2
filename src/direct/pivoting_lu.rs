//! faer's scalar LU on the host, which pivots over whole columns. It is the last fallback, and says what is singular.

use std::ops::Range;

use bsrsolve_linalg::{SparseLu, SparseLuError};

use super::determinant::Determinant;
use crate::backend::{Array, Blocks, Transfer};
use crate::operator::{DeviceMatrix, System};
use crate::space::{Space, Vector};
use crate::sparse::{Permutation, check_size};
use crate::{BsrMatrix, Complex64, Error, Pattern, Result, Scalar, memory};

/// Added to the diagonal of a singular view, whose rows have norm one. Its factors then solve the
/// right-hand sides that have a solution.
const SHIFT: f64 = 1e-12;
const PURPOSE: &str = "the factors of A";
const NOT_STORED: u32 = u32::MAX;

/// As an operator it is A⁻¹ on its own views, and leaves other rows alone.
pub(crate) struct PivotingLu {
    n: usize,
    /// Each by itself, so that a singular one does not spoil the others.
    views: Vec<View>,
    /// Of the rows and of the columns.
    scales: [Vec<f64>; 2],
}

struct View {
    number: usize,
    /// Among the stacked block rows.
    rows: Range<usize>,
    lu: SparseLu,
    /// The scalar pattern, transposed, with the whole diagonal.
    by_column: Pattern,
    /// For each of its entries, the place among the values of the view's blocks.
    origins: Vec<u32>,
    singular: bool,
}

/// faer's functions for one scalar type.
struct Routines<T> {
    factor: fn(&mut SparseLu, &[T]) -> Result<(), SparseLuError>,
    solve: fn(&SparseLu, &mut [T], bool) -> Result<(), SparseLuError>,
}

const REAL: Routines<f64> = Routines { factor: SparseLu::factor_real, solve: SparseLu::solve_real };
const COMPLEX: Routines<Complex64> =
    Routines { factor: SparseLu::factor_complex, solve: SparseLu::solve_complex };

fn out_of_memory(_: SparseLuError) -> Error {
    Error::OutOfMemory("the factors of A do not fit".into())
}

impl PivotingLu {
    /// Analyses these views of the system.
    pub fn new(system: &System, a: &DeviceMatrix, views: Range<usize>) -> Result<Self> {
        let n = system.block_size;
        let views = system.stack.views().enumerate().take(views.end).skip(views.start);
        let views = views
            .filter(|(_, rows)| !rows.is_empty())
            .map(|(number, rows)| View::new(&a.pattern().principal(rows.clone())?, (number, rows), n));
        Ok(Self { n, views: views.collect::<Result<_>>()?, scales: Default::default() })
    }

    /// The scaled rows sum to about one, so that a dense row is the last to be a pivot.
    pub fn factor<T: Scalar>(&mut self, a: &BsrMatrix<T>, scales: [Vec<f64>; 2]) -> Result<()> {
        self.scales = scales;
        self.views.iter_mut().try_for_each(|view| {
            let blocks = &a.values()[a.pattern().starts()[view.rows.start] * self.n * self.n..];
            let scales = self.scales.each_ref().map(|scales| &scales[view.rows.start * self.n..]);
            match T::TYPE.complex {
                true => view.factor(bytemuck::cast_slice(blocks), scales, COMPLEX),
                false => view.factor(bytemuck::cast_slice(blocks), scales, REAL),
            }
        })
    }

    /// With the scaled matrix, or with A.
    pub fn solve(
        &self,
        space: &Space,
        vectors: [&Vector; 2],
        transposed: bool,
        is_scaled: bool,
    ) -> Result<()> {
        self.views.iter().try_for_each(|view| {
            let scales = (!is_scaled).then(|| {
                self.scales.each_ref().map(|scales| &scales[view.rows.start * self.n..view.rows.end * self.n])
            });
            match space.scalar.complex {
                true => view.solve(space, self.n, vectors, (transposed, scales), COMPLEX),
                false => view.solve(space, self.n, vectors, (transposed, scales), REAL),
            }
        })
    }

    /// Of all its views together. It factors them by itself.
    pub fn determinant<T: Scalar>(&self, a: &BsrMatrix<T>, scales: &[Vec<f64>; 2]) -> Result<Determinant> {
        let mut product = Determinant::ONE;
        for view in &self.views {
            let blocks = &a.values()[a.pattern().starts()[view.rows.start] * self.n * self.n..];
            let scales =
                scales.each_ref().map(|scales| &scales[view.rows.start * self.n..view.rows.end * self.n]);
            let values = view.scaled(blocks, scales)?.into_iter().map(T::widen);
            let (pivots, orders) = match view.lu.pivots(&memory::collect(values, PURPOSE)?) {
                Err(SparseLuError::Singular) => return Ok(Determinant::ZERO),
                outcome => outcome.map_err(out_of_memory)?,
            };
            product = pivots.into_iter().fold(product, Determinant::times);
            for (order, scales) in orders.into_iter().zip(scales) {
                let permutation =
                    Permutation::new(memory::collect(order.into_iter().map(|line| line as u32), PURPOSE)?)?;
                product = product.times(permutation.sign(0..scales.len())?.into()).unscaled(scales);
            }
        }
        Ok(product)
    }

    /// Those that have met a pivot of exactly zero.
    pub fn singular_views(&self) -> impl Iterator<Item = usize> {
        self.views.iter().filter(|view| view.singular).map(|view| view.number)
    }
}

impl View {
    fn new(pattern: &Pattern, (number, rows): (usize, Range<usize>), n: usize) -> Result<Self> {
        let (size, entries) = (pattern.rows() * n, (pattern.blocks() * n + pattern.rows()) * n);
        check_size(size, size, entries)?;
        let _claim = memory::claim(100 * entries + 200 * size, PURPOSE)?;
        let (mut starts, mut columns, mut places) =
            (vec![0], Vec::with_capacity(entries), Vec::with_capacity(entries));
        for row in 0..size {
            for (block, j) in pattern.span(row / n).flat_map(|block| (0..n).map(move |j| (block, j))) {
                columns.push((pattern.indices()[block] as usize * n + j) as u32);
                places.push(((block * n + row % n) * n + j) as u32);
            }
            if pattern.find(row / n, row / n).is_none() {
                columns.push(row as u32);
                places.push(NOT_STORED);
            }
            starts.push(columns.len());
        }
        let longest = starts.windows(2).map(|row| row[1] - row[0]).max().unwrap_or(0);
        let has_dense_row = longest > (5 * size.isqrt()).max(10 * columns.len() / size);
        let (by_column, origins) = Pattern::from_parts(size, starts, columns).transposed()?;
        let lu = SparseLu::analyse(by_column.starts(), by_column.indices(), has_dense_row)
            .map_err(out_of_memory)?;
        let origins = origins.into_iter().map(|entry| places[entry as usize]).collect();
        Ok(Self { number, rows, lu, by_column, origins, singular: false })
    }

    /// Its entries, by columns.
    fn scaled<T: Scalar>(&self, blocks: &[T], [rows, columns]: [&[f64]; 2]) -> Result<Vec<T>> {
        let value = |&place: &u32| if place == NOT_STORED { T::ZERO } else { blocks[place as usize] };
        let mut values = memory::collect(self.origins.iter().map(value), PURPOSE)?;
        for ((column, row), value) in self.by_column.positions().zip(&mut values) {
            *value = T::narrow(value.widen() * columns[column] * rows[row]);
        }
        Ok(values)
    }

    fn factor<T: Scalar>(&mut self, blocks: &[T], scales: [&[f64]; 2], routines: Routines<T>) -> Result<()> {
        let mut values = self.scaled(blocks, scales)?;
        let size = self.by_column.rows();

        // faer divides by a zero pivot without a word, which only a solve shows.
        let mut probe = vec![T::ONE; size];
        self.singular = match (routines.factor)(&mut self.lu, &values)
            .and_then(|()| (routines.solve)(&self.lu, &mut probe, false))
        {
            Ok(()) => !probe.iter().all(|value| value.widen().is_finite()),
            Err(SparseLuError::Singular) => true,
            Err(reason) => return Err(out_of_memory(reason)),
        };
        if self.singular {
            (0..size)
                .filter_map(|i| self.by_column.find(i, i))
                .for_each(|entry| values[entry] += T::from_real(SHIFT));
            return unless_singular((routines.factor)(&mut self.lu, &values));
        }
        Ok(())
    }

    fn solve<T: Scalar>(
        &self,
        space: &Space,
        n: usize,
        [b, x]: [&Vector; 2],
        (transposed, scales): (bool, Option<[&[f64]; 2]>),
        routines: Routines<T>,
    ) -> Result<()> {
        let (size, first) = (self.rows.len() * n, [0, self.rows.start * n, 0]);
        let own_rows = |vector| space.array(vector, space.rows()).skipping(first);
        let mut columns: Vec<T> =
            space.executor.download(own_rows(b).transposed(), (space.width, size), Blocks::First(1))?;
        let scale = |columns: &mut [T], side: bool| {
            let scales = scales.iter().flat_map(|scales| scales[usize::from(side)].iter().cycle());
            columns
                .iter_mut()
                .zip(scales)
                .for_each(|(value, &scale)| *value = T::narrow(value.widen() * scale));
        };
        scale(&mut columns, transposed);
        unless_singular((routines.solve)(&self.lu, &mut columns, transposed))?;
        scale(&mut columns, !transposed);
        let from = Array::of(&columns, (space.width, size)).transposed();
        space.executor.copy(&Transfer::new(from, own_rows(x), (size, space.width), Blocks::First(1)))
    }
}

/// A view that has no factors even when shifted is only scaled, and the residual tells the rest.
fn unless_singular(outcome: Result<(), SparseLuError>) -> Result<()> {
    outcome
        .or_else(|reason| if reason == SparseLuError::Singular { Ok(()) } else { Err(out_of_memory(reason)) })
}
