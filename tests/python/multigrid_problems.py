"""Model problems for multigrid, shared by the tests and the benchmarks. Dirichlet unknowns are eliminated."""

import functools
import itertools

import numpy as np
import scipy.sparse as sp
import scipy.spatial
import skfem
from skfem.helpers import curl, dot, grad, inner
from skfem.models import elasticity as solid
from skfem.models.poisson import laplace, mass

import bsrsolve


def kron(*factors):
    return sp.csr_array(functools.reduce(lambda left, right: sp.kron(left, right, "csr"), factors))


def difference(cells):
    """From the nodes of a line to its cells."""
    return sp.eye_array(cells, cells + 1, k=1, format="csr") - sp.eye_array(cells, cells + 1, format="csr")


def along(axis, matrix, others, dimensions):
    return kron(*(matrix if other == axis else others for other in range(dimensions)))


def restricted(matrix, rows, columns=None):
    return sp.csr_array(matrix)[rows][:, rows if columns is None else columns]


def poisson(n, dimensions=3):
    step = difference(n + 1)[:, 1:-1]
    return sum(along(axis, step.T @ step, sp.eye_array(n), dimensions) for axis in range(dimensions))


def lattice(n):
    """The graph Laplacian of a square lattice, which is singular."""
    step = difference(n - 1)
    return sum(along(axis, step.T @ step, sp.eye_array(n), 2) for axis in range(2))


def pinned_lattice(n):
    """The lattice with two opposite corners held at 0 and 1, and its right-hand side."""
    a = lattice(n)
    return a[1:-1][:, 1:-1], -a[1:-1][:, [-1]].toarray().ravel()


def anisotropic(n, epsilon=1e-3, angle=np.pi / 8):
    """Bilinear elements for diffusion that is `epsilon` times weaker across the direction `angle`."""

    def line(*weights):
        return sp.diags_array(weights, offsets=(-1, 0, 1), shape=(n, n), dtype=float)

    second, first, mean = line(-1, 2, -1), line(-0.5, 0, 0.5), line(1 / 6, 2 / 3, 1 / 6)
    c, s = np.cos(angle), np.sin(angle)
    xx, yy, xy = c * c + epsilon * s * s, s * s + epsilon * c * c, (1 - epsilon) * c * s
    return xx * kron(mean, second) + yy * kron(second, mean) - 2 * xy * kron(first, first)


def jumps(n, contrast=1e6):
    """Finite volumes on a cube of 5³ boxes, of which a seeded third conduct `contrast` times better."""
    boxes = np.where(np.random.default_rng(0).random((5, 5, 5)) < 1 / 3, contrast, 1.0)
    box = np.arange(n) * 5 // n
    resistance = 1 / boxes[np.ix_(box, box, box)].ravel()
    steps = [along(axis, difference(n + 1)[:, 1:-1], sp.eye_array(n), 3) for axis in range(3)]
    return sp.csr_array(sum(step.T @ sp.diags_array(2 / (abs(step) @ resistance)) @ step for step in steps))


def ball(refinements):
    """Linear elements on scikit-fem's tetrahedral mesh of a ball."""
    mesh = skfem.MeshTet.init_ball(refinements)
    a = laplace.assemble(skfem.Basis(mesh, skfem.ElementTetP1(), intorder=1))
    return restricted(a, np.flatnonzero(np.linalg.norm(mesh.p, axis=0) < 1 - 1e-9))


def delaunay(n):
    """Linear elements on the Delaunay tetrahedra of n³ randomly shifted points."""
    points = np.stack(np.meshgrid(*[np.arange(n, dtype=float)] * 3, indexing="ij")).reshape(3, -1)
    inside = (points > 0) & (points < n - 1)
    points += inside * np.random.default_rng(0).uniform(-0.35, 0.35, points.shape)
    cells = scipy.spatial.Delaunay(points.T).simplices
    volumes = np.abs(np.linalg.det(points.T[cells[:, 1:]] - points.T[cells[:, :1]]))
    mesh = skfem.MeshTet(points, np.ascontiguousarray(cells[volumes > 1e-9].T))
    a = laplace.assemble(skfem.Basis(mesh, skfem.ElementTetP1(), intorder=1))
    return restricted(a, np.flatnonzero(inside.all(axis=0)))


