//! The supernodal LU and its solves: a few launches for each level of the tree, however many views it spans.

use std::ffi::{CStr, c_void};
use std::ops::Range;

use super::context::Allocation;
use super::kernel::{Family, Kernel};
use super::product::DevicePlan;
use super::queue::{Queue, argument};
use crate::backend::{Buffer, Factorisation, PanelFactors, Poll, Substitution};
use crate::scalar::ScalarType;
use crate::sparse::{Supernodes, check_size};
use crate::{Error, Result, memory};

const THREADS: usize = 256;
/// The multiply-adds between two chances to interrupt.
const WORK_BETWEEN_POLLS: f64 = 1e11;
const PURPOSE: &str = "the symbolic factors";

/// The addresses of the symbolic factors on the GPU.
pub(super) struct DevicePanels {
    /// Without tasks and values.
    factors: Factors,
    starts: usize,
    indices: usize,
    /// Of the rows and of the columns.
    orders: [usize; 2],
    steps: [usize; 2],
    panel_of_step: usize,
    levels: Vec<Level>,
    _memory: Allocation,
}

struct Level {
    /// Where its panels and its tiles are listed, and how many they are.
    panels: (usize, usize),
    tiles: (usize, usize),
    work: f64,
}

// The twins of the structs in `panels.cu`.

#[derive(Clone, Copy)]
#[repr(C)]
struct Factors {
    panels: usize,
    rows: usize,
    update_starts: usize,
    updates: usize,
    tasks: usize,
    values: usize,
}

#[repr(C)]
struct Assembly {
    starts: usize,
    indices: usize,
    a_blocks: usize,
    a: usize,
    steps: [usize; 2],
    panel_of_step: usize,
    scales: [usize; 2],
    first_pair: u32,
    n: u32,
    rows: u32,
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
    order: usize,
    scales: usize,
    steps: u32,
    bytes: u32,
    outward: u32,
}

pub(super) fn kernel(scalar: ScalarType) -> Kernel {
    Kernel::new(Family::Panels, THREADS).on(scalar)
}

/// The panels, sorted by their height in the tree, and each one's height.
fn by_level(supernodes: &Supernodes) -> Result<(Vec<u32>, Vec<u32>)> {
    let mut levels: Vec<u32> = memory::zeroed(supernodes.panels.len(), PURPOSE)?;
    for panel in 0..levels.len() {
        supernodes.parent(panel).inspect(|&parent| levels[parent] = levels[parent].max(levels[panel] + 1));
    }
    let mut sorted = Vec::from_iter(0..levels.len() as u32);
    sorted.sort_by_key(|&panel| levels[panel as usize]);
    Ok((sorted, levels))
}

impl DevicePanels {
    pub fn new(queue: &mut Queue, supernodes: &Supernodes) -> Result<Self> {
        let Supernodes { pattern, permutations: [rows, columns], panels, updates, lengths, .. } = supernodes;
        let (sorted, level_of) = by_level(supernodes)?;
        let (mut tiles, mut spans) = (Vec::new(), Vec::<(&[u32], Range<usize>)>::new());
        for level in sorted.chunk_by(|&a, &b| level_of[a as usize] == level_of[b as usize]) {
            let first = tiles.len();
            for &number in level {
                let panel = &panels[number as usize];
                let firsts = (0..panel.width + 2 * panel.height).step_by(THREADS / panel.width as usize);
                tiles.extend(firsts.map(|row| [number, row]));
            }
            spans.push((level, first..tiles.len()));
        }
        check_size(0, 0, tiles.len())?;
        let halves = |offset: usize| [offset as u32, (offset >> 32) as u32];
        let table = Vec::from_iter(panels.iter().map(|panel| {
            [
                [panel.first, panel.width],
                [panel.height, panel.rows],
                halves(panel.lower),
                halves(lengths[0] + panel.upper),
            ]
        }));
        let updates =
            Vec::from_iter(updates.iter().map(|update| [update.source, update.start, update.count]));
        let (memory, addresses) = queue.upload_lists([
            bytemuck::cast_slice(&table),
            &supernodes.rows,
            &supernodes.update_starts,
            updates.as_flattened(),
            &Vec::from_iter(pattern.by_row.starts().iter().map(|&start| start as u32)),
            pattern.by_row.indices(),
            &rows.order,
            &columns.order,
            &rows.steps,
            &columns.steps,
            &supernodes.panel_of_step,
            &sorted,
            tiles.as_flattened(),
        ])?;
        let [
            table,
            rows,
            update_starts,
            updates,
            starts,
            indices,
            row_order,
            column_order,
            row_steps,
            column_steps,
            panel_of_step,
            mut listed,
            tiles,
        ] = addresses;
        let level = |(own, span): (&[u32], Range<usize>)| {
            listed += size_of_val(own);
            Level {
                panels: (listed - size_of_val(own), own.len()),
                tiles: (tiles + span.start * size_of::<[u32; 2]>(), span.len()),
                work: own.iter().map(|&panel| Supernodes::work(&panels[panel as usize])).sum(),
            }
        };
        Ok(Self {
            factors: Factors { panels: table, rows, update_starts, updates, tasks: 0, values: 0 },
            starts,
            indices,
            orders: [row_order, column_order],
            steps: [row_steps, column_steps],
            panel_of_step,
            levels: spans.into_iter().map(level).collect(),
            _memory: memory,
        })
    }
}

