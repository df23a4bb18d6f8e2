//! The solver behind every language: its set-up and its updates.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::coefficients::Coefficients;
use super::configuration::{self, Configuration, open};
use super::operand::{Checked, Operands, check_type};
use super::partition::{Partition, Resources};
use super::report::{Outcome, Report, Timings};
use super::structure::Structure;
use super::values::{Source, Values};
use crate::backend::{Array, Blocks, Executor, Location, Transfer};
use crate::error::require;
use crate::operator::{BlockedCallback, CUBE_POINTS, Callback, Helmholtz, MatrixFree, System};
use crate::options::Table;
use crate::scalar::ScalarType;
use crate::{BsrMatrix, Complex64, Device, Error, Options, Pattern, Result, Transpose};

/// A solver whose scalar type and memory layouts are given at run time. It works through [`Engine`](super::Engine).
pub struct Session {
    pub(super) configuration: Configuration,
    pub(super) partition: Partition,
    /// The width of the block columns that the partition was chosen for.
    width: usize,
    pub(super) values: Values,
    pub(crate) setup_time: Duration,
    pub(super) has_solved: bool,
    /// Whether the present call is repeated on the CPU if memory runs out.
    pub(super) may_leave: bool,
}

/// New values that nothing can refuse any more.
pub(crate) struct PendingUpdate<'a> {
    values: Values,
    /// The caller's blocks and their places, if they are yet to overwrite the old ones.
    pending: Option<(Coefficients<'a>, Option<Vec<u32>>)>,
    started: Instant,
}

/// When a solve began, and the operations done by then.
pub(super) struct Stopwatch(Instant, u64);

impl Session {
    /// Sets up for `a` in the arithmetic of `scalar`. Without a `pattern`, X is dense.
    pub fn new(
        a: Coefficients,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        let started = Instant::now();
        let (configuration, places) = Configuration::of(a, scalar, pattern, options)?;
        Self::loaded(configuration, (a, places), started)
    }

    /// Sets up for a dense X on an executor that is open already, so that vectors on it need not move.
    pub(crate) fn on_executor(
        a: Coefficients,
        scalar: ScalarType,
        executor: &Executor,
        options: &Options,
    ) -> Result<Self> {
        let device = executor.gpu().map_or(Device::Cpu, |gpu| Device::Cuda(vec![gpu]));
        let (started, options) = (Instant::now(), Options { device, ..options.clone() });
        let (configuration, places) = Configuration::of(a, scalar, None, &options)?;
        Self::loaded(Configuration { devices: vec![executor.clone()], ..configuration }, (a, places), started)
    }

    /// A as methods see it, if X is dense.
    pub(crate) fn system(&self) -> Result<System> {
        self.values.groups[0][0].working_system(self.options())
    }

    /// Sets up for other values on the structure of `shared`, with threads and buffers of its own.
    pub(super) fn sharing(shared: &Configuration, a: Coefficients) -> Result<Self> {
        let started = Instant::now();
        let configuration =
            Configuration { devices: open(&shared.device(), &shared.options)?, ..shared.clone() };
        let places = configuration.places_of(a)?;
        Self::loaded(configuration, (a, places), started)
    }

    fn loaded(
        configuration: Configuration,
        (a, places): (Coefficients, Option<Vec<u32>>),
        started: Instant,
    ) -> Result<Self> {
        configuration.wherever_it_fits(a.values.location == Location::Host, |configuration| {
            let buffers = configuration.allocate()?;
            a.load(configuration.scalar, &configuration.devices, &buffers, places.as_deref())?;
            Self::assemble(configuration, Source::Stored(buffers), started)
        })
    }

