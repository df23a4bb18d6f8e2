//! Solves −u″ = 1 with the rows spread over the ranks. Run it under `mpirun`.

use bsrsolve::distributed::{Ranks, mpi};
use bsrsolve::{BsrMatrix, Options, Pattern, Solver};

fn main() -> bsrsolve::Result<()> {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
    let ranks = Ranks::from_mpi(&universe.world())?;

    let order = 99;
    let rows = order * ranks.rank() / ranks.size()..order * (ranks.rank() + 1) / ranks.size();
    let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in rows.clone() {
        for column in row.saturating_sub(1)..order.min(row + 2) {
            columns.push(column);
            values.push(if column == row { 2.0 } else { -1.0 });
        }
        starts.push(columns.len());
    }
    let a =
        Pattern::new(order, &starts, &columns).and_then(|pattern| BsrMatrix::new(pattern, (1, 1), values));
    let a = ranks.agree(a)?;

    let mut solver = Solver::distributed(&ranks, &a, None, &Options::default())?;
    let solution = solver.solve_dense(&vec![1.0; rows.len()], 1, None)?;
    if rows.contains(&49) {
        println!("u at the centre is {:.3}", solution.x[49 - rows.start]);
    }
    Ok(())
}
