"""The options of the one-level preconditioners, whose fields come from the library's table."""

from ._options import PreconditionerOptions, from_table


@from_table
class Jacobi(PreconditionerOptions):
    """The inverse of the diagonal."""

    name = "jacobi"


@from_table
class Neumann(PreconditionerOptions):
    """The Neumann series of the inverse, around Jacobi's."""

    name = "neumann"


@from_table
class Chebyshev(PreconditionerOptions):
    """A Chebyshev polynomial in the Jacobi-scaled A, for a spectrum near the positive axis."""

    name = "chebyshev"


@from_table
class Ilu(PreconditionerOptions):
    """An incomplete LU factorisation: ILU(k), or ILUT if a drop tolerance is given.

    >>> import bsrsolve
    >>> A = bsrsolve.gallery.poisson((20, 20))
    >>> bsrsolve.solve(A, A.sum(axis=1), preconditioner=bsrsolve.Ilu(level=1)).preconditioner
    'ilu'
    """

    name = "ilu"


@from_table
class Schur(PreconditionerOptions):
    """Eliminates block rows that are not coupled to each other, which leaves their Schur complement.

    `degree="none"` leaves that without a preconditioner.
    """

    name = "schur"


@from_table
class Circulant(PreconditionerOptions):
    """The inverse of A's average over the cells of a lattice, for views that are too large to factor.

    >>> import bsrsolve
    >>> kkr = bsrsolve.gallery.kkr(sources=1, atoms=55, lmax=1)
    >>> circulant = bsrsolve.Circulant(bsrsolve.cells_from_positions(kkr.positions))
    >>> bsrsolve.solve(kkr.A, kkr.B, pattern=kkr.pattern, method="tfqmr", preconditioner=circulant).converged
    True
    """

    name = "circulant"
    _positional = ("cells",)
