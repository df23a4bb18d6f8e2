"""Over all public functions and classes: no argument is changed, and no unknown object is iterated."""

import array
import collections
import copy
import dataclasses
import inspect
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from bsrsolve import gallery, linalg, mpi
from problems import dense
from untidy import FORMATS, raw, untidy

N = 12
LINE = gallery.poisson((N,)).toarray()
RANDOM = np.random.default_rng(13)
A = LINE @ LINE + np.diag(RANDOM.uniform(1, 2, N))
B = np.eye(N, 4) * RANDOM.uniform(1, 2, 4)
VECTOR = RANDOM.standard_normal(N)
VIEWS = np.tri(N // 2, 2, 1) * np.tri(2, N // 2, 3).T
PAIRS = np.kron(np.eye(N // 2), np.ones((2, 1)))
GRADIENT = np.eye(N, N + 1, 1) - np.eye(N, N + 1)
POINTS = RANDOM.uniform(0, 2, (6, 2))
TIGHT = {"rtol": 1e-12, "device": "cpu"}


def kept(A, pattern, A2, B, x0, X):
    solver = bsrsolve.Solver(A, pattern, block_size=2, **TIGHT)
    solver.update(A2)
    return solver.solve(B, x0).x, solver.multiply(X)


def dual(A, B, G):
    both = bsrsolve.Solver(A, method="qmr", **TIGHT).solve_dual(B, G)
    return both.primal.x, both.dual.x


def standalone(A, A2):
    inverse = bsrsolve.Preconditioner(A, "jacobi", block_size=2)
    inverse.update(A2)
    return inverse @ VECTOR, inverse.rmatvec(VECTOR)


def repeated(data, indices, indptr, indirection):
    return bsrsolve.solve(
        bsrsolve.BlockMatrix(data, indices, indptr, (4, 4), indirection), VECTOR[:4], **TIGHT
    ).x


def green(H, energies, S, sources, pattern, orbitals):
    g = bsrsolve.green(H, energies, S, sources, pattern, orbitals=orbitals, diagonal_only=False, **TIGHT)
    return g.diagonal, g.block(1, 0)


def multigrid(kind, **fixed):
    def call(A, **options):
        return bsrsolve.solve(A, VECTOR, method="gcr", preconditioner=kind(**options, **fixed), **TIGHT).x

    return call


def iterative(name):
    return lambda **arguments: getattr(linalg, name)(**arguments, rtol=1e-12)[0]


def solve(**arguments):
    return bsrsolve.solve(**arguments, block_size=2, **TIGHT).x


def scale(X):
    X /= 7
    return X


ITERATIVE = {"A": A, "b": VECTOR, "x0": VECTOR[::-1]}
JACOBI = np.diag(1 / np.diag(A)) + 0.01 * LINE
# The public names that a call covers, the call, and its tidy arguments.
CASES = [
    ("solve", solve, {"A": A, "B": B, "x0": 2 * B, "preconditioner": JACOBI}),
    ("solve", solve, {"A": (1 + 1j) * A, "B": B, "x0": 2 * B, "pattern": VIEWS}),
    ("solve", lambda **given: solve(**given, diagonal_only=True), {"A": A, "B": B, "pattern": VIEWS}),
    (
        "Solver Solver.solve Solver.update Solver.multiply",
        kept,
        {"A": A, "pattern": VIEWS, "A2": 2 * A, "B": B, "x0": B, "X": B},
    ),
    (
        "Solver.schur",
        lambda A, kept: bsrsolve.Solver(A).schur(kept),
        {"A": A, "kept": np.array([7, 2])},
    ),
    (
        "Solver.slogdet Solver.selected_inverse",
        lambda A: (*bsrsolve.Solver(A).slogdet(), dense(bsrsolve.Solver(A).selected_inverse()) * (LINE != 0)),
        {"A": A},
    ),
    ("solve_batch", lambda A, A2, B: bsrsolve.solve_batch([A, A2], [B, B]).x, {"A": A, "A2": LINE, "B": B}),
    (
        "solve_batch",
        lambda As, Bs: bsrsolve.solve_batch(As, Bs).x,
        {"As": np.array([A, LINE]), "Bs": np.array([B, B])},
    ),
    ("Solver.solve_dual", dual, {"A": A, "B": B, "G": B[::-1]}),
    ("Preconditioner Preconditioner.update", standalone, {"A": A, "A2": 2 * A}),
    ("Operator", lambda B: solve(A=bsrsolve.Operator(scale, N), B=B), {"B": B}),
    (
        "BlockMatrix",
        repeated,
        {
            "data": np.array([-np.eye(2), 4 * np.eye(2)]),
            "indices": np.array([1, 0, 1, 0]),
            "indptr": np.array([0, 2, 4]),
            "indirection": np.array([0, 1, 1, 0]),
        },
    ),
    (
        "green",
        green,
        {
            "H": A,
            "energies": np.array([20j, 10j]),
            "S": np.eye(N) + 0.1 * LINE,
            "sources": np.array([1, 0]),
            "pattern": VIEWS,
            "orbitals": np.array([2, 1, 3, 2, 2, 2]),
        },
    ),
    ("green", lambda H, S: bsrsolve.green(H, 2j, S, orbitals=2, **TIGHT).diagonal, {"H": 1j * A, "S": A}),
    (
        "green",
        lambda H, weights: bsrsolve.green(H, 2j, weights=weights).diagonal,
        {"H": np.array([A, LINE]), "weights": np.array([0.3, 0.7])},
    ),
    (
        "density_matrix fermi_level",
        lambda H, S: (bsrsolve.density_matrix(H, 1, S).diagonal(), np.array(bsrsolve.fermi_level(H, 3, S))),
        {"H": LINE, "S": A},
    ),
    (
        "lead_self_energy",
        bsrsolve.lead_self_energy,
        {"H00": LINE, "H01": 0.1 * A, "energies": np.array([2j]), "S00": A, "S01": 0.01 * LINE},
    ),
    (
        "transmission",
        bsrsolve.transmission,
        {"H": LINE, "energies": np.array([1.0]), "left": -1j * A[:2, :2], "right": -1j * A[:3, :3], "S": A},
    ),
    (
        "TightBinding TightBinding.Hk TightBinding.supercell",
        lambda k, counts, **given: (
            bsrsolve.TightBinding(**given).Hk(k),
            bsrsolve.TightBinding(**given).supercell(counts),
        ),
        {
            "cells": np.eye(2, 3, dtype=int),
            "hoppings": np.array([A, LINE]),
            "k": VECTOR[:3],
            "counts": np.arange(1, 4),
        },
    ),
    (
        "pattern_from_positions",
        lambda **given: bsrsolve.pattern_from_positions(**given, radius=0.4),
        {"positions": POINTS, "sources": np.array([4, 1, 4]), "cell": np.array([[1, 0.2], [0, 1]])},
    ),
    (
        "cells_from_positions",
        bsrsolve.cells_from_positions,
        {"positions": POINTS, "lattice": np.array([[0.5, 0.1], [0, 0.5]])},
    ),
    (
        "Circulant",
        lambda A, cells: bsrsolve.Preconditioner(A, bsrsolve.Circulant(cells), block_size=1) @ np.ones(N),
        {"A": A, "cells": np.arange(N)[:, None]},
    ),
    (
        "Helmholtz",
        lambda cubes: bsrsolve.Helmholtz(cubes, 1, -1, 2).tobsr(),
        {"cubes": np.array([[1, 0, 0], [0, 0, 0]])},
    ),
    ("gallery.poisson", gallery.poisson, {"grid": np.array([3, 2])}),
    (
        "mpi.deal_sources",
        lambda **given: mpi.deal_sources(**given, ranks=2),
        {"positions": POINTS, "costs": np.arange(6.0)},
    ),
    (
        "Amg",
        multigrid(bsrsolve.Amg, coarsening="smoothed_aggregation", coarsest_size=4),
        {"A": A, "near_null_space": np.ones((N, 1)), "labels": np.arange(N) % 2},
    ),
    (
        "Amg",
        lambda A, prolongations, patches: multigrid(bsrsolve.Amg, smoother="patch")(
            A, prolongations=[prolongations], patches=[patches]
        ),
        {"A": A, "prolongations": PAIRS, "patches": PAIRS.T},
    ),
    ("Stokes", multigrid(bsrsolve.Stokes), {"A": A, "labels": np.arange(N) // 8}),
    (
        "Maxwell",
        multigrid(bsrsolve.Maxwell),
        {"A": A, "gradient": GRADIENT, "coordinates": np.arange(N + 1.0)[:, None] * [1, 0]},
    ),
    ("linalg.spsolve", linalg.spsolve, {"A": A, "b": B}),
    # Too ill-conditioned to converge, so that spsolve takes a second look at A.
    ("linalg.spsolve", linalg.spsolve, {"A": np.linalg.matrix_power(LINE, 4), "b": 1e-9 * np.ones(N)}),
    (
        "linalg.splu linalg.spilu linalg.factorized linalg.SuperLU linalg.SuperLU.solve",
        lambda A, rhs: (
            linalg.splu(A).solve(rhs),
            linalg.spilu(A, 0).solve(rhs, "H"),
            linalg.factorized(A)(rhs),
        ),
        {"A": A, "rhs": B},
    ),
    ("linalg.spsolve_triangular", linalg.spsolve_triangular, {"A": np.tril(A), "b": VECTOR}),
    (
        "linalg.minres",
        lambda **given: iterative("minres")(**given, shift=0.5, check=True),
        {**ITERATIVE, "M": JACOBI},
    ),
    (
        "linalg.lsqr",
        lambda **given: linalg.lsqr(**given, atol=0, btol=0)[0],
        {**ITERATIVE, "A": A[:, :5], "x0": VECTOR[:5]},
    ),
    ("linalg.craig", iterative("craig"), {"A": A[:5], "b": VECTOR[:5], "x0": VECTOR, "M": JACOBI[:5, :5]}),
    (
        "linalg.eigsh",
        lambda **given: abs(linalg.eigsh(k=2, sigma=1, **given)[1]),
        {"A": LINE, "M": LINE + np.diag(np.arange(N)), "v0": VECTOR},
    ),
    (
        "newton_krylov",
        lambda jacobian, **given: (
            bsrsolve.newton_krylov(lambda x: A @ x - 1, jacobian=lambda _: jacobian, rtol=1e-12, **given).x
        ),
        {"x0": VECTOR, "jacobian": A, "preconditioner": JACOBI},
    ),
    ("linalg.eigs", lambda **given: abs(linalg.eigs(k=2, **given)[0]), {"A": A, "v0": VECTOR}),
    ("linalg.qmr", iterative("qmr"), {**ITERATIVE, "M1": JACOBI, "M2": A}),
    ("linalg.cg", lambda **given: iterative("cg")(**given, x0="Mb"), {"A": A, "b": VECTOR, "M": JACOBI}),
    *[
        (f"linalg.{name}", iterative(name), {**ITERATIVE, "M": JACOBI})
        for name in ["bicg", "bicgstab", "cg", "cgs", "gmres", "tfqmr"]
    ],
]
MAY_BE_SPARSE = {"A", "A2", "B", "G", "H", "M", "M1", "M2", "S", "X", "b", "x0", "pattern", "preconditioner"}
MAY_BE_SPARSE |= {"gradient", "patches", "prolongations"}
TAKE_NO_ARRAYS = """
    Chebyshev Ilu Jacobi Neumann Schur PreconditionerOptions Progress Status read_matrix read_problem
    gallery.kkr gallery.helmholtz Helmholtz.tobsr Solver.describe_preconditioner Result.plot DeviceArray
    DeviceArray.get AccuracyWarning Estimate Solver.estimate contour read_wannier90
"""
ONLY_HOLD_THEM = "ConvergenceError DualResult Green NonlinearResult Problem Result mpi.Green"
# See check_arguments_are_left_alone in tests/mpi/checks.py.
NEED_MPI = "mpi.Solver mpi.Solver.solve mpi.Solver.multiply mpi.Solver.update mpi.green mpi.own_rows"
every_case = pytest.mark.parametrize(
    ("call", "tidy"), [case[1:] for case in CASES], ids=[case[0] for case in CASES]
)


def public_names(module, prefix=""):
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from public_names(member, f"{name}.")
        elif callable(member):
            yield prefix + name
        if inspect.isclass(member):
            methods = (own for own, value in vars(member).items() if inspect.isroutine(value))
            yield from (f"{prefix}{name}.{method}" for method in methods if not method.startswith("_"))


def test_every_public_name_is_accounted_for():
    listed = " ".join([*(case[0] for case in CASES), TAKE_NO_ARRAYS, ONLY_HOLD_THEM, NEED_MPI])
    assert set(public_names(bsrsolve)) == set(listed.split())


def flat(answer):
    return np.concatenate(
        [dense(part).ravel() for part in (answer if isinstance(answer, tuple) else [answer])]
    )


@every_case
@pytest.mark.parametrize("form", FORMATS)
def test_untidy_arguments_are_left_alone_and_give_the_tidy_answer(rng, call, tidy, form):
    expected = flat(call(**copy.deepcopy(tidy)))
    # Writable arrays show a change, and read-only ones an attempt that would write what is there.
    for writable in [True, False]:
        given = {
            name: untidy(rng, value, form if name in MAY_BE_SPARSE and value.ndim == 2 else "dense", writable)
            for name, value in tidy.items()
        }
        before = raw(given)
        assert_allclose(flat(call(**given)), expected, atol=1e-9)
        assert raw(given) == before


def test_an_operator_cannot_change_b_through_the_start_vector():
    b = VECTOR.copy()
    linalg.cg(A, b, "Mb", M=SimpleNamespace(matvec=scale, shape=A.shape, dtype=float))
    assert_array_equal(b, VECTOR)


def test_repeats_that_cancel_are_no_block_of_a_pattern():
    pattern = sp.csr_array(([1, 1, -1], [0, 0, 0], [0, 1, 3]))
    assert bsrsolve.solve(LINE[:2, :2], [[2], [0]], pattern).x.toarray().ravel() == pytest.approx([1, 0])


@dataclasses.dataclass
class Foreign:
    """Like sisl's Hamiltonian and JAX's BCOO, it has a shape, a length and items, but is no array."""

    shape: tuple = (N, N, 1)
    dtype = np.dtype(float)

    def __len__(self):
        return N

    def __getitem__(self, _):
        pytest.fail("it was indexed")

    def __iter__(self):
        pytest.fail("it was iterated")

    def todense(self):
        pytest.fail("it was made dense")


# What the library calls an argument, where the cases do not.
NAMES = {"data": "A", "indices": "A", "indptr": "A", "indirection": "A", "M": "(M|preconditioner)"}
NAMES |= {"kept": "indices", "A": "As?", "A2": "As?", "B": "Bs?"}


@every_case
@pytest.mark.parametrize(
    "stranger", [Foreign(), Foreign((N, N)), [Foreign()], ([1.0, 2.0], [3.0, Foreign()])]
)
def test_unknown_objects_are_refused_unread(call, tidy, stranger):
    for name in tidy:
        with pytest.raises(
            TypeError, match=rf"{NAMES.get(name, name)}\b.*not Foreign: convert.*\.todense\(\)"
        ):
            call(**{**tidy, name: stranger})


@pytest.mark.parametrize(
    "call",
    [
        lambda it: bsrsolve.solve(A, VECTOR, restart=it),
        lambda it: bsrsolve.solve(A, VECTOR, rtol=it),
        lambda it: bsrsolve.solve(lambda _: it, VECTOR),
        lambda it: bsrsolve.solve(lambda x: it if x.any() else x, VECTOR),
        lambda it: bsrsolve.solve(bsrsolve.Operator(lambda _: it, N), VECTOR),
        lambda it: bsrsolve.green(A, 1j).block(0, it),
    ],
)
def test_unknown_objects_are_refused_as_options_and_answers(call):
    with pytest.raises(TypeError, match="Foreign"):
        call(Foreign())


def test_a_list_that_holds_itself_is_refused():
    loop = []
    loop += [loop, loop]
    with pytest.raises(ValueError, match="B: is nested too deeply"):
        bsrsolve.solve(A, loop)


def offering(*protocol):
    def wrap(values):
        own = np.array(values)
        return type(
            "Known",
            (Foreign,),
            {name: property(lambda _, name=name: getattr(own, name)) for name in protocol},
        )()

    return wrap


@pytest.mark.parametrize(
    "form",
    [
        lambda values: values,
        tuple,
        collections.deque,
        collections.UserList,
        lambda values: array.array("i", values),
        lambda values: memoryview(np.array(values)),
        lambda values: [np.array(value) for value in values],
        offering("__array__"),
        offering("__array_interface__"),
        offering("__array_struct__"),
        offering("__dlpack__", "__dlpack_device__"),
    ],
)
def test_arrays_buffers_and_sequences_are_read(form):
    assert_allclose(bsrsolve.solve(2 * np.eye(3), form(range(3))).x, [0, 0.5, 1])
    assert_array_equal(bsrsolve.green(np.eye(3), 1j, sources=form(range(1, 3))).sources, [1, 2])
