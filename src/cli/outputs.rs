//! The files that `solve` writes.

use std::path::PathBuf;

use clap::Args;

use super::console::row;
use super::plot;
use super::summary::Outcome;
use crate::Result;
use crate::error::require;
use crate::io::{check_writable, write_matrix, write_text};

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputFlags {
    /// Write X: NumPy for .npy, SciPy sparse for .npz, CSV for .csv, else Matrix Market; .gz, .bz2 or .xz compresses
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Write the residual of each iteration as CSV
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// Draw the convergence as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

impl OutputFlags {
    /// Finds out before the solve what would lose its result, or an input.
    pub fn check<'a>(&self, inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
        let resolved = |path: &PathBuf| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let mut taken: Vec<_> = inputs.filter(|path| path.is_file()).filter_map(resolved).collect();
        for (flag, path) in [("--output", &self.output), ("--history", &self.history), ("--plot", &self.plot)]
        {
            let Some(path) = path else { continue };
            check_writable(path)?;
            if let Some(place) = resolved(path).filter(|_| path.is_file() || !path.exists()) {
                require!(
                    !taken.contains(&place),
                    flag,
                    "would overwrite {}, which this command uses; choose another name",
                    path.display()
                );
                taken.push(place);
            }
        }
        let extension = self.plot.as_ref().and_then(|path| path.extension()?.to_str()).unwrap_or_default();
        let misleads = ["png", "pdf", "jpg", "jpeg", "eps"].contains(&&*extension.to_lowercase());
        require!(!misleads, "--plot", "draws SVG, not {extension}; end the name in .svg");
        Ok(())
    }

    pub fn write(&self, outcome: &Outcome, title: &str) -> Result<()> {
        let history = &outcome.report.history;
        let announce = |what: &str, path: &PathBuf| {
            if self.json { Ok(()) } else { row("Wrote", &format!("{what} to {}", path.display())) }
        };
        if let Some(path) = &self.output {
            write_matrix(path, &outcome.x)?;
            announce(if outcome.report.converged { "X" } else { "the unconverged X" }, path)?;
        }
        if let Some(path) = &self.history {
            let lines =
                history.iter().enumerate().map(|(iteration, residual)| format!("{iteration},{residual:e}\n"));
            write_text(path, &format!("iteration,residual\n{}", String::from_iter(lines)))?;
            announce("the history", path)?;
        }
        if let Some(path) = &self.plot {
            write_text(path, &plot::svg(history, outcome.rtol, [&outcome.method(), title]))?;
            announce("the plot", path)?;
        }
        Ok(())
    }
}
