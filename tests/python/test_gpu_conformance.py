"""Arrays in GPU memory. Stand-ins for CuPy and PyTorch call the driver, as do NVIDIA's own bindings."""

import ctypes
import functools
import gc
import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from multigrid_problems import along, difference, elasticity, kron, lattice, poisson
from problems import DTYPES, dominant, random_array, residual, solve_views, truncated

CPU, CUDA = 1, 2
# Where DLPack keeps the device type, in each kind of capsule.
DEVICE_OFFSET = {b"dltensor": 8, b"dltensor_versioned": 40}
capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Driver:
    def __init__(self):
        self.library, context = ctypes.CDLL("libcuda.so.1"), ctypes.c_void_p()
        self.call("cuInit", 0)
        self.call("cuDevicePrimaryCtxRetain", ctypes.byref(context), 0)
        self.call("cuCtxSetCurrent", context)

    def call(self, name, *arguments):
        words = (ctypes.c_size_t(value) if isinstance(value, int) else value for value in arguments)
        assert getattr(self.library, name)(*words) == 0, name

    def allocate(self, size):
        address = ctypes.c_size_t()
        self.call("cuMemAlloc_v2", ctypes.byref(address), size)
        return address.value

    def upload(self, array):
        """The array interface of a copy on the GPU, for an array that is packed in some order."""
        address = self.allocate(array.nbytes)
        self.call("cuMemcpyHtoD_v2", address, array.ctypes.data, array.nbytes)
        return {**array.__array_interface__, "data": (address, False)}

    def matrix(self, a):
        """With its values on the GPU."""
        a = a if a.format == "bsr" else a.tobsr((1, 1))
        return bsrsolve.BlockMatrix(with_interface(self.upload(a.data)), a.indices, a.indptr, a.shape)

    def download(self, interface):
        array = np.empty(interface["shape"], interface["typestr"])
        assert interface["strides"] in (None, array.strides)
        self.call("cuMemcpyDtoH_v2", array.ctypes.data, interface["data"][0], array.nbytes)
        return array

    def count(self, work):
        if not hasattr(self.library, "gpu_sim_counters"):
            pytest.skip("only the simulator counts")
        self.call("gpu_sim_reset_counters")
        return work(), self.totals()

    def totals(self):
        text = ctypes.create_string_buffer(1 << 16)
        self.call("gpu_sim_counters", text, len(text))
        return json.loads(text.value)["total"]


@pytest.fixture(scope="module")
def driver(device):
    if not device.startswith("cuda"):
        pytest.skip("needs a GPU or its simulator")
    return Driver()


def with_interface(interface):
    return SimpleNamespace(__cuda_array_interface__=interface)


def relabelled(capsule, name, device_type):
    ctypes.c_int32.from_address(capsule_pointer(capsule, name) + DEVICE_OFFSET[name]).value = device_type
    return capsule


class Tensor:
    """Speaks DLPack alone. NumPy writes and reads the capsules, over addresses that it never follows."""

    def __init__(self, handle):
        self.handle = handle

    @classmethod
    def at(cls, interface):
        return cls(np.asarray(SimpleNamespace(__array_interface__=interface)))

    def __dlpack_device__(self):
        return (CUDA, 0)

    def __dlpack__(self, *, stream):
        assert stream == 1
        return relabelled(self.handle.__dlpack__(), b"dltensor", CUDA)


class VersionedTensor(Tensor):
    def __dlpack__(self, *, stream, max_version):
        return relabelled(self.handle.__dlpack__(max_version=max_version), b"dltensor_versioned", CUDA)


def from_dlpack(array):
    """As in CuPy and PyTorch, this stands in the module of the array's class."""
    assert array.__dlpack_device__() == (CUDA, 0)
    capsule = relabelled(array.__dlpack__(stream=1), b"dltensor", CPU)
    return Tensor(np.from_dlpack(SimpleNamespace(__dlpack__=lambda **_: capsule)))


