//! The product kernels that compete, how each is fitted to a shape, and the rule that picks one.

use super::kernel::{Family, Kernel, SHARED_BYTES, WARP};
use crate::Precision;
use crate::backend::{Product, Shape};
use crate::scalar::ScalarType;

/// A thread moves at most this much of a stage, through its registers before sm_80.
const THREAD_STAGE_BYTES: usize = 128;
/// Two stages and their padding have to fit a thread block's shared memory.
const STAGE_BYTES: usize = 16 << 10;
const DEEPEST_STAGE: usize = 32;
/// Of a thread block that several teams share.
const SHARING_THREADS: usize = 64;
/// Of one access to memory.
const WIDEST_BYTES: usize = 16;
/// Rows and columns of a tensor core's fragment of Y, and the inner length of one `mma`.
const FRAGMENT: usize = 8;
const FRAGMENT_DEPTH: usize = 4;

/// All that a product's kernel is specialised for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Form {
    pub shape: Shape,
    pub scalar: ScalarType,
    pub a_precision: Precision,
    pub arithmetic: Precision,
}

impl Form {
    pub fn of(&Product { shape, scalar, a_precision, arithmetic, .. }: &Product) -> Self {
        Self { shape, scalar, a_precision, arithmetic }
    }

    pub fn kernel(self, family: Family, threads: usize) -> Kernel {
        Kernel::new(family, threads).on(self.scalar).with(&[
            ("ROWS", self.shape.rows),
            ("INNER", self.shape.inner),
            ("COLUMNS", self.shape.columns),
            ("A_BYTES", self.a_precision.bytes()),
            ("SUM_BYTES", self.arithmetic.bytes()),
        ])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Variant {
    /// A few lanes for each entry of Y, straight from global memory.
    Thin,
    /// Through shared memory, with this many rows and columns of Y in each thread's registers.
    Tiled(usize, usize),
    /// The same on tensor cores, with this many rows and columns of fragments in each warp.
    Mma(usize, usize),
}

/// Tuning records hold these names, so none may change.
impl std::fmt::Display for Variant {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Thin => write!(formatter, "thin"),
            Self::Tiled(rows, columns) => write!(formatter, "tiled {rows}x{columns}"),
            Self::Mma(rows, columns) => write!(formatter, "mma {rows}x{columns}"),
        }
    }
}

impl Variant {
    pub(super) fn all(architecture: u32) -> impl Iterator<Item = Self> {
        let general = [Self::Thin, Self::Tiled(2, 2), Self::Tiled(4, 2), Self::Tiled(4, 4)];
        general
            .into_iter()
            .chain([Self::Mma(2, 2), Self::Mma(4, 2)].into_iter().filter(move |_| architecture >= 80))
    }

    pub(super) fn applies_to(self, form: Form) -> bool {
        let Shape { rows, inner, columns } = form.shape;
        let has_blocks = rows.min(inner).min(columns) >= 4;
        match self {
            Self::Thin => true,
            Self::Tiled(..) => has_blocks,
            Self::Mma(..) => has_blocks && form.arithmetic == Precision::Double,
        }
    }

    /// The choice where nothing has been tuned.
    pub(super) fn usual(form: Form, prefers_tensor_cores: bool) -> Self {
        let Shape { rows, inner, columns } = form.shape;
        if !Self::Tiled(2, 2).applies_to(form) {
            return Self::Thin;
        }
        // Tensor cores beat the FMAs by a factor of two at most.
        let mma = if rows > 32 && columns > 32 { Self::Mma(4, 2) } else { Self::Mma(2, 2) };
        if prefers_tensor_cores
            && mma.applies_to(form)
            && Tiling::new(form, mma, [0; 2]).padded_work(form.shape) < 2 * rows * inner * columns
        {
            return mma;
        }
        // The largest register tile that leaves work for most of a warp. In complex double the largest
        // takes so many registers that it pays only with a whole thread block on a tile.
        let threads = |own_rows, own_columns| rows.div_ceil(own_rows) * columns.div_ceil(own_columns);
        let least = if form.scalar.with(form.arithmetic).bytes() == 16 { 128 } else { 24 };
        match () {
            () if threads(4, 4) >= least => Self::Tiled(4, 4),
            () if threads(4, 2) >= 24 => Self::Tiled(4, 2),
            () => Self::Tiled(2, 2),
        }
    }
}

/// The constants of `pipeline.cuh`, for a variant other than the thin one.
pub(super) struct Tiling {
    family: Family,
    own: [usize; 2],
    /// Rows and columns of a team's tile.
    tile: [usize; 2],
    depth: usize,
    pub team: usize,
    /// Of A and of X.
    pitches: [usize; 2],
    vectors: [usize; 2],
}

