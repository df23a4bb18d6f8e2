//! `bsrsolve bench`: rates of the product and of whole solves, beside a peak measured in the same run.

mod calibrate;
mod measure;
mod product;
mod report;
mod solve;
mod workload;

use std::fmt::Display;

use crate::Result;

/// What to measure.
#[derive(clap::Subcommand)]
pub(super) enum Bench {
    /// Times the block product, shape by shape.
    #[command(after_help = "Examples:\n  bsrsolve bench product --threads 1 --shape 16,32\n  \
                            bsrsolve bench product --device cuda --tune --json")]
    Product(product::Arguments),
    /// Times a whole solve of the screened-KKR problem.
    #[command(after_help = "Example:\n  bsrsolve bench solve --sources 1 --energy 0.62+0.008i")]
    Solve(solve::Arguments),
    /// Checks and times a GPU beside the CPU, and writes one Markdown file.
    #[command(after_help = "Example:\n  bsrsolve bench report --tune -o a100.md")]
    Report(report::Arguments),
}

/// Takes one line of results.
type Print<'a> = dyn FnMut(&dyn Display) -> Result<()> + 'a;

pub(super) fn run(bench: &Bench, print: &mut Print) -> Result<()> {
    match bench {
        Bench::Product(arguments) => product::run(arguments, print),
        Bench::Report(arguments) => report::run(arguments, print),
        Bench::Solve(arguments) => solve::run(arguments, print),
    }
}

/// A figure for a table, or a dash where there is none.
fn cell(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}"))
}
