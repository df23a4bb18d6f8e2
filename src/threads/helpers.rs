//! Helper threads that spin between jobs.
//!
//! A solve hands out a job every few tens of microseconds. A general pool's threads fall asleep in such
//! gaps, and waking one takes as long as the job.

use std::any::Any;
use std::fmt::Display;
use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};
use std::sync::{Arc, Barrier, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::memory;
use crate::sync::lock;

const SPIN: Duration = Duration::from_micros(300);

// The state counts the helpers inside the job in its low bits, and the jobs so far in its high ones.
const INSIDE: u64 = OPEN - 1;
const OPEN: u64 = 1 << 16;
const DISMISSED: u64 = 1 << 17;
const JOB: u64 = 1 << 18;

type Job<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
struct Board {
    state: AtomicU64,
    job: AtomicPtr<()>,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

pub(super) struct Helpers {
    board: Arc<Board>,
    helpers: Vec<JoinHandle<()>>,
    process: u32,
}

impl Helpers {
    /// As many of the helpers as the system grants.
    pub fn new(helpers: usize) -> Self {
        let board = Arc::new(Board::default());
        let start = |number: usize| {
            let warn = |reason: &dyn Display| log::warn!("working on {number} threads: {reason}");
            let claim = memory::claim_thread().inspect_err(|reason| warn(reason)).ok()?;
            let (board, running) = (board.clone(), Arc::new(Barrier::new(1 + usize::from(claim.is_some()))));
            let signal = claim.as_ref().map(|_| running.clone());
            let helper = thread::Builder::new().name("bsrsolve".into()).spawn(move || {
                // The first allocation maps the thread's arena, which has to happen under the claim.
                drop(black_box(Box::new(number)));
                signal.map(|running| running.wait());
                board.serve(number)
            });
            let helper = helper.inspect_err(|reason| warn(reason)).ok()?;
            running.wait();
            Some(helper)
        };
        Self { helpers: (1..=helpers).map_while(start).collect(), board, process: std::process::id() }
    }

    /// Threads do not survive a fork.
    pub fn are_alive(&self) -> bool {
        self.process == std::process::id()
    }

    pub fn run(&mut self, wanted: usize, job: Job, own: &mut dyn FnMut()) {
        let board = &*self.board;
        board.job.store(std::ptr::from_ref(&job).cast_mut().cast(), Ordering::Relaxed);
        board.state.fetch_add(JOB + OPEN, Ordering::Release);
        self.helpers.iter().take(wanted).for_each(|helper| helper.thread().unpark());
        board.take_part(own);
        board.state.fetch_sub(OPEN, Ordering::Relaxed);
        wait(|| board.state.load(Ordering::Acquire) & INSIDE == 0, thread::yield_now);
        if let Some(panic) = lock(&board.panic).take() {
            resume_unwind(panic);
        }
    }
}

impl Board {
    fn serve(&self, number: usize) {
        let mut done = 0;
        loop {
            let is_new = |state: u64| state & OPEN != 0 && state / JOB != done;
            let is_news = |state: u64| is_new(state) || state & DISMISSED != 0;
            wait(|| is_news(self.state.load(Ordering::Relaxed)), thread::park);
            match self.state.fetch_update(Ordering::Acquire, Ordering::Relaxed, |state| {
                is_new(state).then_some(state + 1)
            }) {
                Ok(state) => {
                    // SAFETY: the job was open when this helper counted itself in, and `run` keeps it alive
                    // until the count is zero again.
                    let job = unsafe { *self.job.load(Ordering::Relaxed).cast::<Job>() };
                    self.take_part(|| job(number));
                    self.state.fetch_sub(1, Ordering::Release);
                    done = state / JOB;
                }
                Err(state) if state & DISMISSED != 0 => return,
                Err(_) => {}
            }
        }
    }

    /// A panic has to wait until nobody uses the job.
    fn take_part(&self, work: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
            *lock(&self.panic) = Some(panic);
        }
    }
}

fn wait(ready: impl Fn() -> bool, rest: fn()) {
    let mut since = Instant::now();
    while !(0..64).any(|_| {
        std::hint::spin_loop();
        ready()
    }) {
        if since.elapsed() > SPIN {
            rest();
            since = Instant::now();
        }
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        let helpers = std::mem::take(&mut self.helpers);
        if !self.are_alive() {
            return std::mem::forget(helpers);
        }
        self.board.state.fetch_or(DISMISSED, Ordering::Relaxed);
        helpers.iter().for_each(|helper| helper.thread().unpark());
        // A helper's panics are caught, so joining cannot fail.
        helpers.into_iter().for_each(|helper| drop(helper.join()));
    }
}
