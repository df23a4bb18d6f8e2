//! Moves rows of a vector between their owners and the ranks that read them.

use std::ops::Range;

use super::fetch::{OwnRows, Route};
use super::ownership::Ownership;
use super::ranks::Ranks;
use super::staging::HaloBuffer;
use crate::Result;
use crate::backend::{Array, ArrayMut, Blocks, Transfer, cuda};
use crate::space::{Space, Vector};

/// Some ascending block rows of the whole vector, which make up a *wide* vector on this rank: first rows
/// of lower ranks, then own ones, then those of higher ranks.
pub(super) struct Halo {
    ranks: Ranks,
    n: usize,
    route: Route,
    rows: usize,
    /// Where the own rows lie in the wide vector.
    own: Range<usize>,
    /// Unless they are all of this rank's: each one's place in its vectors and in the wide one, and back.
    picked: Option<[Vec<[u32; 2]>; 2]>,
}

fn reversed(list: &[[u32; 2]]) -> Vec<[u32; 2]> {
    list.iter().map(|&[from, to]| [to, from]).collect()
}

impl Halo {
    /// Collective.
    pub fn plan(a: &OwnRows, rows: &[u32]) -> Result<Self> {
        Self::between(&a.ranks, &a.ownership, rows, a.block_size)
    }

    /// For any vector with block rows of height `n`. Collective.
    pub fn between(ranks: &Ranks, ownership: &Ownership, rows: &[u32], n: usize) -> Result<Self> {
        let mut wanted = ownership.by_owner(rows);
        let own = std::mem::take(&mut wanted[ranks.rank()]);
        let first = rows.partition_point(|&row| (row as usize) < ownership.own().start);
        let picked = (own.len() < ownership.own().len()).then(|| {
            let list: Vec<_> = own.iter().zip(first as u32..).map(|(&row, place)| [row, place]).collect();
            let back = reversed(&list);
            [list, back]
        });
        let (route, own) = (Route::plan(ranks, &wanted)?, first..first + own.len());
        Ok(Self { ranks: ranks.clone(), n, route, rows: rows.len(), own, picked })
    }

    /// That of the wide vectors.
    pub fn space(&self, space: &Space) -> Space {
        space.with_bounds(vec![0, self.rows * self.n])
    }

