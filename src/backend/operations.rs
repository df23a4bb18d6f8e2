//! The descriptions of a back end's operations.

use std::ops::{Deref, Range};

use bsrsolve_simd::panels::{Floor, Symmetry};
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

use super::{Array, ArrayMut, Buffer, PlanData};
use crate::scalar::ScalarType;
use crate::sparse::Plan;
use crate::sparse::Supernodes;
use crate::{Complex64, Precision, Result};
use std::sync::Arc;

/// Copies blocks between any two layouts, precisions and locations.
///
/// A real source gives zero imaginary parts; a real destination drops them.
pub(crate) struct Transfer<'a, To = ArrayMut<'a>> {
    pub from: Array<'a>,
    pub to: To,
    /// The rows and columns copied of each block.
    pub shape: (usize, usize),
    pub blocks: Blocks<'a>,
    pub scale: f64,
    /// Adds to the destination instead of replacing it.
    pub add: bool,
}

/// A transfer inside a back end, which cuts it up among threads or launches.
pub(super) type RawTransfer<'a> = Transfer<'a, Array<'a>>;

#[derive(Clone, Copy)]
pub(crate) enum Blocks<'a> {
    /// This many, each to the same place.
    First(usize),
    /// Source and destination of each; no destination twice.
    Listed(&'a [[u32; 2]]),
}

impl Blocks<'_> {
    pub fn count(self) -> usize {
        match self {
            Self::First(count) => count,
            Self::Listed(list) => list.len(),
        }
    }

    pub fn get(self, index: usize) -> [usize; 2] {
        match self {
            Self::First(_) => [index; 2],
            Self::Listed(list) => list[index].map(|block| block as usize),
        }
    }
}

impl<'a> Transfer<'a> {
    pub fn new(
        from: Array<'a>,
        to: impl Into<ArrayMut<'a>>,
        shape: (usize, usize),
        blocks: Blocks<'a>,
    ) -> Self {
        Self { from, to: to.into(), shape, blocks, scale: 1.0, add: false }
    }

    pub(super) fn raw(&self) -> RawTransfer<'_> {
        let &Self { from, ref to, shape, blocks, scale, add } = self;
        Transfer { from, to: to.0, shape, blocks, scale, add }
    }
}

/// A plan, made ready for one back end.
pub(crate) struct PreparedPlan {
    pub(super) plan: Plan,
    pub(super) extents: [usize; 3],
    pub data: PlanData,
}

impl Deref for PreparedPlan {
    type Target = Plan;

    fn deref(&self) -> &Plan {
        &self.plan
    }
}

/// What a back end derives from the values of one matrix, for its later products. They must not change.
#[derive(Default)]
pub(crate) struct Memo {
    pub(super) products: AtomicUsize,
    pub(super) data: OnceLock<Option<PlanData>>,
}

impl Memo {
    /// For a matrix that is known to be applied often.
    pub fn eager() -> Self {
        Self { products: AtomicUsize::new(usize::MAX / 2), ..Self::default() }
    }
}

/// A's blocks are `rows`×`inner`, X's `inner`×`columns`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub rows: usize,
    pub inner: usize,
    pub columns: usize,
}

impl Shape {
    /// Of one pair, by the usual count.
    pub fn flops(self, scalar: ScalarType) -> usize {
        2 * scalar.parts().pow(2) * self.rows * self.inner * self.columns
    }
}

/// Y = base + α A X on the blocks that the tasks name.
///
/// The buffers may be the same, as long as no task reads as A or X a block that it writes itself or,
/// outside a sweep, that another task writes. `base` may be Y.
pub(crate) struct Product<'a> {
    pub plan: &'a PreparedPlan,
    /// Ascending. A sweep ignores this and runs whole.
    pub tasks: &'a [Range<usize>],
    pub shape: Shape,
    /// Of X, Y and `base`; single or double.
    pub scalar: ScalarType,
    /// Of A; no more than `arithmetic`.
    pub a_precision: Precision,
    /// That of `scalar`, or double for the residual that judges a solve in single precision.
    pub arithmetic: Precision,
    pub alpha: f64,
    pub a: &'a Buffer,
    pub x: &'a Buffer,
    pub y: &'a Buffer,
    pub base: Option<&'a Buffer>,
}

