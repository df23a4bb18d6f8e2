//! Runs some work on every batch of block columns, lane beside lane, and keeps the observer informed.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;

use super::lanes::{Group, Lane};
use super::strategy::Turn;
use crate::krylov::Event;
use crate::{Error, Progress, Result};

/// Follows a solve on the caller's thread, and answers whether to go on.
pub type Observer<'a> = dyn FnMut(&Progress) -> Result<bool> + 'a;

/// The columns of one call.
#[derive(Clone, Copy)]
pub(super) struct Columns {
    pub count: usize,
    /// Of a block column. The last panel of a dense X is padded to it.
    pub width: usize,
}

/// Block columns that are solved together.
pub(super) struct Batch<'a> {
    pub block_columns: Range<usize>,
    pub turn: Turn,
    tell: &'a dyn Fn(News),
    stop: &'a AtomicBool,
}

impl Batch<'_> {
    /// Passes the event on, and returns whether to go on.
    pub fn report(&self, event: &Event) -> bool {
        (self.tell)(match *event {
            Event::Busy => News::Busy,
            Event::Iteration { number, residual, .. } => News::Iteration(number, residual),
        });
        !self.stop.load(Ordering::Relaxed)
    }
}

/// What a lane tells the caller's thread.
enum News {
    Busy,
    Iteration(usize, f64),
    Finished(usize),
}

/// Returns the results in the order of the columns. The first lane runs on this thread, which also
/// passes the others' news to the observer. An error of the observer stops all lanes and comes back.
pub(super) fn run<R: Send>(
    lanes: &mut [Lane],
    columns: Columns,
    observer: &mut Observer,
    work: &(dyn Fn(&mut Group, &Batch) -> Result<R> + Sync),
) -> Result<Vec<R>> {
    let (stop, lane_count) = (&AtomicBool::new(false), lanes.len());
    let run_lane = &|lane: &mut Lane, index: usize, tell: &dyn Fn(News)| {
        let mut results = Vec::new();
        for group in &mut lane.groups {
            let dealt = (index..columns.count.div_ceil(columns.width)).step_by(lane_count);
            let batches = match &group.block_columns {
                Some(block_columns) => vec![block_columns.clone()],
                None => dealt.map(|block_column| block_column..block_column + 1).collect(),
            };
            let count = batches.len();
            for (index, block_columns) in batches.into_iter().enumerate() {
                let batch = Batch { block_columns, turn: Turn { index, count }, tell, stop };
                let result = work(group, &batch).inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
                tell(News::Finished(batch.block_columns.len() * columns.width));
                results.push((batch.block_columns.start, result));
            }
        }
        lane.executor.synchronise().map(|()| results)
    };

    let mut progress = Progress { columns: columns.count, residual: 1.0, ..Progress::default() };
    let mut failure = None;
    let observe = RefCell::new(|news: News| {
        progress.advanced = matches!(news, News::Iteration(..));
        match news {
            News::Busy => {}
            News::Iteration(number, residual) => (progress.iteration, progress.residual) = (number, residual),
            News::Finished(count) => progress.columns_done = columns.count.min(progress.columns_done + count),
        }
        if !stop.load(Ordering::Relaxed) {
            let answer = observer(&progress);
            stop.fetch_or(!matches!(answer, Ok(true)), Ordering::Relaxed);
            failure = answer.err();
        }
    });
    let Some((first, others)) = lanes.split_first_mut() else { return Ok(Vec::new()) };
    let results = std::thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        let threads = others.iter_mut().zip(1..).map(move |(lane, index)| {
            let sender = sender.clone();
            // Sending fails only if the caller's thread is unwinding, when nobody is left to tell.
            let work = move || run_lane(lane, index, &|news| sender.send(news).unwrap_or(()));
            std::thread::Builder::new().spawn_scoped(scope, work)
        });
        let threads: Vec<_> = threads.collect();
        let mut results = vec![run_lane(first, 0, &|news| {
            receiver.try_iter().chain([news]).for_each(&mut *observe.borrow_mut())
        })];
        receiver.iter().for_each(&mut *observe.borrow_mut());
        results.extend(threads.into_iter().map(|thread| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(reason) => Err(Error::Device(format!("cannot start a thread: {reason}"))),
        }));
        results.into_iter().collect::<Result<Vec<_>>>()
    });
    let mut results: Vec<_> = failure.map_or(results, Err)?.into_iter().flatten().collect();
    results.sort_by_key(|&(first, _)| first);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
