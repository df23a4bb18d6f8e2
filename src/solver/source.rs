//! A as a session holds it, and how the caller's values get there.

use std::sync::Arc;

use super::operand::{add_blocks, check_finite, check_type};
use crate::backend::{Array, Blocks, Buffer, Executor, Transfer};
use crate::error::require;
use crate::operator::{DeviceMatrix, MatrixFree, System};
use crate::scalar::ScalarType;
use crate::sparse::{Plan, Stack};
use crate::{Error, Pattern, Result};

/// A's blocks in the caller's memory.
#[derive(Clone, Copy)]
pub struct Coefficients<'a> {
    pub pattern: &'a Pattern,
    pub block_size: usize,
    pub values: Array<'a>,
    /// For each block of the pattern, which stored block it is, and how many are stored.
    pub indirection: Option<(&'a [u32], usize)>,
}

impl Coefficients<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.block_size, self.block_size)
    }

    fn stored(&self) -> usize {
        self.indirection.map_or(self.pattern.blocks(), |(_, stored)| stored)
    }

    fn check(&self, scalar: ScalarType, executor: &Executor) -> Result<()> {
        let (rows, columns) = (self.pattern.rows(), self.pattern.columns());
        require!(rows == columns, "A", "must be square, but has {rows}×{columns} blocks");
        self.check_values(scalar, executor)
    }

    pub(crate) fn check_values(&self, scalar: ScalarType, executor: &Executor) -> Result<()> {
        check_type("A", self.values, scalar)?;
        crate::sparse::value_count(self.pattern, self.shape()).map_err(|error| error.within("A"))?;
        if let Some((list, stored)) = self.indirection {
            let (given, blocks) = (list.len(), self.pattern.blocks());
            require!(given == blocks, "indirection", "has {given} entries, but A has {blocks} blocks");
            for (place, &block) in list.iter().enumerate() {
                require!(
                    (block as usize) < stored,
                    "indirection",
                    "entry {place} is {block}, past the {stored} stored blocks"
                );
            }
        }
        require!(self.values.holds(self.stored(), self.shape()), "A", "has too few values for its blocks");
        let pattern = Some(self.pattern).filter(|_| self.indirection.is_none());
        check_finite(executor, "A", self.values, (self.stored(), self.shape()), pattern)
    }

    /// The plan with sorted rows, and where the caller's blocks go in it unless they can stay as they are.
    fn canonical_plan(&self) -> Result<(Plan, Option<Vec<u32>>)> {
        if self.indirection.is_none() && self.pattern.is_canonical() {
            return Ok((Plan::new(Arc::new(self.pattern.clone())), None));
        }
        let (pattern, places) = self.pattern.canonical();
        let plan = Plan::new(Arc::new(pattern));
        let Some((list, _)) = self.indirection else { return Ok((plan, Some(places))) };
        require!(
            plan.pairs.blocks() == list.len(),
            "A",
            "repeats a position, which it cannot with an indirection"
        );
        let mut a_blocks = vec![0; list.len()];
        places.iter().zip(list).for_each(|(&place, &block)| a_blocks[place as usize] = block);
        Ok((Plan { a_blocks: Some(a_blocks), ..plan }, None))
    }

    /// Puts the values in each device's buffer, at the given places or else as they come.
    fn load(
        &self,
        scalar: ScalarType,
        devices: &[Executor],
        buffers: &[Buffer],
        places: Option<&[u32]>,
    ) -> Result<()> {
        for (device, buffer) in devices.iter().zip(buffers) {
            let to = Array::native(buffer, scalar, self.shape());
            if let Some(places) = places {
                device.clear(buffer)?;
                let list = places.iter().zip(0..).map(|(&to, from)| [from, to]).collect();
                add_blocks(device, self.values, to, self.shape(), list)?;
            } else {
                device.copy(&Transfer::new(self.values, to, self.shape(), Blocks::First(self.stored())))?;
            }
            // The caller may change an array on the GPU once this returns.
            device.synchronise()?;
        }
        Ok(())
    }
}

