"""Every form that an input may have, and every way in which it may be bad."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import dense, dominant, random_array, residual, solve_views, truncated

FORMATS = ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"]
CONVERSIONS = {
    f"{name}_{kind}": getattr(sp, f"{name}_{kind}") for name in FORMATS for kind in ["array", "matrix"]
}
CONVERSIONS |= {"dense": np.asarray, "list": np.ndarray.tolist, "fortran": np.asfortranarray}


@pytest.mark.parametrize("form", CONVERSIONS)
def test_every_format_serves_as_every_argument(rng, form):
    a, b, pattern = map(dense, truncated(rng, rows=6))
    convert = CONVERSIONS[form]
    x = bsrsolve.solve(convert(a), convert(b), x0=convert(b), rtol=1e-12).x
    assert type(x) is np.ndarray
    assert_allclose(x, np.linalg.solve(a, b), atol=1e-11)
    # SciPy would guess the blocks of a BSR matrix.
    a_given, b_given = (sp.bsr_array(a, blocksize=(3, 3)), b) if "bsr" in form else (convert(a), convert(b))
    x = bsrsolve.solve(a_given, b_given, pattern=convert(pattern), x0=b_given, rtol=1e-12).x
    assert x.blocksize == (3, 2)
    assert_allclose(x.toarray(), solve_views(a, b, pattern), atol=1e-11)


@pytest.mark.parametrize("form", [sp.coo_array, sp.csr_array, sp.dok_array])
def test_a_sparse_vector_gives_a_vector(rng, form):
    a, b = dominant(rng, 5), np.array([0, 1.0, 0, 2, 0])
    assert_allclose(bsrsolve.solve(a, form(b), rtol=1e-12).x, np.linalg.solve(dense(a), b), atol=1e-11)


@pytest.mark.parametrize(
    ("given", "working"),
    [(bool, "f8"), ("i1", "f8"), ("u8", "f8"), ("i8", "f8"), ("f2", "f4"), (">f8", "f8"), (">c8", "c8")],
)
def test_other_types_are_computed_in_the_nearest_working_type(given, working):
    x = bsrsolve.solve(np.triu(np.ones((3, 3))).astype(given), np.ones(3, given)).x
    assert x.dtype == working
    assert_allclose(x, [0, 0, 1], atol=1e-4)


def test_repeated_integers_add_up_without_wrapping():
    a = sp.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])))
    assert_allclose(bsrsolve.solve(a, [400]).x, [2])


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("index_type", [np.int32, np.int64, np.uint16])
def test_unsorted_and_repeated_indices_add_up_and_are_left_alone(rng, n, index_type):
    clean, b = dominant(rng, 7, n), random_array(rng, 7 * n)
    rows = np.repeat(np.arange(7), np.diff(clean.indptr)).repeat(2)
    order = np.lexsort((rng.random(len(rows)), rows))
    messy = clean.copy() if n > 1 else clean.tocsr()
    messy.data = (clean.data / 2).repeat(2, axis=0)[order].reshape(-1, *messy.data.shape[1:])
    messy.indices = clean.indices.repeat(2)[order].astype(index_type)
    messy.indptr = (2 * clean.indptr).astype(index_type)
    before = messy.indices.copy()
    for array in (messy.data, messy.indices, messy.indptr, b):
        array.flags.writeable = False
    for block_size in [None, 7]:
        assert residual(clean, bsrsolve.solve(messy, b, block_size=block_size).x, b) <= 1e-8
    assert_array_equal(messy.indices, before)


def misaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def in_records(array):
    records = np.zeros(array.shape, [("before", "f8"), ("value", array.dtype)])
    records["value"] = array
    return records["value"]


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda array: np.stack([array, np.nan * array], axis=-1)[..., 0],
        lambda array: array[::-1].copy()[::-1],
        misaligned,
        in_records,
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_conformance_of_any_memory_layout(rng, device, layout, dtype):
    a, b = dominant(rng, 4, 3, dtype), random_array(rng, (12, 4), dtype)
    options = {"method": "tfqmr", "device": device, "maxiter": 2, "check": False}
    expected = bsrsolve.solve(a, b, x0=b, **options).x
    a.data = layout(a.data)
    assert_array_equal(bsrsolve.solve(a, layout(b), x0=layout(b), **options).x, expected)


def test_a_broadcast_b_is_read_in_place(rng):
    a, b = dominant(rng, 9), np.broadcast_to(np.arange(1.0, 4), (9, 3))
    assert residual(a, bsrsolve.solve(a, b).x, b) <= 1e-8


@pytest.mark.parametrize("order", "CF")
def test_well_laid_out_inputs_are_not_copied(rng, order):
    a, b = dominant(rng, 200, 16), np.ones((3200, 32), order=order)
    tracemalloc.start()
    x = bsrsolve.solve(a, b, x0=b, method="tfqmr", maxiter=0, check=False).x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert x.nbytes <= peak < 1.1 * x.nbytes < a.data.nbytes


def test_stored_zeros_of_a_pattern_are_no_blocks(rng):
    a, b, pattern = truncated(rng)
    stored = sp.csr_array(np.ones(pattern.shape))
    stored.data[:] = pattern.ravel()
    assert len(bsrsolve.solve(a, b, pattern=stored).x.data) == pattern.sum() < stored.nnz


def test_oblong_blocks_of_a_are_taken_as_entries(rng):
    a = dominant(rng, 6).tobsr((2, 3))
    assert residual(a, bsrsolve.solve(a, np.ones(6)).x, np.ones(6)) <= 1e-8


@pytest.mark.parametrize("shape", [(0,), (0, 2), (3, 0)])
def test_empty_problems_have_empty_solutions(shape):
    result = bsrsolve.solve(np.eye(shape[0]), np.ones(shape))
    assert (result.x.shape, result.converged, result.iterations) == (shape, True, 0)


def test_repeated_blocks_are_stored_once(rng):
    ring = sp.csr_array(np.eye(6) + np.roll(np.eye(6), 1, axis=1))
    kinds = (ring.indices != np.arange(6).repeat(2)).astype(int)
    data, b = (
        random_array(rng, (2, 3, 3)) + np.array([9 * np.eye(3), np.eye(3)]),
        random_array(rng, 18, complex),
    )
    solver = bsrsolve.Solver(bsrsolve.BlockMatrix(data, ring.indices, ring.indptr, (18, 18), kinds))
    solver.update(bsrsolve.BlockMatrix(2 * data, ring.indices, ring.indptr, (18, 18), kinds))
    assert residual(sp.bsr_array((2 * data[kinds], ring.indices, ring.indptr)), solver.solve(b).x, b) <= 1e-8
    with pytest.raises(ValueError, match="A: indirection: index -1 at position 0"):
        bsrsolve.Solver(bsrsolve.BlockMatrix(data, ring.indices, ring.indptr, (18, 18), kinds - 1))


def replace(attribute, change):
    return lambda matrix: setattr(matrix, attribute, change(getattr(matrix, attribute)))


def put(attribute, place, value):
    return lambda matrix: getattr(matrix, attribute).__setitem__(place, value)


COMPRESSED_FAULTS = [
    (put("indices", 1, 10**9), "index 1000000000 in row 1 is out of the range"),
    (put("indices", 1, -1), "index -1 in row 1 is out of the range"),
    (put("indptr", 2, 0), "row pointers: fall from 1 to 0"),
    (put("indptr", 0, 1), "row pointers: start at 1"),
    (put("indptr", 4, 10**9), "row pointers: cover 1000000000"),
    (put("indptr", 4, -1), "row pointers: fall"),
    (replace("indptr", lambda starts: starts[:-1]), "4 row pointers"),
    (replace("data", lambda values: values[:-1]), "values for 3"),
]
FAULTS = [(form, *fault) for form in ["csr", "csc", "bsr"] for fault in COMPRESSED_FAULTS] + [
    ("coo", put("row", 2, 10**9), "row indices: index 1000000000 at position 2"),
    ("coo", put("col", 2, -5), "column indices: index -5 at position 2"),
    ("coo", replace("data", lambda values: values[:-1]), "3 values"),
    ("lil", put("rows", 1, [10**9]), "out of the range"),
    ("lil", put("data", 1, [1.0] * 1000), "row 1 has 1 indices"),
    ("dia", replace("offsets", lambda _: np.arange(3)), "3 offsets"),
]


@pytest.mark.parametrize(("form", "corrupt", "message"), FAULTS)
@pytest.mark.parametrize("name", ["A", "B", "x0", "pattern"])
def test_corrupt_index_arrays_are_named_before_scipy_sees_them(form, corrupt, message, name):
    arguments = {"A": np.eye(4), "B": np.eye(4), name: sp.csr_array(np.eye(4)).asformat(form)}
    corrupt(arguments[name])
    with pytest.raises(ValueError, match=f"^{name}.*{message}"):
        bsrsolve.solve(**arguments)


@pytest.mark.parametrize("name", ["A", "B", "x0"])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
@pytest.mark.parametrize("pattern", [None, np.eye(2)])
def test_values_that_are_not_finite_are_placed(name, value, word, pattern):
    arguments = {key: np.eye(4) for key in ["A", "B", "x0"]}
    arguments[name][3, 2] = value
    with pytest.raises(ValueError, match=rf"^{name}: entry \(3, 2\).* is {word}"):
        bsrsolve.solve(**arguments, pattern=pattern)


BLOCKED = sp.bsr_array(np.eye(4), blocksize=(2, 2))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": np.ones((4, 3))}, ValueError, "A: must be a square matrix"),
        ({"A": np.ones(4)}, ValueError, "A: must be a square matrix"),
        ({"A": "matrix.mtx"}, TypeError, "A: must hold numbers"),
        ({"A": None}, TypeError, "A: must be an array or a sparse matrix, not NoneType"),
        ({"B": {"a": 1}}, TypeError, "B: must be an array"),
        ({"B": np.ones(5)}, ValueError, "B: has 5 rows, but A has 4"),
        ({"B": np.ones((4, 1, 1))}, ValueError, "B: must have one or two axes"),
        ({"B": 1.0}, ValueError, "B: must have one or two axes"),
        ({"B": np.ma.masked_less(np.arange(4.0), 1)}, ValueError, "B: has masked entries"),
        ({"x0": np.ones((4, 3))}, ValueError, "x0: has 3 columns, but B has 4"),
        ({"pattern": np.ones((3, 2))}, ValueError, "pattern: has 3 block rows"),
        ({"A": BLOCKED, "pattern": np.ones((4, 2))}, ValueError, "pattern: has 4 block rows, but A has 2"),
        ({"pattern": np.ones((2, 3))}, ValueError, "B: its 4 columns do not divide"),
        ({"B": BLOCKED, "pattern": np.ones((2, 1))}, ValueError, "B: has 2 block columns"),
        ({"pattern": [[1, 1], [1, 0]]}, ValueError, r"B: block \(1, 1\) is outside the pattern"),
        ({"A": sp.coo_array((10**12, 10**12))}, MemoryError, "A, with its 1000000000000 rows"),
        ({"B": sp.coo_array((4, 10**13))}, ValueError, "past the limit"),
        ({"A": sp.eye_array(10**5), "B": sp.coo_array((10**5, 10**8))}, MemoryError, "B as a dense array"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        bsrsolve.solve(**{"A": np.eye(4), "B": np.eye(4), **arguments})


@pytest.mark.skipif(np.finfo(np.longdouble).bits == 64, reason="long double is double here")
def test_a_precision_that_would_be_lost_is_refused():
    with pytest.raises(TypeError, match="double is the highest precision"):
        bsrsolve.solve(np.eye(2, dtype=np.longdouble), np.ones(2))
