//! The `bsrsolve` command, as a function that the program and the Python package both call.

mod bench;
mod console;
mod devices;
mod examples;
mod info;
mod options;
mod outputs;
mod plot;
mod selftest;
mod solve;
mod summary;
mod task;
mod watch;

use std::ffi::OsString;
use std::io::ErrorKind;

use clap::{ArgAction, Parser, Subcommand};

use crate::Error;

const SUCCESS: u8 = 0;
const FAILURE: u8 = 1;
const BAD_INPUT: u8 = 2;

const EXAMPLES: &str = "\
Examples:
  bsrsolve solve --example kkr --energy easy
  bsrsolve info matrix.mtx
  bsrsolve solve matrix.mtx --rhs b.npy -o x.npy

Exit status: 0 converged, or without a tolerance as accurate as rounding allows; 1 not converged, 2 bad input or usage.";

/// Solves block-sparse linear systems with many right-hand sides, on CPUs and NVIDIA GPUs
#[derive(Parser)]
#[command(name = "bsrsolve", bin_name = "bsrsolve", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Log the solver's decisions to standard error; twice for more detail
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 900)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Solve A X = B, from files or for a built-in example
    #[command(after_help = solve::EXAMPLES, arg_required_else_help = true)]
    Solve(Box<solve::Arguments>),
    /// Describe a file: size, symmetry, natural block size, memory needed
    #[command(after_help = info::EXAMPLES)]
    Info(info::Arguments),
    /// Measure the block product or a whole solve on this machine
    #[command(subcommand)]
    Bench(bench::Bench),
    /// List the CPU and the GPUs, and say why a GPU cannot be used
    Devices(devices::Arguments),
    /// Check every GPU kernel against the CPU
    Selftest(selftest::Arguments),
}

/// Runs the command and returns its exit status. The first argument is the program's name.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    run_collected(arguments.into_iter().map(Into::into).collect())
}

fn run_collected(arguments: Vec<OsString>) -> u8 {
    let arguments = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments,
        Err(message) => {
            // With the stream closed, there is nobody to tell.
            message.print().ok();
            return if message.use_stderr() { BAD_INPUT } else { SUCCESS };
        }
    };
    console::start_logging(arguments.verbose);
    let outcome = match &arguments.command {
        Command::Solve(arguments) => solve::run(arguments),
        Command::Info(arguments) => info::run(arguments),
        Command::Devices(arguments) => devices::run(arguments),
        Command::Selftest(arguments) => selftest::run(arguments),
        Command::Bench(bench) => {
            bench::run(bench, &mut |line| console::print(&line.to_string())).map(|()| SUCCESS)
        }
    };
    outcome.unwrap_or_else(|error| {
        console::remark("error", &error.to_string());
        next_step(&error).inspect(|step| console::remark("hint", step));
        BAD_INPUT
    })
}

/// What to do about an error, in terms of the command line, where its own message does not say.
fn next_step(error: &Error) -> Option<&'static str> {
    match error {
        Error::Io { source, .. } if source.kind() == ErrorKind::NotFound => {
            Some("check the path; `bsrsolve solve --example kkr` needs no file")
        }
        Error::Io { source, .. } if source.kind() == ErrorKind::IsADirectory => {
            Some("give a file, not a folder")
        }
        Error::OutOfMemory(_) => Some(
            "a smaller problem, fewer right-hand sides, --method tfqmr or --precision single needs less memory",
        ),
        Error::Device(_) => {
            Some("`bsrsolve devices` shows what is usable; a solve with --device cpu needs no GPU")
        }
        _ => None,
    }
}
