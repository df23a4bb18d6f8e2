"""The "Reference" columns under "Iteration counts on problems from the literature" in docs/performance.md.

    python benches/reference_counts.py [NAME ...]

Only NumPy and SciPy are used, so the counts owe nothing to bsrsolve. Linear solves start from zero.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import reference_problems as problems
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.linalg import norm
from reference_problems import Map, Vector

MAXITER = 1000


def operator(n: int, apply: Map, transposed: Map | None = None) -> sla.LinearOperator:
    return sla.LinearOperator((n, n), apply, transposed, dtype=float)


def inverse(A: sp.sparray) -> sla.LinearOperator:
    """Without ordering or pivoting, so that a triangular matrix gets no fill."""
    lu = sla.splu(sp.csc_array(A), permc_spec="NATURAL", diag_pivot_thresh=0)
    return operator(A.shape[0], lu.solve, partial(lu.solve, trans="T"))


def ilu0(A: sp.csr_array) -> sla.LinearOperator:
    """(LU)⁻¹. On a symmetric matrix this is IC(0)."""
    lil = A.sorted_indices().tolil()
    rows = [dict(zip(*row, strict=True)) for row in zip(lil.rows, lil.data, strict=True)]
    for i, row in enumerate(rows):
        for k in [k for k in row if k < i]:
            row[k] /= rows[k][k]
            for j, u in rows[k].items():
                if j > k and j in row:
                    row[j] -= row[k] * u
    factors = lil.tocsr()
    factors.data[:] = [value for row in rows for value in row.values()]
    return inverse(sp.triu(factors)) @ inverse(sp.tril(factors, -1) + sp.eye_array(len(rows)))


def overlapping_ilu0(A: sp.csr_array, parts: int, overlap: int) -> sla.LinearOperator:
    """ILU(0) on ranges of equal length, averaged where they overlap."""
    n = A.shape[0]
    length = (n + (parts - 1) * overlap) // parts
    R = [sp.eye_array(length, n, k=part * (length - overlap), format="csr") for part in range(parts)]
    local, stacked = ilu0(sp.csr_array(sp.block_diag([r @ A @ r.T for r in R]))), sp.vstack(R)
    copies = stacked.sum(axis=0)
    return operator(n, lambda r: stacked.T @ (local @ (stacked @ r)) / copies)


def sip(A: sp.csr_array, alpha: float = 0.5) -> sla.LinearOperator:
    """(LU)⁻¹ of Stone's strongly implicit procedure, for five points on a square grid."""
    n, side = A.shape[0], math.isqrt(A.shape[0])
    lS, lW = (np.pad(A.diagonal(-k), (k, 0)) for k in (side, 1))
    lP, aE, aN = (np.pad(A.diagonal(k), (0, k)) for k in (0, 1, side))
    uE, uN = np.zeros((2, n))
    for P in range(n):
        S, W = P - side, P - 1  # At a wall these wrap around, but the coupling there is zero.
        lS[P] /= 1 + alpha * uE[S]
        lW[P] /= 1 + alpha * uN[W]
        south_east, north_west = alpha * lS[P] * uE[S], alpha * lW[P] * uN[W]
        lP[P] += south_east + north_west - lS[P] * uN[S] - lW[P] * uE[W]
        uE[P], uN[P] = (aE[P] - south_east) / lP[P], (aN[P] - north_west) / lP[P]
    L = sp.diags_array([lS[side:], lW[1:], lP], offsets=[-side, -1, 0])
    return inverse(sp.diags_array([np.ones(n), uE[:-1], uN[:-side]], offsets=[0, 1, side])) @ inverse(L)


