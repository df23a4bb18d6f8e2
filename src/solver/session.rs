//! The solver behind every language: what is set up once, and kept from solve to solve.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::lanes;
use super::operand::{Coefficients, Fitted, Operand};
use super::strategy::{self, Context, Strategy};
use crate::backend::cpu::Cpu;
use crate::backend::{self, Array, Blocks, Buffer, Executor, Transfer};
use crate::error::require;
use crate::factor::Cache;
use crate::operator::{DeviceMatrix, MatrixFree, System};
use crate::precond::Preconditioning;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::{Plan, Stack};
use crate::{Device, Error, Options, Pattern, Precision, Result, krylov};

/// The most columns of a dense X that are solved together.
const WIDEST_PANEL: usize = 32;

/// A solver whose scalar type and memory layouts are given at run time.
pub struct Session {
    pub(super) options: Options,
    pub(super) scalar: ScalarType,
    pub(super) block_rows: usize,
    pub(super) block_size: usize,
    a: Source,
    cache: Arc<Cache>,
    /// Row `c` lists the block rows of X's block column `c`.
    views: Option<Pattern>,
    /// One for each GPU, or one for the CPU.
    pub(super) devices: Vec<Executor>,
    pub(super) lanes: Vec<Lane>,
    /// The width of the block columns that the lanes are laid out for.
    width: Option<usize>,
    pub(super) setup_time: Duration,
}

enum Source {
    /// The canonical plan of A, and its values on each device.
    Stored(Plan, Vec<Buffer>),
    Free(Arc<dyn MatrixFree>),
}

/// Groups that one thread solves one after the other, with one workspace.
pub(super) struct Lane {
    pub executor: Executor,
    pub groups: Vec<Group>,
}

pub(super) struct Group {
    /// Its block columns; `None` where X is dense, and any block column can be solved here.
    pub block_columns: Option<Range<usize>>,
    pub system: System,
    /// The most rows of any group in the lane, so that all use the same work vectors.
    capacity: usize,
    strategy: Option<Box<dyn Strategy>>,
    stale: bool,
    cache: Arc<Cache>,
    is_alone: bool,
    /// For warm starts, the last solution of each batch of block columns that was solved here.
    pub solutions: Vec<(Range<usize>, Vector)>,
}

impl Group {
    pub fn space(&self, width: usize) -> Space {
        self.system.space(width).reserving(self.capacity)
    }

    pub fn preconditioner(&mut self, options: &Options) -> Result<&dyn Preconditioning> {
        let missing = || Error::invalid("preconditioner", "none was chosen, so there is none to apply");
        self.strategy(options)?.preconditioner().ok_or_else(missing)
    }

    /// The strategy, up to date with A. A failure is met again at the next call.
    pub fn strategy(&mut self, options: &Options) -> Result<&mut Box<dyn Strategy>> {
        let strategy = match self.strategy.take() {
            None => strategy::build(
                &self.system,
                &Context { options, cache: &self.cache, is_alone: self.is_alone },
            )?,
            Some(mut strategy) if self.stale => strategy.update(&self.system).map(|()| strategy)?,
            Some(strategy) => strategy,
        };
        self.stale = false;
        Ok(self.strategy.insert(strategy))
    }
}

impl Session {
    /// Sets up for `a` in the arithmetic of `scalar`. Without a `pattern`, X is dense.
    pub fn new(
        a: Coefficients,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        Self::assemble((a.pattern.rows(), a.block_size), scalar, pattern, options, |devices| {
            check_values("A", a.values, scalar)?;
            a.check(&devices[0])?;
            let (plan, places) = canonical_plan(&a)?;
            let blocks = if a.indirection.is_some() { a.stored() } else { plan.pairs.blocks() };
            let bytes = blocks * a.block_size * a.block_size * scalar.bytes();
            let buffers = devices.iter().map(|device| device.allocate(bytes)).collect::<Result<Vec<_>>>()?;
            load(&a, scalar, devices, &buffers, places.as_deref())?;
            Ok(Source::Stored(plan, buffers))
        })
    }

    /// Sets up for an operator on this many block rows of this size.
    pub(crate) fn matrix_free(
        a: Arc<dyn MatrixFree>,
        blocks: (usize, usize),
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        Self::assemble(blocks, scalar, pattern, options, |_| Ok(Source::Free(a)))
    }

