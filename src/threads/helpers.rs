//! Helper threads that spin between jobs.
//!
//! A solve hands out a job every few tens of microseconds. A general pool's threads fall asleep in such
//! gaps, and waking one takes as long as the job. But spinning pays only on a core that nobody else wants, so
//! a helper keeps offering its core to other threads, and stays away for a while if one takes it.

use std::any::Any;
use std::fmt::Display;
use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};
use std::sync::{Arc, Barrier, Condvar, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::memory;
use crate::sync::lock;

const SPIN: Duration = Duration::from_micros(300);
/// How often a waiting helper offers its core.
const OFFER: Duration = Duration::from_micros(20);
/// An offer that takes longer than this was accepted, and not just by a passing task of the system.
const TAKEN: Duration = Duration::from_micros(500);
/// The time for which a helper then stays away doubles from the first of these to the second.
const ABSENCE: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(64)];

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
    /// Only a dismissal ends an absence early.
    dismissal: (Mutex<()>, Condvar),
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
        wait(|| board.state.load(Ordering::Acquire) & INSIDE == 0, |_| {}, thread::yield_now);
        if let Some(panic) = lock(&board.panic).take() {
            resume_unwind(panic);
        }
    }
}

impl Board {
    fn serve(&self, number: usize) {
        let (mut done, mut courtesy) = (0, Courtesy { offered: Instant::now(), absence: None });
        loop {
            let is_new = |state: u64| state & OPEN != 0 && state / JOB != done;
            let is_news = |state: u64| is_new(state) || state & DISMISSED != 0;
            let offer = |now| courtesy.offer(now).into_iter().for_each(|absence| self.stay_away(absence));
            wait(|| is_news(self.state.load(Ordering::Relaxed)), offer, thread::park);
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

    fn stay_away(&self, absence: Duration) {
        let (guard, signal) = &self.dismissal;
        let is_kept = |_: &mut ()| self.state.load(Ordering::Relaxed) & DISMISSED == 0;
        drop(signal.wait_timeout_while(lock(guard), absence, is_kept));
    }

    /// A panic has to wait until nobody uses the job.
    fn take_part(&self, work: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
            *lock(&self.panic) = Some(panic);
        }
    }
}

struct Courtesy {
    offered: Instant,
    /// The end and the length of the last one.
    absence: Option<(Instant, Duration)>,
}

impl Courtesy {
    /// Offers the core if that is due. Returns for how long to stay away, if another thread took it.
    fn offer(&mut self, now: Instant) -> Option<Duration> {
        if now - self.offered < OFFER {
            return None;
        }
        thread::yield_now();
        self.offered = Instant::now();
        if self.offered - now < TAKEN {
            return None;
        }
        let [shortest, longest] = ABSENCE;
        let recent = self.absence.filter(|&(end, _)| now - end < longest / 4);
        let length = recent.map_or(shortest, |(_, length)| longest.min(2 * length));
        self.absence = Some((self.offered + length, length));
        Some(length)
    }
}

/// Spins until `ready`, with a call of `meanwhile` every few microseconds and one of `rest` after each [`SPIN`].
fn wait(ready: impl Fn() -> bool, mut meanwhile: impl FnMut(Instant), rest: fn()) {
    let mut since = Instant::now();
    meanwhile(since);
    while !(0..64).any(|_| {
        std::hint::spin_loop();
        ready()
    }) {
        let now = Instant::now();
        if now - since > SPIN {
            rest();
            since = Instant::now();
        } else {
            meanwhile(now);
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
        // Under the lock, a helper has either seen the mark or begun to wait.
        drop(lock(&self.board.dismissal.0));
        self.board.dismissal.1.notify_all();
        helpers.iter().for_each(|helper| helper.thread().unpark());
        // A helper's panics are caught, so joining cannot fail.
        helpers.into_iter().for_each(|helper| drop(helper.join()));
    }
}
