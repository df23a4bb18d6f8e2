//! `bsrsolve bench solve`

use std::time::Duration;

use serde_json::json;

use super::measure::Setting;
use super::{Print, cell, workload};
use crate::backend::Shape;
use crate::gallery::Kkr;
use crate::memory::describe;
use crate::{Complex64, Error, Method, Precision, Result, Scalar, Solver, Timings};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Source atoms, each with a block column
    #[arg(long, default_value_t = 16)]
    sources: usize,
    /// Atoms in each view
    #[arg(long, default_value_t = 249)]
    atoms: usize,
    /// Blocks are (lmax + 1)² wide
    #[arg(long, default_value_t = 3)]
    lmax: usize,
    /// Non-collinear spin, which doubles the blocks
    #[arg(long)]
    spin: bool,
    /// In Rydberg
    #[arg(long, default_value_t = Kkr::EASY_ENERGY, allow_hyphen_values = true)]
    energy: Complex64,
    /// tfqmr, direct, auto, ...
    #[arg(long, default_value_t = Method::Tfqmr)]
    method: Method,
    /// Relative tolerance
    #[arg(long, default_value_t = 1e-9)]
    rtol: f64,
    #[command(flatten)]
    setting: Setting,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments, print: &mut Print) -> Result<()> {
    let &Arguments { sources, atoms, lmax, spin, energy, .. } = arguments;
    let (meter, mut options) = (arguments.setting.meter()?, arguments.setting.options()?);
    (options.device, options.method, options.rtol) = (meter.device(), arguments.method, Some(arguments.rtol));
    let problem = Kkr { sources, atoms, lmax, spin, energy, ..Kkr::default() }.build()?;
    let n = problem.a.block_shape().0;
    let x_bytes = problem.pattern.blocks() * n * n * size_of::<Complex64>();

    // Each round makes its own solver, which therefore has no factors to reuse.
    let mut reports = Vec::new();
    let timed = meter.time(&mut || {
        let mut solver = Solver::new(&problem.a, Some(&problem.pattern), &options)?;
        solver.solve(&problem.b, None).map(|solution| reports.push(solution.report))
    })?;
    let best =
        |part: fn(&Timings) -> Duration| timed.and(reports.iter().map(|report| part(&report.timings)).min());
    let [setup, seconds] =
        [best(|timings| timings.setup), best(|timings| timings.solve)].map(|time| Some(time?.as_secs_f64()));
    let report = &reports[0];
    if let Some(failure) = report.failure() {
        return Err(Error::Unsupported(format!("there is no solve to time: {failure}")));
    }

    let plan = meter.executor.prepare(workload::plan_of(problem.a.pattern(), &problem.pattern)?)?;
    let product =
        workload::measure(&meter, &plan, Shape { rows: n, inner: n, columns: n }, Complex64::TYPE, false)?
            .gflops;
    let (rate, peak) =
        (seconds.map(|seconds| report.flops as f64 / seconds / 1e9), meter.peak(Precision::Double)?);

    let [of_product, of_peak] =
        [product, peak].map(|whole| rate.zip(whole).map(|(rate, whole)| rate / whole));
    let (device, residual) = (meter.executor.description(), report.history[report.history.len() - 1]);
    if arguments.json {
        return print(&json!({
            "device": device, "simulated": meter.is_simulated(), "method": report.method.name(),
            "iterations": report.iterations, "residual": residual, "setup_seconds": setup,
            "solve_seconds": seconds, "gflops": rate, "product_gflops": product,
            "peak_gflops": peak, "share_of_product": of_product, "share_of_peak": of_peak,
            "workspace_bytes": report.workspace, "x_bytes": x_bytes,
        }));
    }
    let [of_product, of_peak] = [of_product, of_peak].map(|share| cell(share.map(|share| 100.0 * share), 0));
    [
        format!("{device}: {sources} sources of {atoms} atoms, {n}×{n} complex128, E = {energy}"),
        format!("method      {}, {} iterations to {residual:.1e}", report.method, report.iterations),
        format!("set-up      {} s", cell(setup, 4)),
        format!("solve       {} s", cell(seconds, 4)),
        format!("rate        {} GFlop/s", cell(rate, 1)),
        format!("product     {} GFlop/s alone; the solve reaches {of_product}%", cell(product, 1)),
        format!("FMA peak    {} GFlop/s in double precision; the solve reaches {of_peak}%", cell(peak, 1)),
        format!("workspace   {}, beside {} of X", describe(report.workspace), describe(x_bytes)),
    ]
    .iter()
    .try_for_each(|line| print(line))
}
