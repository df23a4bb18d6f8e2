//! Runs a supernodal factorisation and its solves on the threads.
//!
//! Threads take the tasks in order: whole subtrees, and then the panels above them. A panel starts on the
//! updates that are ready and waits for the rest, so the panels of one supernode overlap like a pipeline.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};

use bsrsolve_simd::Isa;
use bsrsolve_simd::panels::{Entries, Factors, Pivots, Scratch, Sweep, Vectors};

use super::{Cpu, float, numbers};
use crate::backend::{Buffer, Factorisation, PanelFactors, Poll, StoredBlocks, Substitution, Symmetry};
use crate::isa::isa;
use crate::sparse::Supernodes;
use crate::threads::ThreadPool;
use crate::{Error, Precision, Result, memory};

/// The multiply-adds between two chances to interrupt.
const WORK_BETWEEN_POLLS: u64 = 1 << 30;
/// Solves with fewer entries in the factors than this stay on one thread.
const LEAST_SHARED_SOLVE: usize = 1 << 17;
/// Steps in one thread's piece of a gather or scatter.
const SHARE: usize = 4096;

/// A factorisation gives up if this many panels of its first tasks have grown too much.
const GROWN_PANELS: usize = 2;
const SAMPLED_TASKS: usize = 4;

const WAITING: u8 = 0;
const FINISHED: u8 = 1;
const ZERO: u8 = 2;

/// Which panels are finished.
struct Schedule {
    states: Vec<AtomicU8>,
    next: AtomicUsize,
    stop: AtomicBool,
}

/// Ends all waiting if its thread unwinds.
struct StopOnPanic<'a>(&'a Schedule);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        self.0.stop.fetch_or(std::thread::panicking(), Relaxed);
    }
}

impl Schedule {
    fn new(panels: usize) -> Self {
        Self { states: (0..panels).map(|_| WAITING.into()).collect(), next: 0.into(), stop: false.into() }
    }

    fn wait(&self, panel: usize) -> bool {
        for attempt in 0u32.. {
            match self.states[panel].load(Acquire) {
                WAITING if self.stop.load(Relaxed) => break,
                WAITING if attempt % 256 == 255 => std::thread::yield_now(),
                WAITING => std::hint::spin_loop(),
                _ => return true,
            }
        }
        false
    }

    /// On the way down the tree, does the work of one task once the panels above it are finished.
    fn after_parents(&self, supernodes: &Supernodes, panels: Range<usize>, work: impl FnOnce()) {
        // The subtrees of one task may be below different parents.
        let parents = panels.clone().filter_map(|panel| supernodes.parent(panel));
        if parents.filter(|parent| !panels.contains(parent)).all(|parent| self.wait(parent)) {
            work();
            self.states[panels.end - 1].store(FINISHED, Release);
        }
    }

    /// Does tasks until none is left.
    fn work_on(&self, tasks: usize, mut work: impl FnMut(usize)) {
        let _guard = StopOnPanic(self);
        let next =
            || Some(self.next.fetch_add(1, Relaxed)).filter(|&task| task < tasks && !self.stop.load(Relaxed));
        std::iter::from_fn(next).for_each(&mut work);
    }
}

fn kernel(isa: Isa, PanelFactors { panels, symmetry, scalar, values }: PanelFactors<'_>) -> Factors<'_> {
    let Supernodes { panels, rows, update_starts, updates, lengths, .. } = panels.whole();
    let (complex, float, values) = (scalar.complex, float(scalar.precision), values.address());
    Factors {
        isa,
        panels,
        rows,
        update_starts,
        updates,
        lower_len: lengths[0],
        symmetry,
        complex,
        float,
        values,
    }
}

/// A by rows and by columns.
fn entries<'a>(supernodes: &'a Supernodes, a: StoredBlocks<'a>, scales: &'a [Buffer; 2]) -> [Entries<'a>; 2] {
    let Supernodes { pattern, block_size: n, permutations, .. } = supernodes;
    let a_blocks = a.plan.a_blocks.as_ref().map(|blocks| &blocks[a.first_pair..]);
    let skipped = if a_blocks.is_some() { 0 } else { a.first_pair * n * n * a.scalar.bytes() };
    [(0, &pattern.by_row), (1, &pattern.by_column)].map(|(side, lines)| Entries {
        starts: lines.starts(),
        indices: lines.indices(),
        origins: (side == 1).then_some(&pattern.origins[..]),
        a_blocks,
        n: *n,
        float: float(a.scalar.precision),
        a: a.values.address() + skipped,
        order: &permutations[side].order,
        scales: numbers(&scales[side]),
        steps: &permutations[1 - side].steps,
        index_scales: numbers(&scales[1 - side]),
    })
}