def stretched(n=81):
    """Linear elements whose height starts at a hundredth of their width and grows by a tenth."""
    width, y = 1 / (n - 1), [0.0]
    while y[-1] < 1:
        y.append(y[-1] + min(width, width / 100 * 1.1 ** (len(y) - 1)))
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, n), np.array(y) / y[-1])
    return restricted(laplace.assemble(skfem.Basis(mesh, skfem.ElementTriP1())), mesh.interior_nodes())


def eddy_currents(cells, frequency):
    """A copper bar of 1 cm², and its right-hand side."""
    mu, side = 4e-7 * np.pi, np.linspace(0, 0.01, cells + 1)
    mesh = skfem.MeshTri.init_tensor(side, side)
    basis, free = skfem.Basis(mesh, skfem.ElementTriP1()), mesh.interior_nodes()
    m = mass.assemble(basis)
    a = laplace.assemble(basis) + 2j * np.pi * frequency * 5.7e7 * mu * m
    return restricted(a, free), (mu * 1e6 * m @ np.ones(basis.N, complex))[free]


def elasticity(cells):
    """A cube of trilinear elements clamped at one face, in 3×3 blocks, and its rigid-body modes."""
    unit = skfem.MeshHex()
    form = solid.linear_elasticity(*solid.lame_parameters(1.0, 0.3))
    element = form.assemble(skfem.Basis(unit, skfem.ElementVector(skfem.ElementHex1()))).toarray()
    shifts = [sp.eye_array(cells, cells + 1, k=k) for k in (0, 1)]
    corners = [kron(*(shifts[int(k)] for k in corner)).indices for corner in unit.p.T]
    dofs = (3 * np.array(corners).T[:, :, None] + np.arange(3)).reshape(-1, 24)
    entries = (np.repeat(dofs, 24, axis=1).ravel(), np.tile(dofs, 24).ravel())
    clamped = 3 * (cells + 1) ** 2
    a = sp.csr_array((np.tile(element.ravel(), len(dofs)), entries))[clamped:, clamped:]
    points = np.indices((cells + 1,) * 3).reshape(3, -1).T / cells
    moves = [np.tile(axis, len(points)) for axis in np.eye(3)]
    turns = [np.cross(axis, points).ravel() for axis in np.eye(3)]
    return a.tobsr((3, 3)), np.column_stack(moves + turns)[clamped:]


def cavity(cells, quadratic):
    """The lid-driven cavity with Q2–Q1 or stabilised Q1–Q1 elements: matrix, right-hand side and labels.

    As in the published runs, the velocity nodes are numbered row by row.
    """
    side = np.linspace(-1, 1, cells + 1)
    mesh = skfem.MeshQuad.init_tensor(side, side)
    velocity = skfem.Basis(mesh, skfem.ElementQuad2() if quadratic else skfem.ElementQuad1(), intorder=4)
    pressure = velocity.with_element(skfem.ElementQuad1())
    f = laplace.assemble(velocity)
    bx, by = (
        skfem.BilinearForm(lambda u, q, _, axis=axis: -grad(u)[axis] * q).assemble(velocity, pressure)
        for axis in range(2)
    )
    c = None
    if not quadratic:
        # Penalises what a pressure differs from its mean on each cell (Dohrmann and Bochev 2004).
        means = mass.assemble(pressure, velocity.with_element(skfem.ElementQuad0()))
        c = means.T @ means * (cells / 2) ** 2 - mass.assemble(pressure)
    a = sp.block_array([[f, None, bx.T], [None, f, by.T], [bx, by, c]], format="csr")
    x, y = np.round(velocity.doflocs, 12)
    by_rows = np.lexsort((y, x))
    inner_nodes = by_rows[np.maximum(abs(x), abs(y))[by_rows] < 1]
    free = np.concatenate([inner_nodes, velocity.N + inner_nodes, 2 * velocity.N + np.arange(pressure.N)])
    lid = np.zeros(a.shape[0])
    lid[: velocity.N] = (y == 1) * (1 - x**4)
    labels = np.repeat([0, 1, 2], [len(inner_nodes), len(inner_nodes), pressure.N])
    return restricted(a, free), -(a @ lid)[free], labels