/// One pass over vectors: its steps run in order on each row, with the arithmetic in double precision.
pub(crate) struct Fused<'a> {
    pub scalar: ScalarType,
    pub width: usize,
    /// Of all segments, at work or not.
    pub columns: usize,
    pub segments: &'a [Segment],
    pub steps: &'a [Step<'a>],
}

/// The rows of one block column.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub rows: Range<usize>,
    /// Where its `width` columns start among the coefficients and sums.
    pub first_column: usize,
    /// The position of its first row in the shadow vector.
    pub first_position: u32,
}

pub(crate) enum Step<'a> {
    /// target = Σ coefficient · source. Terms that read the target come first, and are at most four.
    /// A zero coefficient contributes exactly zero, even of a source that is not finite.
    Combine { target: &'a Buffer, terms: Vec<Term<'a>> },
    /// Σ left · right, with `left` conjugated or not.
    Dot { left: &'a Buffer, right: &'a Buffer, conjugate: bool },
    /// Σ shadow(position, seed) · vector, with the real hash [`bsrsolve_simd::fused::shadow`].
    Shadow { vector: &'a Buffer, seed: u32 },
}

impl Step<'_> {
    pub fn reduces(&self) -> bool {
        !matches!(self, Self::Combine { .. })
    }
}

pub(crate) struct Term<'a> {
    /// One for each column, or a single one for all. Real vectors ignore the imaginary parts.
    pub coefficients: Vec<Complex64>,
    pub source: &'a Buffer,
}

impl Term<'_> {
    pub fn coefficient(&self, column: usize) -> Complex64 {
        self.coefficients[if self.coefficients.len() == 1 { 0 } else { column }]
    }
}

/// y(p) = diagonal · x(p) + Σ weights[d − 1] · x(p ± d e), over the three axes e and distances d.
///
/// A block is a cube of 4×4×4 points, point (i, j, k) in row i + 4j + 16k.
pub(crate) struct StencilProduct<'a> {
    /// Twelve `u32` a cube: for each axis the cubes at −2, −1, +1 and +2, or `u32::MAX` where x is zero.
    pub neighbours: &'a Buffer,
    pub cubes: &'a [Range<usize>],
    pub diagonal: Complex64,
    /// At most eight.
    pub weights: &'a [f64],
    pub scalar: ScalarType,
    pub width: usize,
    pub x: &'a Buffer,
    /// Not `x`.
    pub y: &'a Buffer,
}

/// The sum of the moduli in each scalar row of the matrix that a plan describes, task by task.
pub(crate) struct RowSums<'a> {
    pub plan: &'a PreparedPlan,
    /// Of A's square blocks.
    pub n: usize,
    pub scalar: ScalarType,
    pub a: &'a Buffer,
    /// Real, in double precision.
    pub sums: &'a Buffer,
}

/// The inverses of the diagonal blocks of a matrix, each weighted and multiplied by `factor` first. That of a
/// missing or singular block is zero.
#[cfg_attr(not(feature = "cuda"), allow(dead_code, reason = "only a GPU reads all of it"))]
pub(crate) struct DiagonalInverse<'a> {
    /// In double precision, with sorted rows and a block for each pair. Its sums are found on the way.
    pub matrix: &'a RowSums<'a>,
    pub weighting: Weighting,
    pub factor: f64,
    /// As large as `inverses`.
    pub work: &'a Buffer,
    pub inverses: &'a Buffer,
}

/// The twin of `Weighting` in `diagonal.cu`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Weighting {
    Plain,
    /// Enlarges a block until the sum of its moduli is at least half that of its block row.
    Dominant,
    /// Keeps only the diagonal entries, with the sums of their rows for their moduli.
    L1,
}

pub(crate) struct DiagonalFindings {
    /// The least and the most of the diagonal entries, before their weighting.
    pub moduli: [f64; 2],
    /// Whether every block has an inverse.
    pub is_regular: bool,
}