@pytest.mark.parametrize(("dtype", "order"), list(zip(DTYPES, "CFCF", strict=True)))
def test_arrays_with_the_cuda_interface_go_in_and_out(driver, rng, dtype, order):
    a, b = dominant(rng, 6, 2, dtype), np.asarray(random_array(rng, (12, 3), dtype), order=order)
    result = bsrsolve.solve(a, with_interface(driver.upload(b)), method="tfqmr", rtol=1e-5)
    assert (type(result.x), result.x.dtype, result.device) == (bsrsolve.DeviceArray, dtype, "cuda:0")
    assert_array_equal(result.x.get(), driver.download(result.x.__cuda_array_interface__))
    assert residual(a, result.x.get(), b) <= 1e-5
    assert bsrsolve.solve(a, b, x0=result.x, method="tfqmr", rtol=1e-5, device="cuda").iterations == 0


@pytest.mark.parametrize("kind", [Tensor, VersionedTensor])
@pytest.mark.parametrize("shape", [(12,), (3, 12)])
def test_dlpack_arrays_come_back_in_their_own_library(driver, rng, kind, shape):
    a, b = dominant(rng, 12), random_array(rng, shape, complex).T
    given = kind.at(driver.upload(b))
    references = sys.getrefcount(given.handle)
    x = bsrsolve.solve(a, given, method="tfqmr").x
    gc.collect()
    assert (type(x), sys.getrefcount(given.handle)) == (Tensor, references)
    assert residual(a, driver.download(x.handle.__array_interface__), b) <= 1e-8


def test_a_kept_solver_follows_an_array_to_the_gpu(driver, rng):
    a, b = dominant(rng, 12), random_array(rng, 12)
    solver = bsrsolve.Solver(a, device="auto")
    assert solver.device == "cpu"
    x = solver.solve(with_interface(driver.upload(b))).x
    assert solver.device == "cuda:0"
    assert residual(a, x.get(), b) <= 1e-8
    assert bsrsolve.solve(a, b, x0=x).device == "cuda:0"


def test_a_result_is_freed_with_its_last_user(driver):
    solver, b = bsrsolve.Solver(np.eye(2), device="cuda"), Tensor.at(driver.upload(np.ones(2)))
    kept = [solver.multiply(b), solver.multiply(with_interface(b.handle.__array_interface__)).__dlpack__()]
    assert [driver.count(lambda: kept.pop() is None)[1]["frees"] for _ in range(2)] == [1, 1]


def test_block_sparse_operands_stay_on_the_gpu(driver, rng):
    def on_gpu(matrix):
        parts = (with_interface(driver.upload(part)) for part in (matrix.data, matrix.indices, matrix.indptr))
        return bsrsolve.BlockMatrix(*parts, matrix.shape)

    a, b, pattern = truncated(rng)
    solver = bsrsolve.Solver(on_gpu(3 * a), pattern, "tfqmr", rtol=1e-11)
    solver.update(on_gpu(a))
    x = solver.solve(on_gpu(b)).x
    on_host = type(b)((x.data.get(), x.indices, x.indptr), shape=x.shape)
    assert_allclose(on_host.toarray(), solve_views(a, b, pattern), atol=1e-10)
    assert_allclose(np.linalg.norm(solver.multiply(x).data.get()), np.linalg.norm(b.data))


def test_no_values_pass_through_the_host(driver, rng):
    # Wide enough that a few numbers for each row, which do cross, weigh little.
    a, b = dominant(rng, 40, 16), random_array(rng, (640, 16))
    given, rhs = driver.matrix(a), with_interface(driver.upload(b))
    result, counts = driver.count(lambda: bsrsolve.solve(given, rhs, method="tfqmr", rtol=1e-2))
    assert counts["bytes_host_to_device"] + counts["bytes_device_to_host"] < b.nbytes / 2
    assert residual(a, result.x.get(), b) <= 1e-2


def test_a_csr_matrix_as_cupy_has_it(driver, rng):
    a, b = dominant(rng, 9).tocsr(), random_array(rng, 9)
    parts = {name: Tensor.at(driver.upload(getattr(a, name))) for name in ["data", "indices", "indptr"]}
    x = bsrsolve.solve(SimpleNamespace(format="csr", shape=a.shape, **parts), b, method="tfqmr").x
    assert residual(a, x, b) <= 1e-8


