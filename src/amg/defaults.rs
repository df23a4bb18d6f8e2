//! The choices that the options of multigrid leave open.

use crate::Result;
use crate::error::require;
use crate::options::{Amg, Coarsening, Cycle, Smoother};

impl Amg {
    pub(super) fn chosen_coarsening(&self) -> Coarsening {
        self.coarsening.unwrap_or(match () {
            () if !self.near_null_space.is_empty() => Coarsening::SmoothedAggregation,
            () if !self.labels.is_empty() => Coarsening::Pairwise,
            () => Coarsening::Greedy,
        })
    }

    pub(super) fn chosen_cycle(&self) -> Cycle {
        self.cycle.unwrap_or(match (self.chosen_coarsening(), self.dimension) {
            (Coarsening::Pairwise, None) => Cycle::K,
            (Coarsening::Pairwise, Some(_)) => Cycle::F,
            _ => Cycle::V,
        })
    }

    pub(super) fn chosen_smoother(&self, level: usize) -> Smoother {
        self.smoother.get(level).or(self.smoother.last()).copied().unwrap_or(match () {
            () if level < self.patches.len() => Smoother::Patch,
            () if self.near_null_space.len() > 1 => Smoother::Chebyshev,
            () => Smoother::PolynomialGaussSeidel,
        })
    }

    /// For systems on which true Gauss–Seidel is much the better smoother: it is taken on the CPU, and on a
    /// GPU a close polynomial. The user's own choice stays.
    pub(super) fn prefer_gauss_seidel(&mut self, on_gpu: bool) {
        if self.smoother.is_empty() && self.patches.is_empty() {
            self.smoother.push(if on_gpu { Smoother::PolynomialGaussSeidel } else { Smoother::GaussSeidel });
        }
        self.inner_steps.get_or_insert(3);
    }

    /// Fails if one of the named options is set, which `user` cannot honour.
    pub(super) fn refuse(&self, user: &str, names: &[&str]) -> Result<()> {
        for (name, unset) in [
            ("labels", self.labels.is_empty()),
            ("near_null_space", self.near_null_space.is_empty()),
            ("border", self.border.is_empty()),
            ("prolongations", self.prolongations.is_empty()),
            ("patches", self.patches.is_empty()),
            ("block_size", self.block_size.is_none()),
        ] {
            require!(unset || !names.contains(&name), name, "cannot be used with {user}");
        }
        Ok(())
    }

    pub(super) fn is_linear(&self) -> bool {
        self.chosen_cycle() != Cycle::K && self.krylov_steps == 0
    }

    /// Whether the cycle is symmetric or Hermitian if A is, as CG and COCG need.
    pub(super) fn has_symmetric_cycle(&self) -> bool {
        self.is_linear() && self.chosen_cycle() != Cycle::F && self.presweeps == self.postsweeps
    }
}