    /// Sets up for an A that the caller applies. `block_size` is the height of the blocks of X.
    pub fn from_callback(
        a: Callback,
        block_size: usize,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        let order = a.order;
        require!(
            block_size > 0 && order.is_multiple_of(block_size),
            "block size",
            "is {block_size}, which does not divide the operator's order {order}"
        );
        crate::sparse::check_size(order, order, 0)?;
        require!(a.linear, "A", "must be linear");
        let structure = Structure::new((order / block_size, block_size), pattern)?;
        let configuration = Configuration::matrix_free(structure, Some(a.location), scalar, options)?;
        Self::matrix_free(configuration, Arc::new(BlockedCallback(a, block_size)))
    }

    /// Sets up for the stencil. Blocks of X have 64 rows.
    pub fn from_helmholtz(
        a: &Helmholtz,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        a.check_scalar(scalar)?;
        let structure = Structure::new((a.cubes().len(), CUBE_POINTS), pattern)?;
        Self::matrix_free(Configuration::matrix_free(structure, None, scalar, options)?, Arc::new(a.clone()))
    }

    fn matrix_free(configuration: Configuration, a: Arc<dyn MatrixFree>) -> Result<Self> {
        let started = Instant::now();
        configuration.wherever_it_fits(true, |configuration| {
            Self::assemble(configuration, Source::Free(a.clone(), None), started)
        })
    }

    pub(crate) fn on_devices(
        structure: Structure,
        devices: Vec<Executor>,
        a: Source,
        scalar: ScalarType,
        options: &Options,
    ) -> Result<Self> {
        let configuration = Configuration {
            structure: Arc::new(structure),
            devices,
            scalar,
            options: options.clone(),
            callback: None,
        };
        Self::assemble(configuration, a, Instant::now())
    }

    /// A solver on the same structure for the same A in another arithmetic, such as a complex one.
    pub fn converted(&self, scalar: ScalarType) -> Result<Self> {
        configuration::check(scalar, self.options())?;
        let configuration =
            Configuration { devices: open(&self.device(), self.options())?, ..self.configuration.clone() };
        configuration.wherever_it_fits(true, |configuration| self.copied(scalar, configuration.devices))
    }

    /// The same on these devices.
    pub(super) fn copied(&self, scalar: ScalarType, devices: Vec<Executor>) -> Result<Self> {
        let (started, configuration) =
            (Instant::now(), Configuration { devices, scalar, ..self.configuration.clone() });
        let Source::Stored(own) = &self.values.a else {
            return Self::assemble(configuration, self.values.a.clone(), started);
        };
        let (buffers, n) = (configuration.allocate()?, configuration.structure.block_size);
        for ((device, from), to) in configuration.devices.iter().zip(own).zip(&buffers) {
            // Only a GPU reaches its own memory.
            let device = if device.gpu().is_some() { device } else { &self.configuration.devices[0] };
            let blocks = Blocks::First(to.bytes() / (n * n * scalar.bytes()));
            let from = Array::native(from, self.scalar(), (n, n));
            check_type("A", from, scalar)?;
            device.copy(&Transfer::new(from, Array::native(to, scalar, (n, n)), (n, n), blocks))?;
            device.synchronise()?;
        }
        Self::assemble(configuration, Source::Stored(buffers), started)
    }

    fn assemble(configuration: Configuration, a: Source, started: Instant) -> Result<Self> {
        let structure = &configuration.structure;
        configuration.options.check_against((structure.block_rows, structure.block_size))?;
        let resources = configuration.resources(&a);
        let width = if configuration.structure.truncated().is_some() {
            configuration.structure.block_size
        } else {
            1
        };
        let partition = resources.partition(resources.grouping(width)?)?;
        let values = Values::new(&resources, &partition, a, None)?;
        Ok(Self {
            configuration,
            partition,
            width,
            values,
            setup_time: started.elapsed(),
            has_solved: false,
            may_leave: false,
        })
    }