def test_work_queued_on_the_producers_stream_is_awaited(driver):
    stream, b = ctypes.c_void_p(), np.arange(1.0, 5)
    non_blocking = 1
    driver.call("cuStreamCreate", ctypes.byref(stream), non_blocking)
    source, address = driver.upload(b), driver.allocate(b.nbytes)
    driver.call("cuCtxSynchronize")
    driver.call("cuMemcpyDtoDAsync_v2", address, source["data"][0], b.nbytes, stream)
    # The simulator fails a read from another stream that nothing has ordered after that copy.
    pending = with_interface({**source, "data": (address, False), "stream": stream.value})
    assert_allclose(bsrsolve.solve(2 * np.eye(4), pending, method="tfqmr").x.get(), b / 2)


def test_nvidias_bindings_share_memory_streams_and_the_context(driver, rng):
    cuda = pytest.importorskip("cuda.bindings.driver")

    def call(function, *arguments):
        status, *results = function(*arguments)
        assert status == cuda.CUresult.CUDA_SUCCESS
        return results[0] if results else None

    call(cuda.cuInit, 0)
    context = call(cuda.cuDevicePrimaryCtxRetain, call(cuda.cuDeviceGet, 0))
    call(cuda.cuCtxSetCurrent, context)
    stream = call(cuda.cuStreamCreate, cuda.CUstream_flags.CU_STREAM_NON_BLOCKING)
    a, b = dominant(rng, 6, 2, complex), random_array(rng, (12, 3), complex)
    address, x = call(cuda.cuMemAllocAsync, b.nbytes, stream), np.empty_like(b)
    call(cuda.cuMemcpyHtoDAsync, address, b.ctypes.data, b.nbytes, stream)
    given = with_interface({**b.__array_interface__, "data": (int(address), False), "stream": int(stream)})

    result = bsrsolve.solve(a, given, method="direct")
    assert int(call(cuda.cuCtxGetCurrent)) == int(context)
    owner = call(
        cuda.cuPointerGetAttribute, cuda.CUpointer_attribute.CU_POINTER_ATTRIBUTE_CONTEXT, result.x.address
    )
    assert int(owner) == int(context)
    # Neither needs a wait for the solver, whose work is done when it returns.
    call(cuda.cuMemFreeAsync, address, stream)
    call(cuda.cuMemcpyDtoHAsync, x.ctypes.data, result.x.address, x.nbytes, stream)
    call(cuda.cuStreamSynchronize, stream)
    call(cuda.cuStreamDestroy, stream)
    assert residual(a, x, b) <= 1e-8


def test_an_operator_can_work_in_gpu_memory(driver, rng):
    def copy(x, y):
        driver.call(
            "cuMemcpyDtoDAsync_v2", y.address, x.address, x.dtype.itemsize * x.shape[0] * x.shape[1], y.stream
        )

    a, b = dominant(rng, 9, 1, complex), random_array(rng, (9, 2), complex)
    identity = bsrsolve.Operator(copy, 9, complex, on_gpu=True)
    with_it, without = (
        bsrsolve.solve(a, b, method="gmres", preconditioner=m, device="cuda") for m in (identity, None)
    )
    assert_allclose(with_it.history[:-1], without.history[:-1])
    assert residual(a, with_it.x, b) <= 1e-8


def test_bad_gpu_arrays_are_named(driver):
    ones = driver.upload(np.ones(2))
    last = (ones["data"][0] + 8, False)
    for arguments, error, message in [
        ({"device": "cpu"}, ValueError, "B: is in the memory of cuda:0, but the solver is on cpu"),
        (
            {"B": with_interface(driver.upload(np.array([1, np.nan])))},
            ValueError,
            r"B: entry \(1, 0\) is NaN",
        ),
        ({"B": with_interface(driver.upload(np.arange(2)))}, TypeError, "B: is of type int64 on the GPU"),
        (
            {"B": with_interface({**ones, "data": last, "strides": (-8,)})},
            ValueError,
            "B: has negative strides",
        ),
        ({"A": with_interface(driver.upload(np.eye(2)))}, TypeError, "A: .* pass a BlockMatrix"),
        ({"pattern": [[1], [1]]}, TypeError, "B: .* pass a BlockMatrix"),
    ]:
        with pytest.raises(error, match=message):
            bsrsolve.solve(**{"A": np.eye(2), "B": with_interface(ones), **arguments})


