//! A second copy of a real CSR matrix, in slices of rows, for the many products of an iteration with one vector.
//!
//! Those take half the time or less, and give the same bits. So the copy is made only once it is likely to pay,
//! and is done without where memory is short.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};

use bsrsolve_simd::Stored;
use bsrsolve_simd::product::slices::{LANES, Slice, SlicedProduct, WINDOW};

use super::{Cpu, allocation, float, numbers};
use crate::backend::{Buffer, Memo, Product};
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Pattern, Precision, memory};

const PURPOSE: &str = "a sliced matrix";
/// The products after which a matrix is expected to take many more.
const PATIENCE: usize = 2;
/// The entries under which a piece of work does not repay handing it to another thread.
const LEAST_SHARE: usize = 1 << 14;
/// A copy may take this share of the free memory.
const MOST_MEMORY: f64 = 0.05;

/// What the back end keeps with a plan. Empty if slices do not suit it.
pub(super) type LazyLayout = OnceLock<Option<Arc<Layout>>>;

pub(super) struct Layout {
    slices: Vec<Slice>,
    /// Where the columns and the values of each window start, and those of the last end.
    starts: Vec<[usize; 2]>,
    columns: Vec<u32>,
    /// The windows in a thread's piece of work.
    share: usize,
    /// The memory of the last values, for the next. Its padding is still zero.
    spare: Mutex<Option<Buffer>>,
}

struct Sliced {
    layout: Arc<Layout>,
    values: Buffer,
    precision: Precision,
}

impl Drop for Sliced {
    fn drop(&mut self) {
        *lock(&self.layout.spare) = Some(self.values.clone());
    }
}

/// Runs the product if there are slices for it, and says whether it has.
pub(super) fn run(cpu: &Cpu, product: &Product, memo: &Memo) -> bool {
    if !suits(product) || memo.data.get().is_none() && memo.products.fetch_add(1, Relaxed) < PATIENCE {
        return false;
    }
    let sliced =
        memo.data.get_or_init(|| Sliced::new(&cpu.pool, product).map(|sliced| Box::new(sliced) as _));
    let sliced = sliced.as_ref().and_then(|sliced| sliced.downcast_ref::<Sliced>());
    let Some(Sliced { layout, values, .. }) = sliced.filter(|it| it.precision == product.scalar.precision)
    else {
        return false;
    };
    let kernel = SlicedProduct {
        slices: &layout.slices,
        starts: &layout.starts,
        columns: &layout.columns,
        results: product.plan.results.as_deref(),
        float: float(product.scalar.precision),
        alpha: product.alpha,
        values: values.address(),
        x: product.x.address(),
        y: product.y.address(),
        base: product.base.map(Buffer::address),
    };
    let (windows, share) = (layout.starts.len() - 1, layout.share);
    // SAFETY: the executor has checked the plan's bounds, which the layout keeps to, and windows share no row.
    let work = |piece: usize| unsafe { kernel.run(cpu.isa, piece * share..windows.min((piece + 1) * share)) };
    cpu.pool.for_each(windows.div_ceil(share), &work);
    true
}

fn suits(product: &Product) -> bool {
    let &Product { plan, shape, scalar, tasks, .. } = product;
    (shape.rows, shape.inner, shape.columns, scalar.complex) == (1, 1, 1, false)
        && (plan.a_blocks.is_none() && plan.chains.is_none())
        && (product.a_precision != Precision::Half && product.arithmetic == scalar.precision)
        && matches!(tasks, [tasks] if tasks.len() == plan.tasks())
        && product.x.address() != product.y.address()
}

fn is_affordable(bytes: usize) -> bool {
    bytes < 1 << 16 || memory::available().is_none_or(|free| bytes as f64 <= MOST_MEMORY * free as f64)
}

