//! The built-in problems of `solve --example`.

use clap::{Args, ValueEnum};

use super::console::counted;
use crate::error::require;
use crate::gallery::{Kkr, poisson};
use crate::io::Problem;
use crate::{Complex64, Error, Result};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Example {
    Kkr,
    Poisson,
}

#[derive(Args)]
#[command(next_help_heading = "Built-in examples")]
pub(super) struct ExampleFlags {
    /// Solve a model problem in place of a file
    #[arg(long, value_name = "NAME", ignore_case = true, conflicts_with = "file")]
    pub example: Option<Example>,
    /// kkr: source atoms, one for each block column [default: 16]
    #[arg(long, value_name = "N")]
    sources: Option<usize>,
    /// kkr: atoms within the truncation radius of a source [default: 249]
    #[arg(long, value_name = "N")]
    atoms: Option<usize>,
    /// kkr: highest angular momentum [default: 3]
    #[arg(long, value_name = "L")]
    lmax: Option<usize>,
    /// kkr: non-collinear spin, which doubles the block size
    #[arg(long)]
    spin: bool,
    /// kkr: chooses the alloy [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// kkr: hard, easy, or Rydberg as in 0.5+0.1i [default: hard]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    energy: Option<String>,
    /// poisson: grid points along each axis [default: 48]
    #[arg(long, value_name = "N")]
    size: Option<usize>,
    /// poisson: axes of the grid [default: 3]
    #[arg(long, value_name = "D", value_parser = clap::value_parser!(u8).range(1..=3))]
    dimensions: Option<u8>,
}

impl ExampleFlags {
    /// A flag that has no effect is most likely a mistake.
    pub fn check(&self) -> Result<()> {
        use Example::*;
        let flags: [(&str, bool, &[Example]); 8] = [
            ("--sources", self.sources.is_some(), &[Kkr]),
            ("--atoms", self.atoms.is_some(), &[Kkr]),
            ("--lmax", self.lmax.is_some(), &[Kkr]),
            ("--spin", self.spin, &[Kkr]),
            ("--seed", self.seed.is_some(), &[Kkr]),
            ("--energy", self.energy.is_some(), &[Kkr]),
            ("--size", self.size.is_some(), &[Poisson]),
            ("--dimensions", self.dimensions.is_some(), &[Poisson]),
        ];
        for (flag, given, owners) in flags {
            let names =
                owners.iter().filter_map(|owner| Some(owner.to_possible_value()?.get_name().to_owned()));
            let applies = self.example.is_some_and(|example| owners.contains(&example));
            require!(
                !given || applies,
                flag,
                "goes only with --example {}",
                Vec::from_iter(names).join(" or ")
            );
        }
        Ok(())
    }

    /// The problem, and a line about it.
    pub fn build(&self, example: Example) -> Result<(Problem, String)> {
        match example {
            Example::Kkr => self.kkr(),
            Example::Poisson => {
                let grid = vec![self.size.unwrap_or(48); self.dimensions.unwrap_or(3).into()];
                let extents: Vec<_> = grid.iter().map(usize::to_string).collect();
                let title = format!("Poisson's equation on a grid of {} points", extents.join("×"));
                Ok((crate::io::Matrix::from(poisson(&grid)?).into(), title))
            }
        }
    }

    fn kkr(&self) -> Result<(Problem, String)> {
        let usual = Kkr::default();
        let kkr = Kkr {
            sources: self.sources.unwrap_or(usual.sources),
            atoms: self.atoms.unwrap_or(usual.atoms),
            lmax: self.lmax.unwrap_or(usual.lmax),
            spin: self.spin,
            energy: match self.energy.as_deref() {
                None | Some("hard") => Kkr::HARD_ENERGY,
                Some("easy") => Kkr::EASY_ENERGY,
                Some(number) => energy(number, "hard, easy or ")?,
            },
            seed: self.seed.unwrap_or(usual.seed),
        };
        let (sources, atoms) = (counted(kkr.sources, "source"), counted(kkr.atoms, "atom"));
        let spin = if kkr.spin { " with spin" } else { "" };
        let title = format!(
            "screened KKR, fcc alloy{spin} at {} Ry: {sources}, each truncated to {atoms}",
            kkr.energy
        );
        let built = kkr.build()?;
        let (a, b, pattern) = (built.a.into(), Some(built.b.into()), Some(built.pattern));
        Ok((Problem { a, b, pattern, tolerance: None }, title))
    }
}

fn energy(text: &str, names: &str) -> Result<Complex64> {
    let unknown =
        |_| Error::invalid("--energy", format!("\"{text}\" is not {names}a number such as 0.5+0.1i"));
    text.trim_matches(['(', ')']).parse().map_err(unknown)
}