def diffusion(n, conductivities):
    """On n×n points, with a conductivity or an array of them for the links along each axis."""
    steps = [along(axis, difference(n + 1)[:, 1:-1], sp.eye_array(n), 2) for axis in range(2)]
    terms = zip(steps, conductivities, strict=True)
    return sp.csr_array(sum(d.T @ sp.diags_array(k * np.ones(n * (n + 1))) @ d for d, k in terms))


def stayed_on_the_gpu(solver):
    return "updated on the GPU" in solver.describe_preconditioner()


COUPLING = np.array([[2.0, 1.0], [1.0, 3.0]])
# Piecewise linear on a line of 11 points, from 5 and from 2.
HATS = [sp.csr_array(np.maximum(1 - abs(np.c_[: 2 * k + 1] - np.r_[1 : 2 * k : 2]) / 2, 0)) for k in (5, 2)]
GIVEN = [kron(hat, hat) for hat in HATS]
GIVEN_BLOCKS = [kron(p, [[1, 0.25], [0, 1]]) for p in GIVEN]
PAIRS = {"coarsening": "pairwise", "cycle": "v"}


@pytest.mark.parametrize(
    ("dtype", "coupling", "stored", "options"),
    [
        (float, [[1]], 1, {"prolongations": GIVEN}),
        (float, [[1]], 1, {"prolongations": GIVEN, "smoother": ["chebyshev", "l1_jacobi"], "cycle": "w"}),
        (np.float32, [[1]], 1, {**PAIRS, "smoother": "jacobi", "cycle": "f", "stages": [0.5, 1]}),
        (float, [[1]], 1, {"coarsening": "pairwise", "max_levels": 3, "relaxation": 0.9}),
        (complex, [[1 + 0.2j]], 1, {**PAIRS, "inner_steps": 2}),
        (float, COUPLING, 2, {"prolongations": GIVEN_BLOCKS, "block_size": 2}),
        (complex, COUPLING + 0.1j, 2, {"prolongations": GIVEN_BLOCKS, "block_size": 2}),
        (complex, COUPLING + 0.1j, 1, {**PAIRS, "block_size": 2, "smoother": ["l1_jacobi", "chebyshev"]}),
        (float, COUPLING, 2, {**PAIRS, "block_size": 1, "labels": np.arange(242) % 2}),
    ],
)
def test_an_update_of_multigrid_is_that_of_the_cpu(driver, rng, dtype, coupling, stored, options):
    """P does not depend on the values here, so that both devices must arrive at one preconditioner."""

    def matrix(scalar):
        # Not symmetric, but so nearly that it does not pass for convection.
        rows = sp.diags_array(rng.uniform(2, 2.1, 121))
        return sp.bsr_array(kron(rows @ scalar, coupling).astype(dtype), blocksize=(stored, stored))

    old, new = matrix(poisson(11, 2)), matrix(diffusion(11, rng.uniform(2, 3, (2, 132))))
    amg, r = bsrsolve.Amg(coarsest_size=8, **options), random_array(rng, old.shape[0], dtype)
    here, cpu = (bsrsolve.Preconditioner(old, amg, device=device) for device in ("cuda", "cpu"))
    here.update(driver.matrix(new))
    cpu.update(new)
    assert "updated on the GPU" in here.summary
    assert_allclose(here @ r, cpu @ r, atol=1e-5 * abs(cpu @ r).max())


def aggregated_with_null_unknowns():
    """The second mode depends on the first in every aggregate but those along one line."""
    modes = np.c_[np.ones(144), np.arange(144) < 66]
    return poisson(12, 2), {"near_null_space": modes}


def rigid_bodies():
    a, modes = elasticity(3)
    return a, {"near_null_space": modes}


@pytest.mark.parametrize(
    "problem",
    [
        lambda: (lattice(12), {}),
        lambda: (sp.block_diag([lattice(10), lattice(2), lattice(2)], "csr"), {"coarsening": "pairwise"}),
        lambda: (poisson(12, 2), {"max_levels": 1}),
        aggregated_with_null_unknowns,
        rigid_bodies,
    ],
)
def test_an_update_by_a_factor_changes_no_iteration(driver, rng, problem):
    a, options = problem()
    amg, b = bsrsolve.Amg(coarsest_size=12, cycle="v", **options), a @ random_array(rng, a.shape[0])
    solver = bsrsolve.Solver(a, method="cg", preconditioner=amg, rtol=1e-6, device="cuda")
    before = solver.solve(b)
    solver.update(driver.matrix(3e5 * a))
    after = solver.solve(b)
    assert stayed_on_the_gpu(solver) and residual(3e5 * a, after.x, b) <= 1e-6
    assert after.iterations == before.iterations