/// Shares out the tasks of a long job, from the leaves up or else down. Each thread has a `scratch` of its own,
/// and this one polls. Returns false if `poll` did.
fn share_out<S>(
    (pool, supernodes, is_upward): (&ThreadPool, &Supernodes, bool),
    scratch: &(dyn Fn() -> Option<S> + Sync),
    work: impl Fn(&Schedule, Range<usize>, &mut S) + Sync,
    poll: Poll,
) -> Result<bool> {
    let Supernodes { panels, tasks, .. } = supernodes;
    let (schedule, done) = (Schedule::new(panels.len()), AtomicU64::new(0));
    let run = |number: usize, scratch: &mut S| {
        let task = &tasks[if is_upward { number } else { tasks.len() - 1 - number }];
        work(&schedule, task.clone(), scratch);
        done.fetch_add(panels[task.clone()].iter().map(Supernodes::work).sum::<f64>() as u64, Relaxed);
    };
    let mut own = scratch().ok_or_else(|| Error::OutOfMemory("the factorisation needs more".into()))?;
    let help = |_| {
        scratch()
            .into_iter()
            .for_each(|mut scratch| schedule.work_on(tasks.len(), |task| run(task, &mut scratch)))
    };
    let total: f64 = panels.iter().map(Supernodes::work).sum();
    let (mut outcome, mut polled_at) = (Ok(true), 0);
    pool.with_helpers(pool.threads().min(tasks.len()).saturating_sub(1), &help, &mut || {
        schedule.work_on(tasks.len(), |task| {
            run(task, &mut own);
            if done.load(Relaxed) > polled_at + WORK_BETWEEN_POLLS {
                polled_at = done.load(Relaxed);
                outcome = poll(polled_at as f64 / total);
                schedule.stop.fetch_or(!matches!(outcome, Ok(true)), Relaxed);
            }
        })
    });
    outcome
}

pub(super) fn factor(cpu: &Cpu, factorisation: &Factorisation, poll: Poll) -> Result<bool> {
    let supernodes = factorisation.factors.panels.whole();
    let factors = kernel(cpu.isa, factorisation.factors);
    let entries = entries(supernodes, factorisation.a, factorisation.scales);
    let (floor, pivots) = (factorisation.floor, factorisation.pivots.address());
    let (width, height) =
        supernodes.panels.iter().fold((0, 0), |(w, h), panel| (panel.width.max(w), panel.height.max(h)));
    let scratch = || Scratch::new(supernodes.steps(), width as usize, height as usize);
    // The first tasks are the same whatever the threads, and so is the verdict on them.
    let sample = &supernodes.tasks
        [..if factorisation.most_growth.is_finite() { supernodes.tasks.len().min(SAMPLED_TASKS) } else { 0 }];
    let grown = AtomicUsize::new(0);
    let work = |schedule: &Schedule, panels: Range<usize>, scratch: &mut Scratch| {
        let is_sampled = sample.contains(&panels);
        for panel in panels {
            // SAFETY: the executor has checked the bounds, and each panel goes to one thread.
            let found =
                unsafe { factors.factor(panel, &entries, floor, scratch, &|source| schedule.wait(source)) };
            let Some(found) = found else { return };
            // SAFETY: as above.
            unsafe { (pivots as *mut Pivots).add(panel).write(found) };
            // SAFETY: as above.
            if is_sampled && unsafe { factors.growth(&supernodes.panels[panel]) } > factorisation.most_growth
            {
                schedule.stop.fetch_or(grown.fetch_add(1, Relaxed) + 1 >= GROWN_PANELS, Relaxed);
            }
            schedule.states[panel].store(FINISHED, Release);
        }
    };
    Ok(share_out((&cpu.pool, supernodes, true), &scratch, work, poll)? && grown.load(Relaxed) < GROWN_PANELS)
}

/// Turns a copy of factors in double precision into the same entries of the inverse. Returns false if `poll` did.
pub(crate) fn select_inverse(
    pool: &ThreadPool,
    factors: PanelFactors,
    copy: &mut [f64],
    poll: Poll,
) -> Result<bool> {
    let (supernodes, PanelFactors { symmetry, scalar, .. }) = (factors.panels.whole(), factors);
    assert!(
        scalar.precision == Precision::Double
            && size_of_val(copy) >= PanelFactors::bytes(factors.panels, symmetry, scalar)
    );
    let factors = Factors { values: copy.as_mut_ptr() as usize, ..kernel(isa()?, factors) };
    let room = supernodes.panels.iter().map(|panel| factors.selection_room(panel)).max().unwrap_or(0);
    let work = |schedule: &Schedule, panels: Range<usize>, scratch: &mut Vec<f64>| {
        schedule.after_parents(supernodes, panels.clone(), || {
            for panel in panels.rev() {
                // SAFETY: the copy is borrowed, each panel goes to one thread, and all above it are finished.
                unsafe { factors.select(&supernodes.panels[panel], &mut supernodes.targets(panel), scratch) }
            }
        })
    };
    share_out((pool, supernodes, false), &|| memory::reserved(room, "the selected inverse").ok(), work, poll)
}

