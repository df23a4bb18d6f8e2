//! `bsrsolve bench product`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde_json::json;

use super::measure::Setting;
use super::{Print, cell, workload};
use crate::backend::Shape;
use crate::gallery::Kkr;
use crate::scalar::ScalarType;
use crate::{Complex32, Complex64, Error, Result, Scalar, names};

type Block = (usize, usize);

/// tfQMRgpu's GFlop/s on its own plan (Baumeister and Nassyr, 2025): V100 and A100, each in single and double complex.
const PUBLISHED: [(Block, [[f64; 2]; 2]); 9] = [
    ((4, 4), [[510.0, 470.0], [490.0, 450.0]]),
    ((8, 8), [[1780.0, 1450.0], [2570.0, 1630.0]]),
    ((16, 16), [[4480.0, 3070.0], [4620.0, 3120.0]]),
    ((32, 32), [[6740.0, 4100.0], [9980.0, 5460.0]]),
    ((64, 64), [[8470.0, 4250.0], [10740.0, 5690.0]]),
    ((128, 128), [[6200.0, 3010.0], [8280.0, 3800.0]]),
    ((4, 32), [[2780.0, 2140.0], [4410.0, 2770.0]]),
    ((8, 32), [[4660.0, 2990.0], [6070.0, 3970.0]]),
    ((16, 32), [[5550.0, 3500.0], [6570.0, 4830.0]]),
];

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A product plan in tfQMRgpu's format [default: the pattern of the KKR example]
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Source atoms of the KKR pattern
    #[arg(long, default_value_t = 16, conflicts_with = "plan")]
    sources: usize,
    /// Atoms in each view of the KKR pattern
    #[arg(long, default_value_t = 249, conflicts_with = "plan")]
    atoms: usize,
    /// Blocks of X, as N or NxM [default: those of the tfQMRgpu paper; on a CPU without 128]
    #[arg(long, value_delimiter = ',', value_parser = parse_shape)]
    shape: Vec<Block>,
    /// float32, float64, complex64 or complex128
    #[arg(long, value_delimiter = ',', value_parser = parse_scalar, default_value = "complex64,complex128")]
    dtype: Vec<ScalarType>,
    /// On a GPU, time the competing kernels first and record each winner in the cache
    #[arg(long)]
    tune: bool,
    #[command(flatten)]
    setting: Setting,
}

fn parse_shape(text: &str) -> Result<(usize, usize)> {
    let (n, m) = text.split_once(['x', '×']).unwrap_or((text, text));
    let side = |text| names::parse::<NonZeroUsize>("shape", text).map(NonZeroUsize::get);
    Ok((side(n)?, side(m)?))
}

fn parse_scalar(text: &str) -> Result<ScalarType> {
    let choices = [
        ("float32", f32::TYPE),
        ("float64", f64::TYPE),
        ("complex64", Complex32::TYPE),
        ("complex128", Complex64::TYPE),
    ];
    names::choose("dtype", text, &choices)
}

fn published(shape: (usize, usize), scalar: ScalarType) -> [Option<f64>; 2] {
    let row = PUBLISHED.iter().find(|(known, _)| *known == shape && scalar.complex);
    [0, 1].map(|gpu| row.map(|(_, rates)| rates[gpu][usize::from(scalar == Complex64::TYPE)]))
}

pub(super) fn run(arguments: &Arguments, print: &mut Print) -> Result<()> {
    let meter = arguments.setting.meter()?;
    let plan = match &arguments.plan {
        Some(path) => workload::plan_from_file(path)?,
        None => {
            let problem =
                Kkr { sources: arguments.sources, atoms: arguments.atoms, lmax: 0, ..Kkr::default() }
                    .build()?;
            workload::plan_of(problem.a.pattern(), &problem.pattern)?
        }
    };
    let plan = meter.executor.prepare(plan)?;
    let quick = |&(n, _): &(usize, usize)| n < 128 || meter.executor.gpu().is_some();
    let usual: Vec<_> = PUBLISHED.iter().map(|&(shape, _)| shape).filter(quick).collect();
    let (device, pairs, table) = (meter.executor.description(), plan.pairs.blocks(), !arguments.setting.json);
    if table {
        print(&format_args!("{device}: {pairs} pairs into {} blocks; rates in GFlop/s", plan.tasks()))?;
        if meter.is_simulated() {
            print(&"A simulator's times say nothing about a GPU: the products are checked, not timed.")?;
        }
        print(&format_args!("{:52}published for tfQMRgpu", ""))?;
        print(&"block    type             rate   FMA peak     share       V100       A100")?;
    }
    let mut rows = Vec::new();
    for &(n, m) in if arguments.shape.is_empty() { &usual } else { &arguments.shape } {
        for &scalar in &arguments.dtype {
            let (shape, block, dtype) =
                (Shape { rows: n, inner: n, columns: m }, format!("{n}x{m}"), scalar.to_string());
            let measured = match workload::measure(&meter, &plan, shape, scalar, arguments.tune) {
                Err(reason @ Error::OutOfMemory(_)) if arguments.shape.is_empty() => {
                    log::warn!("leaving out {block} in {dtype}: {reason}");
                    continue;
                }
                outcome => outcome?,
            };
            let (rate, peak, [v100, a100]) =
                (measured.gflops, meter.peak(scalar.precision)?, published((n, m), scalar));
            let share = rate.zip(peak).map(|(rate, peak)| rate / peak);
            if table {
                let [rate, peak, v100, a100] = [cell(rate, 1), cell(peak, 1), cell(v100, 0), cell(a100, 0)];
                let share = share.map_or("-".into(), |share| format!("{:.0}%", 100.0 * share));
                let kernel = measured.kernel.as_ref().map_or(String::new(), |kernel| format!("  {kernel}"));
                print(&format_args!(
                    "{block:9}{dtype:11}{rate:>10}{peak:>11}{share:>10}{v100:>11}{a100:>11}{kernel}"
                ))?;
            }
            rows.push(json!({
                "n": n, "m": m, "dtype": dtype, "gflops": rate, "peak_gflops": peak, "share_of_peak": share,
                "kernel": measured.kernel, "tfqmrgpu_published_gflops": { "V100": v100, "A100": a100 },
            }));
        }
    }
    let summary =
        json!({ "device": device, "simulated": meter.is_simulated(), "pairs": pairs, "products": rows });
    if table { Ok(()) } else { print(&summary) }
}
