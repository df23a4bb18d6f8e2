//! A GPU's self-test: the checks that every device passes, and comparisons with the CPU that aim at what
//! only CUDA has: competing kernels, levels, slots, long programs and copies in pieces.

use std::sync::Arc;

use bsrsolve_simd::fused::shadow;

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::cpu::Cpu;
use crate::backend::cuda::{Cuda, Variant};
use crate::backend::{
    Array, ArrayMut, Blocks, Buffer, Executor, Product, RowSums, Shape, StencilProduct, Transfer,
};
use crate::scalar::ScalarType;
use crate::space::{Combination, Scalars, Space};
use crate::sparse::Plan;
use crate::threads::ThreadPool;
use crate::{Complex64, Pattern, Precision, Result, Scalar};

/// Checks, and the executor that they are for.
pub(crate) struct Suite {
    pub name: String,
    pub executor: Executor,
    pub checks: Vec<Check>,
}

impl Suite {
    /// Runs the checks, and says what went wrong in each that failed. It stops once the GPU does.
    pub fn failures(&self) -> Vec<String> {
        let mut failures = Vec::new();
        for check in &self.checks {
            if let Err(reason) = (check.run)(&self.executor) {
                failures.push(format!("{}: {}: {reason}", self.name, check.name));
                if self.executor.synchronise().is_err() {
                    break;
                }
            }
            self.executor.release_workspace();
        }
        failures
    }
}

pub(crate) fn suites(ordinal: usize, coverage: Coverage) -> Result<Vec<Suite>> {
    let suite = |name: &str, cuda: Cuda, checks| Suite {
        name: name.into(),
        executor: Executor::new(Arc::new(cuda), Arc::new(ThreadPool::new(1))),
        checks,
    };
    let open = || Cuda::new(ordinal, None);
    let mut suites = vec![suite("operations", open()?, super::all(coverage))];
    for variant in open()?.variants() {
        let (name, checks) = (format!("product, {variant}"), products(variant, coverage));
        suites.push(suite(&name, open()?.forcing(variant), checks));
    }
    let cases = |cases: &[usize], run| {
        coverage.cross(cases).map(move |(case, scalar)| against_cpu(case, scalar, run)).collect()
    };
    suites.extend([
        suite("sweeps", open()?, cases(&[1, 3], sweep)),
        suite("long rows", open()?, cases(&[1, 1, 3, 40], long_rows)),
        suite("long passes", open()?, cases(&[32, 1, 5, 1, 18, 40], long_pass)),
        suite("large copies", open()?, cases(&[700], large_copy)),
        suite("stencils", open()?, cases(&[16, 64, 1, 3, 21], stencil)),
        suite("inverse diagonals", open()?, super::diagonal::checks(coverage)),
    ]);
    Ok(suites)
}

/// Computes arrays, each of which must agree between the devices relative to its largest value.
type Run<Case> = fn(&Executor, Case, ScalarType) -> Result<Vec<Vec<Complex64>>>;

fn against_cpu<Case: Copy + std::fmt::Debug + 'static>(
    case: Case,
    scalar: ScalarType,
    run: Run<Case>,
) -> Check {
    let run = move |executor: &Executor| {
        let (found, expected) = (run(executor, case, scalar)?, run(&Cpu::executor(1)?, case, scalar)?);
        found
            .iter()
            .zip(&expected)
            .try_for_each(|(found, expected)| compare(found, expected, scalar.precision, 100.0))
    };
    Check { name: format!("case {case:?}, {scalar}"), run: Box::new(run) }
}

fn filled(
    executor: &Executor,
    count: usize,
    seed: u32,
    scalar: ScalarType,
    shape: (usize, usize),
) -> Result<Buffer> {
    executor.upload(&values(count * shape.0 * shape.1, seed, scalar), shape, scalar)
}

/// A seeded number below `bound`.
fn pick(position: usize, seed: u32, bound: usize) -> usize {
    (shadow(position as u32, seed).abs() * bound as f64) as usize
}

fn plan_of(x_blocks: usize, tasks: impl Iterator<Item = Vec<usize>>) -> Plan {
    let (mut starts, mut indices) = (vec![0], Vec::new());
    for task in tasks {
        indices.extend(task.into_iter().map(|block| block as u32));
        starts.push(indices.len());
    }
    Plan::new(Arc::new(Pattern::from_parts(x_blocks, starts, indices)))
}

