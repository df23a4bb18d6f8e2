//! Runs the cases under limits.

use bsrsolve::{Error, Result};

use crate::cases::{self, Case, Run};
use crate::refusal::{self, exit, fork};

const ADDRESS_SPACE: i32 = libc::RLIMIT_AS as i32;
const MEBIBYTE: usize = 1 << 20;
/// The wait status of a child that got the right error.
const OUT_OF_MEMORY: i32 = 3 << 8;

/// The wait status of a child that runs `work`, which is handed a call that leaves it `room` more bytes.
fn limited(resource: i32, room: usize, work: impl Fn(&dyn Fn()) -> Result<()>) -> i32 {
    let restrict = || {
        let field = if resource == ADDRESS_SPACE { "VmSize:" } else { "VmData:" };
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let used: usize =
            status.split_once(field).unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
        set_limit(resource, 1024 * used + room);
    };
    fork().unwrap_or_else(|| match work(&restrict) {
        Ok(()) => exit(0),
        Err(Error::OutOfMemory(_)) => exit(OUT_OF_MEMORY >> 8),
        Err(error) => panic!("{error}"),
    })
}

fn set_limit(resource: i32, bytes: usize) {
    let limit = libc::rlimit { rlim_cur: bytes as _, rlim_max: bytes as _ };
    // SAFETY: the call only reads `limit`.
    assert_eq!(unsafe { libc::setrlimit(resource as _, &limit) }, 0);
}

/// Raises the room by one part in `parts` until `attempt` succeeds, which it must not at first.
fn sweep(parts: usize, attempt: impl Fn(usize) -> i32) -> Result<(), String> {
    const FIRST: usize = 4 * MEBIBYTE;
    let mut room = FIRST;
    loop {
        match attempt(room) {
            0 if room > FIRST => return Ok(()),
            OUT_OF_MEMORY if room < 1024 * MEBIBYTE => room += room / parts,
            status => return Err(format!("status {status:#x} with {room} bytes")),
        }
    }
}

fn check(case: &Case) -> Result<(), String> {
    let from_start = |threads, room| {
        limited(ADDRESS_SPACE, room, |restrict| {
            restrict();
            (case.work)(Run { threads, restrict: None })
        })
    };
    sweep(4, |room| from_start(1, room))?;
    let on_two = |restrict: &dyn Fn()| (case.work)(Run { threads: 2, restrict: Some(restrict) });
    sweep(1, |room| limited(libc::RLIMIT_DATA as i32, room, on_two))
        .map_err(|reason| format!("{reason} on two threads"))?;
    // Enough for the work, but not for a second thread's arena.
    if from_start(2, 70 * MEBIBYTE) != 0 {
        return Err("a thread that cannot start is fatal".into());
    }
    let survives = |large| refusal::survives(large, &|| (case.work)(Run { threads: 1, restrict: None }));
    if case.large.is_none_or(survives) { Ok(()) } else { Err("a refused allocation is fatal".into()) }
}

pub fn run(filter: &str) {
    set_limit(libc::RLIMIT_CORE as i32, 0);
    // Otherwise freed memory stays mapped, and a child could live on it whatever its limit.
    #[cfg(target_env = "gnu")]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 10)
    };

    let folder = tempfile::tempdir().unwrap();
    let mut failures = 0;
    let mut report = |name: &str, outcome: Result<(), String>| {
        failures += usize::from(outcome.is_err());
        println!(
            "test {name} ... {}",
            outcome.map_or_else(|reason| format!("FAILED: {reason}"), |()| "ok".into())
        );
    };
    for case in cases::all(folder.path()).iter().filter(|case| case.name.contains(filter)) {
        report(&case.name, check(case));
    }
    if "many empty rows".contains(filter) {
        let status = limited(ADDRESS_SPACE, 2_000_000_000, |restrict| {
            restrict();
            cases::many_empty_rows(folder.path())
        });
        report(
            "many empty rows",
            if status == OUT_OF_MEMORY { Ok(()) } else { Err(format!("status {status:#x}")) },
        );
    }
    assert_eq!(failures, 0);
}
