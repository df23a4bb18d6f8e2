//! Products: one launch for any set of tasks and two more for very long ones, and for a sweep at most one a level.

mod long;
mod plan;
pub(super) mod tuning;

use std::ops::Range;

pub(super) use plan::DevicePlan;
pub(super) use tuning::tune;

use super::gpu::Function;
use super::kernel::{Family, Kernel, WARP};
use super::queue::{Queue, Scratch, Tasks, argument};
use super::variant::{Form, Tiling, Variant};
use crate::backend::{Buffer, Product};
use crate::{Error, Result};

const THIN_THREADS: usize = 128;
const SWEEP_THREADS: usize = 512;
/// A level of up to this many threads takes less time in one thread block than as a launch of its own.
const NARROW_LEVEL: usize = 2 * SWEEP_THREADS;
/// Of a sweep in one launch, which keeps that to about a millisecond.
const MOST_LEVELS: usize = 512;

/// The kernels of `product_thin.cu`.
#[derive(Clone, Copy)]
pub(super) enum Thin {
    Plain,
    Sweep,
    Long,
}

/// The twin of `LongTasks` in `product_thin.cu`.
#[repr(C)]
struct Shares {
    tasks: usize,
    share_starts: usize,
    bounds: usize,
    partial_sums: usize,
    task_count: u32,
    first_share: u32,
    share_count: u32,
    lane_bits: u32,
}

/// The twin of `Product` in `product.cuh`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Parameters {
    tasks: Tasks,
    starts: usize,
    x_blocks: usize,
    a_blocks: usize,
    results: usize,
    a: usize,
    x: usize,
    base: usize,
    y: usize,
    alpha: f64,
}

/// A kernel, and how it is launched on some of a product's tasks.
struct Launcher {
    function: Function,
    threads_per_task: usize,
    /// The thin kernel's further arguments.
    lane_bits: Option<u32>,
    most_pairs: u32,
}

pub(super) fn thin_kernel(form: Form, kind: Thin) -> Kernel {
    form.kernel(Family::ProductThin, if let Thin::Sweep = kind { SWEEP_THREADS } else { THIN_THREADS })
        .with(&[("KIND", kind as usize)])
}

/// The binary logarithm of the lanes that share an entry of Y: as many as have two terms each, and as the
/// columns leave of a warp.
fn lane_bits(product: &Product) -> u32 {
    let (plan, shape) = (product.plan, product.shape);
    let whole = 0..plan.tasks();
    let ranges = if plan.chains.is_some() { std::slice::from_ref(&whole) } else { product.tasks };
    let pairs: usize =
        ranges.iter().map(|tasks| plan.pairs.starts()[tasks.end] - plan.pairs.starts()[tasks.start]).sum();
    let tasks: usize = ranges.iter().map(|tasks| tasks.len()).sum();
    (pairs * shape.inner).div_ceil(2 * tasks.max(1)).min(WARP / shape.columns).max(1).ilog2()
}

impl Launcher {
    fn new(queue: &Queue, product: &Product, parameters: &Parameters, variant: Variant) -> Result<Self> {
        let (form, shape) = (Form::of(product), product.shape);
        let most_pairs = DevicePlan::of(product.plan)?.long.most_pairs;
        if variant == Variant::Thin {
            let (function, bits) =
                (queue.gpu.function(&thin_kernel(form, Thin::Plain), c"product_thin")?, lane_bits(product));
            return Ok(Self {
                function,
                threads_per_task: (shape.rows * shape.columns) << bits,
                lane_bits: Some(bits),
                most_pairs,
            });
        }
        let tiling =
            Tiling::new(form, variant, [parameters.a, parameters.x | parameters.y | parameters.base]);
        let name = if let Variant::Mma(..) = variant { c"product_mma" } else { c"product_tiled" };
        let function = queue.gpu.function(&tiling.kernel(form), name)?;
        Ok(Self {
            function,
            threads_per_task: tiling.tiles(shape) * tiling.team,
            lane_bits: None,
            most_pairs,
        })
    }

    /// # Safety
    /// The tasks must lie in the plan, and its blocks in the buffers.
    unsafe fn launch(&self, queue: &Queue, parameters: &Parameters) -> Result<()> {
        let (threads, lane_bits) =
            (parameters.tasks.count as usize * self.threads_per_task, self.lane_bits.unwrap_or(0));
        // SAFETY: the caller's promise. The driver reads only as many arguments as the kernel has.
        unsafe {
            queue.launch(
                self.function,
                threads,
                0,
                &[argument(parameters), argument(&lane_bits), argument(&self.most_pairs)],
            )
        }
    }
}

