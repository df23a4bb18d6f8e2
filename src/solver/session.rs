//! The solver behind every language: what is set up once, and kept from solve to solve.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::dispatch::Columns;
use super::lanes::{Group, Lane};
use super::operand::{Fitted, Operand, check_type};
use super::source::{Coefficients, Source};
use super::spread::Spread;
use crate::backend::{self, Executor};
use crate::error::require;
use crate::factor::Cache;
use crate::operator::MatrixFree;
use crate::scalar::ScalarType;
use crate::{Device, Error, Options, Pattern, Precision, Result};

/// A solver whose scalar type and memory layouts are given at run time.
pub struct Session {
    pub(super) options: Options,
    pub(super) scalar: ScalarType,
    pub(super) block_rows: usize,
    pub(super) block_size: usize,
    pub(super) a: Source,
    pub(super) cache: Arc<Cache>,
    /// Row `c` lists the block rows of X's block column `c`.
    pub(super) views: Option<Pattern>,
    /// One for each GPU, or one for the CPU.
    pub(super) devices: Vec<Executor>,
    pub(super) lanes: Vec<Lane>,
    /// The width of the block columns that the lanes are laid out for.
    pub(super) width: Option<usize>,
    pub(super) setup_time: Duration,
    pub(super) spread: Option<Spread>,
    /// During a call by rows, whose operands the ranks have checked: the width of its panels.
    pub(super) agreed_width: Option<usize>,
}

impl Session {
    /// Sets up for `a` in the arithmetic of `scalar`. Without a `pattern`, X is dense.
    pub fn new(
        a: Coefficients,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        let blocks = (a.pattern.rows(), a.block_size);
        Self::assemble(blocks, scalar, pattern, options, |devices| Source::store(&a, scalar, devices))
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
        require!(self.spread.is_none(), "solver", "is shared by ranks, and so keeps its scalar type");
        let pattern = self.views.as_ref().map(|views| views.transposed().0);
        let mut options = self.options.clone();
        options.device = self.device();
        let source = |devices: &[Executor]| self.a.converted(self.block_size, [self.scalar, scalar], devices);
        Self::assemble(self.blocks(), scalar, pattern.as_ref(), &options, source)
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
        let a = source(&devices)?;
        let mut session = Self::bare((block_rows, block_size), scalar, views, options, devices, a);
        session.arrange(if session.truncated().is_some() { block_size } else { 1 })?;
        session.refresh(started)?;
        Ok(session)
    }

    /// Without lanes yet.
    pub(super) fn bare(
        (block_rows, block_size): (usize, usize),
        scalar: ScalarType,
        views: Option<Pattern>,
        options: &Options,
        devices: Vec<Executor>,
        a: Source,
    ) -> Self {
        Self {
            options: options.clone(),
            scalar,
            block_rows,
            block_size,
            a,
            cache: Arc::new(Cache::new(options.ordering)),
            views,
            devices,
            lanes: Vec::new(),
            width: None,
            setup_time: Duration::ZERO,
            spread: None,
            agreed_width: None,
        }
    }

    /// Takes new values for A, on its pattern or any part of it. Bad values leave the old ones in place.
    pub fn update(&mut self, a: Coefficients) -> Result<()> {
        match self.spread.clone() {
            Some(spread) => self.update_spread(&spread, &a),
            None => self.update_own(a),
        }
    }

    pub(super) fn update_own(&mut self, a: Coefficients) -> Result<()> {
        let started = Instant::now();
        let (given, expected) = ((a.pattern.rows(), a.block_size), (self.block_rows, self.block_size));
        require!(given == expected, "A", "has (block rows, block size) = {given:?}, but had {expected:?}");
        self.a.update(&a, self.scalar, &self.devices)?;
        self.cache.values_changed();
        self.lanes.iter_mut().flat_map(|lane| &mut lane.groups).for_each(Group::values_changed);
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
    pub(super) fn truncated(&self) -> Option<&Pattern> {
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

    /// Checks operands that go together, of which the last is written, and lays the lanes out for them.
    pub(super) fn fit<'a>(
        &mut self,
        operands: &[(&'static str, Operand<'a>)],
    ) -> Result<(Vec<Fitted<'a>>, Columns)> {
        if self.shared_rows().is_some() && self.agreed_width.is_none() {
            return Err(Error::Unsupported("ranks that share a system by rows cannot do this".into()));
        }
        let (fitted, columns) = self.check(operands)?;
        self.arrange(columns.width).map(|()| (fitted, columns))
    }

    pub(super) fn check<'a>(
        &self,
        operands: &[(&'static str, Operand<'a>)],
    ) -> Result<(Vec<Fitted<'a>>, Columns)> {
        let fit = |&(name, operand)| Fitted::new(name, operand, self.blocks(), self.views.as_ref());
        let fitted = operands.iter().map(fit).collect::<Result<Vec<_>>>()?;
        let (first, (columns, width)) = (fitted[0].name, fitted[0].columns());
        for (index, operand) in fitted.iter().enumerate() {
            let (name, (given, given_width)) = (operand.name, operand.columns());
            require!(given == columns, name, "has {given} columns, but {first} has {columns}");
            require!(given_width == width, name, "must have blocks of the same width as {first}");
            if index + 1 < fitted.len() {
                check_type(name, operand.values(), self.scalar)?;
                if self.agreed_width.is_none() {
                    operand.check_finite(
                        self.shared_rows().map_or(&self.devices[0], |rows| &rows.lockstep.device),
                    )?;
                }
            } else {
                let suits =
                    operand.values().writable && operand.values().scalar().complex >= self.scalar.complex;
                require!(suits, name, "cannot take a result of type {}", self.scalar);
            }
        }
        let width = width.or(self.agreed_width).map_or_else(|| self.panel_width(columns), Ok)?;
        Ok((fitted, Columns { count: columns, width }))
    }
}

pub(super) fn views_of(pattern: &Pattern, block_rows: usize) -> Result<Pattern> {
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
