//! What the multigrid preconditioners have in common: fetching A, the choice of precision, and updates.

use std::sync::{Arc, Mutex};

use super::coarsen::Grids;
use super::defaults::{Character, Site};
use super::device::{Iterate, Smooth, Uploader, in_precision};
use super::frozen::Frozen;
use super::renewal::Renewal;
use super::setup::Setup;
use super::{Amg, Cycle, PURPOSE, Smoother};
use crate::error::require;
use crate::operator::{DeviceMatrix, Operator, System};
use crate::options::Table;
use crate::precond::Preconditioning;
use crate::space::{Space, Vector};
use crate::sparse::{BsrMatrix, MatrixRef, SetupContext, Zeros, on_host};
use crate::sync::cached;
use crate::{Error, Precision, Result, Scalar, memory};

/// The options of one kind of multigrid preconditioner.
pub(crate) trait Flavour: Clone + Send + Sync + 'static {
    /// The options of its cycles.
    fn amg(&self) -> &Amg;

    /// The bytes of its own arrays, beside those of the cycles' options.
    fn bytes(&self) -> usize {
        0
    }

    fn is_symmetric(&self) -> bool {
        self.amg().has_symmetric_cycle()
    }

    /// Whether a cycle in single precision does as well as one in double, provided that A's range allows it.
    fn suits_single_precision(&self) -> bool {
        false
    }

    /// The precision of the hierarchy. Only the diagonal of `a` matters.
    fn storage<T: Scalar>(&self, context: &SetupContext, a: &BsrMatrix<T>) -> Result<Precision> {
        Ok(match self.amg().precision {
            Some(precision) => precision,
            None if self.suits_single_precision() && a.fits_single_precision(context)? => Precision::Single,
            None => Precision::Double,
        })
    }

    /// `stored` is `a` on the device, in the precision of the cycle.
    fn assemble<T: Scalar>(
        &self,
        setup: &mut Setup,
        a: MatrixRef<T>,
        stored: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Smooth>>;

    /// The size of the blocks in which `assemble` wants A.
    fn block_size<T: Scalar>(&self, _a: &BsrMatrix<T>) -> Result<usize> {
        Ok(1)
    }
}

impl Amg {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        build(self, system)
    }
}

impl Flavour for Amg {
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
        a: MatrixRef<T>,
        stored: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Smooth>> {
        let site = if setup.target.executor.gpu().is_some() { Site::Gpu } else { Site::Cpu };
        let options = Arc::new(self.adapted(Character::of(&a), site)?);
        setup.frozen = Frozen::new(&options, &setup.target, &stored);
        Ok(Box::new(setup.hierarchy("multigrid", &options, a, Some(stored), None)?))
    }

