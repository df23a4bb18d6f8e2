//! The supernodal LU and its solves. However many views there are, a level of the tree takes three launches to
//! factor and two in a solve, and one more where tasks are cut into shares.

mod schedule;
mod tables;

use std::ffi::{CStr, c_void};

use bsrsolve_simd::panels::WIDEST;
use schedule::{Phase, TILE};
pub(super) use tables::DevicePanels;
use tables::{Grid, Level, THREADS};

use super::kernel::{Family, Kernel};
use super::product::DevicePlan;
use super::queue::{Queue, Scratch, argument};
use crate::backend::{Buffer, Factorisation, PanelFactors, Poll, Substitution};
use crate::scalar::ScalarType;
use crate::{Error, Result};

/// The multiply-adds between two chances to interrupt, and those that the latency of a level is worth.
const WORK_BETWEEN_POLLS: f64 = 1e11;
const LEVEL_WORK: f64 = 5e7;
/// Of the right-hand side, in one thread block: `COLUMNS` in `panel_solve.cu`.
const SOLVED_COLUMNS: usize = 16;

// The twins of the structs in the kernels.

#[repr(C)]
struct Launch {
    tables: usize,
    values: usize,
    scratch: usize,
    groups: [u32; 2],
    slices: u32,
}

#[repr(C)]
struct Assembly {
    a_blocks: usize,
    a: usize,
    scales: [usize; 2],
    first_block: u32,
    n: u32,
    bytes: u32,
}

#[repr(C)]
struct Pivoting {
    pivots: usize,
    least: f64,
    substitute: f64,
}

#[repr(C)]
struct Sweep {
    t: usize,
    y: usize,
    width: u32,
    transposed: u32,
}

#[repr(C)]
struct Outer {
    values: usize,
    scales: usize,
    bytes: u32,
    by_columns: u32,
    outward: u32,
}

pub(super) struct Kernels {
    pub update: Kernel,
    /// For panels of up to a tile's width, and for wider ones.
    pub invert: [Kernel; 2],
    pub solve: Kernel,
}

impl Kernels {
    pub fn new(scalar: ScalarType) -> Self {
        let kernel = |family| Kernel::new(family, THREADS).on(scalar);
        Self {
            update: kernel(Family::PanelUpdate),
            invert: [TILE, WIDEST].map(|widest| kernel(Family::PanelInvert).with(&[("WIDEST", widest)])),
            solve: kernel(Family::PanelSolve),
        }
    }
}

fn device_panels<'a>(factors: PanelFactors<'a>) -> Result<&'a DevicePanels> {
    let foreign = || Error::Device("internal error: factors were prepared for another device".into());
    factors.panels.data.downcast_ref().ok_or_else(foreign)
}

/// The addresses that all launches on one set of factors share.
struct Launcher {
    tables: usize,
    values: usize,
    scratch: usize,
}

