"""One Green function from the shares of several ranks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, zeros
from ._green import Green, Request, with_values
from ._result import Result, Status


class Share(NamedTuple):
    """What one rank has computed, and where it belongs among all energies and sources."""

    points: Array
    columns: Array
    green: Green
    warnings: list[str]


def joined(whole: Request, shares: list[Share]) -> Green:
    """Shares of the same blocks are those of different k-points, and add up in the order of the ranks."""
    first, template = shares[0].green, whole.template()
    shape, n = (len(whole.energies), len(whole.sources)), whole.hamiltonian.block_size
    sums: dict[str, Any] = {
        name: zeros("G", shape + getattr(first, name).shape[2:], getattr(first, name).dtype)
        for name in ("diagonal", "trace", "truncation_error")
    }
    parts: list[list[tuple[Result, Array, Array]]] = [[] for _ in whole.energies]
    for points, columns, green, _ in shares:
        for name, total in sums.items():
            total[np.ix_(points, columns)] += getattr(green, name)
        blocks, scalars = (
            np.flatnonzero(np.isin(template.indices, columns)),
            columns[:, None] * n + np.arange(n),
        )
        for point, result in zip(points, green.results, strict=True):
            parts[point].append((result, blocks, scalars.ravel()))
    results = [_result(template, own) for own in parts]
    sources = whole.sources.astype(np.int64)
    return replace(first, energies=whole.energies, sources=sources, results=results, **sums)


def _result(template: Any, parts: list[tuple[Result, Array, Array]]) -> Result:
    """Each part comes with the blocks of x and the columns that it stands for. The worst speaks for all."""
    each = [result for result, _, _ in parts]
    if len(each) == 1 and len(parts[0][2]) == template.shape[1]:
        return each[0]
    values, residuals = zeros("G", template.data.shape, each[0].x.dtype), np.zeros(template.shape[1])
    status, backward_errors = [Status.CONVERGED] * len(residuals), np.zeros_like(residuals)
    for result, blocks, columns in parts:
        values[blocks] += result.x.data
        residuals[columns] = np.maximum(residuals[columns], result.residuals)
        if result.backward_errors is not None:
            backward_errors[columns] = np.maximum(backward_errors[columns], result.backward_errors)
        for column, own in zip(columns, [] if result.converged else result.status, strict=False):
            status[column] = status[column] if own is Status.CONVERGED else own
    worst = max(each, key=lambda result: (not result.accepted, not result.converged, result.residuals.max()))
    return replace(
        worst,
        x=with_values(template, values),
        residuals=residuals,
        status=status,
        backward_errors=None if worst.backward_errors is None else backward_errors,
        iterations=max(result.iterations for result in each),
        flops=sum(result.flops for result in each),
        warning=next((result.warning for result in each if result.warning), None),
    )
