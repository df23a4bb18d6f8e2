"""The Python interface under mpirun. Every rank runs every check, or those named, in the same order."""

import re
import sys
import threading
import warnings
from ctypes import CDLL
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

import bsrsolve
from bsrsolve import _link, gallery, mpi

sys.path.append(str(Path(__file__).parents[1] / "python"))
from untidy import FORMATS, raw, untidy

comm = MPI.COMM_WORLD
# Of three or more ranks, the last has no work.
BUSY = comm.size - (comm.size > 2)
LAST = BUSY - 1
AT_FAULT = comm.rank == LAST


def share(count, unit=1):
    first, last = (count // unit * min(rank, BUSY) // BUSY * unit for rank in (comm.rank, comm.rank + 1))
    return slice(first, last)


def rows_of(A, n=1):
    return A.tocsr()[share(A.shape[0], n)]


def sources_of(problem):
    n = problem.A.blocksize[0]
    columns = share(problem.B.shape[1], n)
    return problem.pattern[:, share(problem.pattern.shape[1])], problem.B.tocsr()[:, columns], columns


def whole(part):
    return np.concatenate(comm.allgather(part))


def residual(A, x, b, kept=1):
    return (np.linalg.norm(kept * (A @ x - b), axis=0) / np.linalg.norm(b, axis=0)).max(initial=0)


def raised(kind, words, call):
    """The exception of `call`, which must read the same on all ranks."""
    try:
        call()
    except kind as error:
        assert words in str(error) and len(set(comm.allgather(str(error)))) == 1, error
        return error
    raise AssertionError(f"no error about {words}")


def solve_by_rows(grid, cases, **common):
    A = gallery.poisson(grid)
    b = np.random.default_rng(0).normal(size=(A.shape[0], 2))
    for method, preconditioner in cases:
        options = {"method": method, "preconditioner": preconditioner, "rtol": 1e-9}
        result = mpi.Solver(rows_of(A), **options, **common).solve(b[share(len(b))])
        x, serial = whole(result.x), bsrsolve.solve(A, b, device="cpu", **options).x
        assert residual(A, x, b) <= 1e-9 and abs(x - serial).max() < 1e-6, options
    return result


def solve_by_columns(sizes, **options):
    problems = [gallery.kkr(**sizes, energy=factor * gallery.EASY_ENERGY) for factor in (1, 1.1)]
    (pattern, B, columns), n = sources_of(problems[0]), problems[0].A.blocksize[0]
    solver = mpi.Solver(rows_of(problems[0].A, n), pattern, rtol=1e-9, **options)
    for problem in problems:
        result = solver.solve(B)
        serial = bsrsolve.solve(problem.A, problem.B, problem.pattern, rtol=1e-9, device="cpu")
        x, kept = result.x.toarray(), np.kron(pattern.toarray(), np.ones((n, n)))
        assert residual(problem.A, x, B.toarray(), kept) <= 1e-9
        assert abs(x - serial.x.toarray()[:, columns]).max(initial=0) < 1e-7
        solver.update(rows_of(problems[1].A, n))
    return result


def check_rows():
    methods = ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg", "auto"]
    solve_by_rows((9, 8), [(method, None) for method in methods] + [("cg", "amg"), ("qmr", "ilu")])


def check_columns():
    for method in ("auto", "tfqmr", "direct"):
        solve_by_columns({"sources": 5, "atoms": 19, "lmax": 1}, method=method)


def check_own_rows_types_and_communicators():
    A = gallery.poisson((6, 6)).tobsr((2, 2))
    b = np.arange(1.0, 37.0)
    half = comm.Split(comm.rank % 2)
    # One complex rank makes all complex.
    solver = mpi.Solver(mpi.own_rows(A, half).astype(complex if half.rank == 0 else np.float32), comm=half)
    own = mpi.own_rows(1j * b, half, block_size=2)
    assert (solver.dtype, solver.block_size, solver.shape) == (complex, 2, (len(own), 36))
    assert residual(A, np.concatenate(half.allgather(solver.solve(own).x)), 1j * b) <= 1e-8
    assert np.allclose(np.concatenate(half.allgather(solver.multiply(own))), A @ (1j * b))
    half.Free()


def check_counts():
    """The link's methods are all that sends, and a large solve must not move them to another thread."""
    calls, link = [], _link.connect(comm)[0]

    def counted(name):
        def call(*arguments):
            calls.append(name if threading.current_thread() is threading.main_thread() else "elsewhere")
            return getattr(_link.Link, name)(link, *arguments)

        return call

    def count(work):
        calls.clear()
        work()
        assert "elsewhere" not in calls
        return list(calls)

    def gmres(steps):
        solver = mpi.Solver(A, method="gmres", preconditioner="ilu", maxiter=steps, check=False)
        return count(lambda: solver.solve(np.ones(A.shape[0]))).count("all_reduce")

    vars(link).update({name: counted(name) for name in ("all_reduce", "all_to_all", "start")})
    A, problem = rows_of(gallery.poisson((160, 160))), gallery.kkr(3, 19, 1, energy=gallery.EASY_ENERGY)
    assert gmres(12) - gmres(2) == 10
    pattern, B, _ = sources_of(problem)
    for independent, expected in [(False, ["all_reduce"]), (True, [])]:
        solver = mpi.Solver(rows_of(problem.A, 4), pattern, independent=independent)
        assert count(lambda solver=solver: solver.solve(B)) == expected
    del link.all_reduce, link.all_to_all, link.start


def check_errors():
    A = gallery.poisson((6, 6))
    good, b, at = rows_of(A), np.ones(36)[share(36)], f"rank {LAST}: "
    nan, wild = good.copy(), good.copy()
    if AT_FAULT:
        nan.data[0], wild.indices[0] = np.nan, 99
    for pattern in (None, np.tri(36, 1, -3)):
        raised(ValueError, at + "A: entry (0, ", lambda p=pattern: mpi.Solver(nan, p))
        raised(ValueError, at + "A: column indices: index 99", lambda p=pattern: mpi.Solver(wild, p))
    raised(ValueError, at + "typo", lambda: mpi.Solver(good, **({"typo": 1} if AT_FAULT else {})))
    solver = mpi.Solver(good)
    raised(ValueError, "is NaN", lambda: solver.update(nan))
    raised(ValueError, "index 99", lambda: solver.update(wild))
    raised(ValueError, at + "B: entry (0, 0) is NaN", lambda: solver.solve(b * (np.nan if AT_FAULT else 1)))
    raised(ValueError, at + "B: has", lambda: solver.solve(b[AT_FAULT:]))
    raised(ValueError, "pass dtype=complex128", lambda: solver.solve(b * (1j if AT_FAULT else 1)))
    assert residual(A, whole(solver.solve(b).x), np.ones(36)) <= 1e-8
    slow = mpi.Solver(good, np.tri(36, 1, -3), method="gmres", maxiter=1 if AT_FAULT else 100)
    error = raised(bsrsolve.ConvergenceError, at + "gmres did not", lambda: slow.solve(np.tri(36, 1, -3)))
    assert not error.result.converged


def check_a_callback_that_fails_in_the_middle():
    A, b, calls = gallery.poisson((6, 6)), np.ones(36)[share(36)], []

    def fragile(argument):
        calls.append(None)
        if AT_FAULT and len(calls) == 3:
            raise ZeroDivisionError("on purpose")
        return argument if isinstance(argument, np.ndarray) else False

    for hook in ("preconditioner", "callback"):
        solver = mpi.Solver(rows_of(A), method="cg", **{hook: fragile})
        calls.clear()
        try:
            solver.solve(b)
        except (ZeroDivisionError, RuntimeError) as error:
            assert "on purpose" in str(error) and isinstance(error, ZeroDivisionError) == AT_FAULT
        else:
            raise AssertionError(f"the error of the {hook} was lost")
        assert residual(A, whole(solver.solve(b).x), np.ones(36)) <= 1e-8


def check_green():
    H, energies = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(12, 12)), [0.5j, 0.2 + 1j]
    positions, sources = np.arange(12.0)[:, None], [7, 0, 3]
    pattern = bsrsolve.pattern_from_positions(positions, sources, 3)
    for views, groups in [(None, None), (pattern, 1), (pattern, comm.size)]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            G = mpi.green(H, energies, None, sources, views, energy_groups=groups, positions=positions)
        assert len(caught) == (G.truncation_error > abs(G.diagonal[..., 0, 0])).any()
        for energy, blocks in zip(energies, G.diagonal, strict=True):
            for column, source in enumerate(sources):
                atoms = np.arange(12) if views is None else np.flatnonzero(views.toarray()[:, column])
                exact = np.linalg.inv((energy * np.eye(12) - H.toarray())[np.ix_(atoms, atoms)])
                assert abs(blocks[column, 0, 0] - np.diag(exact)[atoms == source][0]) < 1e-7
        assert comm.allreduce(0 if G.own is None else G.own.diagonal.size) == 6
    raised(ValueError, "energies", lambda: mpi.green(H, [np.nan if AT_FAULT else 1j]))
    raised(bsrsolve.ConvergenceError, "at energy", lambda: mpi.green(H, energies, method="gmres", maxiter=1))


