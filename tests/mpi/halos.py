"""Halos in the memory of simulated GPUs, on three ranks under cuda_aware.c as Open MPI."""

import os
from ctypes import CDLL, c_int
from unittest import mock

import numpy as np
import scipy.sparse as sp
from checks import comm, raised, residual, whole
from mpi4py import MPI

from bsrsolve import Amg, gallery, mpi

SETTING = "BSRSOLVE_CUDA_AWARE_MPI"
AWARE = {"MOCK_MPI_VERSION": "Open MPI v5.0.7, package: a mock"}
BUILT_AWARE = {"MOCK_MPI_VERSION": "Open MPI v4.1.8, package: a mock"}
messages = c_int.in_dll(CDLL(None), "mock_gpu_messages")
poisson = gallery.poisson((6, 4))


def solve(environment, A=poisson, columns=1, callback=None, **options):
    """The solution, and whether MPI has seen GPU memory. Each communicator asks MPI once."""
    b, messages.value = np.random.default_rng(0).normal(size=(A.shape[0], columns)), 0
    with mock.patch.dict(os.environ, environment):
        options = {"method": "cg", "rtol": 1e-4, "device": "cuda", **options}
        solver = mpi.Solver(mpi.own_rows(A), comm=MPI.COMM_WORLD.Dup(), **options)
        x = whole(solver.solve(mpi.own_rows(b), callback=callback).x)
    assert residual(A, x, b) <= 1e-4
    return x, messages.value > 0


def check_choice():
    for environment, expected in [
        (AWARE, True),
        ({**AWARE, "MOCK_MPI_DENIES": "1"}, False),
        ({**AWARE, SETTING: "0"}, False),
        (BUILT_AWARE, False),
        ({**BUILT_AWARE, SETTING: "1"}, True),
    ]:
        assert solve(environment)[1] == expected, environment
    assert not solve(AWARE, device="cpu")[1]
    words = f'rank 1: {SETTING}: is "yes", but must be 0 or 1'
    raised(ValueError, words, lambda: solve({SETTING: "yes" if comm.rank == 1 else "1"}))


def check_bits():
    """They are those of the way through the host, also if only some ranks take that."""
    blocks = sp.bsr_array(sp.kron(poisson, [[2, 0.5j], [0.25, 2 + 1j]]), blocksize=(2, 2))
    for problem in [
        {"A": blocks, "columns": 2, "method": "qmr", "preconditioner": "jacobi"},
        {"preconditioner": Amg(coarsest_size=4)},
    ]:
        x = solve({SETTING: "0"}, **problem)[0]
        for is_aware in [True, comm.rank == 1]:
            direct, has_seen = solve({SETTING: str(int(is_aware))}, **problem)
            assert np.array_equal(direct, x) and has_seen == is_aware


def check_failure():
    """MPI, which would abort, must not get the memory of a GPU that has failed."""

    def sabotage(progress):
        if comm.rank == 1 and progress.iteration == 1:
            CDLL("libcuda.so.1").gpu_sim_set(b"GPU_SIM_FAIL_LAUNCH", b"1")

    raised(RuntimeError, "rank 1: ", lambda: solve(AWARE, callback=sabotage))


if __name__ == "__main__":
    check_choice()
    check_bits()
    check_failure()
