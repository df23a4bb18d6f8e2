//! The safe face of a back end: it checks bounds, recycles work vectors and owns the one reduction.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use bsrsolve_simd::fourier::{ABSENT, MOST_RADIX};
use bsrsolve_simd::panels::{Panel, Pivots};

use super::{
    Array, ArrayMut, Backend, Blocks, Buffer, Butterflies, Fused, Memo, PreparedLines, PreparedPlan, Product,
    Rates, RowSums, StencilProduct, Step, Transfer,
};
use super::{DiagonalFindings, DiagonalInverse};
use super::{Factorisation, PanelFactors, Poll, PreparedPanels, StoredBlocks, Substitution, Symmetry};
use crate::scalar::ScalarType;
use crate::sparse::{Plan, Supernodes};
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Precision, Result, Scalar, memory};

/// Sums numbers in place over all processes that share a system by rows.
pub type AllReduce = dyn Fn(&mut [Complex64]) -> Result<()> + Send + Sync;

/// A back end, with the host threads that set-up may use. Clones share both.
#[derive(Clone)]
pub(crate) struct Executor {
    backend: Arc<dyn Backend>,
    pool: Arc<ThreadPool>,
    workspace: Arc<Workspace>,
    all_reduce: Option<Arc<AllReduce>>,
}

#[derive(Default)]
struct Workspace {
    idle: Mutex<HashMap<usize, Vec<Buffer>>>,
    /// Factors differ in size from view to view, so one buffer grows to suit them all.
    large: Mutex<Option<Buffer>>,
    bytes: AtomicUsize,
    flops: AtomicU64,
}

impl Executor {
    pub fn new(backend: Arc<dyn Backend>, pool: Arc<ThreadPool>) -> Self {
        Self { backend, pool, workspace: Arc::default(), all_reduce: None }
    }

    /// A failed check here is a fault of the library, not of its caller.
    fn check(&self, holds: bool, operation: &str) -> Result<()> {
        let fault = || Error::Device(format!("internal error: {operation} is out of bounds"));
        if holds || self.backend.checks_bounds() { Ok(()) } else { Err(fault()) }
    }

    /// The same device and workspace, with inner products summed over processes, or not.
    pub fn reducing_with(&self, all_reduce: Option<Arc<AllReduce>>) -> Self {
        Self { all_reduce, ..self.clone() }
    }

    /// The same device, for a step of a set-up whose work vectors are to be freed after it.
    pub fn with_own_workspace(&self) -> Self {
        Self { workspace: Arc::default(), ..self.clone() }
    }

    /// Whether each reduction waits for other processes.
    pub fn has_all_reduce(&self) -> bool {
        self.all_reduce.is_some()
    }

    pub fn gpu(&self) -> Option<usize> {
        self.backend.gpu()
    }

    pub fn has_failed(&self) -> bool {
        self.backend.has_failed()
    }

    pub fn stream(&self) -> usize {
        self.backend.stream()
    }

    pub fn description(&self) -> String {
        self.backend.description()
    }

    pub fn rates(&self) -> Option<Rates> {
        self.backend.rates()
    }

    pub fn burn(&self, precision: Precision, rounds: usize) -> Result<f64> {
        self.backend.burn(precision, rounds)
    }

    pub fn tune(&self, product: &Product) -> Result<Option<String>> {
        // Running it once checks its bounds.
        self.multiply(product)?;
        self.backend.tune(product)
    }

    pub fn pool(&self) -> &ThreadPool {
        &self.pool
    }

    pub fn free_bytes(&self) -> Result<usize> {
        self.backend.free_bytes()
    }

    pub fn allocate(&self, bytes: usize) -> Result<Buffer> {
        self.backend.allocate(bytes)
    }