impl Sliced {
    fn new(pool: &ThreadPool, product: &Product) -> Option<Self> {
        let (pattern, precision) = (&*product.plan.pairs, product.scalar.precision);
        let layout = product.plan.data.downcast_ref::<LazyLayout>()?;
        let layout = layout.get_or_init(|| Layout::new(pool, pattern).map(Arc::new)).clone()?;
        let bytes = layout.starts.last()?[1] * precision.bytes();
        let spare = lock(&layout.spare).take().filter(|spare| spare.bytes() == bytes);
        let values = spare.or_else(|| is_affordable(bytes).then(|| allocation::zeroed(bytes).ok())?)?;
        match (product.a_precision, precision) {
            (Precision::Double, _) => layout.fill::<f64, f64>(pool, pattern, product.a, &values),
            (_, Precision::Double) => layout.fill::<f32, f64>(pool, pattern, product.a, &values),
            _ => layout.fill::<f32, f32>(pool, pattern, product.a, &values),
        }
        Some(Self { layout, values, precision })
    }
}

impl Layout {
    fn new(pool: &ThreadPool, pattern: &Pattern) -> Option<Self> {
        let (windows, entries) = (pattern.rows().div_ceil(WINDOW), pattern.blocks());
        if !is_affordable(entries * (size_of::<u32>() + size_of::<f64>())) {
            return None;
        }
        let share = (LEAST_SHARE * windows).div_ceil(entries.max(1)).max(windows / (32 * pool.threads()));
        let mut slices = memory::filled(pattern.rows().div_ceil(LANES), Slice::default(), PURPOSE).ok()?;
        pool.map(slices.chunks_mut(share * WINDOW / LANES).enumerate(), |(piece, slices)| {
            for (window, slices) in (piece * share..).zip(slices.chunks_mut(WINDOW / LANES)) {
                cut(pattern, window * WINDOW, slices);
            }
        });
        let mut starts = memory::zeroed::<[usize; 2]>(windows + 1, PURPOSE).ok()?;
        for (window, slices) in slices.chunks(WINDOW / LANES).enumerate() {
            let add = |[columns, values]: [usize; 2], slice| {
                [columns + stored_columns(slice), values + slice.steps as usize * LANES]
            };
            starts[window + 1] = slices.iter().fold(starts[window], add);
        }
        // A few rows that are far longer than all others would be mostly padding.
        let columns = Some(starts[windows][0]).filter(|&columns| 2 * columns <= 3 * entries)?;
        let mut columns = memory::zeroed(columns, PURPOSE).ok()?;
        let mut layout = Self { slices, starts, columns: Vec::new(), share, spare: Mutex::default() };
        layout.for_slices(pool, &mut columns, 0, |first, slice, _, columns| {
            let row = |lane: usize| pattern.row(first + slice.rows[lane] as usize);
            if slice.is_diagonal {
                let lane = longest(pattern, first + slice.rows[0] as usize);
                return columns.iter_mut().zip(row(lane)).for_each(|(to, &j)| *to = j - lane as u32);
            }
            for lane in 0..LANES {
                let (row, mut steps) = (row(lane), columns.as_chunks_mut::<LANES>().0.iter_mut());
                row.iter().zip(&mut steps).for_each(|(&j, step)| step[lane] = j);
                steps.for_each(|step| step[lane] = row.last().map_or(0, |&j| j));
            }
        });
        layout.columns = columns;
        Some(layout)
    }

    /// Calls `work` with a window's first row, a slice, where its columns start, and its part of `target`, which
    /// is like the columns if `side` is 0, and else like the values.
    fn for_slices<T: Send>(
        &self,
        pool: &ThreadPool,
        mut target: &mut [T],
        side: usize,
        work: impl Fn(usize, &Slice, usize, &mut [T]) + Sync,
    ) {
        let (windows, per_window) = (self.starts.len() - 1, WINDOW / LANES);
        let pieces = (0..windows).step_by(self.share).filter_map(|first| {
            let len = self.starts[windows.min(first + self.share)][side] - self.starts[first][side];
            Some((first, target.split_off_mut(..len)?))
        });
        pool.map(pieces, |(first, mut target)| {
            let mut columns = self.starts[first][0];
            for (number, slice) in
                self.slices[first * per_window..].iter().take(self.share * per_window).enumerate()
            {
                let len = if side == 0 { stored_columns(slice) } else { slice.steps as usize * LANES };
                let part = target.split_off_mut(..len).unwrap_or_default();
                work((first + number / per_window) * WINDOW, slice, columns, part);
                columns += stored_columns(slice);
            }
        });
    }