def tetrahedral_maxwell(cells, beta=1.0, iron=1.0):
    """curl α curl + β in a cube with n × E = 0, where α is 1/`iron` in an inner block.

    Returns the matrix, the gradient from all nodes, and their coordinates.
    """
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    basis = skfem.Basis(mesh, skfem.ElementTetN1())

    @skfem.BilinearForm
    def form(u, v, w):
        alpha = np.where(np.abs(w.x - 0.5).max(axis=0) < 0.25, 1 / iron, 1.0)
        return alpha * dot(curl(u), curl(v)) + beta * inner(u, v)

    ends, free = np.sort(mesh.edges, axis=0).T, basis.complement_dofs(basis.get_dofs())
    gradient = sp.csr_array((np.tile([-1.0, 1.0], len(ends)), ends.ravel(), 2 * np.arange(len(ends) + 1)))
    return restricted(form.assemble(basis), free), gradient[free], mesh.p.T


def _line(cells):
    """On a line without its end nodes: the difference, and the prolongations of nodes and of cells."""
    coarse = cells // 2
    on_nodes = sp.kron(sp.eye_array(coarse + 1), [[1.0], [0.0]], "csr")[:-1]
    between = sp.kron(abs(difference(coarse)) / 2, [[0.0], [1.0]], "csr")
    nodes = on_nodes[1:-1, 1:-1] + between[1:, 1:-1]
    return difference(cells)[:, 1:-1], nodes, sp.kron(sp.eye_array(coarse), [[0.5], [0.5]], "csr")


def grid_gradient(cells, dimensions):
    step = _line(cells)[0]
    parts = [along(axis, step, sp.eye_array(cells - 1), dimensions) for axis in range(dimensions)]
    return sp.vstack(parts, format="csr")


def edge_prolongation(cells, dimensions, skeleton=False):
    """Nédélec interpolation to a grid of `cells`; with `skeleton`, only to the halves of coarse edges."""
    _, nodes, halves = _line(cells)
    across = nodes.multiply(nodes == 1) if skeleton else nodes
    return sp.block_diag([along(axis, halves, across, dimensions) for axis in range(dimensions)], "csr")


def node_prolongation(cells, dimensions):
    return kron(*[_line(cells)[1]] * dimensions)


def square_maxwell(cells, oscillating=True, jumping=True):
    """Jones and Lee's test of curl α curl + β on square cells, with coefficients taken at their centres."""
    x, y = (np.indices((cells, cells)).reshape(2, -1) + 0.5) / cells
    alpha = beta = np.where(y > 0.5, np.where(x < 0.5, 0.1, 1e2), np.where(x < 0.5, 10, 1e4)) ** jumping
    if oscillating:
        alpha = alpha * ((2 + np.sin(40 * np.pi * x)) * (2 + np.cos(40 * np.pi * y))) ** 2
        beta = beta * ((2 + np.cos(40 * np.pi * x)) * (2 + np.sin(40 * np.pi * y))) ** 2
    step, same = _line(cells)[0], sp.eye_array(cells)
    across = [kron(same, step), kron(step, same)]
    rotation, weight = sp.hstack([-across[0], across[1]]), sp.diags_array(beta)
    masses = [abs(part).T @ weight @ abs(part) / 4 + part.T @ weight @ part / 12 for part in across]
    return sp.csr_array(rotation.T @ sp.diags_array(alpha * cells**2) @ rotation + sp.block_diag(masses))


