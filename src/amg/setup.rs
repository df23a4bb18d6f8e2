//! Builds hierarchies level by level, and keeps the account of them.

use std::fmt::Write;
use std::sync::Arc;

use super::coarsen::{Coarsener, Grids};
use super::cycle::{Hierarchy, Level};
use super::device::{GridTransfer, Map, Smooth, Subspace, Uploader};
use super::frozen::Frozen;
use super::smoother::LevelSetup;
use super::{Amg, Cycle};
use crate::error::require;
use crate::operator::DeviceMatrix;
use crate::options::LARGEST_DENSE;
use crate::sparse::block::pseudo_inverse;
use crate::sparse::{BsrMatrix, MatrixRef, SetupContext, chosen, count};
use crate::{Pattern, Precision, Result, Scalar};

/// Where coarsening ends early, a level of up to this many unknowns is still inverted.
const LARGEST_UNPLANNED: usize = 300;

/// Adds to the smoother of a level.
pub(super) type Extension<'a, T> = dyn FnMut(&LevelSetup<T>, Box<dyn Smooth>) -> Result<Box<dyn Smooth>> + 'a;

/// One set-up of a preconditioner, which may have several hierarchies.
pub(crate) struct Setup<'a> {
    pub context: &'a SetupContext<'a>,
    pub target: Uploader,
    /// That of the user's matrix.
    pub precision: Precision,
    /// The coarsening of each hierarchy in the last set-up, in the order in which they are built.
    pub kept: std::vec::IntoIter<Grids>,
    pub grids: Vec<Grids>,
    pub summary: String,
    /// If it is there, the next hierarchy leaves in it what an update on the device needs.
    pub frozen: Option<Frozen>,
}

impl Setup<'_> {
    /// Has `walk` go down the levels of a matrix with this many unknowns.
    pub(super) fn coarsen<R>(
        &mut self,
        options: &Amg,
        unknowns: usize,
        walk: impl FnOnce(&Self, Coarsener) -> Result<R>,
    ) -> Result<R> {
        let mut grids = self.kept.next().unwrap_or_default();
        let result = walk(self, Coarsener::new(self.context, options, &mut grids, unknowns)?);
        self.grids.push(grids);
        result
    }

    /// `stored` is `a` on the device, if it is there already.
    pub(super) fn hierarchy<T: Scalar>(
        &mut self,
        title: &str,
        options: &Amg,
        a: MatrixRef<T>,
        mut stored: Option<Arc<DeviceMatrix>>,
        mut extend: Option<&mut Extension<T>>,
    ) -> Result<Hierarchy> {
        let definite = options.chosen_cycle() == Cycle::K && a.mirrors(T::conjugate);
        let mut hierarchy = Hierarchy::new(options, definite);
        let (mut sizes, mut frozen) = (Vec::new(), self.frozen.take());
        self.coarsen(options, a.unknowns(), |setup, mut coarsener| {
            let Self { context, target, .. } = setup;
            let finest = a.unknowns();
            let (mut next, mut visits) = (Some(a), 1);
            while let Some(a) = next.take() {
                sizes.push([a.unknowns(), a.values.len()]);
                let level = hierarchy.levels.len();
                let interior = coarsener.interior.clone();
                let descent = coarsener.descend(&a)?;
                if descent.is_none() && is_inverted(options, level, a.unknowns())? {
                    hierarchy.inverse =
                        Some(Box::new(target.in_double().upload(&inverse(&a, setup.precision)?)?));
                    break;
                }
                let stored = stored.take().map_or_else(|| target.upload(&a).map(Arc::new), Ok)?;
                let site = LevelSetup {
                    context,
                    target,
                    options,
                    level,
                    a: &a,
                    stored: &stored,
                    rows: None,
                    sharing: None,
                };
                let mut smoother =
                    interior.map_or_else(|| site.smoother(), |interior| on_interior(&site, &interior))?;
                if let Some(extend) = &mut extend {
                    smoother = extend(&site, smoother)?;
                }
                let mut level = Level { smoother, a: stored, down: None, may_repeat: false };
                if let Some(descent) = descent {
                    let copies = a.block_shape.0 / descent.prolongation.block_shape.0;
                    let map = |matrix: &BsrMatrix| Map::new(target, matrix, copies);
                    let maps = [map(&descent.restriction)?, map(&descent.prolongation)?];
                    level.down = Some(GridTransfer::of(maps.clone(), descent.weight));
                    level.may_repeat = visits * descent.coarse.unknowns() <= finest;
                    visits <<= usize::from(level.may_repeat);
                    next = Some(MatrixRef::new(match &mut frozen {
                        Some(frozen) => frozen.keep(context, &a, descent, (maps, level.may_repeat))?,
                        None => descent.coarse,
                    }));
                }
                hierarchy.levels.push(level);
            }
            Ok(())
        })?;
        hierarchy.collapse(&self.target, options.is_linear(), None)?;
        self.frozen = frozen.and_then(|frozen| frozen.finished(&hierarchy));
        self.summary += &describe(title, options, self.target.storage, &sizes, hierarchy.levels.len());
        if let Some((depth, _)) = hierarchy.tail() {
            let _ = writeln!(self.summary, "one dense product from level {depth} down");
        }
        Ok(hierarchy)
    }
}