    fn fill<A: Stored + bytemuck::Pod + Sync, T: Stored + Send>(
        &self,
        pool: &ThreadPool,
        pattern: &Pattern,
        a: &Buffer,
        values: &Buffer,
    ) {
        // SAFETY: the buffer is aligned host memory that nobody else has yet.
        let values = unsafe {
            std::slice::from_raw_parts_mut(values.address() as *mut T, values.bytes() / size_of::<T>())
        };
        let a = numbers::<A>(a);
        self.for_slices(pool, values, 1, |first, slice, columns, values| {
            let steps = values.as_chunks_mut::<LANES>().0;
            for (lane, &row) in slice.rows.iter().enumerate() {
                let span = pattern.span(first + row as usize);
                let entries = a[span.clone()].iter().map(|value| T::narrow(value.widen()));
                if !slice.is_diagonal || span.len() == steps.len() {
                    entries.zip(steps.iter_mut()).for_each(|(value, step)| step[lane] = value);
                    continue;
                }
                let mut later = steps.iter_mut().zip(&self.columns[columns..]);
                for (value, &j) in entries.zip(&pattern.indices()[span]) {
                    if let Some((step, _)) = later.find(|&(_, &column)| column + lane as u32 == j) {
                        step[lane] = value;
                    }
                }
            }
        });
    }
}

fn stored_columns(slice: &Slice) -> usize {
    slice.steps as usize * if slice.is_diagonal { 1 } else { LANES }
}

/// Makes slices of the window that starts at row `first`: diagonal ones where it can, and the others of rows
/// that are about equally long.
fn cut(pattern: &Pattern, first: usize, slices: &mut [Slice]) {
    let starts = &pattern.starts()[first..=pattern.rows().min(first + WINDOW)];
    let (rows, len) = (starts.len() - 1, |row: u8| starts[row as usize + 1] - starts[row as usize]);
    let (mut slices, mut rest, mut count) = (slices.iter_mut(), [0; WINDOW], 0);
    let mut push = |rows: [u8; LANES], is_diagonal| {
        let steps = rows.iter().map(|&row| len(row) as u32).fold(0, u32::max);
        let is_contiguous = rows.windows(2).all(|pair| pair[0] as usize + 1 == pair[1] as usize);
        slices
            .next()
            .into_iter()
            .for_each(|slice| *slice = Slice { steps, rows, is_contiguous, is_diagonal });
    };
    for group in (0..rows).step_by(LANES) {
        let lanes = std::array::from_fn(|lane| (group + lane) as u8);
        if group + LANES <= rows && is_diagonal(pattern, first + group) {
            push(lanes, true);
        } else {
            rest[count..count + LANES].copy_from_slice(&lanes);
            count += LANES.min(rows - group);
        }
    }
    // A counting sort, which is stable.
    let (rest, mut places, mut sorted) = (&rest[..count], [0u16; 257], [0; WINDOW]);
    let key = |row: u8| len(row).min(255);
    rest.iter().for_each(|&row| places[key(row) + 1] += 1);
    (0..rest.iter().map(|&row| key(row)).fold(0, usize::max)).for_each(|key| places[key + 1] += places[key]);
    for &row in rest {
        sorted[places[key(row)] as usize] = row;
        places[key(row)] += 1;
    }
    for rows in sorted[..count].chunks(LANES) {
        push(std::array::from_fn(|lane| rows[lane.min(rows.len() - 1)]), false);
    }
}

/// The lane of the longest of the rows from `first` on.
fn longest(pattern: &Pattern, first: usize) -> usize {
    (0..LANES).max_by_key(|lane| pattern.span(first + lane).len()).unwrap_or(0)
}

/// Whether the rows from `first` on have their entries on the diagonals of the longest, in its order, and fill
/// half of them.
fn is_diagonal(pattern: &Pattern, first: usize) -> bool {
    let own = longest(pattern, first);
    let model = pattern.row(first + own);
    let follows = |lane: usize| {
        let (row, shift) = (pattern.row(first + lane), (lane as u32).wrapping_sub(own as u32));
        let mut diagonals = model.iter().map(|j| j.wrapping_add(shift));
        row.iter().all(|&j| diagonals.any(|column| column == j))
    };
    let entries = pattern.starts()[first + LANES] - pattern.starts()[first];
    LANES * model.len() <= 2 * entries
        && (0..LANES).all(follows)
        && model.iter().all(|&j| j as usize >= own && j as usize - own + LANES <= pattern.columns())
}

