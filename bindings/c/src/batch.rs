//! Batches, whose members follow each other in memory.

use bsrsolve::internal::{Coefficients, DenseBatch, Member, collect_in_memory, solve_members};

use crate::handle::Handle;
use crate::matrix::{Matrix, Stored};
use crate::pointer::count;
use crate::solver::{Solver, wider};
use crate::status::{Failure, Result};

fn solve(solver: &mut Solver, members: usize, [a, b, x]: [Stored; 3]) -> Result {
    solver.report = None;
    let scalar = x.values.layout.scalar;
    let [all_a, all_b, all_x] = [&a, &b, &x].map(|first| first.values.repeated(members));
    let (all_a, all_b, all_x) = (all_a?, all_b?, all_x?);
    for (name, input) in [("A", all_a), ("B", all_b)] {
        if wider(scalar, input.layout.scalar) != scalar {
            return Err(Failure::invalid(
                name,
                format!("is {}, which X as {scalar} cannot hold", input.layout.scalar),
            ));
        }
        if input.overlaps(&all_x) {
            return Err(Failure::invalid(name, "overlaps X, which it may not in a batch"));
        }
    }
    let (options, observer) = (&solver.options, &mut solver.observer());
    if a.pattern.is_none() {
        let shape @ (n, _) = x.values.shape();
        if a.values.shape() != (n, n)
            || b.values.shape() != shape
            || b.pattern.is_some()
            || x.pattern.is_some()
        {
            return Err(Failure::invalid(
                "A",
                "is dense, so it must be square, with B and X dense and of its rows",
            ));
        }
        let batch = DenseBatch {
            count: members,
            shape,
            a: all_a.array("A")?,
            b: all_b.array("B")?,
            x: all_x.array_mut("X")?,
        };
        let report = batch.solve(scalar, options, observer)?;
        return solver.conclude(report);
    }
    let first = a.coefficients()?;
    let blocks = (first.pattern.rows(), first.block_size);
    let values = collect_in_memory(
        (0..members).map(|number| [&a, &b, &x].map(|first| first.values.member(number))),
        "a batch",
    )?;
    let members = values.iter().map(|[own_a, own_b, own_x]| {
        Ok(Member {
            a: Coefficients { values: own_a.array("A")?, ..first },
            b: b.operand("B", own_b.array("B")?, blocks)?,
            x: x.operand("X", own_x.array_mut("X")?, blocks)?,
        })
    });
    let report =
        solve_members(members.collect::<Result<_>>()?, scalar, x.pattern.as_deref(), options, observer)?;
    solver.conclude(report)
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_solve_batch(
    solver: Handle<Solver>,
    members: i64,
    a: Handle<Matrix>,
    b: Handle<Matrix>,
    x: Handle<Matrix>,
) -> i32 {
    Solver::call(solver, |solver| {
        solve(
            solver,
            count("members", members, 0)?,
            [Stored::of("A", a)?, Stored::of("B", b)?, Stored::of("X", x)?],
        )
    })
}
