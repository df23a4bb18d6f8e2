"""Solvers and preconditioners in pickles."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import DTYPES, dominant, random_array


def again(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("dtype", DTYPES)
def test_conformance_a_pickled_solver_has_the_present_values_and_the_options(rng, device, dtype):
    a, b = dominant(rng, 8, 3, dtype), random_array(rng, (24, 2), dtype)
    options = {"method": "gmres", "preconditioner": bsrsolve.Jacobi(), "restart": 2, "maxiter": 3}
    solver = bsrsolve.Solver(a, rtol=1e-15, check=False, device=device, **options)
    solver.update(3 * a)
    a.data[:] = 0
    expected = solver.solve(b)
    for twin in [again(solver), copy.deepcopy(solver)]:
        result = twin.solve(b)
        assert (repr(twin), result.iterations, result.preconditioner) == (repr(solver), 3, "jacobi")
        assert_array_equal(result.x, expected.x, strict=True)


def test_the_pattern_a_wider_type_and_shared_blocks_survive():
    kkr = bsrsolve.gallery.kkr(sources=2, atoms=13, lmax=1)
    solver = bsrsolve.Solver(kkr.A.real, pattern=kkr.pattern, method="direct", device="cpu")
    solver.update(kkr.A)
    assert_allclose(again(solver).solve(kkr.B).x.toarray(), solver.solve(kkr.B).x.toarray(), atol=1e-7)

    blocks = np.array([[[4.0, 1], [0, 4]], -np.eye(2)])
    chain = bsrsolve.BlockMatrix(blocks, [1, 0, 0, 1], [0, 2, 4], (4, 4), indirection=[1, 0, 1, 0])
    twin = again(bsrsolve.Solver(chain))
    twin.update(chain)
    dense = np.block([[blocks[0], blocks[1]], [blocks[1], blocks[0]]])
    assert_array_equal(twin.multiply(np.eye(4)), dense)
    assert_array_equal(again(twin).multiply(np.eye(4)), dense)


def test_operators_are_pickled_if_they_can_be():
    negation = bsrsolve.Operator(np.negative, 3)
    solver = again(bsrsolve.Solver(negation, method="gmres", preconditioner=np.eye(3)))
    assert_allclose(solver.solve(np.ones(3)).x, -1)
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        pickle.dumps(bsrsolve.Solver(bsrsolve.Operator(lambda x: x, 3)))


@pytest.mark.parametrize("kind", ["ilu", bsrsolve.Amg(coarsest_size=10)])
def test_a_pickled_preconditioner_acts_alike(rng, kind):
    a, r = bsrsolve.gallery.poisson((12, 12)), rng.random(144)
    preconditioner = bsrsolve.Preconditioner(a, kind)
    preconditioner.update(2 * a)
    twin = again(preconditioner)
    assert_allclose(twin @ r, preconditioner @ r, rtol=1e-5)
    assert scipy.sparse.linalg.cg(a, r, M=twin)[1] == 0


def test_a_solver_on_a_stencil_pickles():
    a, b = bsrsolve.Helmholtz([[0, 0, 0], [1, 0, 0]], 0.5, -1.0, order=4), np.ones(128)
    x = pickle.loads(pickle.dumps(bsrsolve.Solver(a, method="cg"))).solve(b).x
    assert np.linalg.norm(a.tobsr() @ x - b) <= 1e-8 * np.linalg.norm(b)