/// The lines of one stage of a Fourier transform, on a device.
pub(crate) struct PreparedLines {
    pub radix: usize,
    /// For each line, `radix` points of x, as many of y, and its twist t. A point may be absent.
    pub(super) table: Buffer,
    /// The powers of w = exp(−2πi / span), in double precision.
    pub(super) roots: Buffer,
    pub(super) extents: [usize; 2],
}

impl PreparedLines {
    pub fn count(&self) -> usize {
        self.table.bytes() / size_of::<u32>() / (2 * self.radix + 1)
    }
}

/// y_k = w^(k t) Σ_j x_j w^(j k span / radix) on some lines, or its adjoint from y to x.
///
/// An absent point reads as zero. No line may write a point that another one in the range uses.
pub(crate) struct Butterflies<'a> {
    pub lines: &'a PreparedLines,
    pub range: Range<usize>,
    pub adjoint: bool,
    /// Takes the conjugate of w.
    pub conjugate: bool,
    /// A point is a complex block of this shape.
    pub shape: (usize, usize),
    pub precision: Precision,
    pub from: &'a Buffer,
    pub to: &'a Buffer,
}

/// Symbolic factors, made ready for one back end.
pub(crate) struct PreparedPanels {
    /// Those of the diagonal blocks of A, whose factors follow each other. Equal views are the same `Arc`.
    pub parts: Vec<Arc<Supernodes>>,
    pub data: PlanData,
}

impl PreparedPanels {
    /// The only part, as the CPU and a dense X have it.
    pub fn whole(&self) -> &Supernodes {
        &self.parts[0]
    }

    pub fn total(&self, count: impl Fn(&Supernodes) -> usize) -> usize {
        self.parts.iter().fold(0, |sum, part| sum.saturating_add(count(part)))
    }

    pub fn steps(&self) -> usize {
        self.total(Supernodes::steps)
    }

    pub fn count(&self) -> usize {
        self.total(|part| part.panels.len())
    }
}

/// Where supernodal factors lie. They are those of A with its rows and columns scaled.
#[derive(Clone, Copy)]
pub(crate) struct PanelFactors<'a> {
    pub panels: &'a PreparedPanels,
    pub symmetry: Symmetry,
    /// Single or double.
    pub scalar: ScalarType,
    pub values: &'a Buffer,
}

impl PanelFactors<'_> {
    pub fn bytes(panels: &PreparedPanels, symmetry: Symmetry, scalar: ScalarType) -> usize {
        let [lower, upper] = [0, 1].map(|side| panels.total(|part| part.lengths[side]));
        (lower + if symmetry == Symmetry::General { upper } else { 0 }).saturating_mul(scalar.bytes())
    }
}

/// The blocks of a stored matrix from one pair of its plan on, which have the pattern of some symbolic factors.
#[derive(Clone, Copy)]
pub(crate) struct StoredBlocks<'a> {
    pub plan: &'a PreparedPlan,
    pub first_pair: usize,
    pub scalar: ScalarType,
    pub values: &'a Buffer,
}

/// Factors A, with pivoting inside the diagonal block of each panel.
pub(crate) struct Factorisation<'a> {
    pub factors: PanelFactors<'a>,
    pub a: StoredBlocks<'a>,
    /// Of the rows and of the columns, in double precision; proportional if the factors are symmetric.
    pub scales: &'a [Buffer; 2],
    pub floor: Floor,
    /// The device may give up, soon after the start, where small pivots make entries grow by more than this.
    pub most_growth: f64,
    /// Takes the [`Pivots`](bsrsolve_simd::panels::Pivots) of each panel.
    pub pivots: &'a Buffer,
}

/// Hears which share of the work is done, and answers whether to go on.
pub(crate) type Poll<'a> = &'a mut dyn FnMut(f64) -> Result<bool>;

/// x = A⁻¹ b or A⁻ᵀ b, on the rows of the vectors from `first_row` on.
pub(crate) struct Substitution<'a> {
    pub factors: PanelFactors<'a>,
    /// Without them, A is the scaled matrix.
    pub scales: Option<&'a [Buffer; 2]>,
    pub transposed: bool,
    /// Of b and x.
    pub precision: Precision,
    pub width: usize,
    pub first_row: usize,
    pub b: &'a Buffer,
    pub x: &'a Buffer,
}
