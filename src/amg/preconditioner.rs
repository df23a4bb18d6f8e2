//! What the multigrid preconditioners have in common: fetching A, the choice of precision, and updates.

use std::sync::{Arc, OnceLock};

use super::coarsen::Grid;
use super::device::{Improve, Step, Target, in_precision};
use super::host::{Matrix, Workshop};
use super::setup::Setup;
use super::survey::{adapted, fits_single_precision, is_one_field};
use super::{Amg, Cycle, Smoother};
use crate::backend::Blocks;
use crate::error::require;
use crate::operator::{DeviceMatrix, Operator, System};
use crate::options::Table;
use crate::precond::Preconditioning;
use crate::space::{Space, Vector};
use crate::{Complex64, Error, Precision, Result, Scalar, memory};

/// The options of one kind of multigrid preconditioner.
pub(super) trait Recipe: Clone + Send + Sync + 'static {
    /// The options of its cycles.
    fn amg(&self) -> &Amg;

    fn is_symmetric(&self) -> bool {
        self.amg().has_symmetric_cycle()
    }

    /// Whether a cycle in single precision does as well as one in double, provided that A's range allows it.
    fn suits_single_precision(&self) -> bool {
        false
    }

    /// `stored` is `a` on the device, in the precision of the cycle.
    fn assemble<T: Scalar>(
        &self,
        setup: &mut Setup,
        a: Matrix<T>,
        stored: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Improve>>;

    /// The size of the blocks in which `assemble` wants A.
    fn block_size<T: Scalar>(&self, _a: &Matrix<T>) -> Result<usize> {
        Ok(1)
    }
}

impl Amg {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        build(self, system)
    }
}

impl Recipe for Amg {
    fn amg(&self) -> &Amg {
        self
    }

    /// A V-cycle restricts only residuals of smoothing steps. Other cycles, and stronger smoothers, restrict
    /// those of whole solves, which rounding spoils in proportion to the condition of A.
    fn suits_single_precision(&self) -> bool {
        let is_local = |smoother: &Smoother| !matches!(smoother, Smoother::Line | Smoother::Patch);
        let plain = self.border.is_empty() && self.patches.is_empty() && self.smoother.iter().all(is_local);
        plain && self.is_linear() && self.chosen_cycle() == Cycle::V
    }

    fn assemble<T: Scalar>(
        &self,
        setup: &mut Setup,
        a: Matrix<T>,
        stored: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Improve>> {
        let options = adapted(self, &a, setup.target.executor.gpu().is_some());
        Ok(Box::new(
            setup.hierarchy("multigrid", &options, (a, Some(stored)), &mut |_, smoother| Ok(smoother))?,
        ))
    }

    fn block_size<T: Scalar>(&self, a: &Matrix<T>) -> Result<usize> {
        let (unknowns, own) = (a.unknowns(), a.shape.0);
        let by_unknown = !self.labels.is_empty() || !self.border.is_empty();
        let Some(n) = self.block_size else {
            let fits = self.prolongations.iter().all(|p| p.shape().1 % own == 0);
            return Ok(if own > 1 && fits && !by_unknown && !is_one_field(a) { own } else { 1 });
        };
        require!(
            n <= unknowns.max(1) && unknowns.is_multiple_of(n),
            "block_size",
            "is {n}, which does not divide the {unknowns} unknowns"
        );
        require!(
            n == 1 || !by_unknown,
            "block_size",
            "must be 1 with labels or a border, which name single unknowns"
        );
        memory::require(unknowns.saturating_mul(n * 64), "multigrid with this block_size")?;
        Ok(n)
    }
}

pub(super) fn build(recipe: &impl Recipe, system: &System) -> Result<Box<dyn Preconditioning>> {
    recipe.amg().validate()?;
    if system.stack.rows.is_some() {
        let reason = "multigrid cannot be used with a truncated pattern: each block column would need a \
                      hierarchy of its own. Use ilu, jacobi or the direct method";
        return Err(Error::Unsupported(reason.into()));
    }
    let built = Built::new(recipe, system, Vec::new())?;
    Ok(Box::new(Multigrid { recipe: recipe.clone(), system: system.clone(), built }))
}

struct Multigrid<R> {
    recipe: R,
    system: System,
    built: Built,
}

struct Built {
    cycle: Box<dyn Improve>,
    /// Of the cycle's vectors.
    precision: Precision,
    grids: Vec<Vec<Grid>>,
    summary: String,
    /// Whether A is its own transpose, found at first need.
    is_symmetric: OnceLock<bool>,
}

impl Built {
    fn new(recipe: &impl Recipe, system: &System, kept: Vec<Vec<Grid>>) -> Result<Self> {
        if system.scalar.complex {
            Self::of::<Complex64>(recipe, system, kept)
        } else {
            Self::of::<f64>(recipe, system, kept)
        }
    }

