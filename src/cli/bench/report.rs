//! `bsrsolve bench report`: all that is worth knowing of a GPU, beside the CPU, in one Markdown file.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use super::measure::Meter;
use super::product::Table;
use super::{Print, calibrate, cell};
use crate::backend::cpu::Cpu;
use crate::backend::cuda::driver::{self, Properties};
use crate::backend::cuda::{Cuda, calibration};
use crate::error::require;
use crate::gallery::{Kkr, poisson};
use crate::selftest::{Coverage, gpu::suites};
use crate::{Complex64, Device, Error, Method, Options, Report, Result, Scalar, Solver, memory};

const RTOL: f64 = 1e-9;
const METHODS: [Method; 3] = [Method::Tfqmr, Method::Direct, Method::Auto];
/// Two answers within the tolerance differ by less than this, on problems as well conditioned as these.
const AGREEMENT: f64 = 1e-5;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The Markdown file to write
    #[arg(short, long, value_name = "FILE", default_value = "bsrsolve-report.md")]
    output: PathBuf,
    /// Energies of the KKR contour, from the easy one towards the hard one
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    energies: u16,
    /// The contour's blocks are (lmax + 1)² wide
    #[arg(long, default_value_t = 3)]
    lmax: usize,
    /// Grid points along each axis of the Poisson problem for AMG
    #[arg(long, default_value_t = 100)]
    size: usize,
    #[command(flatten)]
    table: Table,
}

/// The report, which is written as it goes, so that a run that is cut short leaves what it has found.
struct Writer<'a> {
    arguments: &'a Arguments,
    meter: Meter,
    ordinal: usize,
    file: File,
}

pub(super) fn run(arguments: &Arguments, print: &mut Print) -> Result<()> {
    let (setting, path) = (&arguments.table.setting, &arguments.output);
    require!(setting.device != Device::Cpu, "--device", "must name a GPU; the report runs the CPU beside it");
    let meter = setting.meter()?;
    // Where `auto` has found no GPU, opening one tells why.
    let ordinal = meter.executor.gpu().map_or_else(|| Cuda::new(0, None).map(|_| 0), Ok)?;
    let file = File::create(path).map_err(|source| Error::Io { path: path.clone(), source })?;
    let writer = Writer { arguments, meter, ordinal, file };
    writer.line(&format!(
        "# bsrsolve {} on {}",
        env!("CARGO_PKG_VERSION"),
        writer.meter.executor.description()
    ))?;
    if writer.meter.is_simulated() {
        writer
            .line("\n**This GPU is simulated.** Its results are checked, and none of its times is given.")?;
    }
    let sections = [
        ("Machine", Writer::machine as fn(_) -> _),
        ("Self-test", Writer::selftest),
        ("Block product", Writer::products),
        ("KKR contour", Writer::contour),
        ("Multigrid", Writer::multigrid),
    ];
    let mut failed = Vec::new();
    for (title, section) in sections {
        print(&format_args!("{title}..."))?;
        writer.line(&format!("\n## {title}\n"))?;
        if let Err(reason) = section(&writer) {
            writer.line(&format!("\n**FAILED:** {reason}"))?;
            failed.push(title);
        }
    }
    if failed.is_empty() {
        return print(&format_args!("wrote {}", path.display()));
    }
    Err(Error::Device(format!("these parts failed, as {} tells: {}", path.display(), failed.join(", "))))
}

