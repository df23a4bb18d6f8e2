"""Makes the library's threads known to threadpoolctl, where that is installed."""

from __future__ import annotations

import ctypes

from . import _native


def register_with_threadpoolctl() -> None:
    try:
        from threadpoolctl import LibController, register
    except ImportError:
        # Versions before 3.2 take no other libraries.
        return

    class Controller(LibController):  # type: ignore[misc]  # threadpoolctl has no types
        user_api = internal_api = "bsrsolve"
        # Other packages have a `_native` too, but not this symbol.
        filename_prefixes = ("_native", "libbsrsolve_python")
        check_symbols = ("bsrsolve_python_threads",)

        def get_num_threads(self) -> int:
            return int(self.dynlib.bsrsolve_python_threads())

        def set_num_threads(self, num_threads: int) -> None:
            self.dynlib.bsrsolve_python_limit_threads(ctypes.c_size_t(max(num_threads, 0)))

        def get_version(self) -> str:
            return _native.__version__

    register(Controller)
