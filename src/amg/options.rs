//! What multigrid may be asked to do.

use std::sync::Arc;

use super::input;
use crate::error::require;
use crate::names::named_enum;
use crate::precond::Ilu;
use crate::{BsrMatrix, Error, Precision, Result, Value};

named_enum! {
    /// How the unknowns of the next level are chosen.
    pub enum Coarsening {
        /// Classical, taking the points in their order, which keeps the regularity of a grid.
        Greedy = "greedy",
        /// Classical, by parallel independent sets.
        Pmis = "pmis",
        /// Aggregates of pairs, with constant interpolation.
        Pairwise = "pairwise",
        /// Aggregates of neighbourhoods, with smoothed interpolation of the near-null space.
        SmoothedAggregation = "smoothed_aggregation",
    }
}

named_enum! {
    /// The interpolation of classical coarsening.
    pub enum Interpolation {
        /// From a point's strong coarse neighbours.
        Direct = "direct",
        /// Extended+i: also from those of its strong fine neighbours.
        Extended = "extended",
    }
}

named_enum! {
    /// How each level calls on the next.
    pub enum Cycle {
        /// Once.
        V = "v",
        /// Twice.
        W = "w",
        /// With an F-cycle and then a V-cycle. This is not symmetric.
        F = "f",
        /// With two Krylov steps. This is not linear.
        K = "k",
    }
}

named_enum! {
    /// A smoother. Those that have a direction run forwards before the coarse correction and backwards after it.
    pub enum Smoother {
        /// Gauss–Seidel on blocks, with Jacobi steps in place of the triangular solve.
        PolynomialGaussSeidel = "polynomial_gauss_seidel",
        /// Gauss–Seidel on blocks, or SOR. Its sweep is sequential.
        GaussSeidel = "gauss_seidel",
        /// Damped block Jacobi.
        Jacobi = "jacobi",
        /// Jacobi with the sum of each row's magnitudes for its diagonal.
        L1Jacobi = "l1_jacobi",
        /// A Chebyshev polynomial in D⁻¹A.
        Chebyshev = "chebyshev",
        /// An incomplete factorisation.
        Ilu = "ilu",
        /// Polynomial Gauss–Seidel on lines of strongly coupled nodes.
        Line = "line",
        /// Additive solves on the user's patches.
        Patch = "patch",
    }
}

/// The options of algebraic multigrid. `None` leaves a choice to the library.
///
/// ```
/// use bsrsolve::amg::{Amg, Smoother};
/// use bsrsolve::{Method, Options, Preconditioner, Solver, gallery};
///
/// let mut amg = Amg::default();
/// amg.smoother = vec![Smoother::Ilu, Smoother::PolynomialGaussSeidel];
/// let mut options = Options::default();
/// (options.method, options.preconditioner) = (Method::Cg, Some(Preconditioner::Amg(amg.into())));
/// let mut solver = Solver::new(&gallery::poisson(&[40, 40])?, None, &options)?;
/// assert!(solver.solve_dense(&[1.0; 1600], 1, None)?.iterations < 20);
/// # Ok::<(), bsrsolve::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Amg {
    /// By default smoothed aggregation given a near-null space, pairwise given labels, and else greedy.
    pub coarsening: Option<Coarsening>,
    /// The threshold θ for a strong connection.
    pub strength: Option<f64>,
    /// Of classical coarsening.
    pub interpolation: Interpolation,
    /// On this many levels classical coarsening is applied twice over.
    pub aggressive_levels: Option<usize>,
    /// The weights kept in a row of classical interpolation, ties apart; 0 keeps all.
    pub interpolation_entries: usize,
    /// Weights under this share of the largest in their row are dropped.
    pub truncation: f64,
    /// The rounds of pairing on each level: by default one given `dimension`, and else two.
    pub pairings: Option<usize>,
    /// The dimension of space. It makes pairwise aggregation scale its coarse matrices.
    pub dimension: Option<usize>,
    /// The most levels, the finest included.
    pub max_levels: usize,
    /// Coarsening ends at this many unknowns.
    pub coarsest_size: usize,
    /// By default V; with pairwise aggregation K, or F given `dimension`.
    pub cycle: Option<Cycle>,
    /// For each level from the finest; the last serves the rest. Empty leaves the choice to the library.
    pub smoother: Vec<Smoother>,
    /// Applications of the smoother before the coarse correction.
    pub presweeps: usize,
    /// Applications of the smoother after the coarse correction.
    pub postsweeps: usize,
    /// The Jacobi steps that stand for a triangular solve in polynomial Gauss–Seidel and the line smoother.
    pub inner_steps: Option<usize>,
    /// The steps of the Chebyshev smoother.
    pub degree: usize,
    /// The factor ω of a smoother's correction.
    pub relaxation: Option<f64>,
    /// The coefficients α of the multistage smoother x_k = x_0 + α_k M⁻¹(b − A x_{k−1}).
    pub stages: Vec<f64>,
    /// If not 0, each sweep is this many GCR steps preconditioned by the smoother. This is not linear.
    pub krylov_steps: usize,
    /// Of the ILU smoother: by default ILU(0) with three Jacobi steps for each triangular solve.
    pub ilu: Ilu,
    /// In which the hierarchy is stored and, but for half precision, the cycle runs.
    pub precision: Option<Precision>,
    /// The unknowns of a node, if that is not the size of A's blocks.
    pub block_size: Option<usize>,
    /// Vectors on which A is nearly zero, such as rigid-body modes.
    pub near_null_space: Vec<Vec<f64>>,
    /// The field of each unknown. Fields are coarsened apart.
    pub labels: Vec<usize>,
    /// Unknowns that are kept on all levels, and change only in the coarsest solve.
    pub border: Vec<usize>,
    /// To each level from the next, starting at the finest. Coarsening takes over where they end.
    pub prolongations: Vec<Arc<BsrMatrix<f64>>>,
    /// Fills the empty rows of `prolongations` by solving A's equations for those unknowns.
    pub fill_prolongations: bool,
    /// For each level from the finest, a matrix with a row for each patch and an entry for each of its
    /// unknowns. Those with a negative entry are condensed: they only follow the others.
    pub patches: Vec<Arc<BsrMatrix<f64>>>,
    /// Set by the library where A is far from symmetric.
    pub(super) convective: bool,
}