/// Whole tiles, ragged ones, several to a block, and several blocks to a warp.
fn products(variant: Variant, coverage: Coverage) -> Vec<Check> {
    let shapes = [[32, 32, 32], [4, 4, 4], [9, 9, 9], [67, 6, 70]];
    // Tensor cores serve single precision only in the residual.
    let case = |shape| (shape, matches!(variant, Variant::Mma(..)));
    coverage.cross(&shapes).map(|(shape, scalar)| against_cpu(case(shape), scalar, product)).collect()
}

/// Several ranges of tasks of unequal lengths. The smallest blocks start at an odd address.
fn product(
    executor: &Executor,
    ([rows, inner, columns], in_double): ([usize; 3], bool),
    scalar: ScalarType,
) -> Result<Vec<Vec<Complex64>>> {
    let tasks = if rows < 32 { 41 } else { 8 };
    let plan = executor.prepare(plan_of(
        7,
        (0..tasks).map(|task| (0..task % 4).map(|pair| pick(4 * task + pair, 1, 7)).collect()),
    ))?;
    let skipped = if rows == 4 { scalar.precision.bytes() } else { 0 };
    let shifted = |count: usize, seed: u32, shape: (usize, usize)| {
        let whole = executor.allocate(skipped + count * shape.0 * shape.1 * scalar.bytes())?;
        let (buffer, values) =
            (whole.slice(skipped..whole.bytes()), values(count * shape.0 * shape.1, seed, scalar));
        let copy = Transfer::new(
            Array::of(&values, shape),
            Array::native(&buffer, scalar, shape),
            shape,
            Blocks::First(count),
        );
        executor.copy(&copy).map(|()| buffer)
    };
    let y = &shifted(tasks, 3, (rows, columns))?;
    executor.multiply(&Product {
        plan: &plan,
        tasks: &[0..2, 3..4, 4..4, 5..tasks],
        shape: Shape { rows, inner, columns },
        scalar,
        a_precision: scalar.precision,
        arithmetic: if in_double { Precision::Double } else { scalar.precision },
        alpha: -0.5,
        a: &shifted(plan.pairs.blocks(), 1, (rows, inner))?,
        x: &shifted(7, 2, (inner, columns))?,
        y,
        base: Some(y),
    })?;
    Ok(vec![fetch(executor, y, scalar, (rows, columns))?])
}

/// A wide level, a chain of narrow ones, and a wide one again.
fn sweep(executor: &Executor, columns: usize, scalar: ScalarType) -> Result<Vec<Vec<Complex64>>> {
    const WIDE: usize = 1100;
    const CHAIN: usize = 20;
    let (tasks, last) = (2 * WIDE + CHAIN, WIDE + CHAIN - 1);
    let reads = |task: usize| match task {
        ..WIDE => vec![WIDE + pick(task, 1, WIDE)],
        _ => vec![(task - 1).min(last), pick(task, 2, WIDE)],
    };
    let plan =
        executor.prepare(Plan { chains: Some(vec![0, tasks]), ..plan_of(tasks, (0..tasks).map(reads)) })?;
    let y = &filled(executor, tasks, 2, scalar, (1, columns))?;
    executor.multiply(&Product {
        plan: &plan,
        tasks: &[],
        shape: Shape { rows: 1, inner: 1, columns },
        scalar,
        a_precision: scalar.precision,
        arithmetic: scalar.precision,
        alpha: 0.5,
        a: &filled(executor, plan.pairs.blocks(), 1, scalar, (1, 1))?,
        x: y,
        y,
        base: Some(y),
    })?;
    Ok(vec![fetch(executor, y, scalar, (1, columns))?])
}

/// Short tasks around very long ones, of which one is not to be computed; and the sums of those rows.
fn long_rows(executor: &Executor, columns: usize, scalar: ScalarType) -> Result<Vec<Vec<Complex64>>> {
    const TASKS: usize = 150;
    let length = |task: usize| if task % 40 == 7 { 300 + task } else { task % 3 };
    let reads = |task: usize| (0..length(task)).map(|pair| pick(task + pair, 1, 90)).collect();
    let plan = &executor.prepare(plan_of(90, (0..TASKS).map(reads)))?;
    let a = &filled(executor, plan.pairs.blocks(), 1, scalar, (1, 1))?;
    let (y, sums) =
        (&filled(executor, TASKS, 2, scalar, (1, columns))?, &executor.allocate(TASKS * size_of::<f64>())?);
    executor.multiply(&Product {
        plan,
        tasks: &[0..20, 25..85, 90..TASKS],
        shape: Shape { rows: 1, inner: 1, columns },
        scalar,
        a_precision: scalar.precision,
        arithmetic: Precision::Double,
        alpha: 0.5,
        a,
        x: &filled(executor, 90, 3, scalar, (1, columns))?,
        y,
        base: Some(y),
    })?;
    executor.row_sums(&RowSums { plan, n: 1, scalar, a, sums })?;
    Ok(vec![fetch(executor, y, scalar, (1, columns))?, fetch(executor, sums, f64::TYPE, (1, 1))?])
}

