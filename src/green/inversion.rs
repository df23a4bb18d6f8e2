//! G of a small problem by a dense inverse, on the host.

use std::time::Instant;

use bsrsolve_simd::panels::{SmallSolver, Squares};

use super::hamiltonian::add_to_dense;
use super::job::{Job, Point, Sample};
use crate::isa::isa;
use crate::{Complex64, Device, Method, Result, memory};

const PURPOSE: &str = "a dense inverse";

/// The memory of one thread.
pub(super) struct Inversion {
    solver: SmallSolver,
    a: Vec<Complex64>,
    b: Vec<Complex64>,
    x: Vec<Complex64>,
}

impl Inversion {
    pub fn new(job: &Job) -> Result<Self> {
        let (order, columns) = (job.hamiltonian.order(), job.all_columns().count());
        let [a, b, x] =
            [order, columns, columns].map(|width| memory::zeroed(order.saturating_mul(width), PURPOSE));
        let (a, mut b, x) = (a?, b?, x?);
        job.all_columns().enumerate().for_each(|(j, orbital)| b[orbital * columns + j] = Complex64::ONE);
        let _claim = memory::claim(64 * order * (order + columns + 16), PURPOSE)?;
        Ok(Self { solver: SmallSolver::new(isa()?, true, order, columns), a, b, x })
    }

    /// `None` if the true residuals miss the tolerance.
    pub fn evaluate(&mut self, job: &Job, point: Point) -> Result<Option<Sample>> {
        let (started, Self { solver, a, b, x }, hamiltonian) = (Instant::now(), self, job.hamiltonian);
        let (order, columns) = (hamiltonian.order(), b.len() / hamiltonian.order());
        a.fill(Complex64::ZERO);
        match hamiltonian.overlap(point.k) {
            Some(s) => add_to_dense(a, point.energy, s),
            None => a.iter_mut().step_by(order + 1).for_each(|value| *value = point.energy),
        }
        for term in [&hamiltonian.h[point.k]].into_iter().chain(point.self_energy) {
            add_to_dense(a, -Complex64::ONE, term);
        }
        let mut sample = job.zeros(Method::Direct, Device::Cpu)?;
        // With the rows scaled alike too, so that the units of one cannot hide its residual.
        let mut accepts = |b: &Squares, r: &Squares| {
            job.report_columns()
                .zip(&r[0])
                .for_each(|(to, square)| sample.report.residuals[to] = square.sqrt());
            let is_small = |(b, r): (&f64, &f64)| *r <= point.tolerance * point.tolerance * b;
            (0..2).all(|kind| b[kind].iter().zip(&r[kind]).all(is_small))
        };
        let given = [&a[..], b].map(bytemuck::cast_slice);
        let Some(steps) = solver.solve(given, bytemuck::cast_slice_mut(x), false, &mut accepts) else {
            return Ok(None);
        };
        let (x, mut first) = (&x[..], 0);
        for source in 0..job.sources.len() {
            job.take(&mut sample, (point.k, source), |i| move |j| x[i * columns + first + j]);
            first += job.columns(source).len();
        }
        sample.report.iterations = steps;
        sample.report.flops = (8 * order * order * (order + 2 * steps * columns)) as u64;
        sample.report.timings.solve = started.elapsed();
        Ok(sample.meets(point.tolerance).then_some(sample))
    }
}
