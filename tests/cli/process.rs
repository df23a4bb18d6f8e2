//! Signals, pipes and terminals.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::fd::FromRawFd;
use std::process::{Child, Stdio};

use crate::support::*;

/// Needs some 10⁵ iterations, so it is still running when the test stops it.
const LONG_SOLVE: &str =
    "solve --example poisson --dimensions 1 --size 400000 --method tfqmr --maxiter 20000";

fn interrupt(child: &Child) {
    // SAFETY: the child has not been waited for, so the number is still its own.
    assert_eq!(unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGINT) }, 0);
}

#[test]
fn ctrl_c_gives_the_interrupted_result() {
    let desk = Desk::new();
    let mut command = desk.command(&format!("{LONG_SOLVE} --json -vv -o x.npy"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert!(
        BufReader::new(child.stderr.take().unwrap())
            .lines()
            .any(|line| line.unwrap().contains("iteration 3"))
    );
    interrupt(&child);
    interrupt(&child);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["status"][0], "interrupted");
    assert!(report["residuals"][0].as_f64().unwrap() <= 1.0);
    assert_eq!(desk.matrix("x.npy").shape(), (400_000, 1));
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    let (mut near, mut far) = (0, 0);
    let mut size = libc::winsize { ws_row: 24, ws_col: 100, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the pointers are valid or null, and on success the two descriptors are new and ours.
    let (mut screen, terminal) = unsafe {
        assert_eq!(
            libc::openpty(&mut near, &mut far, std::ptr::null_mut(), std::ptr::null_mut(), &raw mut size),
            0
        );
        (File::from_raw_fd(near), File::from_raw_fd(far))
    };
    let desk = Desk::new();
    let child = desk
        .command(LONG_SOLVE)
        .env("TERM", "xterm")
        .stdout(Stdio::piped())
        .stderr(terminal)
        .spawn()
        .unwrap();
    let (mut shown, mut bytes) = (String::new(), [0; 256]);
    while !shown.contains(", residual") {
        let count = screen.read(&mut bytes).unwrap();
        assert!(count > 0 && !shown.contains("error"), "{shown}");
        shown += &String::from_utf8_lossy(&bytes[..count]);
    }
    interrupt(&child);
    let summary = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert!(summary.contains("NOT converged (interrupted)") && !summary.contains('\x1b'), "{summary}");
}

#[test]
fn a_closed_pipe_changes_no_status() {
    let desk = Desk::new();
    let cases =
        [("solve matrix.mtx -v -o x.npy", 0), ("info matrix.mtx", 0), ("--help", 0), ("solve absent", 2)];
    for (arguments, status) in cases {
        let (_, closed) = std::io::pipe().unwrap();
        let outcome = desk.command(arguments).stdout(closed.try_clone().unwrap()).stderr(closed).status();
        assert_eq!(outcome.unwrap().code(), Some(status), "{arguments}");
    }
    assert!(desk.path("x.npy").exists());
}

#[test]
fn a_matrix_can_come_through_a_pipe() {
    let desk = Desk::new();
    let mut child =
        desk.command("solve /dev/stdin").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(desk.text("matrix.mtx").as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    assert_says(&String::from_utf8(output.stdout).unwrap(), &["4 × 4, 9 values"]);
}