impl Default for Amg {
    fn default() -> Self {
        Self {
            coarsening: None,
            strength: None,
            interpolation: Interpolation::Extended,
            aggressive_levels: None,
            interpolation_entries: 4,
            truncation: 0.0,
            pairings: None,
            dimension: None,
            max_levels: 25,
            coarsest_size: 50,
            cycle: None,
            smoother: Vec::new(),
            presweeps: 1,
            postsweeps: 1,
            inner_steps: None,
            degree: 2,
            relaxation: None,
            stages: Vec::new(),
            krylov_steps: 0,
            ilu: Ilu { sweeps: Some(3), ..Ilu::default() },
            precision: None,
            block_size: None,
            near_null_space: Vec::new(),
            labels: Vec::new(),
            border: Vec::new(),
            prolongations: Vec::new(),
            fill_prolongations: false,
            patches: Vec::new(),
            convective: false,
        }
    }
}

/// The most unknowns of a level that is inverted as a dense matrix.
pub(super) const LARGEST_DENSE: usize = 1000;
const MOST_STEPS: usize = 100;

impl Amg {
    pub(crate) fn set(&mut self, name: &str, value: Value) -> Result<()> {
        match name {
            "coarsening" => self.coarsening = value.parse_optional(name)?,
            "strength" => self.strength = value.parse_optional(name)?,
            "interpolation" => self.interpolation = value.text(name)?.parse()?,
            "aggressive_levels" => self.aggressive_levels = value.parse_optional(name)?,
            "interpolation_entries" => self.interpolation_entries = value.parse(name)?,
            "truncation" => self.truncation = value.parse(name)?,
            "pairings" => self.pairings = value.parse_optional(name)?,
            "dimension" => self.dimension = value.parse_optional(name)?,
            "max_levels" => self.max_levels = value.parse(name)?,
            "coarsest_size" => self.coarsest_size = value.parse(name)?,
            "cycle" => self.cycle = value.parse_optional(name)?,
            "smoother" => self.smoother = input::list(name, value.text(name)?)?,
            "presweeps" => self.presweeps = value.parse(name)?,
            "postsweeps" => self.postsweeps = value.parse(name)?,
            "inner_steps" => self.inner_steps = value.parse_optional(name)?,
            "degree" => self.degree = value.parse(name)?,
            "relaxation" => self.relaxation = value.parse_optional(name)?,
            "stages" => self.stages = input::numbers(name, &value)?,
            "krylov_steps" => self.krylov_steps = value.parse(name)?,
            "precision" => self.precision = value.parse_optional(name)?,
            "block_size" => self.block_size = value.parse_optional(name)?,
            "near_null_space" => self.near_null_space = input::columns(name, &value)?,
            "labels" => self.labels = input::indices(name, &value)?,
            "border" => self.border = input::indices(name, &value)?,
            "fill_prolongations" => self.fill_prolongations = value.parse(name)?,
            _ => match name.split_once('.').unwrap_or((name, "")) {
                ("ilu", option) => self.ilu.set(option, value).map_err(|error| error.within("ilu"))?,
                ("prolongations", _) => input::set_level(&mut self.prolongations, name, &value)?,
                ("patches", _) => input::set_level(&mut self.patches, name, &value)?,
                _ => return Err(Error::invalid(name, "is no option of multigrid")),
            },
        }
        self.validate()
    }

