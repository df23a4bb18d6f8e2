//! The solve with an A that is triangular itself, as (I + D⁻¹ T) x = D⁻¹ b.

use std::sync::Arc;

use super::solve::Triangle;
use crate::error::require;
use crate::operator::{DeviceMatrix, Operator, System};
use crate::precond::PURPOSE;
use crate::precond::host::{Store, bad_row};
use crate::space::{Space, Vector};
use crate::sparse::{RowBuilder, block, on_host};
use crate::{BsrMatrix, Result, Scalar, memory};

/// As an operator it is A⁻¹.
pub(crate) struct Triangular {
    /// D⁻¹, unless that is the identity.
    inverses: Option<Arc<DeviceMatrix>>,
    triangle: Triangle,
}

impl Triangular {
    /// With `is_unit`, ones take the place of A's diagonal.
    pub fn new(system: &System, is_lower: bool, is_unit: bool) -> Result<Self> {
        require!(system.block_size == 1, "block size", "must be 1 for a triangular solve");
        on_host!(system.scalar, Self::typed(system, is_lower, is_unit))
    }

    fn typed<T: Scalar>(system: &System, is_lower: bool, is_unit: bool) -> Result<Self> {
        let a = system.stored("a triangular solve")?.on_host::<T>()?;
        let (mut strict, mut inverses) = (RowBuilder::new((1, 1)), memory::reserved(a.rows(), PURPOSE)?);
        strict.reserve(a.pattern().blocks());
        for i in 0..a.rows() {
            let mut inverse = [if is_unit { T::ONE } else { a.get(i, i) }];
            if !block::invert(1, &mut inverse) {
                return Err(bad_row(system, (i, 1), "is zero, so A is singular"));
            }
            for (j, value) in a.row(i).filter(|&(j, value)| j != i && value != T::ZERO) {
                let side = if is_lower { "lower" } else { "upper" };
                require!((j < i) == is_lower, "A", "is not {side} triangular: it has an entry at ({i}, {j})");
                strict.push(j as u32, inverse[0] * value);
            }
            inverses.push(inverse[0]);
            strict.end_row()?;
        }
        let store = Store::exact(system);
        let strict = store.keeping(1.0, &strict.finish(a.rows())?, None)?;
        Ok(Self {
            inverses: (!is_unit)
                .then(|| store.matrix(&BsrMatrix::diagonal(1, inverses)?, None))
                .transpose()?,
            triangle: Triangle::new(&system.executor, strict, !is_lower, None, &[0, a.rows()], None)?,
        })
    }
}

impl Operator for Triangular {
    fn apply(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        let Some(inverses) = &self.inverses else { return self.triangle.solve(space, b, x) };
        let scaled = space.vector()?;
        inverses.apply(space, b, &scaled)?;
        self.triangle.solve(space, &scaled, x)
    }
}
