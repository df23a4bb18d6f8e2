//! The options of the one-level preconditioners.

use super::table::{Table, check_tolerance, options};
use super::value::{Setting, Value, settings};
use crate::error::require;
use crate::names::named_enum;
use crate::{Precision, Result};

/// Beyond this a polynomial or an iterated triangular solve is a slip of the finger.
const MOST_STEPS: usize = 10_000;

options! {
    /// M = D, the diagonal of A.
    pub struct Jacobi {
        /// Whether D holds A's diagonal blocks, or only its diagonal entries.
        blocks: bool = true;
        /// In which its values are stored; by default that of A, and never more than the solver's.
        precision: Option<Precision> = None;
    }
}

options! {
    /// M⁻¹ = Σ (I − D⁻¹A)ᵏ D⁻¹ for k up to `degree`. Degree 2ˡ − 1 is l steps of Newton–Schulz.
    pub struct Neumann {
        /// The products with A in one application.
        degree: usize = 3, in 0..=MOST_STEPS;
        /// Whether D holds A's diagonal blocks, or only its diagonal entries.
        blocks: bool = true;
        /// In which its values are stored; by default that of A, and never more than the solver's.
        precision: Option<Precision> = None;
    }
}

options! {
    /// M⁻¹ = p(D⁻¹A) D⁻¹, with the p that is best for eigenvalues from λ / `ratio` to λ, the largest.
    pub struct Chebyshev {
        /// The products with A in one application.
        degree: usize = 3, in 0..=MOST_STEPS;
        /// Above 1.
        ratio: f64 = 30.0;
        /// Whether D holds A's diagonal blocks, or only its diagonal entries.
        blocks: bool = true;
        /// In which its values are stored; by default that of A, and never more than the solver's.
        precision: Option<Precision> = None;
    }
    check(options) {
        let ratio = options.ratio;
        require!(ratio.is_finite() && ratio > 1.0, "ratio", "is {ratio}, but must be finite and above 1");
    }
}

named_enum! {
    /// How the factors of an incomplete LU are scaled.
    #[derive(Default)]
    pub enum Scaling {
        /// Both triangles have a unit diagonal, and the pivots stand between them.
        #[default]
        Ldu = "ldu",
        /// The same, after Ruiz's iteration has brought the largest entry of each row and column near one.
        Ruiz = "ruiz",
    }
}

options! {
    /// An incomplete LU without pivoting: ILU(k), or with a drop tolerance ILUT.
    pub struct Ilu {
        /// The k of ILU(k). ILUT ignores it.
        level: usize = 0;
        /// Makes it ILUT, which drops what is smaller than this times the norm of A's row.
        drop_tolerance: Option<f64> = None;
        /// How many more entries than A has ILUT may keep in each row of either triangle.
        fill: usize = 10;
        /// Whether the entries are A's blocks, or its scalars.
        blocks: bool = true;
        /// Replaces each triangular solve with this many Jacobi steps, which are plain products. By default the
        /// CPU solves exactly, and a GPU takes as many as the factors need.
        sweeps: Option<usize> = None, in 0..=MOST_STEPS;
        /// Of the factors.
        scaling: Scaling = Scaling::Ldu;
        /// Eliminates in the order of approximate minimum degree.
        amd: bool = false;
        /// Factors this many ranges of rows apart, and solves with them side by side.
        subdomains: usize = 1;
        /// The block rows that neighbouring subdomains share. By default twice A's half bandwidth, and no
        /// more than half a subdomain.
        overlap: Option<usize> = None;
        /// Above zero, the α of a Robin condition between subdomains, each of which then keeps only its own rows.
        robin: f64 = 0.0, in 0.0..=1.0;
        /// In which its values are stored; by default that of A, and never more than the solver's.
        precision: Option<Precision> = None;
        /// Has a GPU solve with the triangles exactly too, level by level.
        exact: bool = false;
        /// Stone's α: how far ILU(k) makes up for the fill that it drops. Above 0, M is not symmetric.
        relaxation: f64 = 0.0, in 0.0..=1.0;
        /// Takes the place of `fill`: the factors of ILUT hold at most this many times the entries of A.
        fill_factor: Option<f64> = None;
        /// First exchanges rows to bring large entries onto a weak or empty diagonal.
        matching: bool = false;
    }
    check(options) {
        require!(!options.exact || options.sweeps.is_none(), "exact", "cannot go with sweeps");
        check_tolerance("drop_tolerance", options.drop_tolerance)?;
        let is_threshold = options.drop_tolerance.is_some();
        require!(!is_threshold || options.relaxation == 0.0, "relaxation", "cannot go with a drop tolerance");
        let factor = options.fill_factor.unwrap_or(1.0);
        require!(factor >= 1.0, "fill_factor", "is {factor}, but must be at least 1");
        require!(options.subdomains > 0, "subdomains", "must be at least 1");
    }
}

options! {
    /// Eliminates block rows that are not coupled to each other, which leaves the Schur complement C.
    pub struct Schur {
        /// Of the Neumann series that preconditions C; 0 is block Jacobi, and `None` nothing.
        degree: Option<usize> = Some(0), in 0..=MOST_STEPS;
        /// In which its values are stored; by default that of A, and never more than the solver's.
        precision: Option<Precision> = None;
    }
}

options! {
    /// The inverse of A's average over the cells of a lattice, on a periodic box, applied by Fourier transforms.
    pub struct Circulant {
        /// For each block row, the integer coordinates of its cell. A cell may have several, and some may be missing.
        cells: Vec<[i64; 3]> = Vec::new();
        /// Adds i times this to the average's diagonal, relative to its size. By default a little, with the sign
        /// of A's own damping.
        damping: Option<f64> = None, in -1e3..=1e3;
        /// In which its values are stored; by default that of A, and never more than the solver's.
        precision: Option<Precision> = None;
    }
}

impl Circulant {
    /// With the default options, for block rows in these cells.
    pub fn new(cells: Vec<[i64; 3]>) -> Self {
        Self { cells, ..Self::default() }
    }

    pub(super) fn check_against(&self, block_rows: usize) -> Result<()> {
        let given = self.cells.len();
        require!(given == block_rows, "cells", "has {given} rows, but A has {block_rows} block rows");
        let is_small = self.cells.as_flattened().iter().all(|coordinate| coordinate.unsigned_abs() < 1 << 30);
        require!(is_small, "cells", "must be less than 2³⁰ in size");
        Ok(())
    }
}

impl Ilu {
    /// ILUT with a drop tolerance of 0.01.
    pub fn threshold() -> Self {
        Self { drop_tolerance: Some(1e-2), ..Self::default() }
    }
}

/// As the options of multigrid's smoother.
impl Setting for Ilu {
    fn set(&mut self, name: &str, value: &Value) -> Result<()> {
        self.set_part(name, "", value).map(drop)
    }

    fn set_part(&mut self, _: &str, option: &str, value: &Value) -> Result<bool> {
        self.set_in("ilu", option, value).map(|()| true).map_err(|error| error.within("ilu"))
    }
}

settings! {
    Scaling => |name, value| value.text(name)?.parse()?;
}
