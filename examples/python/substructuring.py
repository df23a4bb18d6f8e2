"""Substructuring: a preconditioner for CG from subdomains, the edges between them, and their cross points.

Eliminating the subdomains' interiors I leaves the Schur complement S = A_B − A_BI A_I⁻¹ A_IB on the edges B.
`Solver.schur` forms it. Roberts (1994) takes A_B in its place, which costs less and needs more iterations.
The problem is hers: −(e^{xy} u_x)_x − (e^{−xy} u_y)_y + u / (1 + x + y) = g on the unit square.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import bsrsolve


def problem(cells: int) -> tuple[Any, Any]:
    """Five-point differences on cells × cells, and the g of u = 0.75 e^{xy} sin πx sin πy."""
    h, n = 1 / cells, cells - 1
    nodes, midpoints = h * np.arange(1, cells), h * (np.arange(cells) + 0.5)
    slope = (sp.eye_array(cells, n) - sp.eye_array(cells, n, k=-1)) / h
    dx, dy = sp.kron(sp.eye_array(n), slope), sp.kron(slope, sp.eye_array(n))
    x, y = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
    A = (
        dx.T @ sp.diags_array(np.exp(np.outer(nodes, midpoints)).ravel()) @ dx
        + dy.T @ sp.diags_array(np.exp(-np.outer(midpoints, nodes)).ravel()) @ dy
        + sp.diags_array(1 / (1 + x + y))
    )
    (sx, sy), (cx, cy), e = np.sin([np.pi * x, np.pi * y]), np.cos([np.pi * x, np.pi * y]), np.exp(x * y)
    along_x = e**2 * sy * ((2 * y**2 - np.pi**2) * sx + 3 * np.pi * y * cx)
    along_y = sx * (np.pi * x * cy - np.pi**2 * sy)
    return sp.csr_array(A), 0.75 * (e * sx * sy / (1 + x + y) - along_x - along_y)


def substructuring(A: Any, cells: int, parts: int, exact_edges: bool) -> bsrsolve.Operator:
    """For parts × parts subdomains."""
    is_line = np.arange(1, cells) % (cells // parts) == 0
    lines = np.add.outer(is_line, is_line, dtype=int).ravel()
    inner, edges, crosses = (np.flatnonzero(lines == count) for count in range(3))
    coupling, diagonal = A[inner][:, edges], A.diagonal()[crosses, None]
    if exact_edges:
        both = np.concatenate([inner, edges])
        S = bsrsolve.Solver(A[both][:, both]).schur(np.arange(len(inner), len(both)))
    else:
        S = A[edges][:, edges]
    # The interiors are not coupled to each other, so one factorisation holds them all.
    interiors, between = (bsrsolve.Solver(M, method="direct", rtol=1e-12) for M in (A[inner][:, inner], S))

    def apply(r: Any) -> Any:
        z = np.empty_like(r)
        t = interiors.solve(r[inner]).x
        z[edges] = between.solve(r[edges] - coupling.T @ t).x
        z[crosses] = r[crosses] / diagonal
        z[inner] = t - interiors.solve(coupling @ z[edges]).x
        return z

    return bsrsolve.Operator(apply, A.shape[0])


def main() -> None:
    A, g = problem(48)
    print("CG alone:", bsrsolve.solve(A, g, method="cg", rtol=1e-5).iterations, "iterations")
    for parts in (4, 8):
        for name, exact_edges in [("A_B", False), ("S", True)]:
            M = substructuring(A, 48, parts, exact_edges)
            result = bsrsolve.solve(A, g, method="cg", preconditioner=M, rtol=1e-5)
            print(f"{parts}×{parts} subdomains, {name} on the edges: {result.iterations} iterations")


if __name__ == "__main__":
    main()