pub(crate) fn outside_pattern(row: usize, column: usize) -> Error {
    Error::invalid(
        "A",
        format!("block ({row}, {column}) is outside the pattern that the solver was made for"),
    )
}

pub(crate) enum Source {
    /// The canonical plan of A, and its values on each device.
    Stored(Plan, Vec<Buffer>),
    Free(Arc<dyn MatrixFree>),
}

impl Source {
    pub fn store(a: &Coefficients, scalar: ScalarType, devices: &[Executor]) -> Result<Self> {
        a.check(scalar, &devices[0])?;
        let (plan, places) = a.canonical_plan()?;
        let blocks = if a.indirection.is_some() { a.stored() } else { plan.pairs.blocks() };
        let bytes = blocks * a.block_size * a.block_size * scalar.bytes();
        let buffers = devices.iter().map(|device| device.allocate(bytes)).collect::<Result<Vec<_>>>()?;
        a.load(scalar, devices, &buffers, places.as_deref())?;
        Ok(Self::Stored(plan, buffers))
    }

    /// Checks everything before it changes anything.
    pub fn update(&self, a: &Coefficients, scalar: ScalarType, devices: &[Executor]) -> Result<()> {
        let Self::Stored(plan, buffers) = self else {
            return Err(Error::invalid("A", "was given as an operator, which has no values to update"));
        };
        a.check(scalar, &devices[0])?;
        if plan.a_blocks.is_some() || a.indirection.is_some() {
            let (new, bytes) =
                (a.canonical_plan()?.0, a.stored() * a.block_size * a.block_size * scalar.bytes());
            let same =
                (&new.pairs, &new.a_blocks, bytes) == (&plan.pairs, &plan.a_blocks, buffers[0].bytes());
            require!(same, "A", "must keep its pattern and its indirection");
            return a.load(scalar, devices, buffers, None);
        }
        let place = |(row, column): (usize, usize)| {
            plan.pairs.find(row, column).map(|block| block as u32).ok_or_else(|| outside_pattern(row, column))
        };
        let places =
            (a.pattern != &*plan.pairs).then(|| a.pattern.positions().map(place).collect::<Result<Vec<_>>>());
        a.load(scalar, devices, buffers, places.transpose()?.as_deref())
    }

    /// The same A in another scalar type.
    pub fn converted(&self, n: usize, [old, new]: [ScalarType; 2], devices: &[Executor]) -> Result<Self> {
        let convert = |(device, values): (&Executor, &Buffer)| {
            let (from, count) = (Array::native(values, old, (n, n)), values.bytes() / old.bytes());
            check_type("A", from, new)?;
            let (converted, blocks) = (device.allocate(count * new.bytes())?, Blocks::First(count / (n * n)));
            device.copy(&Transfer::new(from, Array::native(&converted, new, (n, n)), (n, n), blocks))?;
            device.synchronise().map(|()| converted)
        };
        Ok(match self {
            Self::Free(a) => Self::Free(a.clone()),
            Self::Stored(plan, buffers) => {
                Self::Stored(plan.clone(), devices.iter().zip(buffers).map(convert).collect::<Result<_>>()?)
            }
        })
    }

    /// The views of `stack`, for an executor on the device with this number.
    pub fn system(
        &self,
        executor: &Executor,
        device: usize,
        scalar: ScalarType,
        n: usize,
        stack: Stack,
    ) -> Result<System> {
        let stack = Arc::new(stack);
        let (operator, matrix) = match self {
            Self::Free(a) => (a.bind(executor, scalar, &stack)?, None),
            Self::Stored(plan, buffers) => {
                let plan = Arc::new(executor.prepare(stack.plan(plan)?)?);
                let matrix =
                    Arc::new(DeviceMatrix::new(executor, plan, (n, n), scalar, buffers[device].clone()));
                (matrix.clone() as _, Some(matrix))
            }
        };
        Ok(System { executor: executor.clone(), scalar, block_size: n, stack, operator, matrix })
    }
}