impl Launcher {
    /// With `slices` thread blocks for each task.
    fn launch(
        &self,
        queue: &Queue,
        (kernel, name): (&Kernel, &'static CStr),
        (grid, slices): (Grid, usize),
        more: &[*const c_void],
    ) -> Result<()> {
        if grid.blocks * slices == 0 {
            return Ok(());
        }
        let &Self { tables, values, scratch } = self;
        let launch = Launch { tables, values, scratch, groups: grid.groups, slices: slices as u32 };
        let (function, arguments) =
            (queue.gpu.function(kernel, name)?, [&[argument(&launch)], more].concat());
        // SAFETY: the executor has checked the bounds, and each caller passes its kernel's arguments.
        unsafe { queue.launch(function, grid.blocks * slices * THREADS, 0, &arguments) }
    }
}

pub(super) fn factor(queue: &mut Queue, factorisation: &Factorisation, poll: Poll) -> Result<bool> {
    let &Factorisation { factors, a, scales, floor, pivots, .. } = factorisation;
    let (device, scalar, kernels) = (device_panels(factors)?, factors.scalar, Kernels::new(factors.scalar));
    let launcher = Launcher {
        tables: device.tables.address(),
        values: factors.values.address(),
        scratch: queue.scratch(Scratch::Work, device.total.scratch[0] * scalar.bytes())?,
    };
    // SAFETY: the executor has checked the bounds.
    unsafe { queue.clear(launcher.values, device.total.values * scalar.bytes()) }?;
    let assembly = Assembly {
        a_blocks: DevicePlan::of(a.plan)?.a_blocks,
        a: a.values.address(),
        scales: scales.each_ref().map(Buffer::address),
        first_block: a.first_pair as u32,
        n: device.block_size as u32,
        bytes: a.scalar.precision.bytes() as u32,
    };
    launcher.launch(
        queue,
        (&kernels.update, c"panel_assemble"),
        (device.entries, 1),
        &[argument(&assembly)],
    )?;

    let pivoting = Pivoting { pivots: pivots.address(), least: floor.least, substitute: floor.substitute };
    let phases = [
        (Phase::Invert, &kernels.invert[0], c"panel_invert", 1),
        (Phase::InvertWide, &kernels.invert[1], c"panel_invert", 1),
        (Phase::Scale, &kernels.invert[0], c"panel_scale", 1),
        (Phase::ScaleWide, &kernels.invert[1], c"panel_scale", 1),
        (Phase::Update, &kernels.update, c"panel_update", 1),
        (
            Phase::UpdateTotals,
            &kernels.update,
            c"panel_update_totals",
            scalar.parts() * TILE * TILE / THREADS,
        ),
    ];
    let total: f64 = device.levels.iter().map(|level| level.work + LEVEL_WORK).sum();
    let (mut done, mut polled_at) = (0.0, 0.0);
    for level in &device.levels {
        for (phase, kernel, name, slices) in phases {
            // The driver reads only as many arguments as a kernel has.
            launcher.launch(
                queue,
                (kernel, name),
                (level.grids[phase as usize], slices),
                &[argument(&pivoting)],
            )?;
        }
        done += level.work + LEVEL_WORK;
        if done > polled_at + WORK_BETWEEN_POLLS {
            polled_at = done;
            queue.synchronise()?;
            if !poll(done / total)? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

pub(super) fn substitution_bytes(&Substitution { factors, width, .. }: &Substitution) -> usize {
    let rows = device_panels(factors).map_or(0, |device| 2 * device.total.steps + device.total.scratch[1]);
    rows * width * factors.scalar.bytes()
}

pub(super) fn substitute(queue: &mut Queue, substitution: &Substitution, work: &Buffer) -> Result<()> {
    let &Substitution { factors, scales, transposed, precision, width, first_row, b, x } = substitution;
    let (device, scalar, kernel) =
        (device_panels(factors)?, factors.scalar, &Kernels::new(factors.scalar).solve);
    let [t, y, scratch] =
        [0, 1, 2].map(|vector| work.address() + vector * device.total.steps * width * scalar.bytes());
    let launcher = Launcher { tables: device.tables.address(), values: factors.values.address(), scratch };
    let sweep = Sweep { t, y, width: width as u32, transposed: transposed.into() };
    let permute = |vector: &Buffer, outward: bool| {
        let by_columns = outward != transposed;
        let outer = Outer {
            values: vector.address() + first_row * width * scalar.with(precision).bytes(),
            scales: scales.map_or(0, |scales| scales[usize::from(by_columns)].address()),
            bytes: precision.bytes() as u32,
            by_columns: by_columns.into(),
            outward: outward.into(),
        };
        let grid = (device.steps, width * scalar.parts());
        launcher.launch(queue, (kernel, c"panel_permute"), grid, &[argument(&sweep), argument(&outer)])
    };
    let run = |level: &Level, phase: Phase| {
        // `Phase` in `panel_solve.cu`.
        let code: u32 = match phase {
            Phase::Forward => 0,
            Phase::ForwardTotals => 1,
            _ => 2,
        };
        let grid = (level.grids[phase as usize], width.div_ceil(SOLVED_COLUMNS));
        launcher.launch(queue, (kernel, c"panel_substitute"), grid, &[argument(&sweep), argument(&code)])
    };
    permute(b, false)?;
    // With A the inverses are applied on the way up, from the leaves on; with Aᵀ on the way down, from the roots on.
    for level in device.levels.iter().skip(transposed.into()) {
        run(level, Phase::Forward)?;
        run(level, Phase::ForwardTotals)?;
    }
    device.levels.iter().take(transposed.into()).try_for_each(|level| run(level, Phase::Roots))?;
    device.levels.iter().rev().try_for_each(|level| run(level, Phase::Backward))?;
    permute(x, true)
}