    /// A solver for the same A, pattern and options in another arithmetic, such as a complex one.
    pub fn converted(&self, scalar: ScalarType) -> Result<Self> {
        let pattern = self.views.as_ref().map(|views| views.transposed().0);
        let shape = (self.block_size, self.block_size);
        let convert = |(device, old): (&Executor, &Buffer)| {
            let (from, count) = (Array::native(old, self.scalar, shape), old.bytes() / self.scalar.bytes());
            check_values("A", from, scalar)?;
            let (new, blocks) =
                (device.allocate(count * scalar.bytes())?, Blocks::First(count / (shape.0 * shape.1)));
            device.copy(&Transfer::new(from, Array::native(&new, scalar, shape), shape, blocks))?;
            device.synchronise().map(|()| new)
        };
        let mut options = self.options.clone();
        options.device = self.device();
        Self::assemble(self.blocks(), scalar, pattern.as_ref(), &options, |devices| match &self.a {
            Source::Free(a) => Ok(Source::Free(a.clone())),
            Source::Stored(plan, buffers) => Ok(Source::Stored(
                plan.clone(),
                devices.iter().zip(buffers).map(convert).collect::<Result<_>>()?,
            )),
        })
    }

    fn assemble(
        (block_rows, block_size): (usize, usize),
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
        source: impl FnOnce(&[Executor]) -> Result<Source>,
    ) -> Result<Self> {
        let started = Instant::now();
        options.validate()?;
        require!(scalar.precision != Precision::Half, "precision", "must be single or double");
        let views = pattern.map(|pattern| views_of(pattern, block_rows)).transpose()?;
        let devices = backend::open(&options.device, options.thread_count(), options.stream())?;
        let (a, options, lanes, setup_time) =
            (source(&devices)?, options.clone(), Vec::new(), Duration::ZERO);
        let cache = Arc::new(Cache::new(options.ordering));
        let mut session = Self {
            options,
            scalar,
            block_rows,
            block_size,
            a,
            cache,
            views,
            devices,
            lanes,
            width: None,
            setup_time,
        };
        session.arrange(if session.truncated().is_some() { block_size } else { 1 })?;
        session.refresh(started)?;
        Ok(session)
    }

    /// Takes new values for A, on its pattern or any part of it. Bad values leave the old ones in place.
    pub fn update(&mut self, a: Coefficients) -> Result<()> {
        let started = Instant::now();
        let Source::Stored(plan, buffers) = &self.a else {
            return Err(Error::invalid("A", "was given as an operator, which has no values to update"));
        };
        let (given, expected) = ((a.pattern.rows(), a.block_size), (self.block_rows, self.block_size));
        require!(given == expected, "A", "has (block rows, block size) = {given:?}, but had {expected:?}");
        check_values("A", a.values, self.scalar)?;
        a.check(&self.devices[0])?;
        let places = if plan.a_blocks.is_some() || a.indirection.is_some() {
            let same = canonical_plan(&a)
                .map(|(new, _)| (&new.pairs, &new.a_blocks) == (&plan.pairs, &plan.a_blocks))?;
            let bytes = a.stored() * a.block_size * a.block_size * self.scalar.bytes();
            require!(same && bytes == buffers[0].bytes(), "A", "must keep its pattern and its indirection");
            None
        } else {
            let place = |(row, column): (usize, usize)| {
                let outside =
                    || format!("block ({row}, {column}) is outside the pattern that the solver was made for");
                plan.pairs
                    .find(row, column)
                    .map(|block| block as u32)
                    .ok_or_else(|| Error::invalid("A", outside()))
            };
            (a.pattern != &*plan.pairs)
                .then(|| a.pattern.positions().map(place).collect::<Result<Vec<_>>>())
                .transpose()?
        };
        load(&a, self.scalar, &self.devices, buffers, places.as_deref())?;
        self.cache.values_changed();
        for group in self.lanes.iter_mut().flat_map(|lane| &mut lane.groups) {
            group.system.matrix.iter().for_each(|matrix| matrix.values_changed());
            group.stale = true;
        }
        self.refresh(started)
    }