    fn copy<'a>(
        &self,
        space: &Space,
        from: Array<'a>,
        to: impl Into<ArrayMut<'a>>,
        blocks: Blocks<'a>,
        add: bool,
    ) -> Result<()> {
        // Rows that follow each other go as one tall block, which is quicker.
        let (rows, blocks) = match blocks {
            Blocks::First(count) => (count * self.n, Blocks::First(1)),
            listed => (self.n, listed),
        };
        space.executor.copy(&Transfer { add, ..Transfer::new(from, to, (rows, space.width), blocks) })
    }

    /// The rows of lower ranks and of higher ones: where they start in the messages and in the wide
    /// vector, and how many they are.
    fn foreign(&self) -> [([usize; 3], [usize; 3], Blocks<'_>); 2] {
        let Range { start, end } = self.own;
        [([0; 3], [0; 3], Blocks::First(start)), ([start, 0, 0], [end, 0, 0], Blocks::First(self.rows - end))]
    }

    /// The own rows that others read, and the others' rows that this rank reads.
    fn buffers(&self, space: &Space) -> Result<[HaloBuffer; 2]> {
        let counts = [self.route.packing.len(), self.route.received()];
        let on_gpu = counts != [0; 2] && space.executor.gpu().is_some() && self.ranks.is_cuda_aware();
        let [own, foreign] = counts.map(|blocks| HaloBuffer::new(space, (blocks, self.n), on_gpu));
        Ok([own?, foreign?])
    }

    /// Sends the first buffer and fills the second, each cut into so many blocks for each rank.
    fn exchange(
        &self,
        space: &Space,
        buffers: [&mut HaloBuffer; 2],
        counts @ [sends, receives]: [&[(usize, usize)]; 2],
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        if let [HaloBuffer::Host(from), HaloBuffer::Host(to)] = buffers {
            return self.ranks.exchange(from.outgoing(sends), to.messages(receives), meanwhile);
        }
        // MPI knows nothing of the stream, which is yet to fill one buffer and may still read the other.
        space.executor.synchronise()?;
        let gpu = space.executor.gpu().filter(|_| !space.executor.has_failed());
        if let ([HaloBuffer::Gpu(from), HaloBuffer::Gpu(to)], Some(ordinal)) = (&buffers, gpu) {
            // MPI works in the thread's current context.
            let _entered = cuda::enter(ordinal)?;
            // SAFETY: MPI is CUDA-aware, the buffers hold these messages, and no queued work uses them.
            return unsafe {
                self.ranks.exchange_at([from.addresses(sends), to.addresses(receives)], meanwhile)
            };
        }
        // A rank that has failed must still keep the others in step, which it does with zeros from the host.
        let [from, to] = counts.map(|counts| counts.iter().map(|&(_, blocks)| blocks).sum());
        let zeros = |blocks| HaloBuffer::new(space, (blocks, self.n), false);
        self.exchange(space, [&mut zeros(from)?, &mut zeros(to)?], counts, meanwhile)
    }

    /// Fills the own rows of `wide` from x.
    pub fn put_own(&self, space: &Space, x: &Vector, wide: &Vector) -> Result<()> {
        let (from, to) = (space.array(x, self.n), space.array(wide, self.n));
        match &self.picked {
            Some([list, _]) => self.copy(space, from, to, Blocks::Listed(list), false),
            None => self.copy(
                space,
                from,
                to.skipping([self.own.start, 0, 0]),
                Blocks::First(self.own.len()),
                false,
            ),
        }
    }

    /// Copies or adds the own rows of `wide` to y.
    pub fn take_own(&self, space: &Space, wide: &Vector, y: &Vector, add: bool) -> Result<()> {
        let (from, to) = (space.array(wide, self.n), space.array(y, self.n));
        match &self.picked {
            Some([_, list]) => self.copy(space, from, to, Blocks::Listed(list), add),
            None => self.copy(
                space,
                from.skipping([self.own.start, 0, 0]),
                to,
                Blocks::First(self.own.len()),
                add,
            ),
        }
    }

    /// Fills the other ranks' rows of `wide` from their x, and runs `meanwhile` as they travel.
    pub fn import(
        &self,
        space: &Space,
        x: &Vector,
        wide: &Vector,
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        let (Route { sends, packing, receives }, [mut own, mut foreign]) =
            (&self.route, self.buffers(space)?);
        self.copy(space, space.array(x, self.n), own.array_mut(), Blocks::Listed(packing), false)?;
        self.exchange(space, [&mut own, &mut foreign], [sends, receives], meanwhile)?;
        self.foreign().into_iter().try_for_each(|(from, to, blocks)| {
            self.copy(
                space,
                foreign.array().skipping(from),
                space.array(wide, self.n).skipping(to),
                blocks,
                false,
            )
        })
    }

    /// The transpose of `import`: adds the other ranks' rows of `wide` to their y, after `meanwhile`.
    pub fn export(
        &self,
        space: &Space,
        wide: &Vector,
        y: &Vector,
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        let (Route { sends, packing, receives }, [mut own, mut foreign]) =
            (&self.route, self.buffers(space)?);
        for (to, from, blocks) in self.foreign() {
            self.copy(
                space,
                space.array(wide, self.n).skipping(from),
                foreign.array_mut().skipping(to),
                blocks,
                false,
            )?;
        }
        self.exchange(space, [&mut foreign, &mut own], [receives, sends], meanwhile)?;
        // Rank by rank, since several may add to one row.
        let mut rest = &packing[..];
        sends.iter().try_for_each(|&(_, count)| {
            let list = reversed(rest.split_off(..count).unwrap_or_default());
            self.copy(space, own.array(), space.array(y, self.n), Blocks::Listed(&list), true)
        })
    }
}
