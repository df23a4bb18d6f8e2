/* The local density of states at an impurity in a chain. */
#include <bsrsolve.h>
#include <complex.h>
#include <stdio.h>

enum { N = 41, POINTS = 5 };

int main(void) {
    int32_t starts[N + 1] = {0}, columns[3 * N], count = 0;
    double h[3 * N];
    for (int row = 0; row < N; starts[++row] = count)
        for (int column = row ? row - 1 : 0; column <= row + 1 && column < N; ++column) {
            h[count] = column != row ? -1 : row == N / 2 ? 0.8 : 0;
            columns[count++] = column;
        }
    const int64_t sources[] = {N / 2};
    double complex energies[POINTS], g[POINTS] = {0}, traces[POINTS];
    for (int point = 0; point < POINTS; ++point) energies[point] = -1 + 0.5 * point + 0.2 * I;

    bsrsolve_solver *solver;
    bsrsolve_matrix *hamiltonian, *blocks;
    int32_t status = bsrsolve_create(&solver);
    status |= bsrsolve_matrix_create_bsr(&hamiltonian, BSRSOLVE_FLOAT64, N, N, 1, 1, starts, columns, h);
    status |= bsrsolve_matrix_create_dense(&blocks, BSRSOLVE_COMPLEX128, 1, 1, 0, g);
    status |= bsrsolve_green(solver, "auto", 1, NULL, hamiltonian, NULL, NULL, N, NULL, 1, sources, NULL,
                             POINTS, (double *)energies, blocks, (double *)traces, NULL);

    if (status != BSRSOLVE_SUCCESS) fprintf(stderr, "%s\n", bsrsolve_last_error());
    for (int point = 0; point < POINTS && status == BSRSOLVE_SUCCESS; ++point)
        printf("%5.2f %.6f\n", creal(energies[point]), -cimag(traces[point]) / 3.141592653589793);
    bsrsolve_matrix_destroy(hamiltonian);
    bsrsolve_matrix_destroy(blocks);
    bsrsolve_destroy(solver);
    return status != BSRSOLVE_SUCCESS;
}