pub(super) fn run(queue: &mut Queue, product: &Product, forced: Option<Variant>) -> Result<()> {
    let plan = DevicePlan::of(product.plan)?;
    if plan.longest * product.shape.inner > i32::MAX as usize {
        return Err(Error::Unsupported("a row of the matrix is too long for a GPU".into()));
    }
    let (form, is_sweep) = (Form::of(product), product.plan.chains.is_some());
    let variant =
        forced.filter(|variant| variant.applies_to(form)).unwrap_or_else(|| tuning::choice(&queue.gpu, form));
    let parameters = Parameters {
        tasks: if is_sweep {
            Tasks { order: plan.order, ..Tasks::default() }
        } else {
            queue.tasks(product.tasks)?
        },
        starts: plan.starts,
        x_blocks: plan.x_blocks,
        a_blocks: plan.a_blocks,
        results: plan.results,
        a: product.a.address(),
        x: product.x.address(),
        base: product.base.map_or(0, Buffer::address),
        y: product.y.address(),
        alpha: product.alpha,
    };
    let launcher = Launcher::new(queue, product, &parameters, variant)?;
    // SAFETY: the executor has checked the bounds.
    unsafe {
        if is_sweep {
            sweep(queue, form, plan, &launcher, parameters)
        } else {
            launcher.launch(queue, &parameters)?;
            let long = if variant == Variant::Thin { plan.long.among(product.tasks) } else { Vec::new() };
            long.into_iter().try_for_each(|run| in_shares(queue, form, plan, run, &parameters))
        }
    }
}

/// Computes a run of the plan's long tasks.
unsafe fn in_shares(
    queue: &mut Queue,
    form: Form,
    plan: &DevicePlan,
    run: Range<usize>,
    parameters: &Parameters,
) -> Result<()> {
    let ([tasks, share_starts, bounds], skipped) = (plan.long_lists, run.start * size_of::<u32>());
    let [first, end] = [run.start, run.end].map(|task| plan.long.share_starts[task]);
    let (entries, count) = (form.shape.rows * form.shape.columns, (end - first) as usize);
    let shares = Shares {
        tasks: tasks + skipped,
        share_starts: share_starts + skipped,
        bounds,
        partial_sums: queue
            .scratch(Scratch::Work, count * entries * form.scalar.with(form.arithmetic).bytes())?,
        task_count: run.len() as u32,
        first_share: first,
        share_count: end - first,
        lane_bits: (WARP / form.shape.columns).max(1).ilog2(),
    };
    [(c"product_shares", count), (c"product_totals", run.len())].into_iter().try_for_each(|(name, blocks)| {
        let function = queue.gpu.function(&thin_kernel(form, Thin::Long), name)?;
        let arguments = [argument(parameters), argument(&shares)];
        // SAFETY: the caller's promise, and the scratch has room.
        unsafe { queue.launch(function, (blocks * entries) << shares.lane_bits, 0, &arguments) }
    })
}

/// Launches each level by itself, or a run of narrow ones together.
unsafe fn sweep(
    queue: &Queue,
    form: Form,
    plan: &DevicePlan,
    launcher: &Launcher,
    mut parameters: Parameters,
) -> Result<()> {
    let mut level = 0;
    while let [first, end, ..] = plan.levels[level..] {
        let is_narrow =
            |bounds: &&[u32]| (bounds[1] - bounds[0]) as usize * launcher.threads_per_task <= NARROW_LEVEL;
        let narrow = launcher.lane_bits.map(|bits| {
            (bits, plan.levels[level..].windows(2).take(MOST_LEVELS).take_while(is_narrow).count() as u32)
        });
        if let Some((lane_bits, count @ 2..)) = narrow {
            let function = queue.gpu.function(&thin_kernel(form, Thin::Sweep), c"sweep_thin")?;
            let bounds = plan.level_starts + level * size_of::<u32>();
            let arguments =
                [argument(&parameters), argument(&lane_bits), argument(&bounds), argument(&count)];
            // SAFETY: the caller's promise.
            unsafe { queue.launch(function, SWEEP_THREADS, 0, &arguments) }?;
            level += count as usize;
        } else {
            (parameters.tasks.first, parameters.tasks.count) = (first, end - first);
            // SAFETY: the caller's promise.
            unsafe { launcher.launch(queue, &parameters) }?;
            level += 1;
        }
    }
    Ok(())
}
