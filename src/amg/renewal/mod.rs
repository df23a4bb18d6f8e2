//! Updates a hierarchy on a GPU, without A visiting the host.
//!
//! R and P stay as the last set-up on the host made them, so the coarse matrices and the smoothers are products
//! on known patterns. A probe then tells whether that P still suits A.

mod finest;
mod galerkin;
mod probe;

use std::sync::{Arc, Mutex};

use finest::Gather;
use galerkin::Galerkin;
use probe::Rates;

use super::cycle::{Hierarchy, Level};
use super::device::{GridTransfer, Smooth, Uploader};
use super::frozen::Frozen;
use super::setup::inverse;
use super::smoother::planned::SmootherPlans;
use crate::backend::{Array, Buffer, PreparedPlan};
use crate::operator::{DeviceMatrix, System, random_vector};
use crate::sparse::{Plan, on_host};
use crate::sync::{cached, lock};
use crate::{Error, Precision, Result, Scalar};

/// All updates that follow one set-up on the host share this.
pub(crate) struct Renewal {
    frozen: Frozen,
    /// The plan of the solver's A.
    source: Arc<PreparedPlan>,
    /// A random vector, from which the probe and the power method start.
    start: Buffer,
    /// Those of the set-up's own hierarchy.
    rates: Rates,
    /// Made at the first update, since they take several times the memory of the hierarchy.
    plans: Mutex<Option<Arc<Plans>>>,
}

struct Plans {
    gather: Gather,
    levels: Vec<LevelPlans>,
}

struct LevelPlans {
    plan: Arc<PreparedPlan>,
    n: usize,
    /// None on a level that is inverted.
    smoother: Option<SmootherPlans>,
    down: Option<Galerkin>,
}

/// Whether the precision of the hierarchy suits a diagonal with the least and the most of these moduli.
type Fits<'a> = &'a dyn Fn([f64; 2]) -> Result<bool>;

fn refusal<T>(reason: impl Into<String>) -> Result<T> {
    Err(Error::Unsupported(reason.into()))
}

impl Renewal {
    /// `cycle` is what the set-up has made for `system`.
    pub fn new(frozen: Frozen, system: &System, cycle: &dyn Smooth) -> Result<Self> {
        let space = System { executor: system.executor.with_own_workspace(), ..system.clone() }.space(1);
        let start = random_vector(&space, 0)?.buffer().clone();
        let rates = Rates::of(system, &frozen.target, cycle, &start)?;
        let source = system.stored("multigrid")?.plan.clone();
        Ok(Self { frozen, source, start, rates, plans: Mutex::default() })
    }

    /// The hierarchy for new values, unless they need a set-up on the host, which also names any fault in them.
    pub fn hierarchy(&self, system: &System, fits: Fits) -> Result<Option<Hierarchy>> {
        match self.attempt(system, fits) {
            Err(reason @ (Error::Unsupported(_) | Error::Invalid { .. } | Error::OutOfMemory(_))) => {
                log::info!("multigrid is set up anew on the host: {reason}");
                // That needs their room, and ends their use.
                *lock(&self.plans) = None;
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    fn attempt(&self, system: &System, fits: Fits) -> Result<Hierarchy> {
        let a = system.stored("multigrid")?;
        if (&a.plan.pairs, &a.plan.a_blocks) != (&self.source.pairs, &self.source.a_blocks) || a.scale != 1.0
        {
            return refusal("A is stored in another way");
        }
        let plans = cached(&self.plans, || self.plan(a).map(Arc::new))?;
        let hierarchy = self.build(&plans, system, a, fits)?;
        let rates = Rates::of(system, &self.frozen.target, &hierarchy, &self.start)?;
        log::debug!("multigrid has {rates:.2?} after its update, and had {:.2?}", self.rates);
        if !rates.keep_up_with(self.rates) {
            return refusal("the interpolation no longer suits A");
        }
        Ok(hierarchy)
    }

    fn plan(&self, a: &DeviceMatrix) -> Result<Plans> {
        let Frozen { options, target, finest: (finest, n), transfers, smoothed, .. } = &self.frozen;
        let (executor, scalar) = (&target.executor, target.vectors.with(Precision::Double));
        let prepare = |pattern| executor.prepare(Plan::new(pattern)).map(Arc::new);
        let gather = Gather::new(executor, a, (&finest.pairs, *n))?;
        let plan = if finest.a_blocks.is_none() { finest.clone() } else { prepare(finest.pairs.clone())? };
        let (mut levels, mut next) = (Vec::new(), Some((plan, *n)));
        while let Some((plan, n)) = next.take() {
            let (level, matrix) = (levels.len(), (&*plan.pairs, n));
            let smoother = (level < *smoothed)
                .then(|| SmootherPlans::new(target, options, level, matrix))
                .transpose()?;
            let down =
                transfers.get(level).map(|it| Galerkin::new(executor, scalar, matrix, it)).transpose()?;
            if let Some(down) = &down {
                next = Some((prepare(down.pattern.clone())?, down.n));
            }
            levels.push(LevelPlans { plan, n, smoother, down });
        }
        Ok(Plans { gather, levels })
    }

    fn build(&self, plans: &Plans, system: &System, a: &Arc<DeviceMatrix>, fits: Fits) -> Result<Hierarchy> {
        let Frozen { options, target, transfers, definite, tail, .. } = &self.frozen;
        let (executor, scalar) = (&target.executor, target.vectors.with(Precision::Double));
        let start = Array::native(&self.start, system.scalar, (1, 1));
        let mut hierarchy = Hierarchy::new(options, *definite);
        let mut values = plans.gather.values(executor, a)?;
        for (level, LevelPlans { plan, n, smoother, down }) in plans.levels.iter().enumerate() {
            let exact = DeviceMatrix::new(executor, plan.clone(), (*n, *n), scalar, values.clone());
            let Some(smoother) = smoother else {
                hierarchy.inverse = Some(Box::new(on_host!(scalar, inverted(target, &exact, system))?));
                break;
            };
            let is_there = level == 0 && !plans.gather.is_needed() && a.scalar.precision == target.storage;
            let stored = if is_there { a.clone() } else { Arc::new(target.store(plan, *n, &values)?) };
            let (smoother, diagonal) = smoother.smoother(options, &exact, &stored, start)?;
            if level == 0 && !diagonal.is_regular {
                return refusal("a diagonal block is singular");
            }
            if level == 0 && !fits(diagonal.moduli)? {
                return refusal(format!("A no longer fits {} precision", target.storage));
            }
            if let Some(down) = down {
                values = down.coarse(executor, &values, diagonal.moduli[1])?;
            }
            let transfer = transfers.get(level);
            hierarchy.levels.push(Level {
                a: stored,
                smoother,
                down: transfer.map(|transfer| GridTransfer::of(transfer.maps.clone(), transfer.weight)),
                may_repeat: transfer.is_some_and(|transfer| transfer.may_repeat),
            });
        }
        hierarchy.collapse(target, options.is_linear(), tail.as_ref())?;
        Ok(hierarchy)
    }
}

/// The last level, alone of all, goes to the host and back.
fn inverted<T: Scalar>(target: &Uploader, last: &DeviceMatrix, system: &System) -> Result<DeviceMatrix> {
    target.in_double().upload(&inverse(&last.download::<T>()?, system.scalar.precision)?)
}
