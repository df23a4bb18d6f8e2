//! Symbolic work, done once for each distinct pattern: on a lattice, all views share theirs.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::analysis::Analysis;
use super::schedule::Schedule;
use crate::Ordering;
use crate::backend::Executor;
use crate::operator::DeviceMatrix;
use crate::sync::{cached, lock};
use crate::{Pattern, Result, memory};

/// What all groups of one solver share.
pub(crate) struct Cache {
    ordering: Ordering,
    graphs: Mutex<HashMap<Arc<Pattern>, Arc<Graph>>>,
    /// Schedules are far larger than orders and quick to rebuild, so they are kept only while this lasts.
    room: AtomicUsize,
}

/// The pattern of one view, or of several that are factored together.
pub(crate) struct Graph {
    pub pattern: Arc<Pattern>,
    analysis: Mutex<Option<Arc<Analysis>>>,
    /// By GPU; `None` for the host.
    schedules: Mutex<HashMap<Option<usize>, Arc<Schedule>>>,
}

impl Cache {
    pub fn new(ordering: Ordering) -> Self {
        Self { ordering, graphs: Mutex::default(), room: usize::MAX.into() }
    }

    /// Of the block rows of a stacked matrix that make up whole views.
    pub fn graph(&self, matrix: &DeviceMatrix, rows: Range<usize>) -> Arc<Graph> {
        let whole = matrix.pattern();
        let pattern =
            if rows.len() == whole.rows() { whole.clone() } else { Arc::new(whole.principal(rows)) };
        let new = || {
            Arc::new(Graph {
                pattern: pattern.clone(),
                analysis: Mutex::default(),
                schedules: Mutex::default(),
            })
        };
        lock(&self.graphs).entry(pattern.clone()).or_insert_with(new).clone()
    }

    /// `ordering` overrides the solver's.
    pub fn analysis(&self, view: &Graph, ordering: Option<Ordering>) -> Result<Arc<Analysis>> {
        cached(&view.analysis, || {
            Analysis::new(&view.pattern, ordering.unwrap_or(self.ordering)).map(Arc::new)
        })
    }

    pub(super) fn schedule(
        &self,
        executor: &Executor,
        graph: &Graph,
        views: &[Arc<Analysis>],
    ) -> Result<Arc<Schedule>> {
        let mut known = lock(&graph.schedules);
        if let Some(schedule) = known.get(&executor.gpu()) {
            return Ok(schedule.clone());
        }
        let mut order = Vec::with_capacity(graph.pattern.rows());
        for view in views {
            let first = order.len() as u32;
            order.extend(view.order.iter().map(|node| first + node));
        }
        let schedule = Arc::new(Schedule::new(executor, &graph.pattern, &order)?);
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
}
