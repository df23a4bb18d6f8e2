//! What a set-up on the host leaves for updates on the device.

use std::sync::Arc;

use super::coarsen::{Descent, uncancelled};
use super::cycle::Hierarchy;
use super::device::{Map, Uploader};
use super::smoother::planned::has_plans;
use super::{Amg, PURPOSE};
use crate::backend::PreparedPlan;
use crate::operator::DeviceMatrix;
use crate::sparse::SetupContext;
use crate::{BsrMatrix, Precision, Result, Scalar, memory};

pub(crate) struct Frozen {
    /// With the choices made that depend on A.
    pub(super) options: Arc<Amg>,
    pub(super) target: Uploader,
    /// The plan of the finest level, and the size of its blocks.
    pub(super) finest: (Arc<PreparedPlan>, usize),
    pub(super) transfers: Vec<FrozenTransfer>,
    /// The number of levels that have a smoother. If there is one more, it is inverted.
    pub(super) smoothed: usize,
    pub(super) definite: bool,
    pub(super) tail: Option<Arc<PreparedPlan>>,
}

pub(super) struct FrozenTransfer {
    /// R and P in double precision: rounded, they would not carry a null vector to the next level.
    pub exact: [BsrMatrix; 2],
    /// The same as the cycle uses them.
    pub maps: [Map; 2],
    pub weight: f64,
    pub may_repeat: bool,
    /// The coarse unknowns that stand for a null vector or for nothing.
    pub null: Vec<u32>,
}

impl Frozen {
    /// One without levels yet, if such a hierarchy can be updated on this device.
    pub(super) fn new(options: &Arc<Amg>, target: &Uploader, finest: &DeviceMatrix) -> Option<Self> {
        let suits = target.executor.gpu().is_some()
            && target.storage != Precision::Half
            && options.border.is_empty()
            && (0..options.max_levels).all(|level| has_plans(options.chosen_smoother(level)));
        suits.then(|| Self {
            options: options.clone(),
            target: target.clone(),
            finest: (finest.plan.clone(), finest.block_shape.0),
            transfers: Vec::new(),
            smoothed: 0,
            definite: false,
            tail: None,
        })
    }

    /// Keeps the way down from `a`, and returns the coarse matrix.
    pub(super) fn keep<T: Scalar>(
        &mut self,
        context: &SetupContext,
        a: &BsrMatrix<T>,
        Descent { restriction, prolongation, coarse, weight }: Descent<T>,
        (maps, may_repeat): ([Map; 2], bool),
    ) -> Result<BsrMatrix<T>> {
        let null = null_unknowns(context, a, &restriction, &coarse)?;
        let exact = [restriction, prolongation];
        self.transfers.push(FrozenTransfer { exact, maps, weight, may_repeat, null });
        Ok(coarse)
    }

    /// Nothing is left if the matrix is so small that it is inverted itself.
    pub(super) fn finished(self, hierarchy: &Hierarchy) -> Option<Self> {
        let (smoothed, tail) = (hierarchy.levels.len(), hierarchy.tail().map(|(_, plan)| plan.clone()));
        (smoothed > 0).then_some(Self { smoothed, definite: hierarchy.definite, tail, ..self })
    }
}

/// Those that the coarsening has decoupled, as their rows show.
fn null_unknowns<T: Scalar>(
    context: &SetupContext,
    a: &BsrMatrix<T>,
    restriction: &BsrMatrix,
    coarse: &BsrMatrix<T>,
) -> Result<Vec<u32>> {
    let row = |c: u32| coarse.scalars(c as usize);
    let is_alone = |&c: &u32| row(c).all(|(j, value)| j == c as usize || value == T::ZERO);
    let mut null = memory::collect((0..coarse.unknowns() as u32).filter(is_alone), PURPOSE)?;
    if !null.is_empty() {
        let sizes = uncancelled(context, a, restriction)?;
        null.retain(|&c| {
            let size = sizes[c as usize];
            size == 0.0 || row(c).any(|(_, value)| value == T::from_real(size))
        });
    }
    Ok(null)
}
