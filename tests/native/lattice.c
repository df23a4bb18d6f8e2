/* The circulant preconditioner with cells found from positions, and a symmetriser that follows the updates. */
#include <math.h>

#include "fixture.h"

enum { N = 60 };

int main(void) {
    int32_t starts[N + 1], columns[3 * N], diagonal[N + 1];
    int64_t cells[3 * N], iterations = 0;
    double a[3 * N], b[N], x[N], positions[N], t[N];
    bsrsolve_matrix *A, *B, *X, *T, *wrong;
    bsrsolve_solver *solver;
    /* A ring of two sites a cell, whose inverse the preconditioner is. */
    for (int row = 0; row < N; ++row) {
        starts[row] = 3 * row, diagonal[row] = row, positions[row] = row / 2 + 0.3 * (row % 2), b[row] = sin(row), t[row] = 1;
        for (int k = 0; k < 3; ++k) {
            columns[3 * row + k] = (row + N + k - 1) % N;
            a[3 * row + k] = k == 1 ? 3 + row % 2 : k - 1.5;
        }
    }
    starts[N] = 3 * N, diagonal[N] = N;
    CHECK(bsrsolve_cells_from_positions(N, 1, positions, 0, NULL, cells) == BSRSOLVE_SUCCESS);
    CHECK(bsrsolve_cells_from_positions(N, 4, positions, 0, NULL, NULL) < 0);
    bsrsolve_matrix_create_bsr(&A, BSRSOLVE_FLOAT64, N, N, 1, 1, starts, columns, a);
    bsrsolve_matrix_create_bsr(&T, BSRSOLVE_FLOAT64, N, N, 1, 1, diagonal, diagonal, t);
    bsrsolve_matrix_create_bsr(&wrong, BSRSOLVE_FLOAT64, 2, 2, 1, 1, diagonal, diagonal, t);
    bsrsolve_matrix_create_dense(&B, BSRSOLVE_FLOAT64, N, 1, 0, b);
    bsrsolve_matrix_create_dense(&X, BSRSOLVE_FLOAT64, N, 1, 0, x);
    bsrsolve_create(&solver);
    CHECK(bsrsolve_set_options(solver, "method=gmres preconditioner=circulant") == BSRSOLVE_SUCCESS);
    CHECK(bsrsolve_setup(solver, A, NULL) == BSRSOLVE_ERROR_INVALID);
    CHECK(bsrsolve_set_integers(solver, "preconditioner.cells", cells, 3 * N) == BSRSOLVE_SUCCESS);
    CHECK(bsrsolve_setup(solver, A, NULL) == BSRSOLVE_SUCCESS);
    /* Neither ends the set-up. */
    CHECK(bsrsolve_set_matrix(solver, "symmetriser", T) == BSRSOLVE_SUCCESS);
    CHECK(bsrsolve_set_matrix(solver, "symmetriser", wrong) == BSRSOLVE_ERROR_INVALID);
    CHECK(bsrsolve_solve(solver, B, NULL, X) == BSRSOLVE_SUCCESS);
    CHECK(bsrsolve_get_integer(solver, "iterations", &iterations) == BSRSOLVE_SUCCESS && iterations == 1);
    for (int row = 0; row < N; ++row) {
        double residual = b[row];
        for (int k = 3 * row; k < 3 * row + 3; ++k) residual -= a[k] * x[columns[k]];
        CHECK(fabs(residual) < 1e-12);
    }
    bsrsolve_destroy(solver);
    bsrsolve_matrix *all[] = {A, B, X, T, wrong};
    for (int k = 0; k < 5; ++k) bsrsolve_matrix_destroy(all[k]);
    return 0;
}
