//! The block-circulant preconditioner (Bolten, Thiess, Yavneh and Zeller, Linear Algebra Appl. 436, 2012).
//!
//! The average of A over the cells of a view, put on a periodic box, is block-diagonal in Fourier space.

mod cells;
mod grid;
mod symbol;
mod transform;

use std::sync::{Arc, Mutex};

use bsrsolve_simd::fourier::ABSENT;

pub use self::cells::cells_from_positions;
use self::grid::Grid;
use self::symbol::Symbol;
use self::transform::{Boxes, Operands, Transform};
use super::host::oriented;
use super::{Circulant, PURPOSE, Preconditioning};
use crate::backend::{Blocks, PreparedPlan, Product, Transfer};
use crate::operator::{DeviceMatrix, Operator, System};
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::{Plan, check_size};
use crate::sync::cached;
use crate::{Complex64, Pattern, Precision, Result, memory};

/// What depends on the pattern alone.
struct Layout {
    grid: Grid,
    boxes: Boxes,
    /// The stacked block row at each point of the boxes.
    rows: Vec<u32>,
    transform: Transform,
    /// Of block-diagonal matrices: with a block for each wave vector, and for each of a chunk.
    plans: [Arc<PreparedPlan>; 2],
}

struct Inverse {
    system: System,
    damping: Option<f64>,
    precision: Precision,
    layout: Arc<Layout>,
    /// A block for each wave vector. They are made at first need, since `auto` may factor instead.
    blocks: Mutex<Option<Arc<DeviceMatrix>>>,
}

impl Circulant {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        let (System { executor, stack, block_size: n, scalar, .. }, a) =
            (system, system.stored("the circulant preconditioner")?);
        let known = stack.rows.as_ref().map_or(stack.block_rows(), |_| self.cells.len());
        crate::error::require!(
            known == self.cells.len(),
            "cells",
            "are those of all of A, which this rank does not hold"
        );
        let grid = Grid::new(&self.cells, stack, a.pattern(), *n)?;
        let (count, each) = (stack.views().len(), grid.volume() * grid.sites);
        check_size(count.saturating_mul(each), 0, 0)?;
        let mut rows = memory::filled(count * each, ABSENT, PURPOSE)?;
        for (view, span) in stack.views().enumerate() {
            span.for_each(|row| rows[view * each + grid.point(grid.places[row])] = row as u32);
        }
        let bytes = 2 * n * n.max(&2) * scalar.precision.bytes();
        let boxes = Boxes { count, lengths: grid.lengths, sites: grid.sites, bytes };
        let transform = Transform::new(executor, &boxes, memory::copied(&rows, PURPOSE)?)?;
        let diagonal =
            |points: usize| executor.prepare(Plan::new(Arc::new(Pattern::diagonal(points / grid.sites)?)));
        let plans = [diagonal(transform.points)?, diagonal(transform.chunk_points())?].map(Arc::new);
        Ok(Box::new(Inverse {
            system: system.clone(),
            damping: if scalar.complex { self.damping } else { Some(0.0) },
            precision: self.precision.unwrap_or(a.scalar.precision).min(scalar.precision),
            layout: Arc::new(Layout { grid, boxes, rows, transform, plans }),
            blocks: Mutex::default(),
        }))
    }
}

impl Inverse {
    fn invert(&self) -> Result<Arc<DeviceMatrix>> {
        let (System { executor, stack, block_size, .. }, Layout { grid, boxes, rows, plans, .. }) =
            (&self.system, &*self.layout);
        let (order, volume) = (grid.sites * block_size, grid.volume());
        let a = self.system.stored(PURPOSE)?.on_host::<Complex64>()?;
        let views = stack.views().zip(rows.chunks_exact(volume * grid.sites));
        let symbols =
            memory::try_collect(views.map(|view| Symbol::new(&a, grid, view, self.damping)), PURPOSE)?;
        drop(a);
        let cells = memory::collect(boxes.order(), PURPOSE)?;
        let (mut values, share) =
            (memory::zeroed(cells.len() * order * order, PURPOSE)?, cells.len().div_ceil(64).max(1));
        executor.pool().map(
            values.chunks_mut(share * order * order).zip(cells.chunks(share)),
            |(blocks, cells)| {
                for (block, cell) in blocks.chunks_exact_mut(order * order).zip(cells) {
                    symbols[cell / volume].invert(cell % volume, block);
                }
            },
        );
        let scalar = ScalarType { precision: self.precision, complex: true };
        DeviceMatrix::upload_on::<Complex64>(executor, plans[0].clone(), (order, order), &values, scalar)
            .map(Arc::new)
    }

    fn convolve(&self, space: &Space, x: &Vector, y: &Vector, transposed: bool) -> Result<()> {
        let (executor, n, Layout { grid, transform, plans, .. }) =
            (&space.executor, self.system.block_size, &*self.layout);
        if !space.scalar.complex {
            let complex = space.with_scalar(ScalarType { complex: true, ..space.scalar });
            let ([from, to], shape) = (complex.vectors()?, (1, space.width));
            let blocks = Blocks::First(space.rows());
            executor.copy(&Transfer::new(space.array(x, 1), complex.array(&from, 1), shape, blocks))?;
            self.convolve(&complex, &from, &to, transposed)?;
            return executor.copy(&Transfer::new(complex.array(&to, 1), space.array(y, 1), shape, blocks));
        }
        let blocks = oriented(&cached(&self.blocks, || self.invert())?, transposed)?;
        let with_points =
            |points: usize| Space::new(executor.clone(), space.scalar, space.width, vec![0, points * n]);
        let (boxes, [from, to]) =
            (with_points(transform.points).vector()?, with_points(transform.chunk_points()).vectors()?);
        let operands = Operands {
            shape: (n, space.width),
            precision: space.scalar.precision,
            conjugate: transposed,
            boxes: boxes.buffer(),
        };
        let block_bytes = (grid.sites * n).pow(2) * blocks.scalar.bytes();
        transform.convolve(
            &operands,
            [x, y].map(Vector::buffer),
            [&from, &to].map(Vector::buffer),
            |points| {
                let (first, count) = (points.start / grid.sites, points.len() / grid.sites);
                let a = &blocks.values.slice(first * block_bytes..blocks.values.bytes());
                executor.multiply(&Product {
                    plan: &plans[1],
                    a,
                    ..blocks.product(space, std::slice::from_ref(&(0..count)), &from, &to)
                })
            },
        )
    }
}

impl Operator for Inverse {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.convolve(space, x, y, false)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.convolve(space, x, y, true)
    }
}

impl Preconditioning for Inverse {
    fn updated(&self, system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        let (system, layout) = (system.clone(), self.layout.clone());
        Ok(Some(Box::new(Self { system, layout, blocks: Mutex::default(), ..*self })))
    }

    fn summary(&self) -> Option<String> {
        let Grid { lengths: [x, y, z], sites, .. } = self.layout.grid;
        Some(format!("circulant on a box of {x}×{y}×{z} cells, with {sites} block rows in each"))
    }
}
