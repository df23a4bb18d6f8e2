//! GMRES and its relatives beside the textbook.

use std::sync::atomic::{AtomicUsize, Ordering};

use bsrsolve::operator::{Callback, CallbackError, LinearOperator};
use bsrsolve::{BsrMatrix, Complex64, Error, Method, Preconditioner, Scalar, Solver};

use crate::problems::*;
use crate::support::*;

const KINDS: [&str; 3] = ["triangular", "neumann", "cgs2"];

fn norm(vector: &[Complex64]) -> f64 {
    vector.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt()
}

fn infinity_norm<T: Scalar>(a: &BsrMatrix<T>) -> f64 {
    worst(
        &dense(a)
            .chunks(a.shape().1)
            .map(|row| row.iter().map(|value| value.norm()).sum())
            .collect::<Vec<_>>(),
    )
}

/// The relative residuals of GMRES with modified Gram–Schmidt, one inner product after the other.
fn textbook<T: Scalar>(a: &BsrMatrix<T>, b: &[T], steps: usize) -> Vec<f64> {
    let b: Vec<_> = b.iter().map(|value| value.widen()).collect();
    let unit =
        |vector: &[Complex64], length: f64| vector.iter().map(|value| value / length).collect::<Vec<_>>();
    let (mut basis, mut rotations, mut history) = (vec![unit(&b, norm(&b))], Vec::new(), vec![1.0]);
    for j in 0..steps {
        let (mut w, mut h) = (product(a, &basis[j], 1), Vec::new());
        for v in &basis {
            let dot: Complex64 = v.iter().zip(&w).map(|(v, w)| v.conj() * w).sum();
            w.iter_mut().zip(v).for_each(|(w, v)| *w -= dot * v);
            h.push(dot);
        }
        let rotate =
            |upper, (&(cosine, sine), lower): (&(Complex64, f64), &Complex64)| cosine * lower - sine * upper;
        let (diagonal, below) = (rotations.iter().zip(&h[1..]).fold(h[0], rotate), norm(&w));
        let pivot = diagonal.norm().hypot(below);
        rotations.push((diagonal / pivot, below / pivot));
        history.push(history[j] * below / pivot);
        basis.push(unit(&w, below));
    }
    history
}

#[test]
fn a_complex_history_is_the_textbook_one() {
    let mut random = Random(1);
    let (a, b) = (random.system::<Complex64>(30, 2, 0.2), random.values(60));
    let cases =
        KINDS.into_iter().flat_map(|kind| [("gmres", kind), ("fgmres", kind)]).chain([("gcr", KINDS[0])]);
    for (method, kind) in cases {
        let solution = solve(
            &a,
            &b,
            &[("method", method), ("orthogonalisation", kind), ("rtol", "1e-9"), ("restart", "60")],
        );
        let expected = textbook(&a, &b, solution.iterations);
        assert!(solution.converged && expected[solution.iterations - 1] > 1e-9, "{method}, {kind}");
        assert!(
            solution
                .history
                .iter()
                .zip(expected)
                .all(|(found, expected)| (found / expected - 1.0).abs() < 1e-5),
            "{method}, {kind}"
        );
    }
}