/// The dense pseudo-inverse of the last level, for a user's matrix of this precision.
pub(crate) fn inverse<T: Scalar>(a: &BsrMatrix<T>, precision: Precision) -> Result<BsrMatrix<T>> {
    // What rounding leaves of a null vector's singular value grows with the number of terms summed.
    let cutoff = if precision == Precision::Double { 1e-12 } else { 1e-6 };
    let n = a.unknowns();
    let values = pseudo_inverse(&a.dense()?, n, cutoff)?;
    Ok(BsrMatrix::from_parts(Pattern::full(n, n)?, (1, 1), values))
}

/// The table of a hierarchy whose levels have these unknowns and entries, and of which so many are smoothed.
pub(crate) fn describe(
    title: &str,
    options: &Amg,
    precision: Precision,
    sizes: &[[usize; 2]],
    smoothed: usize,
) -> String {
    let complexity =
        |of: usize| sizes.iter().map(|size| size[of]).sum::<usize>() as f64 / sizes[0][of].max(1) as f64;
    let coarsening = match options.prolongations.len() {
        given if given > 0 && given + 1 >= sizes.len() => "given prolongations",
        _ => options.chosen_coarsening().name(),
    };
    let Amg { presweeps, postsweeps, .. } = options;
    let cycle = options.chosen_cycle().name().to_uppercase();
    let mut text = String::new();
    let _ = writeln!(
        text,
        "{title}: {coarsening}, {cycle}({presweeps},{postsweeps}) cycle, {precision} precision"
    );
    let _ = writeln!(text, "level   unknowns     entries  a row  smoother");
    for (level, &[unknowns, entries]) in sizes.iter().enumerate() {
        let smoother =
            if level < smoothed { options.chosen_smoother(level).name() } else { "(direct solve)" };
        let density = entries as f64 / unknowns.max(1) as f64;
        let _ = writeln!(text, "{level:5} {unknowns:10} {entries:11} {density:6.1}  {smoother}");
    }
    let _ = writeln!(text, "grid complexity {:.2}, operator complexity {:.2}", complexity(0), complexity(1));
    text
}

/// Whether the last level is solved directly. If not, it is only smoothed.
pub(crate) fn is_inverted(options: &Amg, level: usize, unknowns: usize) -> Result<bool> {
    let border = options.border.len();
    let fits = unknowns <= LARGEST_DENSE;
    require!(
        fits || border == 0,
        "border",
        "leaves {unknowns} unknowns on the last level, past the limit of {LARGEST_DENSE}"
    );
    let planned = level > 0 && level + 1 == options.max_levels;
    Ok(fits
        && (border > 0 || planned || unknowns <= options.coarsest_size.max(LARGEST_UNPLANNED * level.min(1))))
}

/// A smoother that leaves the border alone.
fn on_interior<T: Scalar>(site: &LevelSetup<T>, interior: &[u32]) -> Result<Box<dyn Smooth>> {
    let rows = chosen(interior)?;
    let a = site.a.part(site.context, &rows, interior)?;
    let inner = LevelSetup { a: &a, stored: &Arc::new(site.target.upload(&a)?), rows: Some(&rows), ..*site }
        .smoother()?;
    let injection = BsrMatrix::<f64>::selection(site.context, interior, count(interior))?;
    let transfer = GridTransfer::new(site.target, &injection.transposed()?, &injection, 1)?;
    Ok(Box::new(Subspace { a: site.stored.clone(), transfer, inner }))
}