def check_green_keeps_every_rank_at_work_and_gives_all_of_it():
    H, energies = gallery.poisson((8,)).toarray(), np.linspace(0, 4, 31) + 0.5j
    S, Hk, weights = np.eye(8) + 0.1 * H, [H, 2 * H, H @ H, -H, 3 * H], np.arange(1.0, 6)
    for given in [
        {"H": H, "energies": energies, "sources": [1]},
        {"H": H, "energies": energies[:1], "sources": [2, 0, 1, 3], "orbitals": [1, 3, 2, 2]},
        {"H": Hk, "energies": energies[:1], "sources": [1], "weights": weights, "S": S},
        {"H": H, "energies": 9j + energies[:3], "pattern": abs(H) > 0},
    ]:
        G, serial = (green(**given, diagonal_only=False) for green in (mpi.green, bsrsolve.green))
        assert G.own is not None
        for name in ("energies", "sources", "orbitals", "diagonal", "dos", "truncation_error"):
            assert np.allclose(getattr(G, name), getattr(serial, name), atol=1e-7), name
        for own, other in zip(G.results, serial.results, strict=True):
            assert np.allclose(own.x.toarray(), other.x.toarray(), atol=1e-7) and own.status == other.status
        assert np.allclose(G.block(2, 1), serial.block(2, 1), atol=1e-7) and "<table>" in G._repr_html_()
    assert mpi.green(H, []).dos.shape == (0, 8)


