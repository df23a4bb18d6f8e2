//! Model problems, and solves that are judged outside the solver.

use std::collections::BTreeMap;

use bsrsolve::{BsrMatrix, Options, Pattern, Scalar, Solver};

use crate::support::*;

pub type Settings<'a> = &'a [(&'a str, &'a str)];

/// Repeated entries add up.
pub fn sparse<T: Scalar>(
    shape: (usize, usize),
    entries: impl IntoIterator<Item = (usize, usize, T)>,
) -> BsrMatrix<T> {
    let mut sums = BTreeMap::new();
    entries.into_iter().for_each(|(i, j, value)| *sums.entry((i, j)).or_insert(T::ZERO) += value);
    let (rows, columns): (Vec<_>, Vec<_>) = sums.keys().copied().unzip();
    let starts: Vec<_> = (0..=shape.0).map(|i| rows.partition_point(|&row| row < i)).collect();
    BsrMatrix::new(Pattern::new(shape.1, &starts, &columns).unwrap(), (1, 1), sums.into_values().collect())
        .unwrap()
}

/// The graph Laplacian of a grid, whose link from point `i` along `axis` conducts `weight(i, axis)`.
/// With `grounded`, the faces of the grid are linked to zero as well.
pub fn diffusion(
    grid: &[usize],
    grounded: bool,
    mut weight: impl FnMut(usize, usize) -> f64,
) -> BsrMatrix<f64> {
    let (points, mut entries) = (grid.iter().product(), Vec::new());
    for (i, axis) in (0..points).flat_map(|i| (0..grid.len()).map(move |axis| (i, axis))) {
        let stride: usize = grid[axis + 1..].iter().product();
        let (place, j, w) = (i / stride % grid[axis], i + stride, weight(i, axis));
        if place + 1 < grid[axis] {
            entries.extend([(i, i, w), (j, j, w), (i, j, -w), (j, i, -w)]);
        }
        if grounded && (place == 0 || place + 1 == grid[axis]) {
            entries.push((i, i, w));
        }
    }
    sparse((points, points), entries)
}

/// A square whose middle ninth conducts a million times better.
pub fn jumps(n: usize) -> BsrMatrix<f64> {
    diffusion(&[n, n], true, |i, _| if 3 * (i / n) / n == 1 && 3 * (i % n) / n == 1 { 1e6 } else { 1.0 })
}

/// A ⊗ B, in blocks of the size of the row-major B.
pub fn coupled(a: &BsrMatrix<f64>, b: &[f64]) -> BsrMatrix<f64> {
    let (n, values) = (b.len().isqrt(), a.values().iter().flat_map(|a| b.iter().map(move |b| a * b)));
    BsrMatrix::new(a.pattern().clone(), (n, n), values.collect()).unwrap()
}

/// On the inner edges of n×n cells: the curl to the cells, and the gradient from all nodes.
pub fn square_grid(n: usize) -> (BsrMatrix<f64>, BsrMatrix<f64>) {
    let (mut curl, mut gradient) = (Vec::new(), Vec::new());
    for (edge, (along, across, turned)) in
        (0..2 * n * (n - 1)).map(|e| (e % n, e / n % (n - 1) + 1, e >= n * (n - 1))).enumerate()
    {
        let at = |a: usize, b: usize, side: usize| if turned { b * side + a } else { a * side + b };
        let sign = if turned { -1.0 } else { 1.0 };
        curl.extend([(at(along, across, n), edge, sign), (at(along, across - 1, n), edge, -sign)]);
        gradient.extend([(edge, at(along, across, n + 1), -1.0), (edge, at(along + 1, across, n + 1), 1.0)]);
    }
    (sparse((n * n, 2 * n * (n - 1)), curl), sparse((2 * n * (n - 1), (n + 1).pow(2)), gradient))
}

/// The entries of Mᵀ M.
pub fn gram(m: &BsrMatrix<f64>) -> impl Iterator<Item = (usize, usize, f64)> {
    m.entries().flat_map(|(row, i, left)| {
        m.entries().filter(move |entry| entry.0 == row).map(move |(_, j, right)| (i, j, left * right))
    })
}

/// Options with multigrid, whose own settings go without their prefix.
pub fn multigrid(method: &str, settings: Settings) -> Options {
    let mut options = options(&[("method", method), ("preconditioner", "amg"), ("maxiter", "200")]);
    for (name, value) in settings {
        options.set(&format!("preconditioner.{name}"), *value).unwrap();
    }
    options
}

/// Solves for a seeded right-hand side in the range of A, checks the residual, and returns the iterations.
#[track_caller]
pub fn iterations<T: Scalar>(a: &BsrMatrix<T>, options: &Options) -> usize {
    let b: Vec<_> = product(a, &Random(1).values::<T>(a.shape().0), 1).into_iter().map(T::narrow).collect();
    iterations_for(a, &b, options)
}

#[track_caller]
pub fn iterations_for<T: Scalar>(a: &BsrMatrix<T>, b: &[T], options: &Options) -> usize {
    let columns = b.len() / a.shape().0;
    let solution = Solver::new(a, None, options).unwrap().solve_dense(b, columns, None).unwrap();
    let rtol = options.rtol.unwrap_or(if size_of::<T>() == 4 { 1e-5 } else { 1e-8 });
    let residual = worst(&dense_residuals(a, &solution.x, b, columns));
    assert!(solution.converged && residual <= 1.001 * rtol, "{residual:e} with {:?}", options.preconditioner);
    solution.iterations
}

/// Between them, every part of the set-up and of a cycle that is symmetric.
pub const SYMMETRIC: &[Settings] = &[
    &[],
    &[("aggressive_levels", "0"), ("interpolation", "direct"), ("smoother", "gauss_seidel")],
    &[("coarsening", "pmis"), ("inner_steps", "2"), ("cycle", "w")],
    &[("coarsening", "pmis"), ("aggressive_levels", "0"), ("truncation", "0.2"), ("smoother", "l1_jacobi")],
    &[("coarsening", "smoothed_aggregation"), ("smoother", "chebyshev")],
    &[
        ("coarsening", "pairwise"),
        ("cycle", "v"),
        ("smoother", "jacobi"),
        ("presweeps", "2"),
        ("postsweeps", "2"),
    ],
    &[("smoother", "ilu,polynomial_gauss_seidel")],
    &[("smoother", "line")],
    &[("smoother", "l1_chebyshev"), ("degree", "5")],
    &[("precision", "half")],
];

/// The parts that need a flexible method or at least GMRES.
pub const OTHERS: &[Settings] = &[
    &[("coarsening", "pairwise")],
    &[("coarsening", "pairwise"), ("dimension", "2")],
    &[("presweeps", "0"), ("stages", "0.2075,0.5915,1")],
    &[("krylov_steps", "3"), ("postsweeps", "0"), ("smoother", "polynomial_gauss_seidel")],
];
