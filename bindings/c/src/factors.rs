//! What follows from the factors besides solves.

use bsrsolve::internal::Session;

use crate::handle::Handle;
use crate::matrix::{Matrix, Stored};
use crate::pointer::{In, Out, count};
use crate::solver::Solver;
use crate::status::{Failure, Result};

fn with_session(solver: Handle<Solver>, work: impl FnOnce(&mut Session) -> Result) -> i32 {
    Solver::call(solver, |solver| work(solver.engine(&[])?.session_mut()))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_estimate(
    solver: Handle<Solver>,
    flops: Out<f64>,
    entries: Out<i64>,
    memory: Out<i64>,
) -> i32 {
    with_session(solver, |session| {
        let estimate = session.estimate()?;
        flops.offer("flops", estimate.flops)?;
        entries.offer("entries", estimate.entries.try_into().unwrap_or(i64::MAX))?;
        memory.offer("memory", estimate.memory.try_into().unwrap_or(i64::MAX))
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_slogdet(
    solver: Handle<Solver>,
    views: i64,
    signs: Out<f64>,
    logarithms: Out<f64>,
) -> i32 {
    with_session(solver, |session| {
        let (own_signs, own_logarithms): (Vec<_>, Vec<_>) =
            session.slogdet(&mut |_| Ok(true))?.into_iter().unzip();
        if own_signs.len() as i64 != views {
            return Err(Failure::invalid(
                "views",
                format!("is {views}, but the solver has {}", own_signs.len()),
            ));
        }
        let parts = Vec::from_iter(own_signs.iter().flat_map(|sign| [sign.re, sign.im]));
        // SAFETY: the header asks for room for this many.
        unsafe {
            signs
                .write_all("signs", &parts)
                .and_then(|()| logarithms.write_all("logarithms", &own_logarithms))
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_schur(
    solver: Handle<Solver>,
    indices: In<i64>,
    length: i64,
    s: Handle<Matrix>,
) -> i32 {
    with_session(solver, |session| {
        let (s, length) = (Stored::of("S", s)?, count("length", length, 0)?);
        if s.pattern.is_some() || s.values.shape() != (length, length) {
            return Err(Failure::invalid("S", format!("must be dense and {length}×{length}")));
        }
        // SAFETY: the header asks for this many.
        let indices = unsafe { indices.slice("indices", length) }?;
        let indices = indices.iter().map(|&index| count("an index", index, 0)).collect::<Result<Vec<_>>>()?;
        Ok(session.schur(&indices, s.values.array_mut("S")?, &mut |_| Ok(true))?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_selected_inverse(solver: Handle<Solver>, g: Handle<Matrix>) -> i32 {
    with_session(solver, |session| {
        let (g, n) = (Stored::of("G", g)?, session.blocks().1);
        let misfit = || Failure::invalid("G", format!("must be block-sparse, in blocks of {n}×{n}"));
        let pattern = g.pattern.as_deref().filter(|_| g.values.shape() == (n, n)).ok_or_else(misfit)?;
        Ok(session.selected_inverse(pattern, g.values.array_mut("G")?, &mut |_| Ok(true))?)
    })
}
