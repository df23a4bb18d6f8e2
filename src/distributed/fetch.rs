//! The block rows of A that a rank owns, and the exchange that brings it a principal submatrix.

use std::ops::Range;
use std::sync::Arc;

use super::ownership::Ownership;
use super::ranks::Ranks;
use super::staging::MessageBuffer;
use crate::backend::cpu::Cpu;
use crate::backend::{self, Blocks, Location, Transfer};
use crate::error::require;
use crate::scalar::ScalarType;
use crate::solver::{Coefficients, add_blocks, outside_pattern};
use crate::{Options, Pattern, Result};

/// Items that travel from their owners to the ranks that asked for them.
pub(super) struct Route {
    /// Each rank that gets some of this one's items, and how many.
    pub sends: Vec<(usize, usize)>,
    /// The own item, and its place among all that are sent.
    pub packing: Vec<[u32; 2]>,
    /// Each rank that this one gets items from, in ascending order, and how many.
    pub receives: Vec<(usize, usize)>,
}

impl Route {
    /// `wanted[r]` lists items by their number on rank `r`. Collective.
    pub fn plan(ranks: &Ranks, wanted: &[Vec<u32>]) -> Result<Self> {
        let counts = |lists: &[Vec<u32>]| -> Vec<_> {
            lists.iter().map(Vec::len).enumerate().filter(|&(_, count)| count > 0).collect()
        };
        let asked = ranks.all_to_all(wanted)?;
        let packing = asked.iter().flatten().zip(0..).map(|(&item, place)| [item, place]).collect();
        Ok(Self { sends: counts(&asked), packing, receives: counts(wanted) })
    }

    pub fn received(&self) -> usize {
        self.receives.iter().map(|(_, count)| count).sum()
    }
}

/// One range of A's block rows. The ranges follow each other in the order of the ranks.
pub(crate) struct OwnRows {
    pub ranks: Ranks,
    pub(super) ownership: Ownership,
    /// Canonical, with the columns of all of A.
    pub pattern: Arc<Pattern>,
    pub block_size: usize,
    pub scalar: ScalarType,
    /// They name the GPU on which the caller's values may lie.
    options: Options,
}

/// A planned exchange of the blocks of A whose row and column are both among some rows.
pub(crate) struct Fetch {
    /// Of the submatrix, counted within those rows.
    pub pattern: Pattern,
    route: Route,
}

impl OwnRows {
    /// Collective. The ranks are known to agree on the columns of `a` and its block size.
    pub fn new(ranks: &Ranks, a: &Coefficients, scalar: ScalarType, options: &Options) -> Result<Self> {
        let ownership = Ownership::new(ranks, a.pattern.rows())?;
        let (rows, columns) = (ownership.total(), a.pattern.columns());
        require!(rows == columns, "A", "must be square, but the ranks have {rows}×{columns} blocks in all");
        let is_canonical = a.pattern.is_canonical();
        let pattern = if is_canonical { a.pattern.try_clone() } else { a.pattern.canonical().map(|it| it.0) };
        let (pattern, block_size) = (Arc::new(ranks.agree(pattern)?), a.block_size);
        Ok(Self { ranks: ranks.clone(), ownership, pattern, block_size, scalar, options: options.clone() })
    }

