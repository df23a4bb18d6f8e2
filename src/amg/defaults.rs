//! The choices that the options of multigrid leave open.

use crate::error::require;
use crate::options::{Amg, Coarsening, Cycle, Smoother};
use crate::{BsrMatrix, Result, Scalar, memory};

/// What the defaults ask of A.
#[derive(Clone, Copy)]
pub(crate) struct Character {
    pub convective: bool,
    /// By convection.
    pub dominated: bool,
    pub complex: bool,
    pub block_size: usize,
}

impl Character {
    pub fn of<T: Scalar>(a: &BsrMatrix<T>) -> Self {
        let convective = a.is_convective();
        let dominated = convective && a.is_dominated_by_convection();
        Self { convective, dominated, complex: T::TYPE.complex, block_size: a.block_shape.0 }
    }
}

/// Where a cycle runs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Site {
    Cpu,
    Gpu,
    Ranks,
}

impl Amg {
    /// The bytes that a clone takes; matrices are shared.
    pub(crate) fn array_bytes(&self) -> usize {
        8 * (self.labels.len() + self.border.len() + self.near_null_space.iter().map(Vec::len).sum::<usize>())
    }

    /// The user's options, with those choices made that depend on A.
    pub(crate) fn adapted(&self, a: Character, site: Site) -> Result<Self> {
        memory::require(self.array_bytes(), super::PURPOSE)?;
        let mut options = Amg { convective: a.convective, ..self.clone() };
        let is_classical = matches!(self.chosen_coarsening(), Coarsening::Greedy | Coarsening::Pmis);
        let is_plain = is_classical && !a.complex && !a.dominated && self.prolongations.is_empty();
        let is_open = self.smoother.is_empty()
            && self.patches.is_empty()
            && self.stages.is_empty()
            && (self.inner_steps, self.relaxation) == (None, None);
        // On a GPU polynomial Gauss–Seidel does as well, in fewer launches.
        if is_plain && is_open && a.block_size == 1 && site != Site::Gpu {
            options.smoother.push(Smoother::L1Chebyshev);
        } else if a.convective {
            options.prefer_gauss_seidel(site != Site::Cpu);
        } else if is_plain && is_open && a.block_size > 1 {
            // Sums of magnitudes say little about the eigenvalues of blocks.
            options.smoother = vec![Smoother::Chebyshev, Smoother::PolynomialGaussSeidel];
        }
        // Aggressive coarsening costs iterations, which pays only while they are cheap and few.
        if !a.complex && !a.dominated && !self.smoother.contains(&Smoother::Line) {
            options
                .aggressive_levels
                .get_or_insert(usize::from(!a.convective) + usize::from(self.smoother.is_empty()));
        }
        Ok(options)
    }

    pub(crate) fn chosen_coarsening(&self) -> Coarsening {
        self.coarsening.unwrap_or(match () {
            () if !self.near_null_space.is_empty() => Coarsening::SmoothedAggregation,
            () if !self.labels.is_empty() => Coarsening::Pairwise,
            () => Coarsening::Greedy,
        })
    }

    pub(crate) fn chosen_cycle(&self) -> Cycle {
        self.cycle.unwrap_or(match (self.chosen_coarsening(), self.dimension) {
            (Coarsening::Pairwise, None) => Cycle::K,
            (Coarsening::Pairwise, Some(_)) => Cycle::F,
            _ => Cycle::V,
        })
    }

    pub(crate) fn chosen_smoother(&self, level: usize) -> Smoother {
        self.smoother.get(level).or(self.smoother.last()).copied().unwrap_or(match () {
            () if level < self.patches.len() => Smoother::Patch,
            () if self.near_null_space.len() > 1 => Smoother::Chebyshev,
            () => Smoother::PolynomialGaussSeidel,
        })
    }

    /// For systems on which true Gauss–Seidel is much the better smoother: it is taken on the CPU, and on a
    /// GPU or across ranks a close polynomial. The user's own choice stays.
    pub(crate) fn prefer_gauss_seidel(&mut self, products_only: bool) {
        if self.smoother.is_empty() && self.patches.is_empty() {
            self.smoother.push(if products_only {
                Smoother::PolynomialGaussSeidel
            } else {
                Smoother::GaussSeidel
            });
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

    pub(crate) fn is_linear(&self) -> bool {
        self.chosen_cycle() != Cycle::K && self.krylov_steps == 0
    }

    /// Whether the cycle is symmetric or Hermitian if A is, as CG and COCG need.
    pub(crate) fn has_symmetric_cycle(&self) -> bool {
        let is_mirrored = self.presweeps == self.postsweeps && self.ilu.relaxation == 0.0;
        self.is_linear() && self.chosen_cycle() != Cycle::F && is_mirrored
    }
}
