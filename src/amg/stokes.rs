//! All-at-once multigrid for Stokes flow (Bacq, Gounand, Napov and Notay 2023).
//!
//! With D the diagonal of F, the substitution u = û − α D⁻¹ G p turns [F G; B C] into a matrix whose pressure
//! block C − α B D⁻¹ G resembles a Laplacian, so that it can be smoothed and aggregated like the velocities.

use std::sync::Arc;

use super::device::{GridTransfer, Smooth, Subspace};
use super::preconditioner::{self, Flavour};
use super::setup::Setup;
use super::{Amg, PURPOSE, Stokes};
use crate::error::require;
use crate::operator::{DeviceMatrix, System};
use crate::precond::Preconditioning;
use crate::sparse::{BsrMatrix, MatrixRef};
use crate::{Result, Scalar, memory};

impl Stokes {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        preconditioner::build(self, system)
    }

    /// The label of the pressure, once the labels are checked.
    fn pressure_label(&self, unknowns: usize) -> Result<usize> {
        let (labels, given) = (&self.labels, self.labels.len());
        require!(given > 0, "labels", "are missing: stokes needs the field of each unknown");
        require!(given == unknowns, "labels", "has {given} entries, but A has {unknowns} unknowns");
        let pressure = self.pressure.or(labels.iter().copied().max()).unwrap_or(0);
        require!(labels.contains(&pressure), "pressure", "is {pressure}, but no unknown has that label");
        require!(
            labels.iter().any(|&label| label != pressure),
            "labels",
            "name no velocity: all are {pressure}"
        );
        self.amg.refuse(
            "stokes",
            &["labels", "near_null_space", "border", "prolongations", "patches", "block_size"],
        )?;
        Ok(pressure)
    }
}

impl Flavour for Stokes {
    fn amg(&self) -> &Amg {
        &self.amg
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.labels[..])
    }

    fn is_symmetric(&self) -> bool {
        false
    }

    fn assemble<T: Scalar>(
        &self,
        setup: &mut Setup,
        a: MatrixRef<T>,
        stored: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Smooth>> {
        let (context, unknowns) = (setup.context, a.rows());
        let pressure = self.pressure_label(unknowns)?;
        let diagonal = a.diagonal_blocks(context)?;
        let alpha = self.substitution;
        require!(alpha.is_finite() && alpha > 0.0, "substitution", "is {alpha}, but must be positive");
        let is_pressure = |i: usize| self.labels[i] == pressure;
        for i in (0..unknowns).filter(|&i| !is_pressure(i)) {
            require!(
                diagonal[i] != T::ZERO,
                "labels",
                "make unknown {i} a velocity, but its diagonal entry is zero"
            );
        }

        // The smoother has to meet the velocities first.
        let mut order = memory::collect(0..unknowns as u32, PURPOSE)?;
        let sorting = memory::claim(size_of_val(&order[..]), PURPOSE)?;
        order.sort_by_key(|&i| (is_pressure(i as usize), self.labels[i as usize]));
        drop(sorting);
        let gather = BsrMatrix::<T>::selection(context, &order, unknowns)?;
        let places = gather.pattern.transposed()?.0;
        let substitution: BsrMatrix<T> = context.rows((unknowns, unknowns), (1, 1), |i, row| {
            row.push(places.indices()[i], T::ONE);
            for (j, value) in
                a.row(i).filter(|&(j, value)| !is_pressure(i) && is_pressure(j) && value != T::ZERO)
            {
                row.push(places.indices()[j], -T::from_real(alpha) * value / diagonal[i]);
            }
        })?;
        let transformed = gather.times(context, &a)?.product(context, &substitution, true)?;
        drop(a);
        for (place, &i) in order.iter().enumerate() {
            let is_coupled = transformed.get(place, place) != T::ZERO;
            require!(is_coupled, "labels", "make unknown {i} a pressure, but it is coupled to no velocity");
        }

        let labels = memory::collect(order.iter().map(|&i| self.labels[i as usize]), PURPOSE)?;
        let mut amg = Amg { labels, ..self.amg.clone() };
        amg.prefer_gauss_seidel(setup.target.executor.gpu().is_some());
        let inner = Box::new(setup.hierarchy("stokes", &amg, MatrixRef::new(transformed), None, None)?);
        let transfer = GridTransfer::new(&setup.target, &gather, &substitution, 1)?;
        Ok(Box::new(Subspace { a: stored, transfer, inner }))
    }
}