    fn of<T: Scalar>(recipe: &impl Recipe, system: &System, kept: Vec<Vec<Grid>>) -> Result<Self> {
        let (original, shop) = (system.stored("multigrid")?, &Workshop::new(system.executor.pool()));
        let mut a = fetch::<T>(system, original)?;
        let n = recipe.block_size(&a)?;
        if n != system.block_size {
            a = a.reblocked(shop, (n, n))?;
        }
        let storage = match recipe.amg().precision {
            Some(precision) => precision,
            None if recipe.suits_single_precision() && fits_single_precision(shop, &a)? => Precision::Single,
            None => Precision::Double,
        };
        let storage = storage.min(system.scalar.precision);
        let precision = storage.max(Precision::Single);
        let target =
            Target { executor: system.executor.clone(), vectors: system.scalar.with(precision), storage };
        let is_there = n == system.block_size && original.scalar.precision == storage;
        let stored = if is_there { original.clone() } else { Arc::new(target.upload(&a)?) };
        let (kept, grids, summary) = (kept.into_iter(), Vec::new(), String::new());
        let mut setup = Setup { shop, target, precision: system.scalar.precision, kept, grids, summary };
        let cycle = recipe.assemble(&mut setup, a, stored)?;
        log::debug!("{}", setup.summary);
        Ok(Self {
            cycle,
            precision,
            grids: setup.grids,
            summary: setup.summary,
            is_symmetric: OnceLock::new(),
        })
    }
}

fn fetch<T: Scalar>(system: &System, stored: &DeviceMatrix) -> Result<Matrix<T>> {
    let (pattern, shape) = (stored.pattern().clone(), stored.block_shape);
    let values = match stored.plan.a_blocks {
        Some(_) => stored.download()?.into_parts().1,
        None => system.executor.download(stored.array(), shape, Blocks::First(pattern.blocks()))?,
    };
    Ok(Matrix { pattern, shape, values })
}

impl<R: Recipe> Operator for Multigrid<R> {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        in_precision(self.built.precision, Step::new(space, r, z), &|step| self.built.cycle.improve(step))
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let fetched = || fetch::<Complex64>(&self.system, self.system.stored("multigrid")?);
        let is_symmetric = match self.built.is_symmetric.get() {
            Some(&known) => known,
            None => fetched().map(|a| *self.built.is_symmetric.get_or_init(|| a.mirrors(|value| value)))?,
        };
        if is_symmetric && self.recipe.is_symmetric() {
            return self.apply(space, r, z);
        }
        let reason =
            "the method needs a transpose, which multigrid has only if A and the cycle are symmetric";
        Err(Error::Unsupported(reason.into()))
    }
}

impl<R: Recipe> Preconditioning for Multigrid<R> {
    fn updated(&self, system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        let built = Built::new(&self.recipe, system, self.built.grids.clone())?;
        Ok(Some(Box::new(Self { recipe: self.recipe.clone(), system: system.clone(), built })))
    }

    fn is_linear(&self) -> bool {
        self.recipe.amg().is_linear()
    }

    fn is_symmetric(&self) -> bool {
        self.recipe.is_symmetric()
    }

    fn is_rounded(&self) -> bool {
        self.built.precision < self.system.scalar.precision
    }

    fn summary(&self) -> Option<String> {
        Some(self.built.summary.trim_end().into())
    }
}