#[cfg(test)]
mod tests {
    use bsrsolve_simd::Isa;

    use super::*;
    use crate::backend::{Array, Blocks, Executor, Shape};
    use crate::sparse::{Plan, noise};
    use crate::{Scalar, gallery};

    /// Rows of all lengths with repeated and unsorted columns, grids with their boundaries, and short last slices.
    fn patterns() -> Vec<Arc<Pattern>> {
        let uneven = |rows: usize, longest: f64| {
            let (mut starts, mut columns) = (vec![0], Vec::new());
            for i in 0..rows {
                let length = 1 + (noise(i) * longest) as usize;
                columns.extend((0..length - i % 2).map(|k| (noise(300 * i + k) * 90.0) as u32));
                starts.push(columns.len());
            }
            Arc::new(Pattern::from_parts(90, starts, columns))
        };
        let grids = [&[37, 29][..], &[3, 5, 11], &[100]].map(|grid| gallery::poisson(grid).unwrap().pattern);
        [uneven(2501, 30.0), uneven(259, 400.0)].into_iter().chain(grids).collect()
    }

    fn check(executor: &Executor, plan: Plan, [stored, precision]: [Precision; 2]) {
        let (scalar, plan) = (f64::TYPE.with(precision), &executor.prepare(plan).unwrap());
        let numbers =
            |len: usize, seed: usize| Vec::from_iter((0..len).map(|k| f64::from(noise(k + seed) as f32)));
        let (rows, tasks) = (plan.tasks(), 0..plan.tasks());
        let (x, b) = (numbers(plan.pairs.columns(), 1), numbers(rows, 2));
        let upload = |values: &[f64], scalar| executor.upload(values, (1, 1), scalar).unwrap();
        // The second values take over the memory of the first.
        for a in [3, 4].map(|seed| numbers(plan.pairs.blocks(), seed)) {
            let (memo, values, x_buffer) =
                (Memo::default(), upload(&a, scalar.with(stored)), upload(&x, scalar));
            let results = [(); PATIENCE + 1].map(|()| {
                let y = &upload(&b, scalar);
                let product = Product {
                    plan,
                    tasks: std::slice::from_ref(&tasks),
                    shape: Shape { rows: 1, inner: 1, columns: 1 },
                    scalar,
                    a_precision: stored,
                    arithmetic: precision,
                    alpha: -0.3,
                    a: &values,
                    x: &x_buffer,
                    y,
                    base: Some(y),
                };
                executor.multiply_again(&product, &memo).unwrap();
                executor
                    .download::<f64>(Array::native(y, scalar, (1, 1)), (1, 1), Blocks::First(rows))
                    .unwrap()
            });
            assert!(memo.data.get().is_some_and(Option::is_some) && results[0] == results[PATIENCE]);
            for task in tasks.clone() {
                let sum: f64 =
                    plan.pairs.span(task).map(|k| a[k] * x[plan.pairs.indices()[k] as usize]).sum();
                let error = results[PATIENCE][plan.result(task)] - (b[plan.result(task)] - 0.3 * sum);
                assert!(error.abs() <= 20.0 * precision.epsilon() * (1.0 + sum), "row {task}: {error:e}");
            }
        }
    }

    #[test]
    fn conformance_slices_give_the_product_and_the_bits_of_the_rows() {
        use Precision::{Double, Single};
        for (isa, pattern) in
            Isa::available().into_iter().flat_map(|isa| patterns().into_iter().map(move |it| (isa, it)))
        {
            let (executor, reversed) = (Cpu::executor_on(isa, 2), (0..pattern.rows() as u32).rev().collect());
            for precisions in [[Double, Double], [Single, Double], [Single, Single]] {
                check(&executor, Plan::new(pattern.clone()), precisions);
            }
            check(&executor, Plan { results: Some(reversed), ..Plan::new(pattern) }, [Single; 2]);
        }
    }
}