    /// Changes the stopping rule of later solves.
    pub fn set_limits(&mut self, rtol: Option<f64>, atol: f64, maxiter: Option<usize>) -> Result<()> {
        let mut options = self.options.clone();
        (options.rtol, options.atol, options.maxiter) = (rtol, atol, maxiter);
        options.validate().map(|()| self.options = options)
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn scalar(&self) -> ScalarType {
        self.scalar
    }

    /// The block rows of A, and the size of a block.
    pub fn blocks(&self) -> (usize, usize) {
        (self.block_rows, self.block_size)
    }

    pub fn device(&self) -> Device {
        self.devices.iter().map(Executor::gpu).collect::<Option<_>>().map_or(Device::Cpu, Device::Cuda)
    }

    /// The views, unless X is dense or as good as dense.
    fn truncated(&self) -> Option<&Pattern> {
        self.views.as_ref().filter(|views| views.blocks() < views.rows() * views.columns())
    }

    /// Brings preconditioners up to date now, so that their errors and their time count as set-up.
    fn refresh(&mut self, started: Instant) -> Result<()> {
        let options = &self.options;
        let work = |lane: &mut Lane| {
            lane.groups.iter_mut().try_for_each(|group| group.strategy(options).map(|_| ()))
        };
        let outcomes = backend::Team::new(self.lanes.len()).map(&mut self.lanes, work);
        self.setup_time += started.elapsed();
        outcomes.into_iter().collect()
    }

    /// Checks operands that go together, the first of which is read, and lays the lanes out for them.
    /// Returns them with the width of a block column and the number of those.
    pub(super) fn fit<'a>(
        &mut self,
        operands: &[(&'static str, Operand<'a>)],
    ) -> Result<(Vec<Fitted<'a>>, usize, usize)> {
        let fit = |&(name, operand)| Fitted::new(name, operand, self.blocks(), self.views.as_ref());
        let fitted = operands.iter().map(fit).collect::<Result<Vec<_>>>()?;
        let (first, (columns, width)) = (fitted[0].name, fitted[0].columns());
        for (index, operand) in fitted.iter().enumerate() {
            let (name, (given, given_width)) = (operand.name, operand.columns());
            require!(given == columns, name, "has {given} columns, but {first} has {columns}");
            require!(given_width == width, name, "must have blocks of the same width as {first}");
            if index + 1 < fitted.len() {
                check_values(name, operand.values(), self.scalar)?;
                operand.check_finite(&self.devices[0])?;
            } else {
                let suits =
                    operand.values().writable && operand.values().scalar().complex >= self.scalar.complex;
                require!(suits, name, "cannot take a result of type {}", self.scalar);
            }
        }
        let width = match width {
            Some(width) => width,
            None if columns == 1 => 1,
            None => {
                let column_bytes = self.block_rows * self.row_bytes(1);
                let widest = (self.room(&self.devices[0])? / column_bytes.max(1)).clamp(1, WIDEST_PANEL);
                lanes::panel_width(columns, widest.min(columns.div_ceil(self.devices.len()).max(1)))
            }
        };
        self.arrange(width)?;
        Ok((fitted, width, columns.div_ceil(width)))
    }

    /// What one block row costs in work vectors.
    fn row_bytes(&self, width: usize) -> usize {
        krylov::vectors(self.options.method, &self.options) * self.block_size * width * self.scalar.bytes()
    }

    /// The memory that work vectors may take; the rest is for plans, factors and other programs.
    fn room(&self, device: &Executor) -> Result<usize> {
        Ok(device.free_bytes()?.saturating_add(device.workspace_bytes()) / 2)
    }

    /// Lays the lanes out for block columns of this width, keeping them if their groups stay the same.
    fn arrange(&mut self, width: usize) -> Result<()> {
        if self.width == Some(width) {
            return Ok(());
        }
        for lane in &mut self.lanes {
            lane.groups.iter_mut().for_each(|group| group.solutions.clear());
            lane.executor.release_workspace();
        }
        let layout = self.layout(width)?;
        let current = self.lanes.iter().map(|lane| lane.groups.iter().map(|group| &group.block_columns));
        if !current.map(Vec::from_iter).eq(layout.iter().map(Vec::from_iter)) {
            (self.lanes, self.width) = (Vec::new(), None);
            let count = layout.len();
            let lanes = layout.into_iter().enumerate().map(|(index, groups)| self.lane(index, count, groups));
            self.lanes = lanes.collect::<Result<_>>()?;
        }
        self.width = Some(width);
        Ok(())
    }

    /// The block columns of each group of each lane.
    fn layout(&self, width: usize) -> Result<Vec<Vec<Option<Range<usize>>>>> {
        let foreign = matches!(&self.a, Source::Free(a) if a.is_foreign())
            || self.options.preconditioner.as_ref().is_some_and(|choice| choice.is_foreign());
        let devices = if foreign { &self.devices[..1] } else { &self.devices };
        let Some(views) = self.truncated() else { return Ok(vec![vec![None]; devices.len()]) };
        let lanes = if devices[0].gpu().is_some() {
            let shares = lanes::deal(views.starts(), devices.len()).into_iter().zip(devices);
            let groups = |(columns, device)| {
                Ok(lanes::group(views, columns, self.room(device)? / self.row_bytes(width)))
            };
            shares.map(groups).collect::<Result<Vec<_>>>()?
        } else {
            let most_rows = lanes::CPU_GROUP_BYTES / (self.block_size * width * self.scalar.bytes());
            let groups = lanes::group(views, 0..views.rows(), most_rows);
            let starts: Vec<_> =
                groups.iter().map(|group| views.starts()[group.start]).chain([views.blocks()]).collect();
            let count = if foreign { 1 } else { devices[0].team().threads().min(groups.len()) };
            lanes::deal(&starts, count).into_iter().map(|share| groups[share].to_vec()).collect()
        };
        Ok(lanes.into_iter().map(|groups| groups.into_iter().map(Some).collect()).collect())
    }

