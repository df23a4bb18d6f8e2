"""Sets options by name. The C library hands them to `Options::set`, as every language does."""

import ctypes
from collections.abc import Iterable, Iterator

from product import PREFIX

#: Stands for a value that is no text.
MATRIX = "<matrix>"
FLOAT64 = 2

_library = ctypes.CDLL(str(PREFIX / "lib/libbsrsolve.so"))
_library.bsrsolve_last_error.restype = ctypes.c_char_p
_one, _matrix = ctypes.c_double(1), ctypes.c_void_p()
_library.bsrsolve_matrix_create_dense(
    ctypes.byref(_matrix), FLOAT64, *map(ctypes.c_int64, (1, 1, 0)), ctypes.byref(_one)
)


def refusal(preconditioner: str, name: str, value: str) -> str | None:
    """Why a new solver with this preconditioner does not take the option, or None if it does."""
    solver = ctypes.c_void_p()
    _library.bsrsolve_create(ctypes.byref(solver))
    status = _library.bsrsolve_set_text(solver, b"preconditioner", preconditioner.encode())
    if value == MATRIX:
        status = status or _library.bsrsolve_set_matrix(solver, name.encode(), _matrix)
    else:
        status = status or _library.bsrsolve_set_text(solver, name.encode(), value.encode())
    message = _library.bsrsolve_last_error().decode() if status else None
    _library.bsrsolve_destroy(solver)
    return message


def refused(lines: Iterable[str]) -> Iterator[str]:
    """Tries lines of the form `PRECONDITIONER NAME VALUE...`."""
    for preconditioner, name, *values in map(str.split, lines):
        for value in values:
            if reason := refusal(preconditioner, name, value):
                yield f"{name}={value} with the preconditioner {preconditioner}: {reason}"
