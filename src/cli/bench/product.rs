//! `bsrsolve bench product`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde_json::json;

use super::measure::{Meter, Setting};
use super::{Print, calibrate, cell, workload};
use crate::backend::{PreparedPlan, Shape};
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
    #[command(flatten)]
    table: Table,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// The products to measure.
#[derive(clap::Args)]
pub(super) struct Table {
    /// A product plan in tfQMRgpu's format [default: the pattern of the KKR example]
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Source atoms of the KKR pattern
    #[arg(long, default_value_t = 16, conflicts_with = "plan")]
    pub sources: usize,
    /// Atoms in each view of the KKR pattern
    #[arg(long, default_value_t = 249, conflicts_with = "plan")]
    pub atoms: usize,
    /// Blocks of X, as N or NxM [default: those of the tfQMRgpu paper; on a CPU without 128]
    #[arg(long, value_delimiter = ',', value_parser = parse_shape)]
    shape: Vec<Block>,
    /// float32, float64, complex64 or complex128
    #[arg(long, value_delimiter = ',', value_parser = parse_scalar, default_value = "complex64,complex128")]
    dtype: Vec<ScalarType>,
    /// On a GPU, first measure the rates that `auto` goes by and time the competing kernels, and record both in the cache
    #[arg(long)]
    pub tune: bool,
    #[command(flatten)]
    pub setting: Setting,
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

/// One shape in one type, with rates in GFlop/s.
pub(super) struct Row {
    block: Block,
    scalar: ScalarType,
    rate: Option<f64>,
    peak: Option<f64>,
    /// The one that tuning chose.
    kernel: Option<String>,
}

impl Row {
    fn share(&self) -> Option<f64> {
        Some(self.rate? / self.peak?)
    }

    /// The block, the type, the rate, the peak, their ratio, tfQMRgpu's two rates, and the kernel.
    pub fn cells(&self) -> [String; 8] {
        let [v100, a100] = published(self.block, self.scalar).map(|rate| cell(rate, 0));
        let share = self.share().map_or("-".into(), |share| format!("{:.0}%", 100.0 * share));
        let (block, kernel) =
            (format!("{}x{}", self.block.0, self.block.1), self.kernel.clone().unwrap_or_default());
        [block, self.scalar.to_string(), cell(self.rate, 1), cell(self.peak, 1), share, v100, a100, kernel]
    }
}

impl Table {
    pub fn plan(&self, meter: &Meter) -> Result<PreparedPlan> {
        meter.executor.prepare(match &self.plan {
            Some(path) => workload::plan_from_file(path)?,
            None => {
                let problem =
                    Kkr { sources: self.sources, atoms: self.atoms, lmax: 0, ..Kkr::default() }.build()?;
                workload::plan_of(problem.a.pattern(), &problem.pattern)?
            }
        })
    }

    /// Calls `each` as soon as a row is known.
    pub fn measure(
        &self,
        meter: &Meter,
        plan: &PreparedPlan,
        each: &mut dyn FnMut(Row) -> Result<()>,
    ) -> Result<()> {
        let quick = |&(n, _): &(usize, usize)| n < 128 || meter.executor.gpu().is_some();
        let usual: Vec<_> = PUBLISHED.iter().map(|&(shape, _)| shape).filter(quick).collect();
        for &block @ (n, m) in if self.shape.is_empty() { &usual } else { &self.shape } {
            for &scalar in &self.dtype {
                match workload::measure(
                    meter,
                    plan,
                    Shape { rows: n, inner: n, columns: m },
                    scalar,
                    self.tune,
                ) {
                    Err(reason @ Error::OutOfMemory(_)) if self.shape.is_empty() => {
                        log::warn!("leaving out {n}x{m} in {scalar}: {reason}")
                    }
                    outcome => {
                        let workload::Measurement { gflops: rate, kernel } = outcome?;
                        each(Row { block, scalar, rate, peak: meter.peak(scalar.precision)?, kernel })?
                    }
                }
            }
        }
        Ok(())
    }
}

pub(super) fn run(Arguments { table, json }: &Arguments, print: &mut Print) -> Result<()> {
    let meter = table.setting.meter()?;
    let plan = table.plan(&meter)?;
    let rates = if table.tune { calibrate::run(&meter)? } else { None };
    let (device, pairs) = (meter.executor.description(), plan.pairs.blocks());
    if *json {
        let mut rows = Vec::new();
        table.measure(&meter, &plan, &mut |row| {
            let [v100, a100] = published(row.block, row.scalar);
            rows.push(json!({
                "n": row.block.0, "m": row.block.1, "dtype": row.scalar.to_string(), "gflops": row.rate,
                "peak_gflops": row.peak, "share_of_peak": row.share(), "kernel": row.kernel,
                "tfqmrgpu_published_gflops": { "V100": v100, "A100": a100 },
            }));
            Ok(())
        })?;
        let (simulated, calibrated) = (meter.is_simulated(), rates.is_some());
        return print(&json!({
            "device": device, "simulated": simulated, "calibrated": calibrated, "pairs": pairs, "products": rows,
        }));
    }
    print(&format_args!("{device}: {pairs} pairs into {} blocks; rates in GFlop/s", plan.tasks()))?;
    if meter.is_simulated() {
        print(&"A simulator's times say nothing about a GPU: the products are checked, not timed.")?;
    }
    rates.map_or(Ok(()), |rates| print(&format_args!("recorded for `auto`: {rates}")))?;
    print(&format_args!("{:52}published for tfQMRgpu", ""))?;
    print(&"block    type             rate   FMA peak     share       V100       A100")?;
    table.measure(&meter, &plan, &mut |row| {
        let [block, dtype, rate, peak, share, v100, a100, kernel] = row.cells();
        print(
            &format!("{block:9}{dtype:11}{rate:>10}{peak:>11}{share:>10}{v100:>11}{a100:>11}  {kernel}")
                .trim_end(),
        )
    })
}
