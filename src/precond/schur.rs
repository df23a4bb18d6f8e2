//! The Schur reduction on an independent set (Moriya and Nodera 2005).
//!
//! With the set first, A = [A₁ A₂; A₃ A₄] and A₁ is block-diagonal. The method iterates on
//! C = A₄ − A₃ A₁⁻¹ A₂, which is never formed.

use std::sync::Arc;

use super::host::{Store, bad_row, inverted, on_rows, oriented};
use super::polynomial::Polynomial;
use super::{PURPOSE, Preconditioning, Schur};
use crate::operator::{DeviceMatrix, Operator, Reduction, System};
use crate::options::Table;
use crate::space::{Space, Vector};
use crate::sparse::{RowBuilder, block, on_host};
use crate::{BsrMatrix, Result, Scalar, memory};

/// C = [A₃ A₄] P
struct Complement {
    /// P = [−A₁⁻¹ A₂; I]
    extension: Arc<DeviceMatrix>,
    rows: Arc<DeviceMatrix>,
    /// Of all unknowns.
    bounds: Vec<usize>,
}

impl Complement {
    fn chain(
        &self,
        space: &Space,
        [first, second]: [&DeviceMatrix; 2],
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        let full = on_rows(space, &self.bounds, x);
        let between = full.vector()?;
        first.apply(&full, x, &between)?;
        second.apply(space, &between, y)
    }
}

impl Operator for Complement {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.chain(space, [&self.extension, &self.rows], x, y)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.chain(space, [&*self.rows.transposed()?, &*self.extension.transposed()?], x, y)
    }
}

/// A⁻¹ = E + P C⁻¹ R
struct Eliminated {
    options: Schur,
    complement: Arc<Complement>,
    polynomial: Option<Polynomial>,
    /// R = [−A₃ A₁⁻¹, I]
    restriction: Arc<DeviceMatrix>,
    /// E = [A₁⁻¹ 0; 0 0]
    elimination: Arc<DeviceMatrix>,
    /// Of the unknowns that are left.
    bounds: Vec<usize>,
}

/// E. It takes each row in turn that has a regular diagonal block and no neighbour taken before.
fn independent_set<T: Scalar>(a: &BsrMatrix<T>) -> Result<BsrMatrix<T>> {
    let (pattern, n) = (a.pattern(), a.block_shape().0);
    let mut set = RowBuilder::new((n, n));
    let mut barred = memory::zeroed::<bool>(pattern.rows(), PURPOSE)?;
    let mut inverse = memory::zeroed(n * n, PURPOSE)?;
    for row in 0..pattern.rows() {
        let taken = |&column: &u32| (column as usize) < row && set.blocks(column as usize).next().is_some();
        let free = !barred[row] && !pattern.row(row).iter().any(taken);
        if let Some(block) = pattern.find(row, row).filter(|_| free) {
            inverse.copy_from_slice(a.block(block));
            if block::invert(n, &mut inverse) {
                set.push_block(row as u32, &inverse);
                pattern.row(row).iter().for_each(|&column| barred[column as usize] = true);
            }
        }
        set.end_row()?;
    }
    set.finish(pattern.rows())
}

