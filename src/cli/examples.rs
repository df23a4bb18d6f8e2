//! The built-in problems of `solve --example`.

use clap::{Args, ValueEnum};

use super::console::counted;
use super::task::{Coefficients, Input};
use crate::error::require;
use crate::gallery::{Kkr, poisson};
use crate::io::{Matrix, Problem};
use crate::operator::{GreenFunction, GreenProblem};
use crate::{Complex64, Error, Result, Scalar};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Example {
    Kkr,
    Helmholtz,
    Poisson,
}

#[derive(Args)]
#[command(next_help_heading = "Built-in examples")]
pub(super) struct ExampleFlags {
    /// Solve a model problem in place of a file
    #[arg(long, value_name = "NAME", ignore_case = true, conflicts_with = "file")]
    pub example: Option<Example>,
    /// kkr, helmholtz: sources, one for each block column [default: 16 atoms; 1 cube]
    #[arg(long, value_name = "N")]
    sources: Option<usize>,
    /// kkr: atoms within the truncation radius of a source [default: 249]
    #[arg(long, value_name = "N")]
    atoms: Option<usize>,
    /// kkr: atoms in the reference cluster: 13, 19, 43 or 55 [default: 13]
    #[arg(long, value_name = "N")]
    cluster: Option<usize>,
    /// kkr: highest angular momentum [default: 3]
    #[arg(long, value_name = "L")]
    lmax: Option<usize>,
    /// kkr: non-collinear spin, which doubles the block size
    #[arg(long)]
    spin: bool,
    /// kkr: chooses the alloy [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// kkr: hard, easy, or Rydberg as in 0.5+0.1i [default: hard]; helmholtz: Hartree [default: -0.1]
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    energy: Option<String>,
    /// helmholtz: truncation radius in grid spacings [default: 16]
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    radius: Option<f64>,
    /// helmholtz: store the stencil as a matrix, for methods and preconditioners that need its entries
    #[arg(long)]
    stored: bool,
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
        let flags: [(&str, bool, &[Example]); 11] = [
            ("--sources", self.sources.is_some(), &[Kkr, Helmholtz]),
            ("--atoms", self.atoms.is_some(), &[Kkr]),
            ("--cluster", self.cluster.is_some(), &[Kkr]),
            ("--lmax", self.lmax.is_some(), &[Kkr]),
            ("--spin", self.spin, &[Kkr]),
            ("--seed", self.seed.is_some(), &[Kkr]),
            ("--energy", self.energy.is_some(), &[Kkr, Helmholtz]),
            ("--radius", self.radius.is_some(), &[Helmholtz]),
            ("--stored", self.stored, &[Helmholtz]),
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

    pub fn build(&self, example: Example) -> Result<Input> {
        match example {
            Example::Kkr => self.kkr(),
            Example::Helmholtz => {
                let usual = GreenFunction::default();
                let green = GreenFunction {
                    radius: self.radius.unwrap_or(usual.radius),
                    sources: self.sources.unwrap_or(usual.sources),
                    energy: self.energy.as_deref().map_or(Ok(usual.energy), |number| energy(number, ""))?,
                    ..usual
                };
                if green.energy.im == 0.0 {
                    self.helmholtz::<f64>(&green)
                } else {
                    self.helmholtz::<Complex64>(&green)
                }
            }
            Example::Poisson => {
                let grid = vec![self.size.unwrap_or(48); self.dimensions.unwrap_or(3).into()];
                let extents: Vec<_> = grid.iter().map(usize::to_string).collect();
                let title = format!("Poisson's equation on a grid of {} points", extents.join("×"));
                Ok(Input::new(title, Matrix::from(poisson(&grid)?).into()))
            }
        }
    }

    fn kkr(&self) -> Result<Input> {
        let usual = Kkr::default();
        let kkr = Kkr {
            sources: self.sources.unwrap_or(usual.sources),
            atoms: self.atoms.unwrap_or(usual.atoms),
            lmax: self.lmax.unwrap_or(usual.lmax),
            cluster: self.cluster.unwrap_or(usual.cluster),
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
        Ok(Input::new(title, Problem { a, b, pattern, tolerance: None }))
    }

    fn helmholtz<T: Scalar>(&self, green: &GreenFunction) -> Result<Input> {
        let (GreenProblem { operator, pattern, b }, complex) = (green.build::<T>()?, T::TYPE.complex);
        let energy = if complex { green.energy.to_string() } else { green.energy.re.to_string() };
        let (sources, radius) = (counted(green.sources, "source cube"), green.radius);
        let title =
            format!("Green function of −½Δ − E at E = {energy}: {sources}, truncated at radius {radius}");
        let a = if self.stored {
            Coefficients::Stored(operator.matrix::<T>()?.into())
        } else {
            Coefficients::Stencil { operator, block_size: b.block_shape().0, complex }
        };
        Ok(Input { title, a, b: Some(b.into()), pattern: Some(pattern), tolerance: None })
    }
}

fn energy(text: &str, names: &str) -> Result<Complex64> {
    let unknown =
        |_| Error::invalid("--energy", format!("\"{text}\" is not {names}a number such as 0.5+0.1i"));
    text.trim_matches(['(', ')']).parse().map_err(unknown)
}