pub(super) fn sweep<'a>(cpu: &Cpu, substitution: &Substitution<'a>, work: usize) -> Sweep<'a> {
    let &Substitution { factors, transposed, width, .. } = substitution;
    Sweep {
        factors: kernel(cpu.isa, factors),
        transposed: transposed && factors.symmetry == Symmetry::General,
        columns: width,
        work,
    }
}

pub(super) fn substitute(cpu: &Cpu, substitution: &Substitution, work: &Buffer) {
    let &Substitution { factors, scales, transposed, precision, width, first_row, b, x } = substitution;
    let (supernodes, sweep) = (factors.panels.whole(), sweep(cpu, substitution, work.address()));
    let (steps, tasks) = (supernodes.steps(), &supernodes.tasks);
    let transfer = |vector: &Buffer, outward: bool| {
        let side = usize::from(outward != transposed);
        let vectors = Vectors {
            values: vector.address() + first_row * width * factors.scalar.with(precision).bytes(),
            float: float(precision),
            order: &supernodes.permutations[side].order,
            scales: scales.map(|scales| numbers(&scales[side])),
            conjugate: transposed && factors.symmetry == Symmetry::Hermitian,
        };
        cpu.pool.for_each(steps.div_ceil(SHARE), &|share| {
            // SAFETY: the executor has checked the bounds, and each row goes to one thread.
            unsafe { sweep.transfer(&vectors, share * SHARE..steps.min((share + 1) * SHARE), outward) }
        });
    };
    let helpers =
        if supernodes.lengths[0] < LEAST_SHARED_SOLVE { 0 } else { cpu.pool.threads().min(tasks.len()) - 1 };
    let each_task = |work: &(dyn Fn(&Schedule, usize) + Sync)| {
        let schedule = Schedule::new(supernodes.panels.len());
        let help = |_| schedule.work_on(tasks.len(), |task| work(&schedule, task));
        cpu.pool.with_helpers(helpers, &help, &mut || help(0));
    };
    transfer(b, false);
    each_task(&|schedule, task| {
        let is_zero = |panel: usize| schedule.states[panel].load(Relaxed) == ZERO;
        let finished = |panel: usize, is_zero: bool| {
            schedule.states[panel].store(if is_zero { ZERO } else { FINISHED }, Release)
        };
        // SAFETY: each panel goes to one thread, which waits for those that it reads.
        unsafe { sweep.forward(tasks[task].clone(), &|source| schedule.wait(source), &is_zero, &finished) }
    });
    each_task(&|schedule, task| {
        let panels = &tasks[tasks.len() - 1 - task];
        // SAFETY: as above.
        let substitute = || unsafe { sweep.backward(panels.clone()) };
        if helpers == 0 {
            substitute()
        } else {
            schedule.after_parents(supernodes, panels.clone(), substitute)
        }
    });
    transfer(x, true);
}

pub(super) fn symmetry(supernodes: &Supernodes, a: StoredBlocks, sums: &[f64], slack: f64) -> Symmetry {
    let mirrors = |sign: f64| match a.scalar.precision {
        Precision::Double => mirrors(supernodes, a, numbers::<f64>(a.values), (sums, slack), sign),
        _ => mirrors(supernodes, a, numbers::<f32>(a.values), (sums, slack), sign),
    };
    match () {
        () if mirrors(1.0) => Symmetry::Symmetric,
        () if a.scalar.complex && mirrors(-1.0) => Symmetry::Hermitian,
        () => Symmetry::General,
    }
}

/// Whether each entry is its mirror image, with the imaginary part times `sign`.
fn mirrors<T: Copy + Into<f64>>(
    supernodes: &Supernodes,
    a: StoredBlocks,
    values: &[T],
    (sums, slack): (&[f64], f64),
    sign: f64,
) -> bool {
    let (pattern, n, parts) = (&supernodes.pattern.by_row, supernodes.block_size, a.scalar.parts());
    let block = |pair: usize| &values[a.plan.a_block(a.first_pair + pair) * n * n * parts..][..n * n * parts];
    (0..pattern.rows()).all(|row| {
        let upper = pattern.span(row).zip(pattern.row(row)).filter(|&(_, &column)| column as usize >= row);
        upper.into_iter().all(|(pair, &column)| {
            let (own, mirror) = (block(pair), block(supernodes.pattern.origins[pair] as usize));
            (0..n).all(|i| {
                (0..n).all(|j| {
                    let differs = |part: usize, sign: f64| {
                        (own[(i * parts + part) * n + j].into()
                            - sign * mirror[(j * parts + part) * n + i].into())
                        .abs()
                    };
                    let difference = differs(0, 1.0) + if parts == 2 { differs(1, sign) } else { 0.0 };
                    difference == 0.0
                        || difference <= slack * sums[row * n + i].min(sums[column as usize * n + j])
                })
            })
        })
    })
}
