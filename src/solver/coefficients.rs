//! The caller's A: its checks, and its way to the devices.

use std::sync::Arc;

use super::operand::{add_blocks, check_finite, check_type};
use crate::backend::{Array, Blocks, Buffer, Executor, Transfer};
use crate::error::require;
use crate::operator::RepeatedBlocks;
use crate::scalar::ScalarType;
use crate::sparse::Plan;
use crate::{BsrMatrix, Error, Pattern, Result, Scalar};

/// A's blocks in the caller's memory.
#[derive(Clone, Copy)]
pub struct Coefficients<'a> {
    /// Where the blocks are.
    pub pattern: &'a Pattern,
    /// The rows and the columns of a block.
    pub block_size: usize,
    /// The stored blocks.
    pub values: Array<'a>,
    /// For each block of the pattern, which stored block it is, and how many are stored.
    pub indirection: Option<(&'a [u32], usize)>,
}

impl<'a> Coefficients<'a> {
    /// Borrows a matrix, whose blocks must be square.
    pub fn of<T: Scalar>(a: &'a BsrMatrix<T>) -> Result<Self> {
        let (rows, columns) = a.block_shape();
        require!(rows == columns, "A", "must have square blocks, not {rows}×{columns}");
        let values = Array::of(a.values(), (rows, columns));
        Ok(Self { pattern: a.pattern(), block_size: rows, values, indirection: None })
    }

    pub(super) fn repeated<T: Scalar>(a: &'a RepeatedBlocks<T>) -> Self {
        let values = Array::of(&a.values, (a.block_size, a.block_size));
        let indirection = Some((&a.indirection[..], a.stored()));
        Self { pattern: &a.pattern, block_size: a.block_size, values, indirection }
    }

    fn shape(&self) -> (usize, usize) {
        (self.block_size, self.block_size)
    }

    pub(super) fn stored(&self) -> usize {
        self.indirection.map_or(self.pattern.blocks(), |(_, stored)| stored)
    }

    pub(super) fn check(&self, scalar: ScalarType, executor: &Executor) -> Result<()> {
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
    pub(super) fn canonical_plan(&self) -> Result<(Plan, Option<Vec<u32>>)> {
        if self.indirection.is_none() && self.pattern.is_canonical() {
            return Ok((Plan::new(Arc::new(self.pattern.try_clone()?)), None));
        }
        let (pattern, places) = self.pattern.canonical()?;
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

    /// Where the blocks go among the `stored` ones of a solver's plan, unless they can stay as they are.
    pub(super) fn places_in(&self, plan: &Plan, stored: usize) -> Result<Option<Vec<u32>>> {
        if plan.a_blocks.is_some() || self.indirection.is_some() {
            let own = self.canonical_plan()?.0;
            let same = (&own.pairs, &own.a_blocks, self.stored()) == (&plan.pairs, &plan.a_blocks, stored);
            require!(same, "A", "must keep its pattern and its indirection");
            return Ok(None);
        }
        let place = |(row, column): (usize, usize)| {
            plan.pairs.find(row, column).map(|block| block as u32).ok_or_else(|| outside_pattern(row, column))
        };
        (self.pattern != &*plan.pairs).then(|| self.pattern.positions().map(place).collect()).transpose()
    }

    /// Puts the values in each device's buffer, at the given places or else as they come.
    pub(super) fn load(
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
