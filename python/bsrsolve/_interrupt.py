"""Threads: taking turns at a solver, and prompt Ctrl-C where the library cannot be stopped for long."""

from __future__ import annotations

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

# For a matrix with fewer values no such stretch is long, and starting a thread would show in the time.
LONG_FROM_VALUES = 100_000


class Turns:
    """Lets one piece of work run at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None
        self._abandoned = threading.Event()

    def take(self, work: Callable[[], T], may_be_long: bool = False) -> T:
        """Waits for other threads, and then runs `work` as `interruptibly` does."""
        if self._holder == threading.get_ident():
            raise RuntimeError("a solver cannot be used from one of its own callbacks")
        abandoned = threading.Event()

        def in_turn() -> T:
            with self._lock:
                try:
                    self._holder, self._abandoned = threading.get_ident(), abandoned
                    # Work that was given up while it waited must not overtake what came after it.
                    self.stop_if_abandoned()
                    return work()
                finally:
                    self._holder = None

        try:
            return interruptibly(in_turn, may_be_long)
        finally:
            abandoned.set()

    def stop_if_abandoned(self) -> None:
        """For the work whose turn it is."""
        if self._abandoned.is_set():
            raise KeyboardInterrupt


def interruptibly(work: Callable[[], T], may_be_long: bool) -> T:
    """Runs `work` on a thread of its own, so that this one is free to take signals.

    If one raises, the work is left to end in the background.
    """
    if not may_be_long or threading.current_thread() is not threading.main_thread():
        return work()
    outcome: Future[T] = Future()
    ended = threading.Event()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        ended.set()

    worker = threading.Thread(target=run, name="bsrsolve", daemon=True)
    try:
        worker.start()
    except RuntimeError:
        # The system has no thread to spare, or the interpreter is shutting down.
        return work()
    try:
        # A signal that is delivered to another thread does not end the wait.
        while not ended.wait(0.1):
            pass
    except BaseException:
        # An exit aborts if the worker is in Python code that the extension called: let it get out.
        atexit.register(lambda: ended.wait(0.2))
        raise
    worker.join()
    return outcome.result()