/// Launches the kernels of `panels.cu` on one set of factors.
struct Launcher<'a> {
    factors: PanelFactors<'a>,
    device: &'a DevicePanels,
    kernel: Kernel,
}

impl<'a> Launcher<'a> {
    fn new(factors: PanelFactors<'a>) -> Result<Self> {
        let foreign = || Error::Device("internal error: factors were prepared for another device".into());
        Ok(Self {
            factors,
            device: factors.panels.data.downcast_ref().ok_or_else(foreign)?,
            kernel: kernel(factors.scalar),
        })
    }

    fn launch(
        &self,
        queue: &Queue,
        name: &'static CStr,
        threads: usize,
        arguments: &[*const c_void],
    ) -> Result<()> {
        // SAFETY: the executor has checked the bounds, and each caller passes its kernel's arguments.
        unsafe { queue.launch(queue.gpu.function(&self.kernel, name)?, threads, 0, arguments) }
    }

    /// A thread block for each task.
    fn on_tasks(
        &self,
        queue: &Queue,
        name: &'static CStr,
        (tasks, count): (usize, usize),
        more: &[*const c_void],
    ) -> Result<()> {
        let factors = Factors { tasks, values: self.factors.values.address(), ..self.device.factors };
        self.launch(queue, name, count * THREADS, &[&[argument(&factors)], more].concat())
    }
}

pub(super) fn factor(queue: &mut Queue, factorisation: &Factorisation, poll: Poll) -> Result<bool> {
    let &Factorisation { factors, a, scales, floor, pivots, .. } = factorisation;
    let (launcher, supernodes) = (Launcher::new(factors)?, &factors.panels.supernodes);
    let &DevicePanels { starts, indices, steps, panel_of_step, ref levels, .. } = launcher.device;
    // SAFETY: the executor has checked the bounds.
    unsafe {
        queue.clear(
            factors.values.address(),
            PanelFactors::bytes(supernodes, factors.symmetry, factors.scalar),
        )
    }?;
    let assembly = Assembly {
        starts,
        indices,
        a_blocks: DevicePlan::of(a.plan)?.a_blocks,
        a: a.values.address(),
        steps,
        panel_of_step,
        scales: scales.each_ref().map(Buffer::address),
        first_pair: a.first_pair as u32,
        n: supernodes.block_size as u32,
        rows: supernodes.steps() as u32,
        bytes: a.scalar.precision.bytes() as u32,
    };
    launcher.on_tasks(
        queue,
        c"assemble",
        (0, supernodes.steps().div_ceil(THREADS)),
        &[argument(&assembly)],
    )?;
    let pivoting = Pivoting { pivots: pivots.address(), least: floor.least, substitute: floor.substitute };
    let total: f64 = levels.iter().map(|level| level.work).sum();
    let (mut done, mut polled_at) = (0.0, 0.0);
    for (index, level) in levels.iter().enumerate() {
        if index > 0 {
            launcher.on_tasks(queue, c"update", level.tiles, &[])?;
        }
        launcher.on_tasks(queue, c"invert", level.panels, &[argument(&pivoting)])?;
        if index + 1 < levels.len() {
            launcher.on_tasks(queue, c"scale", level.tiles, &[])?;
        }
        done += level.work;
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
    2 * factors.panels.supernodes.steps() * width * factors.scalar.bytes()
}

pub(super) fn substitute(queue: &mut Queue, substitution: &Substitution, work: &Buffer) -> Result<()> {
    let &Substitution { factors, scales, transposed, precision, width, first_row, b, x } = substitution;
    let (launcher, steps) = (Launcher::new(factors)?, factors.panels.supernodes.steps());
    let y = work.address() + substitution_bytes(substitution) / 2;
    let sweep = Sweep { t: work.address(), y, width: width as u32, transposed: transposed.into() };
    let permute = |vector: &Buffer, outward: bool| {
        let side = usize::from(outward != transposed);
        let outer = Outer {
            values: vector.address() + first_row * width * factors.scalar.with(precision).bytes(),
            order: launcher.device.orders[side],
            scales: scales.map_or(0, |scales| scales[side].address()),
            steps: steps as u32,
            bytes: precision.bytes() as u32,
            outward: outward.into(),
        };
        launcher.launch(
            queue,
            c"permute",
            steps * width * factors.scalar.parts(),
            &[argument(&sweep), argument(&outer)],
        )
    };
    permute(b, false)?;
    let levels = &launcher.device.levels;
    levels
        .iter()
        .try_for_each(|level| launcher.on_tasks(queue, c"forward", level.panels, &[argument(&sweep)]))?;
    levels
        .iter()
        .rev()
        .try_for_each(|level| launcher.on_tasks(queue, c"backward", level.panels, &[argument(&sweep)]))?;
    permute(x, true)
}
