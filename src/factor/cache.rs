//! Symbolic work, done once for each distinct pattern: on a lattice, all views share theirs.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::schedule::Schedule;
use super::{Analysis, Ordering};
use crate::backend::Executor;
use crate::operator::DeviceMatrix;
use crate::space::Space;
use crate::sync::lock;
use crate::{Pattern, Result, memory};

/// What all groups of one solver share.
pub(crate) struct Cache {
    ordering: Ordering,
    structures: Mutex<HashMap<Arc<Pattern>, Arc<Structure>>>,
    /// Schedules are far larger than orders and quick to rebuild, so they are kept only while this lasts.
    room: AtomicUsize,
    magnitude: Mutex<Option<f64>>,
}

/// The pattern of one view, or of several that are factored together.
pub(crate) struct Structure {
    pub pattern: Arc<Pattern>,
    analysis: Mutex<Option<Arc<Analysis>>>,
    /// By GPU; `None` for the host.
    schedules: Mutex<HashMap<Option<usize>, Arc<Schedule>>>,
}

impl Cache {
    pub fn new(ordering: Ordering) -> Self {
        Self { ordering, structures: Mutex::default(), room: usize::MAX.into(), magnitude: Mutex::default() }
    }

    /// Of the block rows of a stacked matrix that make up whole views.
    pub fn structure(&self, matrix: &DeviceMatrix, rows: Range<usize>) -> Arc<Structure> {
        let whole = matrix.pattern();
        let pattern =
            if rows.len() == whole.rows() { whole.clone() } else { Arc::new(whole.principal(rows)) };
        let new = || {
            Arc::new(Structure {
                pattern: pattern.clone(),
                analysis: Mutex::default(),
                schedules: Mutex::default(),
            })
        };
        lock(&self.structures).entry(pattern.clone()).or_insert_with(new).clone()
    }

    /// `ordering` overrides the solver's.
    pub fn analysis(&self, view: &Structure, ordering: Option<Ordering>) -> Result<Arc<Analysis>> {
        let mut known = lock(&view.analysis);
        if let Some(analysis) = &*known {
            return Ok(analysis.clone());
        }
        Ok(known.insert(Arc::new(Analysis::new(&view.pattern, ordering.unwrap_or(self.ordering))?)).clone())
    }

    pub(super) fn schedule(
        &self,
        executor: &Executor,
        structure: &Structure,
        views: &[Arc<Analysis>],
    ) -> Result<Arc<Schedule>> {
        let mut known = lock(&structure.schedules);
        if let Some(schedule) = known.get(&executor.gpu()) {
            return Ok(schedule.clone());
        }
        let mut order = Vec::with_capacity(structure.pattern.rows());
        for view in views {
            let first = order.len() as u32;
            order.extend(view.order.iter().map(|node| first + node));
        }
        let schedule = Arc::new(Schedule::new(executor, &structure.pattern, &order)?);
        let free = executor.free_bytes()?.min(memory::available().unwrap_or(usize::MAX));
        if self
            .room
            .fetch_update(Relaxed, Relaxed, |room| room.min(free / 8).checked_sub(schedule.bytes()))
            .is_ok()
        {
            known.insert(executor.gpu(), schedule.clone());
        }
        Ok(schedule)
    }

    /// A power of two near the size of a row of A's blocks, or 1 if that is out of range.
    pub(super) fn magnitude(&self, executor: &Executor, a: &DeviceMatrix) -> Result<f64> {
        let mut known = lock(&self.magnitude);
        if let Some(magnitude) = *known {
            return Ok(magnitude);
        }
        let count = a.values.bytes() / a.scalar.bytes();
        // Read as real numbers in one column, which gives the same norm.
        let reals = crate::scalar::ScalarType { complex: false, ..a.scalar };
        let space = Space::new(executor.reducing_with(None), reals, 1, vec![0, count * a.scalar.parts()]);
        let size =
            space.norms(&a.values.clone().into())?[0].re / (count as f64 / a.block_shape.1 as f64).sqrt();
        Ok(*known.insert(if size.is_normal() { size.log2().round().exp2() } else { 1.0 }))
    }

    pub fn values_changed(&self) {
        *lock(&self.magnitude) = None;
    }
}