    pub fn range(&self) -> Range<usize> {
        self.ownership.own()
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.block_size, self.block_size)
    }

    /// Checks the caller's values, and copies them into the order of the pattern. Sends nothing.
    pub(super) fn stage(&self, a: &Coefficients) -> Result<MessageBuffer> {
        let size = |pattern: &Pattern, n: usize| (pattern.rows(), pattern.columns(), n);
        let (given, expected) = (size(a.pattern, a.block_size), size(&self.pattern, self.block_size));
        require!(given == expected, "A", "has (block rows, columns, size) = {given:?}, but had {expected:?}");
        let executor = match a.values.location {
            Location::Host => Cpu::executor(1)?,
            Location::Gpu => backend::open(&self.options.device, 1, self.options.stream)?.swap_remove(0),
        };
        a.check_values(self.scalar, &executor)?;
        let blocks = self.pattern.blocks();
        let mut staged = MessageBuffer::zeros(blocks, self.shape(), self.scalar)?;
        if a.indirection.is_none() && *a.pattern == *self.pattern {
            executor.copy(&Transfer::new(
                a.values,
                staged.array_mut(),
                self.shape(),
                Blocks::First(blocks),
            ))?;
            return Ok(staged);
        }
        let place = |(position, (row, column)): (usize, (usize, usize))| {
            let outside = || outside_pattern(row, column);
            let stored = a.indirection.map_or(position as u32, |(list, _)| list[position]);
            Ok([stored, self.pattern.find(row, column).ok_or_else(outside)? as u32])
        };
        let list = a.pattern.positions().enumerate().map(place).collect::<Result<_>>()?;
        add_blocks(&executor, a.values, staged.array_mut(), self.shape(), list)?;
        Ok(staged)
    }

    /// For each of these ascending rows in turn, calls `visit` with its owner, the owner's number of its
    /// first block, and its columns. Collective.
    fn visit(&self, rows: &[u32], visit: &mut dyn FnMut(usize, u32, &[u32])) -> Result<()> {
        let describe = |rows: Vec<u32>| {
            let mut words = Vec::new();
            for row in rows {
                let span = self.pattern.span(row as usize);
                words.extend([span.start as u32, span.len() as u32]);
                words.extend(self.pattern.row(row as usize));
            }
            words
        };
        let replies: Vec<_> =
            self.ranks.all_to_all(&self.ownership.by_owner(rows))?.into_iter().map(describe).collect();
        for (owner, words) in self.ranks.all_to_all(&replies)?.iter().enumerate() {
            let mut words = &words[..];
            while let [first, count, rest @ ..] = words {
                visit(owner, *first, &rest[..*count as usize]);
                words = &rest[*count as usize..];
            }
        }
        Ok(())
    }

    /// The own rows and all within this many steps of them in A's graph, ascending. Collective.
    pub(super) fn grown(&self, layers: usize) -> Result<Vec<u32>> {
        let mut rows: Vec<_> = self.range().map(|row| row as u32).collect();
        let mut reached = self.pattern.indices().to_vec();
        for layer in 1..=layers {
            reached.retain(|row| rows.binary_search(row).is_err());
            reached.sort_unstable();
            reached.dedup();
            rows.extend(&reached);
            rows.sort();
            if layer < layers {
                let front = std::mem::take(&mut reached);
                self.visit(&front, &mut |_, _, columns| reached.extend(columns))?;
            }
        }
        Ok(rows)
    }

    /// Plans the fetch of the submatrix on these ascending rows. Collective.
    pub fn plan(&self, rows: &[u32]) -> Result<Fetch> {
        let (mut starts, mut indices, mut wanted) =
            (vec![0], Vec::new(), vec![Vec::new(); self.ranks.size()]);
        self.visit(rows, &mut |owner, first, columns| {
            for (column, block) in columns.iter().zip(first..) {
                if let Ok(place) = rows.binary_search(column) {
                    indices.push(place as u32);
                    wanted[owner].push(block);
                }
            }
            starts.push(indices.len());
        })?;
        let route = Route::plan(&self.ranks, &wanted)?;
        Ok(Fetch { pattern: Pattern::from_parts(rows.len(), starts, indices), route })
    }

    /// The values of the submatrix, or on every rank the error that one has in `a`. Collective.
    pub fn fetch(&self, fetch: &Fetch, a: &Coefficients) -> Result<MessageBuffer> {
        let packed = self.stage(a).and_then(|own| self.pack(fetch, &own));
        self.send(fetch, self.ranks.agree(packed)?)
    }

    /// What this rank sends, and room for what it gets.
    pub(super) fn pack(
        &self,
        Fetch { route, .. }: &Fetch,
        own: &MessageBuffer,
    ) -> Result<[MessageBuffer; 2]> {
        let mut outgoing = MessageBuffer::zeros(route.packing.len(), self.shape(), self.scalar)?;
        let (host, blocks) = (Cpu::executor(1)?, Blocks::Listed(&route.packing));
        host.copy(&Transfer::new(own.array(), outgoing.array_mut(), self.shape(), blocks))?;
        Ok([outgoing, MessageBuffer::zeros(route.received(), self.shape(), self.scalar)?])
    }

    pub(super) fn send(
        &self,
        fetch: &Fetch,
        [mut outgoing, mut incoming]: [MessageBuffer; 2],
    ) -> Result<MessageBuffer> {
        let Route { sends, receives, .. } = &fetch.route;
        self.ranks.exchange(outgoing.outgoing(sends), incoming.messages(receives), &mut || ())?;
        Ok(incoming)
    }
}

impl Fetch {
    /// Numbers the submatrix on `rows` as A is numbered, with all other rows of this many left empty.
    pub fn embed(&mut self, rows: &[u32], order: usize) {
        let indices = self.pattern.indices().iter().map(|&place| rows[place as usize]).collect();
        let start = |row: usize| self.pattern.starts()[rows.partition_point(|&held| (held as usize) < row)];
        self.pattern = Pattern::from_parts(order, (0..=order).map(start).collect(), indices);
    }

    pub fn coefficients<'a>(&'a self, values: &'a MessageBuffer, block_size: usize) -> Coefficients<'a> {
        Coefficients { pattern: &self.pattern, block_size, values: values.array(), indirection: None }
    }
}
