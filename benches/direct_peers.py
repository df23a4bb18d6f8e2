"""MKL's PARDISO (`pip install mkl`) and sequential MUMPS (libmumps-seq-dev), each told the kind of A."""

from __future__ import annotations

import ctypes
import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

# Analyses, factors and solves.
Solve = Callable[[], Any]

# By kind, for a real and for a complex matrix.
PARDISO_TYPES = {"definite": (2, 4), "symmetric": (-2, 6), "hermitian": (-2, -4), "general": (11, 13)}


def pointer(array: Any) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def upper(a: Any) -> Any:
    """With a stored diagonal."""
    t, n = sp.triu(a, format="coo"), np.arange(a.shape[0])
    return sp.csr_array((np.r_[t.data, 0 * n], (np.r_[t.row, n], np.r_[t.col, n])))


class Pardiso:
    """One handle, on a CSR matrix with sorted rows. The settings are entries of `iparm`, counted from 1."""

    def __init__(self, a: Any, matrix_type: int, settings: dict[int, int]) -> None:
        self.arrays = (a.data, a.indptr.astype("i4", copy=False), a.indices.astype("i4", copy=False))
        self.matrix_type, self.handle, self.parameters = matrix_type, np.zeros(64, "i8"), np.zeros(64, "i4")
        mkl().pardisoinit(pointer(self.handle), number(matrix_type), pointer(self.parameters))
        for place, value in {35: 1, **settings}.items():
            self.parameters[place - 1] = value

    def run(self, phase: int, b: Any) -> Any:
        x, error = np.empty_like(b), ctypes.c_int()
        head = (pointer(self.handle), *map(number, (1, 1, self.matrix_type, phase, len(b))))
        matrix = (*map(pointer, self.arrays), None, number(b.size // len(b)))
        mkl().pardiso(
            *head, *matrix, pointer(self.parameters), number(0), pointer(b), pointer(x), ctypes.byref(error)
        )
        return x

    def run_all(self, phases: tuple[int, ...], b: Any) -> list[Any]:
        return [self.run(phase, b) for phase in phases]


@functools.cache
def mkl() -> ctypes.CDLL:
    return ctypes.CDLL(str(next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"))))


def number(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def pardiso(a: Any, b: Any, kind: str) -> list[Solve]:
    """With its defaults; with matching if A is indefinite; as a symmetric pattern if A is general."""
    stored = a if kind == "general" else upper(a)
    stored = sp.csr_array((stored.data, stored.indices.astype("i4"), stored.indptr.astype("i4")))
    mkl()

    def solve(matrix_type: int, settings: dict[int, int]) -> Any:
        return Pardiso(stored, matrix_type, settings).run_all((13, -1), b)[0]

    matrix_type = PARDISO_TYPES[kind][int(np.iscomplexobj(b))]
    ways: list[tuple[int, dict[int, int]]] = [(matrix_type, {})]
    if kind in ("symmetric", "hermitian"):
        ways.append((matrix_type, {11: 1, 13: 1}))
    elif kind == "general" and ((a != 0) != (a != 0).T).nnz == 0:
        ways.append((matrix_type - 10, {}))
    return [functools.partial(solve, *way) for way in ways]


MUMPS_SOURCE = """
#include <dmumps_c.h>
#include <zmumps_c.h>
#define SOLVE(name, Instance, call) \\
    int name(int symmetry, int ordering, int n, int columns, long entries, int *i, int *j, void *a, \\
             void *x) { \\
        Instance id = {.job = -1, .par = 1, .sym = symmetry, .comm_fortran = -987654}; \\
        call(&id); \\
        id.n = n, id.nnz = entries, id.irn = i, id.jcn = j, id.a = a, id.rhs = x, id.job = 6; \\
        id.nrhs = columns, id.lrhs = n; \\
        id.icntl[0] = id.icntl[1] = id.icntl[2] = -1, id.icntl[6] = ordering, id.icntl[13] = 100; \\
        call(&id); \\
        id.job = -2; \\
        call(&id); \\
        return 0; \\
    }
SOLVE(real, DMUMPS_STRUC_C, dmumps_c)
SOLVE(complex, ZMUMPS_STRUC_C, zmumps_c)
"""


@functools.cache
def mumps_library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            "cc",
            "-shared",
            "-fPIC",
            "-xc",
            "-",
            "-o",
            f"{folder}/peer.so",
            "-ldmumps_seq",
            "-lzmumps_seq",
        ]
        subprocess.run(command, input=MUMPS_SOURCE, text=True, check=True)
        return ctypes.CDLL(f"{folder}/peer.so")


def mumps(a: Any, b: Any, kind: str) -> list[Solve]:
    """Ordered by approximate minimum fill, by SCOTCH and by PORD. It has no Hermitian type."""
    symmetry = {"definite": 1, "symmetric": 2}.get(kind, 0)
    stored = sp.triu(a, format="coo") if symmetry else a.tocoo()
    rows, columns = (stored.row + 1).astype("i4"), (stored.col + 1).astype("i4")
    call = mumps_library()["complex" if np.iscomplexobj(b) else "real"]

    def solve(ordering: int) -> Any:
        x = b.copy("F")
        call(
            symmetry,
            ordering,
            len(b),
            b.size // len(b),
            ctypes.c_long(stored.nnz),
            *map(pointer, (rows, columns, stored.data, x)),
        )
        return x

    return [functools.partial(solve, ordering) for ordering in (2, 3, 4)]