    fn idle(&self) -> MutexGuard<'_, HashMap<usize, Vec<Buffer>>> {
        lock(&self.workspace.idle)
    }

    /// Work memory with any content. It is allocated only if none of this size has been given back.
    pub fn borrow(&self, bytes: usize) -> Result<Buffer> {
        if let Some(buffer) = self.idle().get_mut(&bytes).and_then(Vec::pop) {
            return Ok(buffer);
        }
        self.allocate_workspace(bytes)
    }

    /// Up to a quarter more, so that views which differ a little in size share it.
    pub fn borrow_rounded(&self, bytes: usize) -> Result<Buffer> {
        self.borrow(bytes.next_multiple_of(bytes.next_power_of_two().div_ceil(8)))
    }

    pub fn give_back(&self, buffer: Buffer) {
        self.idle().entry(buffer.bytes()).or_default().push(buffer);
    }

    fn large(&self) -> MutexGuard<'_, Option<Buffer>> {
        lock(&self.workspace.large)
    }

    /// As [`Executor::borrow`], but of at least this size.
    pub fn borrow_large(&self, bytes: usize) -> Result<Buffer> {
        match self.large().take() {
            Some(buffer) if buffer.bytes() >= bytes => return Ok(buffer),
            small => self.forget(small),
        }
        self.allocate_workspace(bytes)
    }

    pub fn give_back_large(&self, buffer: Buffer) {
        self.forget(self.large().replace(buffer));
    }

    pub fn idle_large_bytes(&self) -> usize {
        self.large().as_ref().map_or(0, Buffer::bytes)
    }

    fn allocate_workspace(&self, bytes: usize) -> Result<Buffer> {
        let buffer = self.allocate(bytes)?;
        self.workspace.bytes.fetch_add(buffer.bytes(), Ordering::Relaxed);
        Ok(buffer)
    }

    fn forget(&self, buffers: impl IntoIterator<Item = Buffer>) {
        self.workspace
            .bytes
            .fetch_sub(buffers.into_iter().map(|buffer| buffer.bytes()).sum(), Ordering::Relaxed);
    }

    /// Frees the work vectors that are not on loan.
    pub fn release_workspace(&self) {
        self.forget(self.idle().drain().flat_map(|(_, buffers)| buffers));
    }

    pub fn workspace_bytes(&self) -> usize {
        self.workspace.bytes.load(Ordering::Relaxed)
    }

    /// The operations of all products so far, at eight to a complex multiply-add and two to a real one.
    pub fn flops(&self) -> u64 {
        self.workspace.flops.load(Ordering::Relaxed)
    }

    pub fn clear(&self, buffer: &Buffer) -> Result<()> {
        self.backend.clear(buffer)
    }

    pub fn copy(&self, copy: &Transfer) -> Result<()> {
        let extent = |side: usize| match copy.blocks {
            Blocks::First(count) => count,
            Blocks::Listed(list) => list.iter().map(|pair| pair[side] as usize + 1).max().unwrap_or(0),
        };
        let inside = copy.from.holds(extent(0), copy.shape) && copy.to.0.holds(extent(1), copy.shape);
        self.check(inside && copy.to.0.writable, "a copy")?;
        if copy.blocks.count() * copy.shape.0 * copy.shape.1 == 0 { Ok(()) } else { self.backend.copy(copy) }
    }

    /// Puts row-major blocks on the device as `scalar`.
    pub fn upload<T: Scalar>(
        &self,
        values: &[T],
        shape: (usize, usize),
        scalar: ScalarType,
    ) -> Result<Buffer> {
        let buffer = self.allocate(values.len() * scalar.bytes())?;
        self.fill(&buffer, values, shape, scalar).map(|()| buffer)
    }

    /// As [`Executor::upload`], into memory that is there.
    pub fn fill<T: Scalar>(
        &self,
        buffer: &Buffer,
        values: &[T],
        shape: (usize, usize),
        scalar: ScalarType,
    ) -> Result<()> {
        let blocks = Blocks::First(values.len().checked_div(shape.0 * shape.1).unwrap_or(0));
        self.copy(&Transfer::new(
            Array::of(values, shape),
            Array::native(buffer, scalar, shape),
            shape,
            blocks,
        ))
    }

    /// Puts indices on the device, bit for bit. They travel as single-precision numbers, which a plain
    /// copy does not touch.
    pub fn upload_indices(&self, indices: &[u32]) -> Result<Buffer> {
        self.upload::<f32>(bytemuck::cast_slice(indices), (1, 1), f32::TYPE)
    }

    /// Fetches blocks as row-major `T`.
    pub fn download<T: Scalar>(&self, from: Array, shape: (usize, usize), blocks: Blocks) -> Result<Vec<T>> {
        let mut values = memory::zeroed(blocks.count() * shape.0 * shape.1, "a copy on the host")?;
        self.copy(&Transfer::new(from, ArrayMut::of(&mut values, shape), shape, blocks))?;
        Ok(values)
    }

    pub fn prepare(&self, plan: Plan) -> Result<PreparedPlan> {
        let matches = |list: &Option<Vec<u32>>, len| list.as_ref().is_none_or(|list| list.len() == len);
        self.check(
            matches(&plan.a_blocks, plan.pairs.blocks()) && matches(&plan.results, plan.tasks()),
            "a plan",
        )?;
        // Threads take tasks as they come, so two with one result would race.
        let extents = plan.extents();
        let mut written = memory::zeroed::<bool>(plan.results.as_ref().map_or(0, |_| extents[2]), "a plan")?;
        let mut results = plan.results.iter().flatten();
        self.check(results.all(|&block| !std::mem::replace(&mut written[block as usize], true)), "a result")?;
        Ok(PreparedPlan { extents, data: self.backend.prepare(&plan)?, plan })
    }

    pub fn multiply(&self, product: &Product) -> Result<()> {
        if self.has_work(product)? { self.backend.multiply(product) } else { Ok(()) }
    }

    /// For one of many products with the matrix to which `memo` belongs.
    pub fn multiply_again(&self, product: &Product, memo: &Memo) -> Result<()> {
        if self.has_work(product)? { self.backend.multiply_again(product, memo) } else { Ok(()) }
    }

    /// Checks a product, and counts its operations.
    fn has_work(&self, product: &Product) -> Result<bool> {
        let &Product { plan, shape, scalar, a_precision, arithmetic, .. } = product;
        let [a, x, y] = plan.extents;
        let y_bytes = y * shape.rows * shape.columns * scalar.bytes();
        let inside = product.a.bytes() >= a * shape.rows * shape.inner * scalar.with(a_precision).bytes()
            && product.x.bytes() >= x * shape.inner * shape.columns * scalar.bytes()
            && product.y.bytes() >= y_bytes
            && product.base.is_none_or(|base| base.bytes() >= y_bytes)
            && product
                .tasks
                .iter()
                .flat_map(|tasks| [tasks.start, tasks.end])
                .chain([plan.tasks()])
                .is_sorted();
        self.check(inside && a_precision.max(scalar.precision) <= arithmetic, "a product")?;
        let starts = plan.pairs.starts();
        let listed = product.tasks.iter().map(|tasks| starts[tasks.end] - starts[tasks.start]).sum();
        let pairs = if plan.chains.is_some() { plan.pairs.blocks() } else { listed };
        self.workspace.flops.fetch_add((pairs * shape.flops(scalar)) as u64, Ordering::Relaxed);
        let idle = plan.chains.is_none() && product.tasks.iter().all(|tasks| tasks.is_empty());
        Ok(!idle && y_bytes > 0)
    }

    /// Runs a pass. Every reduction of the library goes through here.
    pub fn fused(&self, pass: &Fused) -> Result<Vec<Complex64>> {
        let rows = pass.segments.iter().map(|segment| segment.rows.end).max().unwrap_or(0);
        let fits = |buffer: &Buffer| buffer.bytes() >= rows * pass.width * pass.scalar.bytes();
        let inside = pass.steps.iter().all(|step| match step {
            Step::Combine { target, terms } => {
                let sized = |count: usize| count == 1 || count == pass.columns;
                fits(target) && terms.iter().all(|term| fits(term.source) && sized(term.coefficients.len()))
            }
            Step::Dot { left, right, .. } => fits(left) && fits(right),
            Step::Shadow { vector, .. } => fits(vector),
        });
        self.check(inside, "a pass")?;
        let mut sums =
            vec![Complex64::ZERO; pass.steps.iter().filter(|step| step.reduces()).count() * pass.columns];
        if pass.segments.iter().any(|segment| !segment.rows.is_empty()) {
            self.backend.fused(pass, &mut sums)?;
        }
        if let Some(all_reduce) = self.all_reduce.as_ref().filter(|_| !sums.is_empty()) {
            all_reduce(&mut sums)?;
        }
        Ok(sums)
    }

    /// The neighbour list must name only cubes that it lists itself.
    pub fn stencil(&self, stencil: &StencilProduct) -> Result<()> {
        let cubes = stencil.neighbours.bytes() / (12 * size_of::<u32>());
        let bytes = cubes * 64 * stencil.width * stencil.scalar.bytes();
        let inside = stencil.x.bytes().min(stencil.y.bytes()) >= bytes
            && stencil.cubes.iter().all(|range| range.end <= cubes);
        self.check(inside && stencil.weights.len() <= 8, "a stencil product")?;
        self.backend.stencil(stencil)
    }

    pub fn row_sums(&self, sums: &RowSums) -> Result<()> {
        let &RowSums { plan, n, scalar, a, .. } = sums;
        let inside = a.bytes() >= plan.extents[0] * n * n * scalar.bytes()
            && sums.sums.bytes() >= plan.tasks() * n * size_of::<f64>();
        self.check(inside && scalar.precision != Precision::Half, "a sum of rows")?;
        if plan.tasks() == 0 { Ok(()) } else { self.backend.row_sums(sums) }
    }

    pub fn invert_diagonal(&self, inverse: &DiagonalInverse) -> Result<DiagonalFindings> {
        let &RowSums { plan, n, scalar, .. } = inverse.matrix;
        let inside =
            inverse.work.bytes().min(inverse.inverses.bytes()) >= plan.tasks() * n * n * scalar.bytes();
        self.check(inside && plan.a_blocks.is_none() && scalar.precision == Precision::Double, "a diagonal")?;
        self.row_sums(inverse.matrix)?;
        self.backend.invert_diagonal(inverse)
    }

    /// `span` is a multiple of `radix`, and each line's twist is less than their quotient.
    pub fn prepare_lines(&self, table: &[u32], radix: usize, span: usize) -> Result<PreparedLines> {
        let lines = || table.chunks_exact(2 * radix + 1);
        let is_valid = (1..=MOST_RADIX).contains(&radix)
            && span.is_multiple_of(radix)
            && lines().all(|line| (line[2 * radix] as usize) < span / radix);
        self.check(is_valid, "a Fourier transform")?;
        let extents = [0, radix].map(|first| {
            let points =
                lines().flat_map(|line| &line[first..first + radix]).filter(|&&point| point != ABSENT);
            points.max().map_or(0, |&last| last as usize + 1)
        });
        let root = |power: usize| Complex64::cis(-std::f64::consts::TAU * power as f64 / span as f64);
        let roots = self.upload(&memory::collect((0..span).map(root), "a plan")?, (1, 1), Complex64::TYPE)?;
        Ok(PreparedLines { radix, table: self.upload_indices(table)?, roots, extents })
    }

    pub fn butterflies(&self, butterflies: &Butterflies) -> Result<()> {
        let &Butterflies { lines, ref range, adjoint, shape, precision, from, to, .. } = butterflies;
        let (point, [x, y]) =
            (2 * shape.0 * shape.1 * precision.bytes(), if adjoint { [to, from] } else { [from, to] });
        let inside = x.bytes() >= lines.extents[0] * point && y.bytes() >= lines.extents[1] * point;
        self.check(
            inside && range.end <= lines.count() && precision != Precision::Half,
            "a Fourier transform",
        )?;
        if range.is_empty() { Ok(()) } else { self.backend.butterflies(butterflies) }
    }

    pub fn prepare_panels(&self, parts: Vec<Arc<Supernodes>>) -> Result<PreparedPanels> {
        let are_alike = parts.iter().all(|part| part.block_size == parts[0].block_size);
        self.check(
            are_alike && (parts.len() == 1 || parts.len() > 1 && self.gpu().is_some()),
            "a set of views",
        )?;
        Ok(PreparedPanels { data: self.backend.prepare_panels(&parts)?, parts })
    }

    fn check_blocks(&self, panels: &PreparedPanels, a: StoredBlocks) -> Result<()> {
        let inside = a.first_pair + panels.total(|part| part.pattern.by_row.blocks())
            <= a.plan.pairs.blocks()
            && a.values.bytes() >= a.plan.extents[0] * panels.parts[0].block_size.pow(2) * a.scalar.bytes();
        self.check(inside && a.scalar.precision != Precision::Half, "a matrix to factor")
    }

    fn check_factors(&self, factors: PanelFactors, scales: Option<&[Buffer; 2]>) -> Result<()> {
        let panels = factors.panels;
        let inside = factors.values.bytes() >= PanelFactors::bytes(panels, factors.symmetry, factors.scalar)
            && scales.into_iter().flatten().all(|scales| scales.bytes() >= panels.steps() * size_of::<f64>());
        let suits =
            factors.symmetry == Symmetry::General || self.gpu().is_none() && panels.whole().keeps_symmetry();
        self.check(inside && suits && factors.scalar.precision != Precision::Half, "a factor")
    }

    pub fn symmetry(&self, panels: &PreparedPanels, a: StoredBlocks, sums: &[f64]) -> Result<Symmetry> {
        self.check_blocks(panels, a)?;
        // Assembly in another order rounds the two triangles differently.
        let slack = 4.0 * a.scalar.precision.epsilon();
        Ok(if panels.parts.len() == 1 && panels.whole().keeps_symmetry() {
            self.backend.symmetry(panels.whole(), a, sums, slack)
        } else {
            Symmetry::General
        })
    }

    pub fn factor(&self, factorisation: &Factorisation, poll: Poll) -> Result<bool> {
        let &Factorisation { factors, a, scales, pivots, .. } = factorisation;
        let panels = factors.panels;
        self.check_blocks(panels, a)?;
        self.check_factors(factors, Some(scales))?;
        let fits = pivots.bytes() >= panels.count() * size_of::<Pivots>();
        self.check(fits && a.scalar.complex == factors.scalar.complex, "a factorisation")?;
        let sides = if factors.symmetry == Symmetry::General { 2 } else { 1 };
        let work = |&Panel { width, height, .. }| {
            let [w, h] = [width, height].map(u64::from);
            w * (sides * h * h + 2 * w * (h + w))
        };
        let flops = panels.parts.iter().flat_map(|part| &part.panels).map(work).sum::<u64>()
            * factors.scalar.parts().pow(2) as u64;
        let is_finished = panels.steps() == 0 || self.backend.factor(factorisation, poll)?;
        self.workspace.flops.fetch_add(if is_finished { flops } else { 0 }, Ordering::Relaxed);
        Ok(is_finished)
    }

    pub fn substitute(&self, substitution: &Substitution) -> Result<()> {
        let &Substitution { factors, scales, precision, width, first_row, b, x, .. } = substitution;
        let panels = factors.panels;
        self.check_factors(factors, scales)?;
        let bytes = (first_row + panels.steps()) * width * factors.scalar.with(precision).bytes();
        self.check(b.bytes().min(x.bytes()) >= bytes && precision != Precision::Half, "a substitution")?;
        let flops =
            2 * panels.total(|part| part.lengths.iter().sum()) * width * factors.scalar.parts().pow(2);
        self.workspace.flops.fetch_add(flops as u64, Ordering::Relaxed);
        if panels.steps() == 0 {
            return Ok(());
        }
        let work = self.borrow_rounded(self.backend.substitution_bytes(substitution))?;
        let outcome = self.backend.substitute(substitution, &work);
        self.give_back(work);
        outcome
    }

    pub fn synchronise(&self) -> Result<()> {
        self.backend.synchronise()
    }
}
