//! The simultaneous solve of A x = b and Aᵀ y = g, and the functional gᵀx that follows from both.

use super::dispatch::{self, Batch, Observer};
use super::operand::{Checked, Placement};
use super::report::{Outcome, Report};
use super::session::Session;
use super::task::Task;
use super::values::GroupValues;
use crate::error::require;
use crate::krylov::{Event, Run};
use crate::{Complex64, Method, Result, Transpose};

pub(super) fn solve(
    session: &mut Session,
    sides: &[Checked; 2],
    observer: &mut Observer,
) -> Result<([Report; 2], Vec<Complex64>)> {
    let method = session.options().method;
    require!(
        matches!(method, Method::Qmr | Method::Bicg),
        "method",
        "is {method}, but a dual solve needs qmr or bicg"
    );
    require!(session.options().transpose == Transpose::No, "transpose", "does not apply to a dual solve");
    let (checked, stopwatch) = (&sides[1], session.begin(&sides[1])?);
    let (structure, options) = (&*session.configuration.structure, &session.configuration.options);
    let work = |group: &mut GroupValues, batch: &Batch| {
        let (space, weights, system) = (group.space(checked.width), group.row_weights()?, &group.system);
        let task = Task {
            system,
            structure,
            options,
            batch: (batch.number, batch.count),
            symmetriser: &|| Ok(None),
            may_leave: false,
        };
        let placement = Placement {
            space: &space,
            stack: &system.stack,
            block_columns: &batch.block_columns,
            conjugates: false,
        };
        let load = |side: usize| sides[side].inputs[0].load(placement);
        let (a, transposed) = (&*system.operator, system.transposed()?);

        let (b, g, x, y) = (load(0)?, load(1)?, space.zeros()?, space.zeros()?);
        let [mut first, mut second] = [|event: Event| Ok(batch.report(&event)); 2];
        let mut primal = Run::new(&space, a, (&b, &x, true), task.limits(), false, &mut first)?;
        let mut dual =
            Run::new(&space, &*transposed.operator, (&g, &y, true), task.limits(), false, &mut second)?;
        primal.uneven_rows = weights;
        dual.uneven_rows = transposed.row_weights()?;
        primal.pair(&mut dual)?;
        let used = group.strategy.solve(&task, &mut primal)?;
        primal.hand_over(&mut dual)?;
        group.strategy.solve(&task, &mut dual)?;
        let outcomes = (Outcome::of(primal, system, used)?, Outcome::of(dual, system, used)?);

        // The runs may have scaled their right-hand sides.
        let (b, g, r) = (load(0)?, load(1)?, b);
        a.true_residual(&space, &b, &x, &r)?;
        let [plain, correction] = space.pass().bilinear(&g, &x).bilinear(&y, &r).run()?;
        for (side, solution) in sides.iter().zip([&x, &y]) {
            side.store(placement, solution)?;
        }
        Ok((outcomes, (0..space.columns()).map(|column| plain[column] + correction[column]).collect()))
    };
    let ((primal, dual), functionals): ((Vec<_>, Vec<_>), Vec<Vec<_>>) = dispatch::run(
        (&session.partition, &mut session.values),
        (checked.columns, checked.width),
        observer,
        &work,
    )?
    .into_iter()
    .unzip();
    let primal = session.report(&primal, checked.columns, &stopwatch);
    let dual = Report { timings: primal.timings, ..session.report(&dual, checked.columns, &stopwatch) };
    session.setup_time = Default::default();
    Ok(([primal, dual], functionals.into_iter().flatten().take(checked.columns).collect()))
}
