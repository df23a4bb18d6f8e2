"""Deals the sources of a KKR problem to the ranks, and solves at two energies with one set-up.

mpirun -n 2 python kkr.py
"""

import numpy as np
from mpi4py import MPI

import bsrsolve
from bsrsolve import mpi

comm = MPI.COMM_WORLD
solver = None
for energy in bsrsolve.gallery.EASY_ENERGY * np.array([1.0, 1.1]):
    # A real code computes only its own rows; this small model is cut from the whole.
    problem = bsrsolve.gallery.kkr(sources=8, atoms=43, lmax=2, energy=energy)
    rows = mpi.own_rows(problem.A)
    if solver is None:
        n = problem.A.blocksize[0]
        source_atoms = problem.B.tocsc().indices[problem.B.tocsc().indptr[:-1:n]] // n
        owners = mpi.deal_sources(problem.positions[source_atoms], comm.size, problem.pattern.sum(axis=0))
        mine = np.flatnonzero(owners == comm.rank)
        B = problem.B.tocsc()[:, (n * mine[:, None] + np.arange(n)).ravel()]
        solver = mpi.Solver(rows, problem.pattern[:, mine], comm, diagonal_only=True)
    else:
        solver.update(rows)
    own_blocks = solver.solve(B).x.data
    trace = comm.allreduce(np.trace(own_blocks, axis1=1, axis2=2).sum())
    if comm.rank == 0:
        print(f"E = {energy:.3f}: trace {trace:.4f}")
