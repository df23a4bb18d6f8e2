//! Shares the members of a batch among threads.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use crate::scalar::ScalarType;
use crate::solver::coefficients::Coefficients;
use crate::solver::configuration::Configuration;
use crate::solver::dispatch::Observer;
use crate::solver::engine::{Engine, Request};
use crate::solver::operand::{Operand, Output};
use crate::solver::report::{Progress, Report};
use crate::solver::session::Session;
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Device, Error, Options, Pattern, Preconditioner, Result};

/// One system of a batch.
#[allow(missing_docs, reason = "only the bindings see it")]
pub struct Member<'a> {
    pub a: Coefficients<'a>,
    pub b: Operand<'a>,
    pub x: Output<'a>,
}

/// Solves each member as a solver of its own would. All lie on the pattern of the first, or a part of it.
/// The report has the columns of one member after those of the other.
pub fn solve_members(
    members: Vec<Member>,
    scalar: ScalarType,
    pattern: Option<&Pattern>,
    options: &Options,
    observer: &mut Observer,
) -> Result<Report> {
    let (started, mut report) = (Instant::now(), Report::of(&[], 0, options, Device::Cpu));
    for (number, own) in
        solve_numbered(members.into_iter().enumerate().collect(), (scalar, pattern, options), observer)?
    {
        report.include(number, report.status.len(), own);
    }
    report.timings.solve = started.elapsed();
    Ok(report)
}

/// Returns the reports in the order of the members.
pub(super) fn solve_numbered(
    members: Vec<(usize, Member)>,
    (scalar, pattern, options): (ScalarType, Option<&Pattern>, &Options),
    observer: &mut Observer,
) -> Result<Vec<(usize, Report)>> {
    let named = |number: usize| move |error: Error| error.within(&format!("matrix {number}"));
    let Some((number, first)) = members.first() else { return Ok(Vec::new()) };
    let mut shared = Configuration::of(first.a, scalar, pattern, options).map_err(named(*number))?.0;
    let is_serial = shared.devices[0].gpu().is_some()
        || matches!(options.preconditioner, Some(Preconditioner::Custom(_)));
    let pool = ThreadPool::new(if is_serial { 1 } else { options.thread_count().min(members.len()) });
    shared.options.threads = Some(options.thread_count() / pool.threads());

    let (count, done, stop) = (members.len(), AtomicUsize::new(0), AtomicBool::new(false));
    let (waiting, reports) = (Mutex::new(members.into_iter()), Mutex::new(Vec::with_capacity(count)));
    let next = || lock(&waiting).next();
    let work = |observer: &mut Observer| {
        let mut session: Option<Session> = None;
        while let Some((number, Member { a, b, x })) = next() {
            let ready = match session.take() {
                Some(mut session) => session.replace(a).map(|()| session),
                None => Session::sharing(&shared, a),
            };
            let request = Request { b, x0: None, x, shows_x: false };
            let report =
                ready.and_then(|ready| session.insert(ready).solve(request, observer)).map_err(named(number));
            if report.is_err() {
                *lock(&waiting) = Vec::new().into_iter();
            }
            lock(&reports).push((number, report));
            done.fetch_add(1, Relaxed);
        }
    };
    let mut relay = |progress: &Progress| {
        let (columns, columns_done) = (count * progress.columns, done.load(Relaxed) * progress.columns);
        let answer = if stop.load(Relaxed) {
            Ok(false)
        } else {
            observer(&Progress { columns, columns_done, ..*progress })
        };
        stop.store(!matches!(answer, Ok(true)), Relaxed);
        answer
    };
    pool.with_helpers(pool.threads() - 1, &|_| work(&mut |_| Ok(!stop.load(Relaxed))), &mut || {
        work(&mut relay)
    });
    let mut reports = std::mem::take(&mut *lock(&reports));
    reports.sort_by_key(|&(number, _)| number);
    reports.into_iter().map(|(number, report)| Ok((number, report?))).collect()
}
