"""The library's messages, sent through mpi4py."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from . import _native

# An address, and a length in bytes.
Memory: TypeAlias = tuple[int, int]


@functools.cache
def _mpi() -> Any:
    """Imported late, since the import starts MPI."""
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise ImportError("bsrsolve.mpi needs mpi4py: pip install mpi4py") from error
    return MPI


class Link:
    """A duplicate of the user's communicator, so that our messages and theirs cannot meet."""

    def __init__(self, comm: Any) -> None:
        self.comm, self._mpi = comm.Dup(), _mpi()
        self.mpi_file = os.fsencode(self._mpi.__file__)
        # Before mpi4py 4 it was called `memory`.
        self._buffer = getattr(self._mpi, "buffer", None) or self._mpi.memory

    def _view(self, memory: Memory, kind: Any) -> list[Any]:
        return [self._buffer.fromaddress(*memory), kind]

    def all_reduce(self, values: Memory, adds: bool) -> None:
        mpi = self._mpi
        self.comm.Allreduce(mpi.IN_PLACE, self._view(values, mpi.DOUBLE), mpi.SUM if adds else mpi.MAX)

    def all_to_all(self, sent: Memory, received: Memory) -> None:
        self.comm.Alltoall(self._view(sent, self._mpi.UINT64_T), self._view(received, self._mpi.UINT64_T))

    def start(self, sends: list[tuple[int, Memory]], receives: list[tuple[int, Memory]]) -> Callable[[], Any]:
        """Starts the messages, and returns what waits for them."""
        kind = self._mpi.BYTE
        requests = [self.comm.Irecv(self._view(memory, kind), rank) for rank, memory in receives]
        requests += [self.comm.Isend(self._view(memory, kind), rank) for rank, memory in sends]
        return functools.partial(self._mpi.Request.Waitall, requests)


def communicator(comm: Any) -> Any:
    mpi = _mpi()
    if comm is None:
        return mpi.COMM_WORLD
    if not isinstance(comm, mpi.Intracomm):
        raise TypeError(f"comm: must be an intracommunicator of mpi4py, not {type(comm).__name__}")
    if comm == mpi.COMM_NULL:
        raise ValueError("comm: is MPI.COMM_NULL")
    return comm


@functools.cache
def _key() -> Any:
    return _mpi().Comm.Create_keyval(delete_fn=lambda comm, key, attached: attached[0].comm.Free())


def connect(comm: Any) -> tuple[Link, _native.Ranks]:
    """The duplicate is made once and goes with `comm`: a garbage collector frees at no common time."""
    comm = communicator(comm)
    if (attached := comm.Get_attr(_key())) is None:
        link = Link(comm)
        node = link.comm.Split_type(_mpi().COMM_TYPE_SHARED, comm.rank)
        attached = (link, _native.Ranks(link, (comm.rank, comm.size, node.rank, node.size)))
        node.Free()
        comm.Set_attr(_key(), attached)
    return attached[0], attached[1]


@contextlib.contextmanager
def together(ranks: _native.Ranks) -> Iterator[None]:
    """Around a collective call: if this rank fails before it, the others' call fails instead of waiting."""
    before = ranks.agreements
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if ranks.agreements == before:
            if isinstance(error, ValueError | TypeError):
                ranks.agree(("value", str(error)))
            elif isinstance(error, MemoryError):
                ranks.agree(("memory", str(error).removeprefix("out of memory: ")))
            else:
                ranks.agree(("other", f"{type(error).__name__}: {error}"))
        raise