/// A step of GMRES that takes several launches, then random steps on more vectors than there are slots.
fn long_pass(executor: &Executor, width: usize, scalar: ScalarType) -> Result<Vec<Vec<Complex64>>> {
    const BASIS: usize = 130;
    const BUSY: usize = 7;
    let space = Space::new(executor.clone(), scalar, width, vec![0, 3, 70]);
    let vectors = (0..BASIS as u32).map(|seed| {
        let vector = space.vector()?;
        space.upload(&values(space.rows() * width, seed, scalar), &vector).map(|()| vector)
    });
    let vectors = vectors.collect::<Result<Vec<_>>>()?;
    let weights = |seed: usize| {
        values(space.columns(), seed as u32, scalar).into_iter().map(|value| value / 2.0).collect::<Scalars>()
    };

    let all = (0..BASIS).fold(Combination::default(), |sum, index| sum + weights(index) * &vectors[index]);
    let mut pass = space.pass().set(&vectors[0], all);
    for right in &vectors[..2] {
        pass = vectors.iter().fold(pass, |pass, left| pass.dot(left, right));
    }
    for step in 0..80 {
        let [u, v, w] = [1, 2, 3].map(|seed| &vectors[pick(step, seed + width as u32, BUSY)]);
        pass = match pick(step, width as u32, 7) {
            0 => pass.dot(u, v),
            1 => pass.bilinear(u, v).shadow(step as u32, w),
            2 => pass.set(u, 0.0 * v).set(u, u + w),
            _ => pass.set(u, weights(step) * v - 0.75 * w),
        };
    }
    let sums = pass.run_all()?;
    let sums = sums.iter().flat_map(|sums| (0..space.columns()).map(|column| sums[column])).collect();
    let changed = vectors[..BUSY].iter().map(|vector| space.download(vector)).collect::<Result<Vec<_>>>()?;
    Ok(vec![sums, changed.concat()])
}

/// More than the scratch memory holds: one column-major matrix up, and its rows down by a list.
fn large_copy(executor: &Executor, rows: usize, scalar: ScalarType) -> Result<Vec<Vec<Complex64>>> {
    let (shape, line) = ((rows, 400), (1, 400));
    let (mut host, buffer) =
        (values(rows * shape.1, 1, scalar), executor.allocate(rows * shape.1 * scalar.bytes())?);
    let by_column = Array::of(&host, (shape.1, rows)).transposed();
    executor.copy(&Transfer::new(
        by_column,
        Array::native(&buffer, scalar, shape),
        shape,
        Blocks::First(1),
    ))?;
    let reversed: Vec<_> = (0..rows as u32).zip((0..rows as u32).rev()).map(<[u32; 2]>::from).collect();
    let down = Transfer::new(
        Array::native(&buffer, scalar, line),
        ArrayMut::of(&mut host, line).conjugated(),
        line,
        Blocks::Listed(&reversed),
    );
    executor.copy(&Transfer { scale: 2.0, add: true, ..down })?;
    Ok(vec![host])
}

/// Cubes with random neighbours, some of them absent, and a radius that varies with the width.
fn stencil(executor: &Executor, width: usize, scalar: ScalarType) -> Result<Vec<Vec<Complex64>>> {
    let (cubes, shape) = (if width < 16 { 19 } else { 4 }, (64, width));
    let neighbour = |place: usize| {
        Some(pick(place, 1, cubes + 1)).filter(|&cube| cube < cubes).map_or(u32::MAX, |cube| cube as u32)
    };
    let weights: Vec<_> = values(8 - width % 8, 2, f64::TYPE).iter().map(|weight| weight.re).collect();
    let y = &filled(executor, cubes, 3, scalar, shape)?;
    executor.stencil(&StencilProduct {
        neighbours: &executor.upload_indices(&(0..12 * cubes).map(neighbour).collect::<Vec<_>>())?,
        cubes: &[0..1, 2..cubes],
        diagonal: values(1, 4, scalar)[0],
        weights: &weights,
        scalar,
        width,
        x: &filled(executor, cubes, 5, scalar, shape)?,
        y,
    })?;
    Ok(vec![fetch(executor, y, scalar, shape)?])
}
