//! The `bsrsolve` command, run as a user runs it.

mod bench;
mod documented;
mod errors;
mod info;
#[cfg(unix)]
mod process;
#[path = "../support/reference.rs"]
mod reference;
mod solve;
mod support;
mod verdicts;
