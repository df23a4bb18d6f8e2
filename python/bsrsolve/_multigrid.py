"""The options of the multigrid preconditioners, whose fields come from the library's table."""

from ._options import PreconditionerOptions, from_table


@from_table
class Amg(PreconditionerOptions):
    """Algebraic multigrid.

    `near_null_space` has a column for each vector, and `labels` an entry for each unknown. `prolongations`
    and `patches` have a matrix for each level, from the finest, and `ilu` is a dictionary.
    """

    name = "amg"


@from_table
class Stokes(PreconditionerOptions):
    """All-at-once multigrid for Stokes flow, for GCR or FGMRES. It needs `labels`."""

    name = "stokes"


@from_table
class Maxwell(PreconditionerOptions):
    """Multigrid for curl-curl systems on lowest-order edge elements.

    It needs the discrete `gradient`, and either the `coordinates` of its nodes (a row for each) or the
    `prolongations` of the edges.
    """

    name = "maxwell"