def v_cycle(A: sp.csr_array) -> sla.LinearOperator:
    """V(1,1) with SIP on 2×2 aggregates, down to 4×4 cells."""
    side = math.isqrt(A.shape[0])
    if side == 4:
        return inverse(A)
    pairs = sp.kron(sp.eye_array(side // 2), np.ones((1, 2)), "csr")
    R = sp.kron(pairs, pairs, "csr")
    smoother, coarse = sip(A), v_cycle(R @ A @ R.T)

    def apply(r: Vector) -> Vector:
        x = smoother @ r
        x += R.T @ (coarse @ (R @ (r - A @ x)))
        return x + smoother @ (r - A @ x)

    return operator(side**2, apply)


def neumann(C: sp.csr_array, degree: int) -> sla.LinearOperator:
    """degree + 1 Jacobi sweeps from zero. Degree 2ˡ − 1 equals l Newton–Schulz steps from diag(C)⁻¹."""
    diagonal = C.diagonal()

    def apply(r: Vector) -> Vector:
        x = r / diagonal
        for _ in range(degree):
            x += (r - C @ x) / diagonal
        return x

    return operator(len(diagonal), apply)


def substructures(A: sp.csr_array, parts: int) -> sla.LinearOperator:
    """Roberts's preconditioner: the edges' own block stands in for their Schur complement."""
    cells = math.isqrt(A.shape[0]) + 1
    on_line = np.arange(1, cells) % (cells // parts) == 0
    lines = np.add.outer(on_line, on_line, dtype=int).ravel()
    inner, edges, crosses = (np.flatnonzero(lines == count) for count in range(3))
    interiors, between, coupling = (
        inverse(A[inner][:, inner]),
        inverse(A[edges][:, edges]),
        A[inner][:, edges],
    )

    def apply(r: Vector) -> Vector:
        z, t = np.empty_like(r), interiors @ r[inner]
        z[edges] = between @ (r[edges] - coupling.T @ t)
        z[crosses] = r[crosses] / A.diagonal()[crosses]
        z[inner] = t - interiors @ (coupling @ z[edges])
        return z

    return operator(A.shape[0], apply)


def counted(solver: Callable[..., Any], A: Any, b: Vector, tol: float, **options: Any) -> int:
    """The iterations that one of SciPy's solvers takes to ‖b − Ax‖ ≤ tol."""
    if solver is sla.gmres:
        options["callback_type"] = "pr_norm"  # Called at each step rather than at each restart.
    calls: list[None] = []
    x, _ = solver(A, b, rtol=0, atol=tol, maxiter=MAXITER, callback=lambda _: calls.append(None), **options)
    assert norm(b - A @ x) <= tol
    return len(calls)


def stationary(A: sp.csr_array, b: Vector, M: sla.LinearOperator, tol: float) -> int:
    x, steps = np.zeros_like(b), 0
    while norm(r := b - A @ x) > tol and steps < MAXITER:
        x, steps = x + M @ r, steps + 1
    assert norm(r) <= tol
    return steps


def tfqmr(A: sp.csr_array, b: Vector, M: sla.LinearOperator, shadow: Vector, tol: float) -> int:
    """Preconditioned from the right. SciPy's takes no shadow vector, and weights the half steps otherwise."""
    q = p = d = z = np.zeros_like(b)
    r, tau, theta, eta, rho = b, norm(b), 0.0, 0.0, 1.0
    for n in range(1, MAXITER):
        rho, previous = shadow @ r, rho
        beta = rho / previous
        u = r + beta * q
        p = u + beta * (q + beta * p)
        v = A @ (M @ p)
        alpha = rho / (shadow @ v)
        q = u - alpha * v
        before, r = norm(r), r - alpha * (A @ (M @ (u + q)))
        for y, omega in (u, math.sqrt(before * norm(r))), (q, norm(r)):
            d = y + theta**2 * eta / alpha * d
            theta = omega / tau
            tau, eta = omega / math.hypot(1, theta), alpha / (1 + theta**2)
            z = z + eta * d
        if tau * math.sqrt(2 * n + 1) < tol:
            break
    assert norm(b - A @ (M @ z)) <= tol
    return n


def qmr(A: sp.csr_array, b: Vector, tol: float) -> int:
    """Sauren's form, with one reduction an iteration. SciPy's is the same only in exact arithmetic."""
    x = p = q = d = np.zeros_like(b)
    r, v, w, t = b, b, b, A.T @ b
    gamma, xi, rho, tau = norm(b), norm(b), b @ b, t @ b / (b @ b)
    mu, kappa, lam, n = 0.0, -1.0, 1.0, 0
    while norm(r) >= tol and n < MAXITER:
        p, q = v / gamma - mu * p, (t - gamma * mu * q) / xi
        v, w = A @ p - tau / gamma * v, q - tau / xi * w
        t, gamma_next, rho_next = A.T @ w, norm(v), w @ v
        theta = (gamma_next / tau) ** 2
        kappa *= -gamma / tau / (lam + theta)
        d = (1 - lam) / (lam + theta) * d + kappa * p
        x, r, lam = x + d, theta / (lam + theta) * r - kappa * v, lam / (lam + theta)
        mu = gamma * xi * rho_next / (gamma_next * tau * rho)
        gamma, xi, rho, tau, n = gamma_next, norm(w), rho_next, t @ v / rho_next - gamma_next * mu, n + 1
    assert norm(b - A @ x) <= tol
    return n


def primal_and_dual(A: sla.LinearOperator, b: Vector, g: Vector, steps: int, quasi_minimal: bool) -> Vector:
    """x and y for Ax = b and Aᵀy = g, by QMR or BiCG on one Lanczos process. Row 0 is primal, row 1 dual."""
    v = np.array([b, g])
    x = p = d = np.zeros_like(v)
    rho, epsilon, kappa, lam = norm(v, axis=1, keepdims=True), 1.0, -1.0, 1.0
    for _ in range(steps):
        v = v / rho
        delta = v[0] @ v[1]
        p = v - rho[::-1] * delta / epsilon * p
        products = np.array([A @ p[0], A.T @ p[1]])
        epsilon = p[1] @ products[0]
        beta = epsilon / delta
        v = products - beta * v
        previous, rho = rho, norm(v, axis=1, keepdims=True)
        theta = (rho / beta) ** 2 if quasi_minimal else 0.0
        kappa = -previous / beta * kappa / (lam + theta)
        d = (1 - lam) / (lam + theta) * d + kappa * p
        x, lam = x + d, lam / (lam + theta)
    return x


def nonlinear_bicgstab(F: Map, M: sla.LinearOperator, x0: Vector, residual: Map, tol: float) -> list[int]:
    """Venturino, Graves-Morris and De Rossi's, on R = −M⁻¹F. Returns its iterations and evaluations."""
    evaluations = 0

    def R(x: Vector) -> Vector:
        nonlocal evaluations
        evaluations += 1
        return -(M @ F(x))

    shadow = r0 = R(x0)
    x1, iterations = x0 + r0, 0
    while iterations < MAXITER:
        r1, iterations = R(x1), iterations + 1
        alpha = shadow @ r1 / (shadow @ (r0 - r1))
        x, r = x1 + alpha * (x1 - x0), r1 + alpha * (r1 - r0)
        t = R(x + r) - r  # A secant in place of the Jacobian's product.
        omega = -(t @ r) / (t @ t)
        x0 = x + omega * r
        r0 = R(x0)
        if norm(residual(x0)) <= tol:  # R has just evaluated F there, so this does not count.
            break
        beta = shadow @ r0 / (shadow @ (omega * r1 - r0))
        x1 = (1 + beta) * (x0 + r0) - beta * (x1 + omega * r1)
    assert norm(residual(x0)) <= tol
    return [iterations, evaluations]


def toeplitz() -> None:
    A, b = problems.toeplitz(lambda i: np.sin(i**2))
    M, ones = ilu0(A), problems.toeplitz(np.ones_like)[1]
    print("tfQMR, b = sin i²:", tfqmr(A, b, M, b, 1e-8 * norm(b)))
    # With this b as its own shadow vector, the residual grows until no digit is left.
    shadow = np.random.default_rng(0).standard_normal(len(b))
    print("tfQMR, b = 1:", tfqmr(A, ones, M, shadow, 1e-8 * norm(ones)))


def overlap() -> None:
    A, b = problems.toeplitz(lambda i: np.sin(i**2))
    inverses = [overlapping_ilu0(A, *split) for split in ((1, 0), (6, 0), (6, 360))]
    systems = [(M @ sla.aslinearoperator(A), M @ b, 1e-9 * norm(M @ b)) for M in inverses]
    # Rounding moves the count of CGS with the whole ILU(0) by several iterations, but not the other two.
    print("CGS; whole, in six parts, overlapping:", [counted(sla.cgs, *system) for system in systems])
    print("GMRES(10):", [counted(sla.gmres, *system, restart=10) for system in systems])


def convection() -> None:
    A, b = problems.convection()
    # A change in the last bit of b can move the count of BiCG by eight.
    print("BiCG, QMR:", [counted(sla.bicg, A, b, 1e-6), qmr(A, b, 1e-6)])


def schur() -> None:
    A, b = problems.newton_system()
    chosen, coupled = np.zeros((2, len(b)), bool)
    for i in range(len(b)):
        if not coupled[i]:
            chosen[i] = coupled[A.indices[A.indptr[i] : A.indptr[i + 1]]] = True
    # The pattern is symmetric, so the chosen unknowns have a diagonal block. Their rows are solved exactly,
    # which leaves the whole system with the residual of the reduced one: hence ‖b‖ in the tolerance.
    multipliers = A[~chosen][:, chosen] @ sp.diags_array(1 / A.diagonal()[chosen])
    C = A[~chosen][:, ~chosen] - multipliers @ A[chosen][:, ~chosen]
    c = b[~chosen] - multipliers @ b[chosen]
    # SciPy's M acts from the left, so the right preconditioner goes into the operator.
    operators = [C, *(sla.aslinearoperator(C) @ neumann(C, degree) for degree in (0, 1, 3, 7))]
    counts = [counted(sla.gmres, CM, c, 1e-12 * norm(b), restart=20) for CM in operators]
    print(f"GMRES(20) on {len(c)} unknowns, degree none, 0, 1, 3, 7:", counts)


def coefficients() -> None:
    systems = [problems.variable_coefficients(side) for side in (47, 87)]
    print("CG, 47² and 87²:", [counted(sla.cg, A, b, 1e-5 * norm(b)) for A, b in systems])
    print("CG with IC(0):", [counted(sla.cg, A, b, 1e-5 * norm(b), M=ilu0(A)) for A, b in systems])


def stone() -> None:
    systems = [problems.poisson_on_cells(side) for side in (32, 64, 128)]
    for name, method in ("SIP", sip), ("V(1,1)", v_cycle):
        print(f"{name}, 32², 64², 128²:", [stationary(A, b, method(A), 1e-4 * norm(b)) for A, b in systems])


def functional() -> None:
    A, b, g = problems.poisson_with_functional()
    M, solution, dual = ilu0(A), inverse(A) @ b, inverse(A.T) @ g
    assert norm(b - A @ solution) <= 1e-11 * norm(b)
    for name in "QMR", "BiCG":
        for steps in 20, 30:
            z, y = primal_and_dual(sla.aslinearoperator(A) @ M, b, M.T @ g, steps, name == "QMR")
            r = b - A @ (M @ z)
            error = g @ solution - (g @ (M @ z) + y @ r)
            # The steps are fixed, so there is no tolerance: the true residual must explain the error instead.
            assert norm(r) < norm(b) and math.isclose(error, (dual - y) @ r, rel_tol=0.05)
            print(f"{name}, error after {steps} iterations: {abs(error / (g @ solution)):.1e}")


def schwarz() -> None:
    A, b = problems.parabola()
    n, solution = len(b), inverse(A) @ b
    assert norm(b - A @ solution) <= 1e-9 * norm(b)
    # Each side of a border keeps a ghost of the point beyond it; the other side's ghost is a copy of `near`.
    borders = np.arange(1, 20) * n // 20
    near, far = np.r_[borders - 1, borders], np.r_[borders, borders - 1]
    coupling = sp.csr_array((A[near, far], (near, np.arange(len(near)))), shape=(n, len(near)))
    local = A - sp.csr_array((A[near, far], (near, far)), shape=A.shape)
    for alpha in 0, 0.995:
        M = inverse(local + sp.csr_array((alpha * A[near, far], (near, near)), shape=A.shape))
        x, ghosts, sweeps = np.zeros(n), np.zeros(len(near)), 0
        while (error := abs(x - solution).max() / solution.max()) > 1e-3 and sweeps < 100 * MAXITER:
            robin = x[far] - alpha * np.roll(ghosts, len(borders))
            x = M @ (b - coupling @ robin)
            ghosts, sweeps = robin + alpha * x[near], sweeps + 1
        assert error <= 1e-3
        print(f"Sweeps with α = {alpha}:", sweeps)


def substructuring() -> None:
    systems = [problems.variable_coefficients(side) for side in (47, 87)]
    for parts in 4, 8:
        counts = [counted(sla.cg, A, b, 1e-5 * norm(b), M=substructures(A, parts)) for A, b in systems]
        print(f"CG on {parts}×{parts} subdomains, 47² and 87²:", counts)


def logistic() -> None:
    F, jacobian, start = problems.logistic_step()
    M = ilu0(jacobian)
    # bsrsolve stops on F, and the published recurrence on M⁻¹F.
    for name, residual in ("F", F), ("M⁻¹F", lambda x: M @ F(x)):
        print(f"Iterations, evaluations to ‖{name}‖ ≤ 1e-8:", nonlinear_bicgstab(F, M, start, residual, 1e-8))


def main() -> None:
    first_table = (toeplitz, overlap, convection, schur, coefficients, stone, functional)
    studies = {study.__name__: study for study in (*first_table, schwarz, substructuring, logistic)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(studies), help=", ".join(studies))
    names = parser.parse_args().names
    if unknown := [name for name in names if name not in studies]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(studies)}")
    for name in names:
        print(f"\n{name}")
        studies[name]()


if __name__ == "__main__":
    main()