#[test]
fn ill_conditioned_histories_follow_the_textbook_down_to_machine_precision() {
    for (name, steps) in [("fs_183_6.rua", 60), ("west0479.mtx", 479)] {
        let Some((a, _)) = reference_system(name) else { continue };
        let (b, size) = (vec![1.0; a.shape().0], infinity_norm(&a));
        let expected = textbook(&a, &b, steps);
        for kind in KINDS {
            let steps_text = steps.to_string();
            let settings = [
                ("method", "gmres"),
                ("orthogonalisation", kind),
                ("rtol", "0"),
                ("restart", &steps_text),
                ("maxiter", &steps_text),
            ];
            let solution = solve(&a, &b, &settings);
            let (b_norm, x_norm) =
                ((b.len() as f64).sqrt(), solution.x.iter().fold(0.0, |norm: f64, x| norm.hypot(*x)));
            let to_backward = b_norm / (b_norm + size * x_norm);
            let backward = dense_residuals(&a, &solution.x, &b, 1)[0] * to_backward;
            // Near the end two textbook runs that sum in different orders are themselves a third apart.
            for (down_to, factor) in [(1e-12, 1.03), (1e-15, 2.0)] {
                let compared = expected[..steps]
                    .iter()
                    .take_while(|&&residual| residual * to_backward > down_to)
                    .count();
                let apart = |step: usize| (solution.history[step] / expected[step]).ln().abs();
                let apart = worst(&(0..compared).map(apart).collect::<Vec<_>>()).exp();
                eprintln!(
                    "{name}, {kind}: {compared} steps to {down_to:e} within a factor of {apart:.4}; ends at {backward:.1e}"
                );
                assert!(backward < 1e-15 && compared > steps / 2 && apart < factor, "{name}, {kind}");
            }
        }
    }
}

#[test]
fn the_backward_error_is_that_of_each_view() {
    let mut random = Random(2);
    let (mut a, pattern) = (random.system::<Complex64>(12, 2, 0.3), random.pattern(12, 3, 0.5));
    let b = random.on::<Complex64>(&pattern, (2, 1));
    let mut solver =
        Solver::new(&a, Some(&pattern), &options(&[("method", "gmres"), ("maxiter", "2")])).unwrap();
    for _ in 0..2 {
        let solution = solver.solve(&b, None).unwrap();
        let (entries, found) = (dense(&a), solution.backward_errors.as_ref().unwrap());
        for (column, relative) in residuals(&a, &solution.x, &b).into_iter().enumerate() {
            let rows: Vec<_> = b.entries().filter(|entry| entry.1 == column).map(|entry| entry.0).collect();
            let view = csr(rows.len(), |i, j| entries[rows[i] * 24 + rows[j]]);
            let [b_norm, x_norm] = [&b, &solution.x]
                .map(|all| norm(&dense(all).into_iter().skip(column).step_by(3).collect::<Vec<_>>()));
            let expected = relative * b_norm / (b_norm + infinity_norm(&view) * x_norm);
            assert!((found[column] / expected - 1.0).abs() < 1e-9);
        }
        a = scaled(&a, 1e3);
        solver.update(&a).unwrap();
    }
}

/// A diagonal matrix that is another at each call.
struct Varying(AtomicUsize);

impl LinearOperator<f64> for Varying {
    fn order(&self) -> usize {
        40
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: usize) -> Result<(), CallbackError> {
        let mut random = Random(self.0.fetch_add(1, Ordering::Relaxed) as u64);
        y.iter_mut().zip(x).for_each(|(y, x)| *y = x * (1.0 + 0.2 * random.unit()));
        Ok(())
    }
}

#[test]
fn flexible_methods_take_a_preconditioner_that_varies() {
    let (a, b) = (chain::<f64>(40), Random(3).values::<f64>(40));
    let with_varying = |method, kind| {
        let mut options = options(&[("method", method), ("orthogonalisation", kind), ("restart", "40")]);
        options.preconditioner = Some(Preconditioner::Custom(Callback::new(Varying(0.into())).varying()));
        options
    };
    for (method, kind) in
        [("fgmres", "triangular"), ("fgmres", "cgs2"), ("gcr", "triangular"), ("gmres", "neumann")]
    {
        let solution = solve_with(&a, &b, None, &with_varying(method, kind));
        assert!(
            solution.converged && solution.iterations <= 40 && solution.method != Method::Gmres,
            "{method}"
        );
    }
    assert!(matches!(
        Solver::new(&a, None, &with_varying("bicgstab", "cgs2")).map(drop),
        Err(Error::Unsupported(_))
    ));
}