impl Writer<'_> {
    fn line(&self, text: &str) -> Result<()> {
        writeln!(&self.file, "{text}")
            .map_err(|source| Error::Io { path: self.arguments.output.clone(), source })
    }

    fn row(&self, cells: &[String]) -> Result<()> {
        self.line(&format!("| {} |", cells.join(" | ")))
    }

    fn heading(&self, titles: &str) -> Result<()> {
        self.line(&format!("| {titles} |\n{}|", "|---".repeat(titles.split('|').count())))
    }

    /// For the GPU, and for the CPU.
    fn options(&self, method: Method) -> Result<[Options; 2]> {
        let mut options = self.arguments.table.setting.options()?;
        (options.method, options.rtol) = (method, Some(RTOL));
        Ok([self.meter.device(), Device::Cpu].map(|device| Options { device, ..options.clone() }))
    }

    /// The GPU's seconds, the CPU's, and their ratio.
    fn times(&self, [gpu, cpu]: [f64; 2]) -> [String; 3] {
        let gpu = Some(gpu).filter(|_| !self.meter.is_simulated());
        [cell(gpu, 4), cell(Some(cpu), 4), cell(gpu.map(|gpu| cpu / gpu), 1)]
    }

    fn machine(&self) -> Result<()> {
        let (gpu, (major, minor)) = (Properties::of(self.ordinal)?, driver::version()?);
        let cpu = Cpu::executor(self.arguments.table.setting.options()?.thread_count())?.description();
        if self.arguments.table.tune {
            calibrate::run(&self.meter)?;
        }
        let rates = calibration::recorded(&gpu)
            .map_or("nominal, since `--tune` has measured none".into(), |rates| rates.to_string());
        self.heading("Part | What it is")?;
        [
            (
                "GPU",
                format!("{gpu}, {} multiprocessors, {}", gpu.multiprocessors, memory::describe(gpu.memory)),
            ),
            ("Driver", format!("CUDA {major}.{minor}")),
            ("Compiler", Cuda::new(self.ordinal, None)?.compiler()),
            ("CPU", cpu),
            ("Rates for `auto`", rates),
        ]
        .into_iter()
        .try_for_each(|(part, text)| self.row(&[part.into(), text]))
    }

    fn selftest(&self) -> Result<()> {
        self.heading("Kernels | Checks | Failed")?;
        let mut failures = Vec::new();
        for suite in suites(self.ordinal, Coverage::Brief)? {
            let own = suite.failures();
            self.row(&[suite.name, suite.checks.len().to_string(), own.len().to_string()])?;
            failures.extend(own);
        }
        if failures.is_empty() {
            Ok(())
        } else {
            Err(Error::Device(format!("\n\n- {}", failures.join("\n- "))))
        }
    }

    fn products(&self) -> Result<()> {
        let table = &self.arguments.table;
        let plan = table.plan(&self.meter)?;
        self.line(&format!(
            "{} pairs into {} blocks, in GFlop/s. tfQMRgpu's rates are the published ones, on its paper's own plan.\n",
            plan.pairs.blocks(),
            plan.tasks()
        ))?;
        self.heading(
            "Block | Type | Rate | FMA peak | Share | tfQMRgpu, V100 | tfQMRgpu, A100 | Tuned kernel",
        )?;
        table.measure(&self.meter, &plan, &mut |row| self.row(&row.cells()))
    }

    fn contour(&self) -> Result<()> {
        let &Arguments { energies, lmax, table: Table { sources, atoms, .. }, .. } = self.arguments;
        let problem = |point: u16| {
            // The distance from the real axis falls geometrically, as on a real contour.
            let (easy, hard, way) =
                (Kkr::EASY_ENERGY, Kkr::HARD_ENERGY, f64::from(point) / f64::from(energies.max(2) - 1));
            let energy =
                Complex64::new(easy.re + way * (hard.re - easy.re), easy.im * (hard.im / easy.im).powf(way));
            Kkr { sources, atoms, lmax, energy, ..Kkr::default() }.build().map(|problem| (energy, problem))
        };
        self.line(&format!(
            "{sources} sources of {atoms} atoms, lmax {lmax}, complex128, to {RTOL:e}. A time is that of one `update` and one \
             solve of a kept solver, in seconds; a first solve, which compiles and analyses, is not counted.\n"
        ))?;
        self.heading(
            "Method | Energy | On the GPU | On the CPU | GPU time | CPU time | Speed-up | Difference",
        )?;
        for method in METHODS {
            let (first, mut solvers) = (problem(0)?.1, Vec::new());
            for options in self.options(method)? {
                let mut solver = Solver::new(&first.a, Some(&first.pattern), &options)?;
                solver.solve(&first.b, None)?;
                solvers.push(solver);
            }
            for point in 0..energies {
                let (energy, problem) = problem(point)?;
                let mut solve = |side: usize| {
                    let started = Instant::now();
                    solvers[side].update(&problem.a)?;
                    solvers[side]
                        .solve(&problem.b, None)
                        .map(|solution| (solution, started.elapsed().as_secs_f64()))
                };
                let [(gpu, gpu_time), (cpu, cpu_time)] = [solve(0)?, solve(1)?];
                let labels = [method.to_string(), format!("{energy:.3}")];
                self.compare(
                    &labels,
                    [&gpu.report, &cpu.report],
                    [gpu.x.values(), cpu.x.values()],
                    [gpu_time, cpu_time],
                )?;
            }
        }
        Ok(())
    }

    fn multigrid(&self) -> Result<()> {
        let size = self.arguments.size;
        let a = poisson(&[size; 3])?;
        let b = memory::filled(a.shape().0, 1.0, "the right-hand side")?;
        self.line(&format!(
            "Poisson's equation on {size}³ points by `cg` with `amg`, to {RTOL:e}, in seconds. Both devices build the \
             hierarchy on the host. The solve is the second one, which compiles nothing.\n"
        ))?;
        self.heading(
            "GPU set-up | CPU set-up | On the GPU | On the CPU | GPU time | CPU time | Speed-up | Difference",
        )?;
        let solve = |options: Options| {
            let mut solver =
                Solver::new(&a, None, &Options { preconditioner: Some("amg".parse()?), ..options })?;
            let setup = solver.solve_dense(&b, 1, None)?.report.timings.setup.as_secs_f64();
            let started = Instant::now();
            solver.solve_dense(&b, 1, None).map(|solution| (solution, setup, started.elapsed().as_secs_f64()))
        };
        let [gpu, cpu] = self.options(Method::Cg)?.map(solve);
        let [(gpu, gpu_setup, gpu_time), (cpu, cpu_setup, cpu_time)] = [gpu?, cpu?];
        let setups = self.times([gpu_setup, cpu_setup]);
        self.compare(&setups[..2], [&gpu.report, &cpu.report], [&gpu.x, &cpu.x], [gpu_time, cpu_time])
    }

    /// A row for one solve on the GPU and on the CPU. It fails unless the GPU does as well as the CPU.
    fn compare<T: Scalar>(
        &self,
        labels: &[String],
        reports: [&Report; 2],
        [gpu, cpu]: [&[T]; 2],
        seconds: [f64; 2],
    ) -> Result<()> {
        let ending = |report: &Report| if report.converged { "" } else { ", not converged" };
        let outcomes = reports
            .map(|report| format!("{}, {} iterations{}", report.method, report.iterations, ending(report)));
        let squares: f64 = gpu.iter().zip(cpu).map(|(x, y)| (x.widen() - y.widen()).norm_sqr()).sum();
        let difference = (squares / cpu.iter().map(|y| y.widen().norm_sqr()).sum::<f64>()).sqrt();
        self.row(&[labels, &outcomes, &self.times(seconds), &[format!("{difference:.0e}")]].concat())?;
        if !reports[1].converged || reports[0].converged && difference <= AGREEMENT {
            return Ok(());
        }
        Err(Error::Device("the GPU's last answer is not the CPU's".into()))
    }
}