    /// Checks what can be checked without A.
    pub(super) fn validate(&self) -> Result<()> {
        for (name, value, least, most) in [
            ("pairings", self.pairings.unwrap_or(1), 1, 4),
            ("dimension", self.dimension.unwrap_or(1), 1, 3),
            ("max_levels", self.max_levels, 1, MOST_STEPS),
            ("coarsest_size", self.coarsest_size, 1, LARGEST_DENSE),
            ("presweeps", self.presweeps, 0, MOST_STEPS),
            ("postsweeps", self.postsweeps, 0, MOST_STEPS),
            ("inner_steps", self.inner_steps.unwrap_or(0), 0, MOST_STEPS),
            ("degree", self.degree, 1, MOST_STEPS),
            ("krylov_steps", self.krylov_steps, 0, MOST_STEPS),
            ("interpolation_entries", self.interpolation_entries, 0, MOST_STEPS),
        ] {
            require!((least..=most).contains(&value), name, "is {value}, but must be from {least} to {most}");
        }
        for (name, value) in [("strength", self.strength.unwrap_or(0.0)), ("truncation", self.truncation)] {
            require!((0.0..=1.0).contains(&value), name, "is {value}, but must be from 0 to 1");
        }
        let factors = self.stages.iter().map(|&value| ("stages", value));
        for (name, value) in factors.chain(self.relaxation.map(|value| ("relaxation", value))) {
            require!(value > 0.0 && value < 2.0, name, "is {value}, but must lie between 0 and 2");
        }
        require!(self.presweeps + self.postsweeps > 0, "postsweeps", "cannot be 0 if presweeps is");
        require!(self.block_size != Some(0), "block_size", "must not be 0");
        Ok(())
    }

    pub(super) fn chosen_coarsening(&self) -> Coarsening {
        self.coarsening.unwrap_or(match () {
            () if !self.near_null_space.is_empty() => Coarsening::SmoothedAggregation,
            () if !self.labels.is_empty() => Coarsening::Pairwise,
            () => Coarsening::Greedy,
        })
    }

    pub(super) fn chosen_cycle(&self) -> Cycle {
        self.cycle.unwrap_or(match (self.chosen_coarsening(), self.dimension) {
            (Coarsening::Pairwise, None) => Cycle::K,
            (Coarsening::Pairwise, Some(_)) => Cycle::F,
            _ => Cycle::V,
        })
    }

    pub(super) fn chosen_smoother(&self, level: usize) -> Smoother {
        self.smoother.get(level).or(self.smoother.last()).copied().unwrap_or(match () {
            () if level < self.patches.len() => Smoother::Patch,
            () if self.near_null_space.len() > 1 => Smoother::Chebyshev,
            () => Smoother::PolynomialGaussSeidel,
        })
    }

    /// For systems on which true Gauss–Seidel is much the better smoother: it is taken on the CPU, and on a
    /// GPU a close polynomial. The user's own choice stays.
    pub(super) fn prefer_gauss_seidel(&mut self, on_gpu: bool) {
        if self.smoother.is_empty() && self.patches.is_empty() {
            self.smoother.push(if on_gpu { Smoother::PolynomialGaussSeidel } else { Smoother::GaussSeidel });
        }
        self.inner_steps.get_or_insert(3);
    }

    /// Fails if one of the named options is set, which `user` cannot honour.
    pub(super) fn refuse(&self, user: &str, names: &[&str]) -> Result<()> {
        for (name, unset) in [
            ("labels", self.labels.is_empty()),
            ("near_null_space", self.near_null_space.is_empty()),
            ("border", self.border.is_empty()),
            ("prolongations", self.prolongations.is_empty()),
            ("patches", self.patches.is_empty()),
            ("block_size", self.block_size.is_none()),
        ] {
            require!(unset || !names.contains(&name), name, "cannot be used with {user}");
        }
        Ok(())
    }

    pub(super) fn is_linear(&self) -> bool {
        self.chosen_cycle() != Cycle::K && self.krylov_steps == 0
    }

    /// Whether the cycle is symmetric or Hermitian if A is, as CG and COCG need.
    pub(super) fn has_symmetric_cycle(&self) -> bool {
        self.is_linear() && self.chosen_cycle() != Cycle::F && self.presweeps == self.postsweeps
    }
}