    fn block_size<T: Scalar>(&self, a: &BsrMatrix<T>) -> Result<usize> {
        let (unknowns, own) = (a.unknowns(), a.block_shape.0);
        let by_unknown = !self.labels.is_empty() || !self.border.is_empty();
        let Some(n) = self.block_size else {
            let fits = self.prolongations.iter().all(|p| p.shape().1 % own == 0);
            return Ok(if own > 1 && fits && !by_unknown && !a.is_one_field() { own } else { 1 });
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

pub(super) fn build(flavour: &impl Flavour, system: &System) -> Result<Box<dyn Preconditioning>> {
    flavour.amg().validate()?;
    if system.stack.rows.is_some() {
        let reason = "multigrid cannot be used with a truncated pattern: each block column would need a \
                      hierarchy of its own. Use ilu, jacobi or the direct method";
        return Err(Error::Unsupported(reason.into()));
    }
    let built = on_host!(system.scalar, Cycles::new(flavour, system, Vec::new()))?;
    let flavour = memory::claim(flavour.bytes() + flavour.amg().array_bytes(), PURPOSE)
        .map(|_claim| Arc::new(flavour.clone()))?;
    Ok(Box::new(Multigrid { flavour, system: system.clone(), built }))
}

struct Multigrid<R> {
    flavour: Arc<R>,
    system: System,
    built: Cycles,
}

struct Cycles {
    cycle: Box<dyn Smooth>,
    /// Of the cycle's vectors.
    precision: Precision,
    grids: Vec<Grids>,
    summary: String,
    /// If updates can stay on the device.
    renewal: Option<Arc<Renewal>>,
    /// Whether this is the result of one.
    is_renewed: bool,
    /// Whether A is its own transpose, found at first need.
    is_symmetric: Mutex<Option<bool>>,
}

impl Cycles {
    fn new<T: Scalar>(flavour: &impl Flavour, system: &System, kept: Vec<Grids>) -> Result<Self> {
        let original = system.stored("multigrid")?;
        let context = &SetupContext::new(system.executor.pool());
        let mut a = original.on_host::<T>()?;
        let n = flavour.block_size(&a)?;
        if n != system.block_size {
            a = MatrixRef::new(a.reblocked(context, (n, n), Zeros::Drop)?);
        }
        let target = Uploader::new(&system.executor, system.scalar, flavour.storage(context, &a)?);
        let (storage, precision) = (target.storage, target.vectors.precision);
        let is_there = n == system.block_size && original.scalar.precision == storage;
        let stored = if is_there { original.clone() } else { Arc::new(target.upload(&a)?) };
        let mut setup = Setup {
            context,
            target,
            precision: system.scalar.precision,
            kept: kept.into_iter(),
            grids: Vec::new(),
            summary: String::new(),
            frozen: None,
        };
        let cycle = flavour.assemble(&mut setup, a, stored)?;
        log::debug!("{}", setup.summary);
        let Setup { grids, summary, frozen, .. } = setup;
        let renewal = frozen.map(|frozen| Renewal::new(frozen, system, &*cycle).map(Arc::new)).transpose()?;
        Ok(Self {
            cycle,
            precision,
            grids,
            summary,
            renewal,
            is_renewed: false,
            is_symmetric: Mutex::default(),
        })
    }

    /// Those for new values, if the device can make them by itself.
    fn renewed(&self, flavour: &impl Flavour, system: &System) -> Result<Option<Self>> {
        let Some(renewal) = &self.renewal else { return Ok(None) };
        let fits = |moduli: [f64; 2]| {
            let context = &SetupContext::new(system.executor.pool());
            let wanted = flavour.storage(context, &BsrMatrix::diagonal(1, moduli.into())?)?;
            Ok(wanted.min(system.scalar.precision) <= self.precision)
        };
        Ok(renewal.hierarchy(system, &fits)?.map(|hierarchy| Self {
            cycle: Box::new(hierarchy),
            precision: self.precision,
            grids: Vec::new(),
            summary: self.summary.clone(),
            renewal: Some(renewal.clone()),
            is_renewed: true,
            is_symmetric: Mutex::default(),
        }))
    }
}

pub(crate) fn no_transpose() -> Error {
    let reason = "the method needs a transpose, which multigrid has only if A and the cycle are symmetric";
    Error::Unsupported(reason.into())
}

fn is_own_transpose<T: Scalar>(system: &System) -> Result<bool> {
    Ok(system.stored("multigrid")?.on_host::<T>()?.mirrors(|value| value))
}

impl<R: Flavour> Operator for Multigrid<R> {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        in_precision(self.built.precision, Iterate::new(space, r, z), &|step| self.built.cycle.smooth(step))
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let is_symmetric = cached(&self.built.is_symmetric, || {
            on_host!(self.system.scalar, is_own_transpose(&self.system))
        })?;
        if is_symmetric && self.flavour.is_symmetric() {
            return self.apply(space, r, z);
        }
        Err(no_transpose())
    }
}

impl<R: Flavour> Preconditioning for Multigrid<R> {
    fn updated(&self, system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        // Values that have outgrown the interpolation have mostly outgrown the aggregates as well.
        let kept = if self.built.renewal.is_some() { Vec::new() } else { self.built.grids.clone() };
        let built = match self.built.renewed(&*self.flavour, system)? {
            Some(renewed) => renewed,
            None => on_host!(system.scalar, Cycles::new(&*self.flavour, system, kept))?,
        };
        Ok(Some(Box::new(Self { flavour: self.flavour.clone(), system: system.clone(), built })))
    }

    fn is_linear(&self) -> bool {
        self.flavour.amg().is_linear()
    }

    fn is_symmetric(&self) -> bool {
        self.flavour.is_symmetric()
    }

    fn is_rounded(&self) -> bool {
        self.built.precision < self.system.scalar.precision
    }

    fn summary(&self) -> Option<String> {
        let note =
            if self.built.is_renewed { "\nupdated on the GPU, with the same interpolation" } else { "" };
        Some(format!("{}{note}", self.built.summary.trim_end()))
    }
}
