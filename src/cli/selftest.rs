//! `bsrsolve selftest`

use super::console::{counted, print};
use super::{FAILURE, SUCCESS};
use crate::selftest::Coverage;
use crate::selftest::gpu::{Suite, suites};
use crate::{Device, Error, Result};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// cuda, cuda:N or cuda:N,M
    #[arg(long, value_name = "D", default_value = "cuda")]
    device: Device,
    /// Check every shape in every scalar type, which compiles four times as many kernels
    #[arg(long)]
    full: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<u8> {
    let Device::Cuda(ordinals) = &arguments.device else {
        return Err(Error::invalid("--device", "must name a GPU, as cuda or cuda:N"));
    };
    let (mut checks, mut failures) = (0, 0);
    for &ordinal in ordinals {
        let suites = suites(ordinal, if arguments.full { Coverage::Full } else { Coverage::Brief })?;
        print(&suites[0].executor.description())?;
        for suite in suites {
            checks += suite.checks.len();
            failures += report(&suite)?;
            // After a failed launch nothing works, and further checks would only repeat that.
            if let Err(reason) = suite.executor.synchronise() {
                return print(&format!("stopped: {reason}")).map(|()| FAILURE);
            }
        }
    }
    match failures {
        0 => print(&format!("all {checks} checks passed")).map(|()| SUCCESS),
        _ => print(&format!("{failures} of {checks} checks FAILED")).map(|()| FAILURE),
    }
}

/// Runs a suite, prints its outcome, and returns the number of failures.
fn report(suite @ Suite { name, checks, .. }: &Suite) -> Result<usize> {
    let failures = suite.failures();
    failures.iter().try_for_each(|failure| print(&format!("  {failure}")))?;
    let verdict = if failures.is_empty() { "ok" } else { "FAILED" };
    print(&format!("  {name:22}{:>10}  {verdict}", counted(checks.len(), "check"))).map(|()| failures.len())
}