def test_no_values_cross_the_bus_in_an_update_of_multigrid(driver, rng):
    a, amg = (
        diffusion(40, (1, 1)),
        bsrsolve.Amg(coarsest_size=12, smoother=["chebyshev", "polynomial_gauss_seidel"]),
    )
    solver = bsrsolve.Solver(driver.matrix(a), method="cg", preconditioner=amg, rtol=1e-4)
    for turn in range(2):
        a = diffusion(40, rng.uniform(1, 2, (2, 1640)))
        counts = driver.count(functools.partial(solver.update, driver.matrix(a)))[1]
        # Only the coarsest matrix goes there and back, and the first update sends the plans.
        assert counts["bytes_device_to_host"] <= 8 * 12**2 + 200 < a.data.nbytes / 40
        assert turn == 0 or counts["bytes_host_to_device"] <= 12 * 13**2 + 200
    b = random_array(rng, 1600)
    result = solver.solve(b)
    assert residual(a, result.x, b) <= 1e-4 and result.iterations <= 8


def test_values_that_outgrow_the_hierarchy_get_a_new_one(driver, rng):
    a, b = diffusion(16, (1, 1)), random_array(rng, 256)
    settings = {"method": "cg", "preconditioner": bsrsolve.Amg(coarsest_size=12), "rtol": 1e-6}
    solver = bsrsolve.Solver(a, device="cuda", **settings)
    for new, stays in [(diffusion(16, (1, 1e3)), False), (diffusion(16, (1, 2e3)), True), (1e20 * a, False)]:
        solver.update(driver.matrix(new))
        result = solver.solve(b)
        assert stayed_on_the_gpu(solver) == stays and residual(new, result.x, b) <= 1e-6
        assert result.iterations <= bsrsolve.solve(new, b, device="cpu", **settings).iterations + 2
    assert "double precision" in solver.describe_preconditioner()


def test_a_refused_update_of_multigrid_changes_nothing(driver, rng):
    a, b = diffusion(12, (1, 1)), random_array(rng, 144)
    solver = bsrsolve.Solver(a, method="cg", preconditioner="amg", rtol=1e-4, device="cuda")
    solver.update(driver.matrix(2 * a))
    before, bad = solver.solve(b).x, 3 * a
    bad[7, 7] = 0
    with pytest.raises(ValueError, match="the diagonal block of row 7 is missing or singular"):
        solver.update(driver.matrix(bad))
    assert_array_equal(solver.solve(b).x, before)
    solver.update(driver.matrix(a))
    assert stayed_on_the_gpu(solver) and residual(a, solver.solve(b).x, b) <= 1e-4


@pytest.mark.parametrize("options", [{"smoother": "ilu"}, {"border": [5]}, {"precision": "half"}])
def test_other_hierarchies_are_updated_on_the_host(driver, rng, options):
    a, b, amg = diffusion(8, (1, 1)), random_array(rng, 64), bsrsolve.Amg(coarsest_size=8, **options)
    solver = bsrsolve.Solver(a, method="cg", preconditioner=amg, rtol=1e-4, device="cuda")
    solver.update(driver.matrix(2 * a))
    assert not stayed_on_the_gpu(solver) and residual(2 * a, solver.solve(b).x, b) <= 1e-4


def test_the_small_levels_of_a_cycle_take_one_launch(driver, rng):
    a = poisson(40)
    b, seen = random_array(rng, a.shape[0]), []
    solver = bsrsolve.Solver(a, method="cg", preconditioner="amg", maxiter=2, check=False, device="cuda")
    here, _ = driver.count(
        lambda: solver.solve(b, callback=lambda _: seen.append(driver.totals()["launches"]))
    )
    assert seen[1] - seen[0] <= 30
    same = bsrsolve.Amg(smoother="polynomial_gauss_seidel", aggressive_levels=2)
    cpu = bsrsolve.solve(a, b, method="cg", preconditioner=same, maxiter=2, check=False, device="cpu")
    assert_allclose(here.x, cpu.x, atol=1e-4 * abs(cpu.x).max())
