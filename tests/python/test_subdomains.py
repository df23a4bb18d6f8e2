"""Robin coupling of subdomains, and the example on substructuring."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import bsrsolve
from bsrsolve.gallery import poisson
from conftest import ROOT, imported
from problems import residual

example = imported(ROOT / "examples" / "python" / "substructuring.py")


def exact(subdomains, robin, overlap=0, **options):
    return bsrsolve.Ilu(subdomains=subdomains, overlap=overlap, robin=robin, level=999, exact=True, **options)


@pytest.mark.parametrize(("alpha", "published"), [(0, 28211), (0.995, 50)])
def test_the_sweeps_of_saurens_twenty_intervals(alpha, published):
    t = np.linspace(0, 10, 1001)[1:-1]
    a, y = poisson((999,)), t * (10 - t)
    m = bsrsolve.Preconditioner(a, exact(20, alpha), device="cpu", threads=1)
    # A sweep's effect on the error is sparse: M⁻¹A is the identity but for the columns at a border.
    sweep = np.eye(999) - m @ a.toarray()
    sweep = sp.csr_array(np.where(abs(sweep) > 1e-9, sweep, 0))
    error, sweeps = y, 0
    while abs(error).max() > 1e-3 * y.max() and sweeps < 2 * published:
        error, sweeps = sweep @ error, sweeps + 1
    assert sweeps == pytest.approx(published, rel=0.1)


@pytest.mark.parametrize(("n", "options"), [(1, {}), (1, {"amd": True}), (2, {}), (2, {"blocks": False})])
def test_conformance_sweeps_are_those_of_the_system_with_ghost_unknowns(rng, device, n, options):
    line, half, alpha = 4 * n, 12 * n, 0.6
    a = (
        sp.kron(sp.kronsum(poisson((4,)), poisson((6,))), np.eye(n) + 0.3, format="bsr")
        .tobsr((n, n))
        .astype(complex)
    )
    a.data *= 1 + 0.1 * rng.random(a.data.shape) + 0.1j * rng.random(a.data.shape)
    dense, b = a.toarray(), rng.random(2 * half)
    low, high = slice(half - line, half), slice(half, half + line)
    sides = [(slice(0, half), low, high), (slice(half, None), high, low)]

    def sweep(x, copies):
        """Each side solves for its own values and its copy of the line beyond."""
        new, new_copies = x.copy(), []
        for (own, near, far), theirs in zip(sides, copies[::-1], strict=True):
            pick = np.eye(2 * half)[near, own]
            matrix = np.block([[dense[own, own], dense[own, far]], [-alpha * pick, np.eye(line)]])
            new[own], copy = np.split(np.linalg.solve(matrix, [*b[own], *x[far] - alpha * theirs]), [half])
            new_copies.append(copy)
        return new, new_copies

    m = bsrsolve.Preconditioner(2 * a, exact(2, alpha, **options), device=device)
    m.update(a)
    x, copies = sweep(0j * b, [np.zeros(line)] * 2)
    assert_allclose(x + m @ (b - a @ x), sweep(x, copies)[0], rtol=1e-9)
    assert_allclose(b @ (m @ x), m.rmatvec(b).conj() @ x)


def test_robin_coupling_saves_iterations_with_and_without_overlap(rng):
    b = rng.random(576)
    a = sp.csr_array(
        sp.kron(poisson((48,)), sp.eye_array(12)) + 0.05 * sp.kron(sp.eye_array(48), poisson((12,)))
    )

    def iterations(robin, overlap):
        result = bsrsolve.solve(a, b, method="gmres", preconditioner=exact(8, robin, overlap))
        assert residual(a, result.x, b) <= 1e-8
        return result.iterations

    assert iterations(0.8, 0) < 0.7 * iterations(0, 0)
    assert iterations(0.8, 24) < iterations(0, 24)


def test_a_ghost_that_does_not_look_back_keeps_its_own_row(rng):
    a, r = sp.diags_array([-1, 2, -1e-12], offsets=[-1, 0, 1], shape=(8, 8)), rng.random(8)
    z = bsrsolve.Preconditioner(a, exact(2, 0.5)) @ r
    assert_allclose(z[4:], np.linalg.solve(a.toarray()[3:, 3:], r[3:])[1:])


@pytest.mark.parametrize("alpha", [-0.1, 1.5, np.nan])
def test_robin_has_a_range(alpha):
    with pytest.raises(ValueError, match=r"robin: .* from 0 to 1"):
        bsrsolve.Preconditioner(np.eye(2), exact(2, alpha))


@pytest.mark.parametrize(
    ("cells", "parts", "published"), [(48, 4, 35), (48, 8, 51), (88, 4, 46), (88, 8, 68)]
)
def test_the_iterations_of_robertss_substructuring(cells, parts, published):
    a, g = example.problem(cells)
    m = example.substructuring(a, cells, parts, exact_edges=False)
    result = bsrsolve.solve(a, g, method="cg", preconditioner=m, rtol=1e-5)
    assert result.iterations == pytest.approx(published, rel=0.1)
    x, y = np.meshgrid(*[np.arange(1, cells) / cells] * 2)
    assert_allclose(
        result.x, (0.75 * np.exp(x * y) * np.sin(np.pi * x) * np.sin(np.pi * y)).ravel(), atol=1e-3
    )


def test_with_the_schur_complement_only_the_cross_points_are_left_to_iterate_on(rng):
    a, _ = example.problem(12)
    inverse = example.substructuring(a, 12, 3, exact_edges=True).apply(np.eye(121))
    assert np.linalg.matrix_rank(inverse @ a - np.eye(121), tol=1e-8) == 2 * 4