def check_green_refuses_ranks_that_differ():
    H = gallery.poisson((6,)).toarray()
    same = {"H": H, "energies": [1j, 2j], "sources": [0, 3], "orbitals": 1, "energy_groups": 1}
    others = {
        "H": H + 1e-12 * np.eye(6, k=5),
        "S": 2 * np.eye(6),
        "energies": [2j, 1j],
        "sources": [3, 0],
        "orbitals": [1, 2, 1, 2],
        "pattern": np.ones((6, 2)),
        "positions": np.arange(6)[::-1, None],
        "energy_groups": 2,
    }
    for name, other in others.items() if LAST else ():
        given = same | ({name: other} if AT_FAULT else {})
        raised(
            ValueError, f"{name}: differs between ranks 0 and {LAST}", lambda given=given: mpi.green(**given)
        )
    # The same numbers in another form are no difference.
    stored = {"H": sp.coo_array(H.astype(complex).conj()), "S": np.eye(6), "orbitals": [1] * 6}
    G = mpi.green(**same | (stored if AT_FAULT else {}))
    assert np.allclose(G.diagonal[0, :, 0, 0], np.linalg.inv(1j * np.eye(6) - H).diagonal()[[0, 3]])


def check_arguments_are_left_alone():
    A, rng = gallery.poisson((4, 2)).toarray(), np.random.default_rng(comm.rank)
    rows, ones = mpi.own_rows(A, block_size=2), np.ones((8, 2))
    own = mpi.own_rows(ones, block_size=2)
    tidy = {"A": A, "S": np.eye(8), "pattern": ones[:4], "rows": rows, "B": own}
    for form in FORMATS:
        for writable in (True, False):
            given = {name: untidy(rng, value, form, writable) for name, value in tidy.items()}
            before = raw(given)
            part = mpi.own_rows(given["A"], block_size=2)
            assert np.allclose(sp.csr_array(part).toarray(), rows)
            solver = mpi.Solver(given["rows"], block_size=2)
            solver.update(given["rows"])
            assert residual(A, whole(solver.solve(given["B"], given["B"]).x), ones) <= 1e-8
            assert np.allclose(whole(solver.multiply(given["B"])), A @ ones)
            G = mpi.green(given["A"], 1j, given["S"], [0, 1], given["pattern"], orbitals=2)
            assert np.allclose(G.diagonal[0, 0], np.linalg.inv(1j * np.eye(8) - A)[:2, :2])
            assert raw(given) == before


