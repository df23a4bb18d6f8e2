//! What multigrid may be asked to do.

use std::sync::Arc;

use super::one_level::Ilu;
use super::table::options;
use super::value::settings;
use crate::error::require;
use crate::names::named_enum;
use crate::{BsrMatrix, Precision};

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
        /// A Chebyshev polynomial on a diagonal that is enlarged until the eigenvalues need no estimate.
        L1Chebyshev = "l1_chebyshev",
    }
}

/// The most unknowns of a level that is inverted as a dense matrix.
pub(crate) const LARGEST_DENSE: usize = 1000;
const MOST_STEPS: usize = 100;

options! {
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
    pub struct Amg {
        /// By default smoothed aggregation given a near-null space, pairwise given labels, and else greedy.
        coarsening: Option<Coarsening> = None;
        /// The threshold θ for a strong connection.
        strength: Option<f64> = None, in 0.0..=1.0;
        /// Of classical coarsening.
        interpolation: Interpolation = Interpolation::Extended;
        /// On this many levels classical coarsening is applied twice over.
        aggressive_levels: Option<usize> = None;
        /// The weights kept in a row of classical interpolation, ties apart; 0 keeps all.
        interpolation_entries: usize = 4, in 0..=MOST_STEPS;
        /// Weights under this share of the largest in their row are dropped.
        truncation: f64 = 0.0, in 0.0..=1.0;
        /// The rounds of pairing on each level: by default one given `dimension`, and else two.
        pairings: Option<usize> = None, in 1..=4;
        /// The dimension of space. It makes pairwise aggregation scale its coarse matrices.
        dimension: Option<usize> = None, in 1..=3;
        /// The most levels, the finest included.
        max_levels: usize = 25, in 1..=MOST_STEPS;
        /// Coarsening ends at this many unknowns.
        coarsest_size: usize = 50, in 1..=LARGEST_DENSE;
        /// By default V; with pairwise aggregation K, or F given `dimension`.
        cycle: Option<Cycle> = None;
        /// For each level from the finest; the last serves the rest. Empty leaves the choice to the library.
        smoother: Vec<Smoother> = Vec::new();
        /// Applications of the smoother before the coarse correction.
        presweeps: usize = 1, in 0..=MOST_STEPS;
        /// Applications of the smoother after the coarse correction.
        postsweeps: usize = 1, in 0..=MOST_STEPS;
        /// The Jacobi steps that stand for a triangular solve in polynomial Gauss–Seidel and the line smoother.
        inner_steps: Option<usize> = None, in 0..=MOST_STEPS;
        /// The steps of the Chebyshev smoothers.
        degree: usize = 2, in 1..=MOST_STEPS;
        /// The factor ω of a smoother's correction.
        relaxation: Option<f64> = None;
        /// The coefficients α of the multistage smoother x_k = x_0 + α_k M⁻¹(b − A x_{k−1}).
        stages: Vec<f64> = Vec::new();
        /// If not 0, each sweep is this many GCR steps preconditioned by the smoother. This is not linear.
        krylov_steps: usize = 0, in 0..=MOST_STEPS;
        /// Of the ILU smoother: by default ILU(0) with three Jacobi steps for each triangular solve.
        ilu: Ilu = Ilu { sweeps: Some(3), ..Ilu::default() };
        /// In which the hierarchy is stored and, but for half precision, the cycle runs.
        precision: Option<Precision> = None;
        /// The unknowns of a node, if that is not the size of A's blocks.
        block_size: Option<usize> = None;
        /// Vectors on which A is nearly zero, such as rigid-body modes.
        near_null_space: Vec<Vec<f64>> = Vec::new();
        /// The field of each unknown. Fields are coarsened apart.
        labels: Vec<usize> = Vec::new();
        /// Unknowns that are kept on all levels, and change only in the coarsest solve.
        border: Vec<usize> = Vec::new();
        /// To each level from the next, starting at the finest. Coarsening takes over where they end.
        prolongations: Vec<Arc<BsrMatrix<f64>>> = Vec::new();
        /// Fills the empty rows of `prolongations` by solving A's equations for those unknowns.
        fill_prolongations: bool = false;
        /// For each level from the finest, a matrix with a row for each patch and an entry for each of its
        /// unknowns. Those with a negative entry are condensed: they only follow the others.
        patches: Vec<Arc<BsrMatrix<f64>>> = Vec::new();
    }
    private {
        /// Set by the library where A is far from symmetric.
        convective: bool;
    }
    check(options) {
        let factors = options.stages.iter().map(|&value| ("stages", value));
        for (name, value) in factors.chain(options.relaxation.map(|value| ("relaxation", value))) {
            require!(value > 0.0 && value < 2.0, name, "is {value}, but must lie between 0 and 2");
        };
        require!(options.presweeps + options.postsweeps > 0, "postsweeps", "cannot be 0 if presweeps is");
        require!(options.block_size != Some(0), "block_size", "must not be 0");
    }
}

options! {
    /// The options of the preconditioner for Stokes flow. It is not linear, so it takes GCR or FGMRES.
    pub struct Stokes {
        /// The field of each unknown: one label for each component of the velocity, and one for the pressure.
        labels: Vec<usize> = Vec::new();
        /// The label of the pressure; by default the largest.
        pressure: Option<usize> = None;
        /// The α of the substitution u = û − α D⁻¹ G p.
        substitution: f64 = 2.0;
    }
    flattened {
        /// Of the multigrid cycle on the transformed system. By name they are set like the options above.
        amg: Amg = Amg {
            coarsening: Some(Coarsening::Pairwise),
            relaxation: Some(0.7),
            // With quadratic velocities on a fine mesh, one sweep takes no less time, and its count grows.
            presweeps: 2,
            postsweeps: 2,
            ..Amg::default()
        };
    }
}

options! {
    /// The options of the preconditioner for Maxwell's equations. What is given decides the method:
    ///
    /// | Beside the gradient | Method |
    /// |---|---|
    /// | `coordinates` | Auxiliary spaces (Hiptmair and Xu 2007) |
    /// | `amg.prolongations` | The edge–node cycle (Jones and Lee 2006) |
    /// | `amg.prolongations` and `coarse_gradients` | Hybrid smoothing (Hiptmair 1998) |
    pub struct Maxwell {
        /// A row for each edge, with −1 at the node where it starts and 1 where it ends.
        gradient: Option<Arc<BsrMatrix<f64>>> = None;
        /// Of the gradient's nodes, one list for each axis.
        coordinates: Vec<Vec<f64>> = Vec::new();
        /// The gradients of the levels below the finest. The coarsest needs none.
        coarse_gradients: Vec<Arc<BsrMatrix<f64>>> = Vec::new();
        /// Those of the nodes in the edge–node cycle; by default they are found algebraically.
        node_prolongations: Vec<Arc<BsrMatrix<f64>>> = Vec::new();
    }
    flattened {
        /// Of the multigrid cycles. By name they are set like the options above.
        amg: Amg = Amg::default();
    }
}

settings! {
    Interpolation => |name, value| value.text(name)?.parse()?;
    Option<Coarsening>, Option<Cycle> => |name, value| value.optional(name)?;
    Vec<Smoother> => |name, value| value.list(name)?;
}