impl Eliminated {
    fn new<T: Scalar>(options: &Schur, system: &System, old: Option<&Self>) -> Result<Self> {
        let (a, n) = (system.stored("schur")?.on_host::<T>()?, system.block_size);
        let (pattern, set) = (a.pattern(), independent_set(&a)?);
        let inverse = |row: usize| set.blocks(row).next().map(|(_, block)| block);
        // Where a row that is left goes in the reduced system.
        let place = |row: usize| row - set.pattern.starts()[row];
        let (all, left) = (pattern.rows(), place(pattern.rows()));
        let identity = |block: &mut [T]| (0..n).for_each(|k| block[k * (n + 1)] = T::ONE);
        let [mut extension, mut rows, mut restriction] = [(); 3].map(|()| RowBuilder::<T>::new((n, n)));
        let mut diagonal = memory::zeroed(left * n * n, PURPOSE)?;
        let mut origins = memory::reserved(left, PURPOSE)?;
        for row in 0..all {
            if let Some(inverse) = inverse(row) {
                for (column, block) in a.blocks(row).filter(|&(column, _)| column != row) {
                    extension.push_product(place(column) as u32, -1.0, inverse, block);
                }
                extension.end_row()?;
                continue;
            }
            let own = &mut diagonal[place(row) * n * n..][..n * n];
            pattern.find(row, row).inspect(|&block| own.copy_from_slice(a.block(block)));
            for (column, block) in a.blocks(row) {
                rows.push_block(column as u32, block);
                let Some(inverse) = inverse(column) else { continue };
                restriction.push_with(column as u32, |factor| {
                    block::add_product(factor, -1.0, block, inverse, (n, n, n));
                    if let Some(back) = pattern.find(column, row) {
                        block::add_product(own, 1.0, factor, a.block(back), (n, n, n));
                    }
                });
            }
            extension.push_with(place(row) as u32, identity);
            restriction.push_with(row as u32, identity);
            [&mut extension, &mut rows, &mut restriction].into_iter().try_for_each(RowBuilder::end_row)?;
            origins.push(row);
        }

        let (extension, rows) = (extension.finish(left)?, rows.finish(all)?);
        let (exact, store) = (Store::exact(system), Store::new(system, options.precision));
        let complement = |store: Store, like: Option<&Arc<Complement>>| -> Result<Arc<Complement>> {
            Ok(Arc::new(Complement {
                extension: store.matrix(&extension, like.map(|like| &like.extension))?,
                rows: store.matrix(&rows, like.map(|like| &like.rows))?,
                bounds: system.space(1).bounds().to_vec(),
            }))
        };
        let own = complement(exact, old.map(|old| &old.complement))?;
        let polynomial = |degree: usize| -> Result<Polynomial> {
            let fault = "is singular in the Schur complement; set degree to none to do without it";
            let inverse = inverted(system, n, diagonal, |row| bad_row(system, (origins[row], n), fault))?;
            let inverse = store.matrix(&inverse, old.and_then(|old| old.polynomial.as_ref()?.inverse()))?;
            let cheaper = degree > 0 && store.precision() < exact.precision();
            let c = if cheaper { complement(store, Some(&own))? } else { own.clone() };
            Ok(Polynomial::neumann(c, Some(inverse), degree))
        };
        Ok(Self {
            options: options.clone(),
            polynomial: options.degree.map(polynomial).transpose()?,
            complement: own,
            bounds: system.stack.bounds.iter().map(|&bound| place(bound) * n).collect(),
            restriction: exact.matrix(&restriction.finish(all)?, old.map(|old| &old.restriction))?,
            elimination: exact.matrix(&set, old.map(|old| &old.elimination))?,
        })
    }

    /// z = (E + P N R) r, where N is the polynomial: the preconditioner for whoever cannot reduce.
    fn approximate(&self, full: &Space, r: &Vector, z: &Vector, transpose: bool) -> Result<()> {
        let (space, mut ends) = (self.space(full, r), [&self.restriction, &self.complement.extension]);
        ends.rotate_left(usize::from(transpose));
        let [reduced_r, reduced_z] = &space.vectors()?;
        oriented(ends[0], transpose)?.apply(&space, r, reduced_r)?;
        match &self.polynomial {
            Some(polynomial) => polynomial.evaluate(&space, reduced_r, reduced_z, transpose)?,
            None => space.set(reduced_z, reduced_r)?,
        }
        oriented(&self.elimination, transpose)?.apply(full, r, z)?;
        oriented(ends[1], transpose)?.multiply(full, Some(z), 1.0, reduced_z, z)
    }
}

impl Reduction for Eliminated {
    fn space(&self, full: &Space, r: &Vector) -> Space {
        on_rows(full, &self.bounds, r)
    }

    fn operators(&self) -> (&dyn Operator, Option<&dyn Operator>) {
        (&*self.complement, self.polynomial.as_ref().map(|polynomial| polynomial as _))
    }

    fn reduce(&self, full: &Space, r: &Vector, reduced_r: &Vector) -> Result<()> {
        self.restriction.apply(&self.space(full, r), r, reduced_r)
    }

    fn expand(&self, full: &Space, r: &Vector, reduced_z: &Vector, z: &Vector) -> Result<()> {
        self.elimination.apply(full, r, z)?;
        self.complement.extension.multiply(full, Some(z), 1.0, reduced_z, z)
    }
}

impl Operator for Eliminated {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.approximate(space, r, z, false)
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.approximate(space, r, z, true)
    }

    fn reduction(&self) -> Option<&dyn Reduction> {
        Some(self)
    }
}

impl Preconditioning for Eliminated {
    fn updated(&self, system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        Ok(Some(Box::new(on_host!(system.scalar, Self::new(&self.options, system, Some(self)))?)))
    }

    fn is_symmetric(&self) -> bool {
        self.options.degree.is_none_or(|degree| degree.is_multiple_of(2))
    }

    fn summary(&self) -> Option<String> {
        let [all, left] = [&self.complement.bounds, &self.bounds].map(|bounds| bounds[bounds.len() - 1]);
        Some(format!("schur: {left} of {all} unknowns are left"))
    }
}

impl Schur {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        self.validate()?;
        Ok(Box::new(on_host!(system.scalar, Eliminated::new(self, system, None))?))
    }
}
