//! The finite-difference operator −½Δ − E, applied as a stencil.

use std::collections::HashMap;
use std::sync::Arc;

use super::{MatrixFree, Operator, RepeatedBlocks};
use crate::backend::{Blocks, Buffer, Executor, StencilProduct, Transfer};
use crate::error::require;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::{Stack, check_size};
use crate::{BsrMatrix, Complex64, Pattern, Precision, Result, Scalar};

/// The points along a cube's edge, and in all of it.
pub(super) const EDGE: usize = 4;
pub(crate) const POINTS: usize = EDGE * EDGE * EDGE;
const HIGHEST_ORDER: usize = 16;
/// The cubes along one axis that a stencil can reach.
const STEPS: [i32; 4] = [-2, -1, 1, 2];
const NONE: u32 = u32::MAX;

/// −½Δ − E by central differences on a uniform grid that is made of cubes of 4×4×4 points.
///
/// Each cube is a block row, with its point (i, j, k) in row i + 4j + 16k. Outside the cubes, and outside
/// the view of a block column, the solution is zero.
#[derive(Clone, Debug)]
pub struct Helmholtz {
    cubes: Vec<[i32; 3]>,
    /// For each axis the cubes at `STEPS`, as far as the stencil reaches them.
    neighbours: Vec<[u32; 12]>,
    diagonal: Complex64,
    /// Of the points at distances 1, 2, ...
    weights: Vec<f64>,
}

impl Helmholtz {
    /// The operator on the cubes at these places, counted in cubes. `spacing` is the distance between
    /// points, and `order` that of the differences: even, and at most 16.
    pub fn new(cubes: Vec<[i32; 3]>, spacing: f64, energy: Complex64, order: usize) -> Result<Self> {
        let even = order.is_multiple_of(2) && (2..=HIGHEST_ORDER).contains(&order);
        require!(even, "order", "is {order}, but must be even and from 2 to {HIGHEST_ORDER}");
        require!(
            spacing > 0.0 && spacing.powi(3).is_normal(),
            "spacing",
            "is {spacing}, but must be positive and in range"
        );
        require!(energy.is_finite(), "energy", "is {energy}, but must be finite");
        check_size(cubes.len(), cubes.len(), cubes.len())?;
        // The map of the cubes, and their lists of neighbours.
        let _claim = crate::memory::claim(128 * cubes.len(), "the stencil")?;
        let mut numbers = HashMap::with_capacity(cubes.len());
        for (cube, number) in cubes.iter().zip(0u32..) {
            require!(numbers.insert(*cube, number).is_none(), "cubes", "has {cube:?} twice");
        }
        let reach = order / 2;
        let neighbour = |mut cube: [i32; 3], side: usize| {
            let (axis, step) = (side / 4, STEPS[side % 4]);
            cube[axis] = cube[axis].checked_add(step).filter(|_| step.abs() == 1 || reach > EDGE)?;
            numbers.get(&cube).copied()
        };
        let neighbours =
            cubes.iter().map(|&cube| std::array::from_fn(|side| neighbour(cube, side).unwrap_or(NONE)));
        // The second difference has the weights 2 (−1)^(d+1) p!² / (d² (p − d)! (p + d)!), with p = reach.
        let weight = |factor: &mut f64, d: usize| {
            *factor *= -((reach + 1 - d) as f64) / (reach + d) as f64;
            Some(*factor / (d as f64 * spacing).powi(2))
        };
        let weights: Vec<_> = (1..=reach).scan(1.0, weight).collect();
        let diagonal = -6.0 * weights.iter().sum::<f64>() - energy;
        Ok(Self { neighbours: neighbours.collect(), cubes, diagonal, weights })
    }

    /// The place of each block row's cube.
    pub fn cubes(&self) -> &[[i32; 3]] {
        &self.cubes
    }