    fn lane(&self, index: usize, count: usize, groups: Vec<Option<Range<usize>>>) -> Result<Lane> {
        let device = index % self.devices.len();
        let executor = match &self.devices[device] {
            whole if whole.gpu().is_some() || count == 1 => whole.clone(),
            shared => Cpu::executor((shared.team().threads() + index) / count)?,
        };
        let stack = |columns: &Option<Range<usize>>| match (&self.views, columns) {
            (Some(views), Some(columns)) => Arc::new(Stack::of(views, columns.clone())),
            _ => Arc::new(Stack::whole(self.block_rows)),
        };
        let stacks: Vec<_> = groups.iter().map(stack).collect();
        let capacity = stacks.iter().map(|stack| stack.block_rows() * self.block_size).max().unwrap_or(0);
        let is_alone = groups.len() == 1;
        let group = |(block_columns, stack)| {
            let cache = self.cache.clone();
            let system = self.system(&executor, device, stack)?;
            Ok(Group {
                block_columns,
                system,
                capacity,
                strategy: None,
                stale: false,
                cache,
                is_alone,
                solutions: Vec::new(),
            })
        };
        let groups = groups.into_iter().zip(stacks).map(group).collect::<Result<_>>()?;
        Ok(Lane { executor, groups })
    }

    fn system(&self, executor: &Executor, device: usize, stack: Arc<Stack>) -> Result<System> {
        let (scalar, block_size) = (self.scalar, self.block_size);
        let (operator, matrix) = match &self.a {
            Source::Free(a) => (a.bind(executor, scalar, &stack)?, None),
            Source::Stored(plan, buffers) => {
                let (plan, shape) =
                    (Arc::new(executor.prepare(stack.plan(plan)?)?), (block_size, block_size));
                let matrix =
                    Arc::new(DeviceMatrix::new(executor, plan, shape, scalar, buffers[device].clone()));
                (matrix.clone() as _, Some(matrix))
            }
        };
        Ok(System { executor: executor.clone(), scalar, block_size, stack, operator, matrix })
    }
}

fn check_values(name: &str, values: Array, scalar: ScalarType) -> Result<()> {
    require!(values.scalar().complex <= scalar.complex, name, "is complex, but the solver is real");
    Ok(())
}

fn views_of(pattern: &Pattern, block_rows: usize) -> Result<Pattern> {
    require!(
        pattern.rows() == block_rows,
        "pattern",
        "has {} block rows, but A has {block_rows}",
        pattern.rows()
    );
    crate::memory::require(pattern.columns() * 64, "the block columns of the pattern")?;
    let views = pattern.transposed().0;
    for column in 0..views.rows() {
        for rows in views.row(column).windows(2) {
            require!(rows[0] != rows[1], "pattern", "has block ({}, {column}) twice", rows[0]);
        }
    }
    Ok(views)
}

/// A's plan with sorted rows, and where the caller's blocks go in it unless they can stay as they are.
fn canonical_plan(a: &Coefficients) -> Result<(Plan, Option<Vec<u32>>)> {
    if a.indirection.is_none() && a.pattern.is_canonical() {
        return Ok((Plan::new(Arc::new(a.pattern.clone())), None));
    }
    let (pattern, places) = a.pattern.canonical();
    let plan = Plan::new(Arc::new(pattern));
    let Some((list, _)) = a.indirection else { return Ok((plan, Some(places))) };
    require!(
        plan.pairs.blocks() == list.len(),
        "A",
        "repeats a position, which it cannot with an indirection"
    );
    let mut a_blocks = vec![0; list.len()];
    places.iter().zip(list).for_each(|(&place, &block)| a_blocks[place as usize] = block);
    Ok((Plan { a_blocks: Some(a_blocks), ..plan }, None))
}

fn load(
    a: &Coefficients,
    scalar: ScalarType,
    devices: &[Executor],
    buffers: &[Buffer],
    places: Option<&[u32]>,
) -> Result<()> {
    devices.iter().zip(buffers).try_for_each(|(device, buffer)| {
        a.load(device, buffer, Array::native(buffer, scalar, (a.block_size, a.block_size)), places)?;
        // The caller may change an array on the GPU once this returns.
        device.synchronise()
    })
}