    /// The first half of an update, which may refuse `a` and changes nothing.
    pub(crate) fn prepare<'a>(&self, a: Coefficients<'a>) -> Result<PendingUpdate<'a>> {
        let started = Instant::now();
        let Configuration { devices, scalar, options, .. } = &self.configuration;
        let places = self.configuration.places_of(a)?;
        if options.preconditioner.is_none() {
            // Nothing looks at the numbers before the next solve, so they can take the place of the old ones.
            return Ok(PendingUpdate {
                pending: Some((a, places)),
                started,
                ..self.prepare_from(self.values.a.clone())?
            });
        }
        let buffers = self.configuration.allocate()?;
        a.load(*scalar, devices, &buffers, places.as_deref())?;
        Ok(PendingUpdate { started, ..self.prepare_from(Source::Stored(buffers))? })
    }

    /// As [`Session::prepare`], for an A that is on the devices already.
    pub(crate) fn prepare_from(&self, a: Source) -> Result<PendingUpdate<'static>> {
        let started = Instant::now();
        let values = Values::new(&self.configuration.resources(&a), &self.partition, a, Some(&self.values))?;
        Ok(PendingUpdate { values, pending: None, started })
    }

    /// The second half, which fails only if the device does.
    pub(crate) fn commit(&mut self, PendingUpdate { values, pending, started }: PendingUpdate) -> Result<()> {
        if let (Some((a, places)), Source::Stored(buffers)) = (pending, &values.a) {
            a.load(self.scalar(), &self.configuration.devices, buffers, places.as_deref())?;
        }
        let previous = std::mem::replace(&mut self.values, values);
        self.values.inherit(previous);
        self.setup_time += started.elapsed();
        Ok(())
    }

    /// An update after which solves go on with the preconditioner of the old values.
    pub(crate) fn update_keeping_preconditioner(&mut self, a: Coefficients) -> Result<()> {
        let (started, configuration) = (Instant::now(), &self.configuration);
        // The preconditioner may read the old buffers.
        let (places, buffers) = (configuration.places_of(a)?, configuration.allocate()?);
        a.load(configuration.scalar, &configuration.devices, &buffers, places.as_deref())?;
        let (source, options) =
            (Source::Stored(buffers), &Options { preconditioner: None, ..self.options().clone() });
        let resources = Resources { options, ..configuration.resources(&source) };
        let values = Values::new(&resources, &self.partition, source, None)?;
        let mut previous = std::mem::replace(&mut self.values, values);
        for (own, previous) in self.values.each_group().zip(previous.each_group()) {
            own.strategy.keep(&mut previous.strategy);
        }
        self.setup_time += started.elapsed();
        Ok(())
    }

    /// An update that leaves the solver as a new one, whose bits do not depend on earlier values.
    /// If it fails, the solver is of no further use.
    pub(super) fn replace(&mut self, a: Coefficients) -> Result<()> {
        let (configuration, source) = (&self.configuration, self.values.a.clone());
        if let Source::Stored(buffers) = &source {
            a.load(
                configuration.scalar,
                &configuration.devices,
                buffers,
                configuration.places_of(a)?.as_deref(),
            )?;
        }
        self.values = Values::new(&configuration.resources(&source), &self.partition, source, None)?;
        Ok(())
    }

    /// Changes the stopping rule of later solves.
    pub fn set_limits(&mut self, rtol: Option<f64>, atol: f64, maxiter: Option<usize>) -> Result<()> {
        let options = Options { rtol, atol, maxiter, ..self.options().clone() };
        options.validate()?;
        let own = &self.configuration.options;
        if (own.rtol, own.atol, own.maxiter) != (rtol, atol, maxiter) {
            self.values.each_group().for_each(|group| group.strategy.forget_trials());
        }
        self.configuration.options = options;
        Ok(())
    }

    /// Changes `rtol` from one Newton step to the next, without `auto` forgetting what it has learnt.
    pub(crate) fn set_forcing(&mut self, rtol: f64) {
        self.configuration.options.rtol = Some(rtol);
    }

    /// Chooses the matrix of later solves.
    pub fn set_transpose(&mut self, transpose: Transpose) {
        if std::mem::replace(&mut self.configuration.options.transpose, transpose) != transpose {
            self.values.each_group().for_each(|group| group.solutions.clear());
        }
    }

    /// Replaces the option `symmetriser`, for factors that are yet to be made.
    pub fn set_symmetriser(&mut self, t: Option<Arc<BsrMatrix<Complex64>>>) -> Result<()> {
        let options = Options { symmetriser: t.clone(), ..Options::default() };
        options.check_against(self.blocks()).map(|()| self.configuration.options.symmetriser = t)
    }

    /// Where a stored A has its blocks, with sorted rows.
    pub fn pattern(&self) -> Result<&Pattern> {
        let stored = self.configuration.structure.stored.as_ref().map(|(plan, _)| &*plan.pairs);
        stored.ok_or_else(|| Error::Unsupported("A is an operator, which has no pattern".into()))
    }

    /// Those of the set-up, with the present limits.
    pub fn options(&self) -> &Options {
        &self.configuration.options
    }

    /// The type of the arithmetic.
    pub fn scalar(&self) -> ScalarType {
        self.configuration.scalar
    }

    /// The block rows of A, and the size of a block.
    pub fn blocks(&self) -> (usize, usize) {
        (self.configuration.structure.block_rows, self.configuration.structure.block_size)
    }

    /// Where it solves; never [`Device::Auto`].
    pub fn device(&self) -> Device {
        self.configuration.device()
    }

    /// What the preconditioner says of itself, such as the levels of a multigrid hierarchy.
    pub fn describe_preconditioner(&self) -> Option<String> {
        self.values.groups.iter().flatten().next()?.strategy.preconditioner()?.summary()
    }

    pub(super) fn check<'a>(&self, operands: Operands<'a>) -> Result<Checked<'a>> {
        self.check_on(&self.configuration.devices[0], operands)
    }

    /// As [`Session::check`], where `device` reads them.
    pub(crate) fn check_on<'a>(&self, device: &Executor, operands: Operands<'a>) -> Result<Checked<'a>> {
        let panel_width = |columns| self.configuration.resources(&self.values.a).panel_width(columns);
        Checked::new(operands, &self.configuration.structure, (self.scalar(), device), &panel_width)
    }

    /// Partitions for block columns of this width, and keeps the values if the groups stay the same.
    pub(super) fn arrange(&mut self, width: usize) -> Result<()> {
        if self.width == width {
            return Ok(());
        }
        self.release_vectors();
        let resources = self.configuration.resources(&self.values.a);
        let grouping = resources.grouping(width)?;
        if !self.partition.has_grouping(&grouping) {
            let partition = resources.partition(grouping)?;
            self.values = Values::new(&resources, &partition, self.values.a.clone(), None)?;
            self.partition = partition;
        }
        self.width = width;
        Ok(())
    }

    /// Gets ready to solve for these operands.
    pub(super) fn begin(&mut self, checked: &Checked) -> Result<Stopwatch> {
        let began = Instant::now();
        self.arrange(checked.width)?;
        Ok(Stopwatch(began, self.partition.executors().map(Executor::flops).sum()))
    }

    pub(super) fn report(&self, outcomes: &[Outcome], columns: usize, stopwatch: &Stopwatch) -> Report {
        Report {
            timings: Timings { setup: self.setup_time, solve: stopwatch.0.elapsed() },
            flops: self.partition.executors().map(Executor::flops).sum::<u64>() - stopwatch.1,
            workspace: self.partition.executors().map(Executor::workspace_bytes).sum(),
            ..Report::of(outcomes, columns, self.options(), self.device())
        }
    }

    pub(crate) fn release_vectors(&mut self) {
        self.values.each_group().for_each(|group| group.solutions.clear());
        self.partition.executors().for_each(Executor::release_workspace);
    }
}