    /// The same operator as its 13 different 64×64 blocks, for methods that need the entries of A.
    pub fn repeated<T: Scalar>(&self) -> Result<RepeatedBlocks<T>> {
        self.check_scalar(T::TYPE)?;
        let entry = |offset: [i32; 3], row: usize, column: usize| {
            let coordinate = |point: usize, axis: usize| (point / EDGE.pow(axis as u32) % EDGE) as i32;
            let mut distances = [0, 1, 2].map(|axis| {
                (EDGE as i32 * offset[axis] + coordinate(column, axis) - coordinate(row, axis)).unsigned_abs()
            });
            distances.sort_unstable();
            T::narrow(match distances {
                [0, 0, 0] => self.diagonal,
                [0, 0, d] => self.weights.get(d as usize - 1).copied().unwrap_or(0.0).into(),
                _ => Complex64::ZERO,
            })
        };
        let offset = |side: usize| [0, 1, 2].map(|axis| if axis == side / 4 { STEPS[side % 4] } else { 0 });
        let block =
            |side: usize| (0..POINTS * POINTS).map(move |k| entry(offset(side), k / POINTS, k % POINTS));
        let _claim = crate::memory::claim(400 * self.cubes.len() + (2 << 20), "the stencil's matrix")?;
        let (mut starts, mut indices, mut indirection) = (vec![0], Vec::new(), Vec::new());
        for (neighbours, cube) in self.neighbours.iter().zip(0..) {
            let mut row: Vec<_> = neighbours.iter().copied().chain([cube]).zip(0u32..).collect();
            row.retain(|&(other, _)| other != NONE);
            row.sort_unstable();
            indices.extend(row.iter().map(|&(other, _)| other));
            indirection.extend(row.iter().map(|&(_, side)| side));
            starts.push(indices.len());
        }
        let pattern = Pattern::new(self.cubes.len(), &starts, &indices)?;
        RepeatedBlocks::new(pattern, POINTS, (0..=12).flat_map(block).collect(), indirection)
    }

    /// The same operator as a matrix of 64×64 blocks.
    pub fn matrix<T: Scalar>(&self) -> Result<BsrMatrix<T>> {
        self.repeated()?.to_matrix()
    }

    pub(crate) fn check_scalar(&self, scalar: ScalarType) -> Result<()> {
        require!(scalar.complex || self.diagonal.im == 0.0, "energy", "is complex, but the solver is real");
        Ok(())
    }
}

impl MatrixFree for Helmholtz {
    fn bind(&self, executor: &Executor, _: ScalarType, stack: &Arc<Stack>) -> Result<Arc<dyn Operator>> {
        let mut list = crate::memory::reserved(12 * stack.block_rows(), "the stencil")?;
        for (view, rows) in stack.views().enumerate() {
            let cubes = rows.flat_map(|row| self.neighbours[stack.original(row)]);
            list.extend(cubes.map(|cube| stack.place(view, cube).unwrap_or(NONE)));
        }
        let (diagonal, weights) = (self.diagonal, self.weights.clone());
        Ok(Arc::new(Stencil { neighbours: executor.upload_indices(&list)?, diagonal, weights }))
    }

    fn is_foreign(&self) -> bool {
        false
    }
}

/// The operator on the views of one group.
struct Stencil {
    neighbours: Buffer,
    diagonal: Complex64,
    weights: Vec<f64>,
}

impl Operator for Stencil {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        space.executor.stencil(&StencilProduct {
            neighbours: &self.neighbours,
            cubes: &space.active_blocks(POINTS),
            diagonal: self.diagonal,
            weights: &self.weights,
            scalar: space.scalar,
            width: space.width,
            x: x.buffer(),
            y: y.buffer(),
        })
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.apply(space, x, y)
    }

    /// In double precision: rounding in single precision can hide a residual altogether.
    fn true_residual(&self, space: &Space, b: &Vector, x: &Vector, r: &Vector) -> Result<()> {
        if space.scalar.precision == Precision::Double {
            return self.apply(space, x, r).and_then(|()| space.set(r, b - r));
        }
        let wide = space.with_scalar(space.scalar.with(Precision::Double));
        let [given, product] = &wide.vectors()?;
        let convert = |from, to| {
            space.executor.copy(&Transfer::new(from, to, (1, space.width), Blocks::First(space.rows())))
        };
        convert(space.array(x, 1), wide.array(given, 1))?;
        self.apply(&wide, given, product)?;
        convert(space.array(b, 1), wide.array(given, 1))?;
        wide.set(product, given - product)?;
        convert(wide.array(product, 1), space.array(r, 1))
    }
}
