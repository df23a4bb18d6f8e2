//! Products: one launch for any set of tasks, and for a sweep at most one a level.

mod plan;
pub(super) mod tuning;

pub(super) use plan::DevicePlan;
pub(super) use tuning::tune;

use super::gpu::Function;
use super::kernel::{Family, Kernel, WARP};
use super::queue::{Queue, Tasks, argument};
use super::variant::{Form, Tiling, Variant};
use crate::backend::{Buffer, Product};
use crate::{Error, Result};

const THIN_THREADS: usize = 128;
const SWEEP_THREADS: usize = 512;
/// A level of up to this many threads takes less time in one thread block than as a launch of its own.
const NARROW_LEVEL: usize = 2 * SWEEP_THREADS;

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
    /// The thin kernel's second argument.
    lane_bits: Option<u32>,
}

pub(super) fn thin_kernel(form: Form, sweep: bool) -> Kernel {
    form.kernel(Family::ProductThin, if sweep { SWEEP_THREADS } else { THIN_THREADS })
        .with(&[("SWEEP", sweep.into())])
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
        if variant == Variant::Thin {
            let (function, bits) =
                (queue.gpu.function(&thin_kernel(form, false), c"product_thin")?, lane_bits(product));
            return Ok(Self {
                function,
                threads_per_task: (shape.rows * shape.columns) << bits,
                lane_bits: Some(bits),
            });
        }
        let tiling =
            Tiling::new(form, variant, [parameters.a, parameters.x | parameters.y | parameters.base]);
        let name = if let Variant::Mma(..) = variant { c"product_mma" } else { c"product_tiled" };
        let function = queue.gpu.function(&tiling.kernel(form), name)?;
        Ok(Self { function, threads_per_task: tiling.tiles(shape) * tiling.team, lane_bits: None })
    }

    /// # Safety
    /// The tasks must lie in the plan, and its blocks in the buffers.
    unsafe fn launch(&self, queue: &Queue, parameters: &Parameters) -> Result<()> {
        let (threads, lane_bits) =
            (parameters.tasks.count as usize * self.threads_per_task, self.lane_bits.unwrap_or(0));
        // SAFETY: the caller's promise. The driver reads only as many arguments as the kernel has.
        unsafe { queue.launch(self.function, threads, 0, &[argument(parameters), argument(&lane_bits)]) }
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
            launcher.launch(queue, &parameters)
        }
    }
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
        let narrow = launcher
            .lane_bits
            .map(|bits| (bits, plan.levels[level..].windows(2).take_while(is_narrow).count() as u32));
        if let Some((lane_bits, count @ 2..)) = narrow {
            let function = queue.gpu.function(&thin_kernel(form, true), c"sweep_thin")?;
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
