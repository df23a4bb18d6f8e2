//! The `bsrsolve` command, run as a user runs it.

mod bench;
mod documented;
mod errors;
mod info;
#[cfg(unix)]
mod process;
mod solve;
mod support;
