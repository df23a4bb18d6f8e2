//! Smoothing on lines of strongly coupled nodes (Okusanya 2002).
//!
//! All lines are solved at once by cyclic reduction, which unlike the Thomas algorithm is a few products.

use std::sync::Arc;

use super::LevelSetup;
use super::points::comes_first;
use crate::amg::PURPOSE;
use crate::amg::coarsen::{between_nodes, real_part};
use crate::amg::device::{Iterate, Smooth};
use crate::operator::{DeviceMatrix, Operator};
use crate::space::{Space, Vector};
use crate::sparse::block::invert_blocks;
use crate::sparse::{BsrMatrix, NONE};
use crate::{Result, Scalar, memory};

/// A line goes on through a coupling that has this share of the strongest at its end.
const STRONG: f64 = 0.75;
/// Couplings under this share of a node's strongest do not count.
const NEGLIGIBLE: f64 = 1e-8;

impl<T: Scalar> LevelSetup<'_, T> {
    pub(super) fn lines(&self, inner_steps: usize) -> Result<Box<dyn Smooth>> {
        let (context, a, n) = (self.context, self.a, self.a.block_shape.0);
        let places = find_lines(&*between_nodes(context, &*real_part(context, a)?)?)?;
        let linked =
            |i: usize, j: usize| places[i].0 == places[j].0 && places[i].1.abs_diff(places[j].1) == 1;
        let triangle = |backward| {
            self.target.upload(
                &a.filtered(context, |i, j| comes_first(places[j], places[i], backward) && !linked(i, j))?,
            )
        };

        // With T = D + O, each step leaves (I − O D⁻¹) T = D − O D⁻¹ O, which links nodes twice as far apart.
        let mut diagonal = a.diagonal_blocks(context)?;
        let mut links = a.filtered(context, linked)?;
        // A slightly larger diagonal lets a singular line be solved as well.
        let shift = T::from_real(1.0 + self.target.vectors.precision.epsilon().sqrt());
        diagonal.iter_mut().for_each(|value| *value *= shift);
        let mut inverse = self.inverted(memory::copied(&diagonal, PURPOSE)?, n)?;
        let mut reductions = Vec::new();
        loop {
            let reduction = links.times(context, &inverse)?;
            if reduction.values.iter().all(|value| value.magnitude() < NEGLIGIBLE) {
                break;
            }
            let update = reduction.times(context, &links)?.map(|value| -value)?;
            diagonal
                .iter_mut()
                .zip(update.diagonal_blocks(context)?)
                .for_each(|(value, update)| *value += update);
            inverse.values_mut().copy_from_slice(&diagonal);
            invert_blocks(context.pool, inverse.values_mut(), n);
            links = update.filtered(context, |i, j| i != j)?;
            reductions.push(self.target.upload(&reduction)?);
        }
        Ok(Box::new(Lines {
            a: self.stored.clone(),
            reductions,
            inverse: self.target.upload(&inverse)?,
            triangles: [triangle(false)?, triangle(true)?],
            inner_steps,
            weight: self.options.relaxation.unwrap_or(1.0),
        }))
    }
}

/// The line of each node, and its place along it.
fn find_lines(c: &BsrMatrix) -> Result<Vec<(u32, i32)>> {
    let others = |i: usize| c.row(i).filter(move |&(j, _)| j != i).map(|(j, value)| (j, value.abs()));
    let largest = |i: usize| others(i).fold(f64::MIN_POSITIVE, |most, (_, size)| most.max(size));
    let largest = memory::collect((0..c.rows()).map(largest), PURPOSE)?;
    let couplings = |i: usize| {
        let largest = &largest;
        let strength =
            move |(j, size): (usize, f64)| (j, (size / largest[i]).max(c.get(j, i).abs() / largest[j]));
        others(i).map(strength).filter(|&(_, strength)| strength > NEGLIGIBLE)
    };
    let mut places = memory::filled(c.rows(), (NONE, 0), PURPOSE)?;
    for seed in 0..c.rows() {
        if places[seed].0 != NONE {
            continue;
        }
        let line = seed as u32;
        places[seed] = (line, 0);
        for direction in [1, -1] {
            let mut end = seed;
            loop {
                let touches_line = |j: usize| couplings(j).any(|(k, _)| k != end && places[k].0 == line);
                let free = couplings(end).filter(|&(j, strength)| strength > STRONG && places[j].0 == NONE);
                let best =
                    free.reduce(|best, next| if next.1 > best.1 * (1.0 + NEGLIGIBLE) { next } else { best });
                let Some((next, _)) = best.filter(|&(j, _)| !touches_line(j)) else { break };
                places[next] = (line, places[end].1 + direction);
                end = next;
            }
        }
    }
    Ok(places)
}

struct Lines {
    a: Arc<DeviceMatrix>,
    /// The O D⁻¹ of each step of cyclic reduction, and the inverse of the diagonal that they leave.
    reductions: Vec<DeviceMatrix>,
    inverse: DeviceMatrix,
    /// The couplings to earlier lines and to later ones.
    triangles: [DeviceMatrix; 2],
    inner_steps: usize,
    weight: f64,
}

impl Lines {
    fn solve(&self, space: &Space, mut r: Vector, g: &Vector) -> Result<()> {
        for reduction in &self.reductions {
            let next = space.vector()?;
            reduction.multiply(space, Some(&r), -1.0, &r, &next)?;
            r = next;
        }
        self.inverse.apply(space, &r, g)
    }
}

impl Smooth for Lines {
    fn smooth(&self, step: Iterate) -> Result<()> {
        let (space, r, g) = (step.space, step.residual(&*self.a)?, step.space.vector()?);
        self.solve(space, r.skipping(space, 0), &g)?;
        for _ in 0..self.inner_steps {
            // g = T⁻¹ (r − L g)
            let rest = space.vector()?;
            self.triangles[usize::from(step.backward)].multiply(space, Some(&r), -1.0, &g, &rest)?;
            self.solve(space, rest, &g)?;
        }
        step.add(self.weight, &g)
    }
}
