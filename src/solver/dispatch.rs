//! Runs some work on every batch of block columns, worker beside worker, and keeps the observer informed.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, mpsc};

use super::partition::Partition;
use super::report::Progress;
use super::values::{GroupValues, Values};
use crate::Result;
use crate::krylov::Event;
use crate::sync::lock;

/// Follows a solve on the caller's thread, and answers whether to go on.
pub type Observer<'a> = dyn FnMut(&Progress) -> Result<bool> + 'a;

/// Block columns that are solved together.
pub(super) struct Batch<'a> {
    pub block_columns: Range<usize>,
    /// Its number among the batches that one call brings to its group. Only a dense X has several.
    pub number: usize,
    pub count: usize,
    tell: &'a dyn Fn(News),
    stop: &'a AtomicBool,
}

impl Batch<'_> {
    /// Passes the event on, and returns whether to go on.
    pub fn report(&self, event: &Event) -> bool {
        (self.tell)(match *event {
            Event::Busy(factored) => News::Busy(factored),
            Event::Iteration { number, residual, .. } => News::Iteration(number, residual),
        });
        !self.stop.load(Ordering::Relaxed)
    }
}

/// What a worker tells the caller's thread.
enum News {
    Busy(Option<f64>),
    Iteration(usize, f64),
    Finished(usize),
}

/// Turns news into calls of the observer, until that asks to stop or fails.
struct Relay<'a, 'o> {
    observer: &'a mut Observer<'o>,
    progress: Progress,
    stop: &'a AtomicBool,
    outcome: Result<()>,
}

impl Relay<'_, '_> {
    fn pass_on(&mut self, news: News) {
        let progress = &mut self.progress;
        progress.advanced = matches!(news, News::Iteration(..));
        progress.factored = None;
        match news {
            News::Busy(factored) => progress.factored = factored,
            News::Iteration(number, residual) => (progress.iteration, progress.residual) = (number, residual),
            News::Finished(count) => {
                progress.columns_done = progress.columns.min(progress.columns_done + count)
            }
        }
        if !self.stop.load(Ordering::Relaxed) {
            let answer = (self.observer)(progress);
            self.stop.fetch_or(!matches!(answer, Ok(true)), Ordering::Relaxed);
            self.outcome = answer.map(drop);
        }
    }
}

/// One call, as the workers share it.
struct Job<'a, R> {
    partition: &'a Partition,
    /// The columns of X, and the width of a block column.
    columns: (usize, usize),
    work: &'a (dyn Fn(&mut GroupValues, &Batch) -> Result<R> + Sync),
    stop: &'a AtomicBool,
    /// Each with the first of its block columns.
    results: Mutex<Vec<(usize, Result<R>)>>,
}

impl<R> Job<'_, R> {
    fn run_worker(&self, index: usize, values: &mut [GroupValues], tell: &dyn Fn(News)) {
        let (workers, (columns, width)) = (&self.partition.workers, self.columns);
        for (group, values) in workers[index].groups.iter().zip(values) {
            let panels = (index..columns.div_ceil(width)).step_by(workers.len());
            let batches = match &group.block_columns {
                Some(block_columns) => vec![block_columns.clone()],
                None => panels.map(|panel| panel..panel + 1).collect(),
            };
            let count = batches.len();
            for (number, block_columns) in batches.into_iter().enumerate() {
                let batch = Batch { block_columns, number, count, tell, stop: self.stop };
                let result = (self.work)(values, &batch);
                // The caller may read its arrays on the GPU once the call returns.
                let result = result.and_then(|result| workers[index].executor.synchronise().map(|()| result));
                let failed = result.is_err();
                lock(&self.results).push((batch.block_columns.start, result));
                if failed {
                    return self.stop.store(true, Ordering::Relaxed);
                }
                tell(News::Finished(batch.block_columns.len() * width));
            }
        }
    }
}

/// Returns the results in the order of the columns. This thread works too, and passes the others' news to
/// the observer. An error of the observer stops all workers and comes back.
pub(super) fn run<R: Send>(
    (partition, values): (&Partition, &mut Values),
    columns: (usize, usize),
    observer: &mut Observer,
    work: &(dyn Fn(&mut GroupValues, &Batch) -> Result<R> + Sync),
) -> Result<Vec<R>> {
    let stop = &AtomicBool::new(false);
    let job = Job { partition, columns, work, stop, results: Mutex::default() };
    let progress = Progress { columns: columns.0, residual: 1.0, ..Progress::default() };
    let relay = RefCell::new(Relay { observer, progress, stop, outcome: Ok(()) });
    let pass_on = |news| relay.borrow_mut().pass_on(news);
    // Each worker has a sender, so the channel ends with the last of them.
    let (sender, receiver) = mpsc::channel();
    let senders = std::iter::repeat_n(sender, partition.workers.len());
    let waiting = Mutex::new(values.groups.iter_mut().enumerate().zip(senders));
    let next = || lock(&waiting).next();
    let help = |_| {
        while let Some(((index, values), sender)) = next() {
            // Sending fails only if the caller's thread is unwinding, when nobody is left to tell.
            job.run_worker(index, values, &|news| sender.send(news).unwrap_or(()));
        }
    };
    let mut own = next();
    partition.pool.with_helpers(partition.workers.len().saturating_sub(1), &help, &mut || {
        while let Some(((index, values), _)) = own.take().or_else(next) {
            job.run_worker(index, values, &|news| receiver.try_iter().chain([news]).for_each(pass_on));
        }
        receiver.iter().for_each(pass_on);
    });
    relay.into_inner().outcome?;
    let mut results = std::mem::take(&mut *lock(&job.results));
    results.sort_by_key(|&(first, _)| first);
    results.into_iter().map(|(_, result)| result).collect()
}
