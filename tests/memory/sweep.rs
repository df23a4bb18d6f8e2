//! Runs the cases under limits.

use bsrsolve::{Error, Result};

use crate::cases::{self, Case};
use crate::refusal::{self, exit, fork};

const MEBIBYTE: usize = 1 << 20;
/// The wait status of a child that got the right error.
const OUT_OF_MEMORY: i32 = 3 << 8;

/// The wait status of a child that may map `room` more bytes for `work`.
fn limited(resource: i32, room: usize, work: &dyn Fn() -> Result<()>) -> i32 {
    fork().unwrap_or_else(|| {
        let field = if resource == libc::RLIMIT_AS as i32 { "VmSize:" } else { "VmData:" };
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let used: usize =
            status.split_once(field).unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
        set_limit(resource, 1024 * used + room);
        match work() {
            Ok(()) => exit(0),
            Err(Error::OutOfMemory(_)) => exit(OUT_OF_MEMORY >> 8),
            Err(error) => panic!("{error}"),
        }
    })
}

fn set_limit(resource: i32, bytes: usize) {
    let limit = libc::rlimit { rlim_cur: bytes as _, rlim_max: bytes as _ };
    // SAFETY: the call only reads `limit`.
    assert_eq!(unsafe { libc::setrlimit(resource as _, &limit) }, 0);
}

/// Raises the limit until the case fits. It must not fit at first.
fn sweep(case: &Case, resource: i32, threads: usize) -> Result<(), String> {
    let work = || (case.work)(threads);
    let mut room = MEBIBYTE;
    loop {
        match limited(resource, room, &work) {
            0 if room > MEBIBYTE => break,
            OUT_OF_MEMORY if room < 1024 * MEBIBYTE => room += (room / 8).max(MEBIBYTE),
            status => return Err(format!("status {status:#x} with {room} bytes and {threads} threads")),
        }
    }
    // From about here a second thread starts, and takes its share.
    let rooms = [131, 135, 139].into_iter().filter(|_| threads > 1);
    let mut statuses = rooms.map(|room| limited(resource, room * MEBIBYTE, &work));
    let bad = statuses.find(|status| ![0, OUT_OF_MEMORY].contains(status));
    bad.map_or(Ok(()), |status| Err(format!("status {status:#x} as a thread starts")))
}

pub fn run(filter: &str) {
    set_limit(libc::RLIMIT_CORE as i32, 0);
    // Otherwise freed memory stays mapped, and a child could live on it whatever its limit.
    #[cfg(target_env = "gnu")]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 10)
    };
    let (address_space, data) = (libc::RLIMIT_AS as i32, libc::RLIMIT_DATA as i32);
    let folder = tempfile::tempdir().unwrap();
    let mut failures = 0;
    let mut report = |name: &str, outcome: Result<(), String>| {
        failures += usize::from(outcome.is_err());
        println!(
            "test {name} ... {}",
            outcome.map_or_else(|reason| format!("FAILED: {reason}"), |()| "ok".into())
        );
    };
    for (number, case) in
        cases::all(folder.path()).iter().enumerate().filter(|(_, case)| case.name.contains(filter))
    {
        let survives = || case.large.is_none_or(|large| refusal::survives(large, &|| (case.work)(1)));
        let outcome = sweep(case, address_space, 1)
            .and_then(|()| sweep(case, if number % 4 == 3 { data } else { address_space }, 2))
            .and_then(|()| if survives() { Ok(()) } else { Err("a refused allocation".into()) });
        report(&case.name, outcome);
    }
    let status = limited(address_space, 2000 * 1000 * 1000, &cases::many_empty_rows(folder.path()));
    report(
        "many empty rows",
        if status == OUT_OF_MEMORY { Ok(()) } else { Err(format!("status {status:#x}")) },
    );
    assert_eq!(failures, 0);
}