def cube_maxwell(cells):
    """curl curl + 1 on (−1, 1)³ with hexahedral edge elements."""
    h, step, same = 2 / cells, _line(cells)[0], sp.eye_array(cells - 1)
    on_nodes, on_cells = h * (same - step.T @ step / 6), sp.eye_array(cells) / h
    a = sp.block_diag([along(axis, on_cells, on_nodes, 3) for axis in range(3)])
    for normal in range(3):
        first, second = (normal + 1) % 3, (normal + 2) % 3
        parts = [sp.csr_array(((cells - 1) * cells**2, cells * (cells - 1) ** 2))] * 3
        for edge, across, sign in ((first, second, -1), (second, first, 1)):
            factors = {normal: same, edge: sp.eye_array(cells), across: step}
            parts[edge] = sign * kron(*(factors[axis] for axis in range(3)))
        rotation = sp.hstack(parts)
        a = a + rotation.T @ along(normal, on_nodes, on_cells, 3) @ rotation
    return sp.csr_array(a)


def vertex_patches(cells):
    """Oh's patches for `cube_maxwell`: the inside of each coarse cell, and all around each inner coarse
    vertex, where the insides of the cells are condensed."""
    # In units of half a fine cell, the midpoints of the edges.
    nodes, halves = np.arange(2, 2 * cells, 2), np.arange(1, 2 * cells, 2)
    grids = (
        np.meshgrid(*(halves if k == axis else nodes for k in range(3)), indexing="ij") for axis in range(3)
    )
    middles = np.concatenate([np.stack(grid).reshape(3, -1).T for grid in grids])
    marks = np.where((middles % 4 != 0).all(axis=1), -1.0, 1.0)

    def near(centres, radius):
        tree = scipy.spatial.KDTree(middles)
        members = tree.query_ball_point(list(itertools.product(centres, repeat=3)), radius - 0.5, p=np.inf)
        starts = np.cumsum([0, *map(len, members)])
        return sp.csr_array(
            (np.ones(starts[-1]), np.concatenate(members), starts), (len(members), len(marks))
        )

    around = near(range(4, 2 * cells, 4), 4) @ sp.diags_array(marks)
    return sp.vstack([near(range(2, 2 * cells, 4), 2), around], format="csr")


def _halvings(cells):
    return [cells >> level for level in range(cells.bit_length() - 2)]


def edge_node_options(cells):
    """For `square_maxwell`, with prolongations that the library completes from the coefficients."""
    skeletons = [edge_prolongation(size, 2, skeleton=True) for size in _halvings(cells)]
    return {"gradient": grid_gradient(cells, 2), "prolongations": skeletons, "fill_prolongations": True}


def vertex_patch_options(cells, sweeps):
    """For `cube_maxwell`."""
    return {
        "prolongations": [edge_prolongation(size, 3) for size in _halvings(cells)],
        "patches": [vertex_patches(size) for size in _halvings(cells)],
        "relaxation": 1 / 9,
        "presweeps": sweeps,
        "postsweeps": sweeps,
    }


def _threads(a):
    """On a busy machine, threads only slow a small problem down."""
    return 1 if a.shape[0] < 100_000 else None


def iterations(a, preconditioner, b=None, method="cg", rtol=1e-8):
    """Solves, by default for a random solution, and checks the residual."""
    if b is None:
        b = a @ np.random.default_rng(0).uniform(-1, 1, a.shape[0])
    options = {"rtol": rtol, "maxiter": 100, "restart": 50, "threads": _threads(a)}
    result = bsrsolve.solve(a, b, method=method, preconditioner=preconditioner, **options)
    assert np.linalg.norm(b - a @ result.x) <= 1.1 * rtol * np.linalg.norm(b)
    return result.iterations


def cycles(a, preconditioner, reduction=1e-12, most=40):
    """Iterates the bare cycle on a random error. Returns the count, and the residual's last factor."""
    m = bsrsolve.Preconditioner(a, preconditioner, threads=_threads(a))
    x = np.random.default_rng(0).uniform(-1, 1, a.shape[0])
    norms = [np.linalg.norm(a @ x)]
    while len(norms) <= most and norms[-1] > reduction * norms[0]:
        x -= m @ (a @ x)
        norms.append(np.linalg.norm(a @ x))
    return len(norms) - 1, norms[-1] / norms[-2]
