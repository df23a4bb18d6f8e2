//! Deals tasks to threads that each keep a state, while the observer stays on the caller's.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::solver::Observer;
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Error, Progress, Result, memory};

pub(super) type Task<'a, State, R> = &'a (dyn Fn(&mut State, usize, &mut Observer) -> Result<R> + Sync);

/// Returns the results in order, from as many threads as there are `states`. The first error ends all tasks.
pub(super) fn share<State: Send, R: Send>(
    (pool, states): (&ThreadPool, &mut [State]),
    tasks: usize,
    observer: &mut Observer,
    work: Task<State, R>,
) -> Result<Vec<R>> {
    let results = Mutex::new(memory::collect((0..tasks).map(|_| None), "the tasks")?);
    let (next, has_failed, failure) = (AtomicUsize::new(0), AtomicBool::new(false), Mutex::new(None));
    let (helpers, idle) = (states.len().min(tasks).saturating_sub(1), Mutex::new(states.iter_mut()));
    let run = |state: Option<&mut State>, observer: &mut Observer| {
        let Some(state) = state else { return };
        let mut watched = |progress: &Progress| {
            if has_failed.load(Relaxed) { Err(Error::interrupted()) } else { observer(progress) }
        };
        while let Some(task) =
            Some(next.fetch_add(1, Relaxed)).filter(|&task| task < tasks && !has_failed.load(Relaxed))
        {
            match work(state, task, &mut watched) {
                Ok(result) => lock(&results)[task] = Some(result),
                Err(error) => {
                    lock(&failure).get_or_insert(error);
                    has_failed.store(true, Relaxed);
                }
            }
        }
    };
    let take = || lock(&idle).next();
    let mut own = take();
    pool.with_helpers(helpers, &|_| run(take(), &mut |_| Ok(true)), &mut || run(own.take(), observer));
    lock(&failure).take().map_or(Ok(()), Err)?;
    let results = std::mem::take(&mut *lock(&results));
    memory::collect(results.into_iter().flatten(), "the tasks")
}

/// As [`share`], on all threads of the pool and without states.
pub(super) fn map<R: Send>(
    pool: &ThreadPool,
    tasks: usize,
    observer: &mut Observer,
    work: &(dyn Fn(usize, &mut Observer) -> Result<R> + Sync),
) -> Result<Vec<R>> {
    share((pool, &mut vec![(); pool.threads()]), tasks, observer, &|(), task, observer| work(task, observer))
}

/// Offers the chance to interrupt.
pub(super) fn poll(observer: &mut Observer) -> Result<()> {
    if observer(&Progress::default())? { Ok(()) } else { Err(Error::interrupted()) }
}