/// The most numbers in one access that keeps to these lengths and starts at this address.
fn vector(precision: Precision, lengths: usize, address: usize) -> usize {
    let most = (WIDEST_BYTES / precision.bytes()).min(4);
    1 << (most | lengths | (address / precision.bytes())).trailing_zeros()
}

impl Tiling {
    /// `addresses` are those of A, and of X, Y and the base or-ed together.
    pub fn new(form: Form, variant: Variant, addresses: [usize; 2]) -> Self {
        let Shape { rows, inner, columns } = form.shape;
        // A worker is a thread with entries of Y, or a warp with fragments.
        let (family, own, unit, most_workers, worker_threads) = match variant {
            Variant::Mma(down, across) => (Family::ProductMma, [down, across], FRAGMENT, [2, down], WARP),
            Variant::Tiled(down, across) => (Family::ProductTiled, [down, across], 1, [16, 16], 1),
            Variant::Thin => unreachable!("the thin kernel has no tiles"),
        };
        let units = [rows, columns].map(|length| length.div_ceil(unit));
        let own = [0, 1].map(|axis| own[axis].min(units[axis]));
        let workers = [0, 1].map(|axis| evenly(units[axis].div_ceil(own[axis]), most_workers[axis]));
        let tile = [0, 1].map(|axis| workers[axis] * own[axis] * unit);
        let team = workers[0] * workers[1] * worker_threads;
        let team = if team < WARP { team.next_power_of_two() } else { team.next_multiple_of(WARP) };

        let vectors = [
            vector(form.a_precision, inner, addresses[0]),
            vector(form.scalar.precision, columns | tile[1], addresses[1]),
        ];
        let (parts, real_bytes) = (form.scalar.parts(), form.arithmetic.bytes());
        let fitting =
            (team * THREAD_STAGE_BYTES).min(STAGE_BYTES) / ((tile[0] + tile[1]) * parts * real_bytes);
        let step = if unit == FRAGMENT { FRAGMENT_DEPTH } else { vectors[0] };
        // A stage costs about as much as two more steps of k.
        let depths = (step..=fitting.clamp(step, DEEPEST_STAGE)).step_by(step);
        let depth = depths.min_by_key(|depth| inner.div_ceil(*depth) * (depth + 2)).unwrap_or(step);

        let widest = WIDEST_BYTES / real_bytes;
        let pitches = if unit == FRAGMENT {
            // Half a warp reads four neighbours in each of four rows.
            [depth, tile[1]].map(|length| (parts * length) | 4)
        } else {
            // Lanes read the same place in neighbouring rows of A, and along one row of X.
            [((parts * depth).div_ceil(widest) | 1) * widest, (parts * tile[1]).next_multiple_of(widest)]
        };
        Self { family, own, tile, depth, team, pitches, vectors }
    }

    /// Of one result block.
    pub fn tiles(&self, shape: Shape) -> usize {
        shape.rows.div_ceil(self.tile[0]) * shape.columns.div_ceil(self.tile[1])
    }

    /// The multiply-adds of a pair, those on padding included.
    fn padded_work(&self, shape: Shape) -> usize {
        self.tiles(shape) * self.tile[0] * self.tile[1] * shape.inner.next_multiple_of(self.depth)
    }

    /// Of a team's two stages.
    pub fn shared_bytes(&self, form: Form) -> usize {
        2 * (self.tile[0] * self.pitches[0] + self.depth * self.pitches[1]) * form.arithmetic.bytes()
    }

    pub fn kernel(&self, form: Form) -> Kernel {
        let teams = (SHARING_THREADS / self.team).min(SHARED_BYTES / self.shared_bytes(form));
        form.kernel(self.family, self.team << teams.max(1).ilog2()).with(&[
            ("OWN_ROWS", self.own[0]),
            ("OWN_COLUMNS", self.own[1]),
            ("TILE_ROWS", self.tile[0]),
            ("TILE_COLUMNS", self.tile[1]),
            ("TILE_INNER", self.depth),
            ("TEAM", self.team),
            ("A_PITCH", self.pitches[0]),
            ("X_PITCH", self.pitches[1]),
            ("A_VECTOR", self.vectors[0]),
            ("X_VECTOR", self.vectors[1]),
        ])
    }
}

/// The size of the fewest equal pieces, of at most `most`, that cover `total`.
fn evenly(total: usize, most: usize) -> usize {
    total.div_ceil(total.div_ceil(most))
}