def check_the_manual():
    """Its Python runs, and its other code is part of an example."""
    root, names = Path(__file__).parents[2], {}
    examples = "".join(path.read_text("utf-8") for path in root.glob("examples/mpi/*.*"))
    page = (root / "docs/mpi.md").read_text("utf-8")
    for language, block in re.findall(r"^```([a-z ]+)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
        if language == "python mpi":
            exec(block, names)
        else:
            assert block in examples, block
    assert "solver" in names


def simulated_gpus():
    """With two GPUs on the node."""
    result = solve_by_rows((4, 4), [("gmres", "ilu"), ("bicg", None)], device="cuda")
    assert result.device == f"cuda:{comm.rank % 2}"
    result = solve_by_columns({"sources": 3, "atoms": 13, "lmax": 0}, method="tfqmr")
    assert result.device == f"cuda:{comm.rank % 2}"
    A, b = rows_of(gallery.poisson((4, 4))), np.ones(16)[share(16)]
    assert mpi.Solver(A, method="cg", device="cuda:1").device == "cuda:1"
    raised(RuntimeError, f"rank {LAST}: ", lambda: mpi.Solver(A, device="cuda:5" if AT_FAULT else "cuda"))

    # In the middle of a solve one rank's GPU runs out of memory, and later fails altogether. The vectors
    # are larger than any that earlier solvers have left to be used again.
    A, b = rows_of(gallery.poisson((80, 80))), np.ones(6400)[share(6400)]

    def solve_with(setting, value):
        solver = mpi.Solver(A, method="gmres", device="cuda")

        def sabotage(progress):
            if AT_FAULT and progress.iteration == 1:
                CDLL("libcuda.so.1").gpu_sim_set(setting, value)

        try:
            solver.solve(b + np.arange(len(b)), callback=sabotage)
        finally:
            CDLL("libcuda.so.1").gpu_sim_set(b"GPU_SIM_MEMORY", b"%d" % 2**32)

    raised(MemoryError, f"rank {LAST}: ", lambda: solve_with(b"GPU_SIM_MEMORY", b"1"))
    raised(RuntimeError, f"rank {LAST}: ", lambda: solve_with(b"GPU_SIM_FAIL_LAUNCH", b"2"))


def uncaught_nan():
    A = rows_of(gallery.poisson((6, 6)))
    mpi.Solver(A * (np.nan if AT_FAULT else 1))


if __name__ == "__main__":
    for name in sys.argv[1:] or [name for name in dir() if name.startswith("check_")]:
        globals()[name]()
