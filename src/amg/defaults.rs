//! The choices that the options of multigrid leave open.

use crate::error::require;
use crate::options::{Amg, Coarsening, Cycle, Smoother};
use crate::{BsrMatrix, Result, Scalar, memory};

/// Rows longer than this on average are those of 3-D or high-order elements.
const WIDE_ROW: usize = 12;

/// What the defaults ask of A.
#[derive(Clone, Copy)]
pub(crate) struct Character {
    pub convective: bool,
    pub complex: bool,
    pub rows: usize,
    pub blocks: usize,
}

impl Character {
    pub fn of<T: Scalar>(a: &BsrMatrix<T>) -> Self {
        Self {
            convective: a.is_convective(),
            complex: T::TYPE.complex,
            rows: a.rows(),
            blocks: a.pattern.blocks(),
        }
    }
}

impl Amg {
    /// The bytes that a clone takes; matrices are shared.
    pub(crate) fn array_bytes(&self) -> usize {
        8 * (self.labels.len() + self.border.len() + self.near_null_space.iter().map(Vec::len).sum::<usize>())
    }

    /// The user's options, with those choices made that depend on A.
    pub(crate) fn adapted(&self, a: Character, products_only: bool) -> Result<Self> {
        memory::require(self.array_bytes(), super::PURPOSE)?;
        let mut options = Amg { convective: a.convective, ..self.clone() };
        if options.convective {
            options.prefer_gauss_seidel(products_only);
        }
        // Aggressive coarsening costs iterations, which pays only while they are cheap and few.
        if options.convective || a.complex || self.smoother.contains(&Smoother::Line) {
            return Ok(options);
        }
        let is_classical = matches!(self.chosen_coarsening(), Coarsening::Greedy | Coarsening::Pmis);
        if is_classical && a.blocks > WIDE_ROW * a.rows {
            // Coarse matrices fill in fast here, and rows are seldom diagonally dominant.
            options.aggressive_levels.get_or_insert(2);
            options.strength.get_or_insert(0.25);
            let is_open = self.inner_steps.is_none() && self.relaxation.is_none() && self.patches.is_empty();
            if is_open && self.smoother.is_empty() {
                options.smoother = vec![Smoother::Chebyshev, Smoother::PolynomialGaussSeidel];
            }
        }
        options.aggressive_levels.get_or_insert(1);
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
