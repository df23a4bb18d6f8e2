"""The options objects of the multigrid preconditioners."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, TypeAlias

from numpy.typing import ArrayLike

from ._options import PreconditionerOptions

__all__ = ["Amg", "Maxwell", "Stokes"]

_Smoother: TypeAlias = Literal[
    "polynomial_gauss_seidel", "gauss_seidel", "jacobi", "l1_jacobi", "chebyshev", "ilu", "line", "patch"
]
#: A SciPy sparse matrix, or a dense one.
_Matrix: TypeAlias = Any

#: The options that take a matrix for each level.
_BY_LEVEL = ("prolongations", "patches", "coarse_gradients", "node_prolongations")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Multigrid(PreconditionerOptions):
    """What all multigrid preconditioners take."""

    coarsening: Literal["greedy", "pmis", "pairwise", "smoothed_aggregation"] | None = None
    strength: float | None = None
    interpolation: Literal["direct", "extended"] | None = None
    aggressive_levels: int | None = None
    interpolation_entries: int | None = None
    truncation: float | None = None
    pairings: int | None = None
    dimension: int | None = None
    max_levels: int | None = None
    coarsest_size: int | None = None
    cycle: Literal["V", "W", "F", "K", "v", "w", "f", "k"] | None = None
    smoother: _Smoother | Sequence[_Smoother] | None = None
    presweeps: int | None = None
    postsweeps: int | None = None
    inner_steps: int | None = None
    degree: int | None = None
    relaxation: float | None = None
    stages: Sequence[float] | None = None
    krylov_steps: int | None = None
    ilu: Mapping[str, object] | None = None
    precision: Literal["half", "single", "double"] | None = None

    def _settings(self) -> Mapping[str, object]:
        settings = dict(super()._settings())
        for name in _BY_LEVEL:
            if (given := settings.get(name)) is not None:
                matrices = given if isinstance(given, list | tuple) else [given]
                settings[name] = {str(level): matrix for level, matrix in enumerate(matrices)}
        return settings


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Amg(_Multigrid):
    """Algebraic multigrid. docs/multigrid.md describes every option.

    `near_null_space` has a column for each vector, and `labels` an entry for each unknown. `prolongations`
    and `patches` have a matrix for each level, from the finest.
    """

    name: ClassVar[str] = "amg"

    block_size: int | None = None
    near_null_space: ArrayLike | None = None
    labels: ArrayLike | None = None
    border: ArrayLike | None = None
    prolongations: Sequence[_Matrix] | None = None
    fill_prolongations: bool | None = None
    patches: Sequence[_Matrix] | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stokes(_Multigrid):
    """All-at-once multigrid for Stokes flow, for GCR or FGMRES.

    `labels` gives the field of each unknown: a component of the velocity, or the pressure, which has the
    largest label unless `pressure` names another.
    """

    name: ClassVar[str] = "stokes"

    labels: ArrayLike | None = None
    pressure: int | None = None
    substitution: float | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Maxwell(_Multigrid):
    """Multigrid for curl-curl systems on lowest-order edge elements.

    It needs the discrete `gradient`, and either the `coordinates` of its nodes (a row for each) or the
    `prolongations` of the edges.
    """

    name: ClassVar[str] = "maxwell"

    gradient: _Matrix | None = None
    coordinates: ArrayLike | None = None
    prolongations: Sequence[_Matrix] | None = None
    fill_prolongations: bool | None = None
    coarse_gradients: Sequence[_Matrix] | None = None
    node_prolongations: Sequence[_Matrix] | None = None
