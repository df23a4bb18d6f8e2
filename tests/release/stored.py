"""The facts of what users store: each value of a pickle or a solution file, and a tuning record's effect."""

import dataclasses
import enum
import json
import pickle
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from product import COMMAND, run

import bsrsolve


def pickles(folder: Path) -> Iterator[str]:
    for path in folder.glob("*.pickle"):
        value = pickle.loads(path.read_bytes())
        # These read attributes that a later class may have, and the stored object lack.
        repr(value), str(value)
        yield from _values(path.name, value)


def solutions(folder: Path) -> Iterator[str]:
    for path in folder.glob("x_*"):
        yield from _values(path.name, bsrsolve.read_matrix(path))


def product_kernels(records: Path, work: Path) -> set[str]:
    """The kernels that multiply the blocks of the recorded shape, on a simulated A100 with these records."""
    cache, counters = shutil.copytree(records, work / "cache"), work / "counters.json"
    product = "bench product --device cuda --shape 8 --dtype complex128 --sources 1 --atoms 13 --seconds 0"
    settings = {"BSRSOLVE_CACHE": str(cache), "GPU_SIM_DEVICES": "A100", "GPU_SIM_COUNTERS": str(counters)}
    run(COMMAND, *product.split(), **settings)
    return {name for name in json.loads(counters.read_text())["kernels"] if name.startswith("product")}


def _values(subject: str, value: Any) -> Iterator[str]:
    if isinstance(value, np.ndarray | np.generic):
        yield f"{subject}: {value.dtype} {value.shape} {value.tolist()}"
    elif isinstance(value, enum.Enum):
        yield f"{subject}: {type(value).__name__}.{value.name}"
    elif value is None or isinstance(value, str | int | float | complex):
        yield f"{subject}: {value!r}"
    else:
        length = f" of {len(value)}" if isinstance(value, list | tuple) else ""
        yield f"{subject}: {type(value).__name__}{length}"
        for name, part in _parts(value).items():
            yield from _values(f"{subject}/{name}", part)


def _parts(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if sp.issparse(value):
        # The width of the indices is SciPy's choice.
        indices = {name: getattr(value, name).astype(np.int64) for name in ("indptr", "indices")}
        return {"shape": np.array(value.shape, np.int64), "data": value.data, **indices}
    if isinstance(value, bsrsolve.ConvergenceError):
        return {"message": str(value), "result": value.result}
    parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, bsrsolve.Green):
        parts["block"] = value.block(value.sources[0], value.sources[0])
    return parts
