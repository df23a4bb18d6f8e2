"""The options of the one-level preconditioners. In each, None leaves the default."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from ._options import PreconditionerOptions


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Jacobi(PreconditionerOptions):
    """The inverse of the diagonal.

    Attributes:
        blocks: Whether to invert the diagonal blocks, which is the default, or only the diagonal entries.
        precision: In which its values are stored: "half", "single" or "double". By default that of A.
    """

    name: ClassVar[str] = "jacobi"
    blocks: bool | None = None
    precision: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Neumann(PreconditionerOptions):
    """The Neumann series of the inverse, around Jacobi's.

    Attributes:
        degree: The products with A in one application; by default 3.
        blocks, precision: As for `Jacobi`.
    """

    name: ClassVar[str] = "neumann"
    degree: int | None = None
    blocks: bool | None = None
    precision: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chebyshev(PreconditionerOptions):
    """A Chebyshev polynomial in the Jacobi-scaled A, for a spectrum near the positive axis.

    Attributes:
        degree: The products with A in one application; by default 3.
        ratio: The upper end of the interval that it damps, over the lower; by default 30.
        blocks, precision: As for `Jacobi`.
    """

    name: ClassVar[str] = "chebyshev"
    degree: int | None = None
    ratio: float | None = None
    blocks: bool | None = None
    precision: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ilu(PreconditionerOptions):
    """An incomplete LU factorisation: ILU(k), or ILUT if a drop tolerance is given.

    Attributes:
        level: The level of fill; by default 0.
        drop_tolerance: Drops entries below this, relative to their row, instead of going by level.
        fill: How many more entries than A has ILUT may keep in each row of either triangle; by default 10.
        sweeps: Jacobi iterations in place of each exact triangular solve.
        scaling: Of the factors: "ldu", the default, or "ruiz".
        amd: Whether to order by approximate minimum degree first.
        subdomains: The ranges of rows that are factored apart; by default 1.
        overlap: The block rows that neighbouring subdomains share.
        blocks: Whether to work on A's blocks, which is the default, or on its entries.
        precision: As for `Jacobi`.

    >>> import bsrsolve
    >>> A = bsrsolve.gallery.poisson((20, 20))
    >>> bsrsolve.solve(A, A.sum(axis=1), preconditioner=bsrsolve.Ilu(level=1)).preconditioner
    'ilu'
    """

    name: ClassVar[str] = "ilu"
    level: int | None = None
    drop_tolerance: float | None = None
    fill: int | None = None
    sweeps: int | None = None
    scaling: str | None = None
    amd: bool | None = None
    subdomains: int | None = None
    overlap: int | None = None
    blocks: bool | None = None
    precision: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schur(PreconditionerOptions):
    """Eliminates block rows that are not coupled to each other, which leaves their Schur complement.

    Attributes:
        degree: Of the Neumann series that preconditions it, or "none". By default 0, which is block Jacobi.
        precision: As for `Jacobi`.
    """

    name: ClassVar[str] = "schur"
    degree: int | Literal["none"] | None = None
    precision: str | None = None
