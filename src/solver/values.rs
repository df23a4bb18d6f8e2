//! What depends on the numbers in A. An update makes all of it anew, and swaps it in whole.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::partition::{Group, Partition, Resources, Worker};
use super::strategy::Strategy;
use super::task::NamedPreconditioner;
use crate::backend::Buffer;
use crate::operator::{DeviceMatrix, MatrixFree, RowWeights, System};
use crate::space::{Space, Vector};
use crate::sync::cached;
use crate::{Method, Options, Result};

/// A itself.
#[derive(Clone)]
pub(crate) enum Source {
    /// Its blocks on each device.
    Stored(Vec<Buffer>),
    /// An operator, which may bring a preconditioner to take the place of the options'.
    Free(Arc<dyn MatrixFree>, Option<NamedPreconditioner>),
}

pub(super) struct Values {
    pub a: Source,
    /// Those of each group of each worker.
    pub groups: Vec<Vec<GroupValues>>,
}

pub(super) struct GroupValues {
    pub system: System,
    pub strategy: Strategy,
    /// For warm starts, the last solution of each batch of block columns that was solved here.
    pub solutions: Vec<(Range<usize>, Vector)>,
    weights: Mutex<Option<Option<Arc<RowWeights>>>>,
    unblocked: Mutex<Option<Option<System>>>,
    capacity: usize,
    first_row: usize,
}

impl Values {
    /// Sets up the preconditioner that the options name, the only step that reads the numbers or can refuse
    /// them. It may share work with `previous`, which has the same partition and stays as it is.
    pub fn new(
        resources: &Resources,
        partition: &Partition,
        a: Source,
        previous: Option<&Self>,
    ) -> Result<Self> {
        let of_worker = |(index, worker): (usize, &Worker)| {
            let previous = |group: usize| previous.map(|values| &values.groups[index][group].strategy);
            let groups = worker.groups.iter().enumerate();
            groups
                .map(|(number, group)| GroupValues::new(resources, (worker, group), &a, previous(number)))
                .collect()
        };
        let workers = partition.workers.iter().enumerate();
        let groups = match resources.options.preconditioner {
            Some(_) => partition.pool.map(workers, of_worker),
            None => workers.map(of_worker).collect(),
        };
        Ok(Self { groups: groups.into_iter().collect::<Result<_>>()?, a })
    }

    pub fn each_group(&mut self) -> impl Iterator<Item = &mut GroupValues> {
        self.groups.iter_mut().flatten()
    }

    /// Takes over from the values before them, on the same partition, what is of use still.
    pub fn inherit(&mut self, previous: Self) {
        for (own, previous) in self.groups.iter_mut().flatten().zip(previous.groups.into_iter().flatten()) {
            own.solutions = previous.solutions;
            own.strategy.inherit(previous.strategy);
        }
    }
}

impl GroupValues {
    fn new(
        resources: &Resources,
        (worker, group): (&Worker, &Group),
        a: &Source,
        previous: Option<&Strategy>,
    ) -> Result<Self> {
        let &Resources { structure, scalar, options, .. } = resources;
        let (executor, stack, n) = (&worker.executor, group.stack.clone(), structure.block_size);
        let (system, brought, weights) = match (a, &group.plan) {
            (Source::Stored(buffers), Some(plan)) => {
                let matrix =
                    DeviceMatrix::new(executor, plan.clone(), (n, n), scalar, buffers[worker.device].clone());
                (System::of(executor, scalar, stack, Arc::new(matrix)), None, None)
            }
            (Source::Free(a, brought), _) => {
                let (executor, operator) = (executor.clone(), a.bind(executor, scalar, &stack)?);
                let system = System { executor, scalar, block_size: n, stack, operator, matrix: None };
                (system, Some(brought.clone()), Some(a.row_weights()))
            }
            (Source::Stored(_), None) => unreachable!("the structure of a stored matrix has a plan"),
        };
        let preconditioner = match (brought, &options.preconditioner) {
            (Some(Some(brought)), _) => Some(brought),
            (_, choice) => choice
                .as_ref()
                .map(|choice| NamedPreconditioner::new(choice, &system, previous.and_then(Strategy::given)))
                .transpose()?,
        };
        Ok(Self {
            strategy: Strategy::new(&system, options, preconditioner, worker.groups.len() == 1)?,
            system,
            solutions: Vec::new(),
            weights: Mutex::new(weights),
            unblocked: Mutex::default(),
            capacity: worker.capacity,
            first_row: structure.first_row,
        })
    }

    pub fn space(&self, width: usize) -> Space {
        let mut space = self.system.space(width).reserving(self.capacity);
        space.first_position = self.first_row as u32;
        space
    }

    /// The system that methods work on. Where the library chooses, it goes by A's values and not by its blocks.
    pub fn working_system(&self, options: &Options) -> Result<System> {
        let chooses =
            matches!(options.method, Method::Auto | Method::Direct) && options.preconditioner.is_none();
        let unblocked = if chooses { cached(&self.unblocked, || self.system.unblocked())? } else { None };
        Ok(unblocked.unwrap_or_else(|| self.system.clone()))
    }

    /// Those of A's rows, if these are uneven.
    pub fn row_weights(&self) -> Result<Option<Arc<RowWeights>>> {
        cached(&self.weights, || self.system.row_weights())
    }
}
