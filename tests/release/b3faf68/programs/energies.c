/* The Green function (E - H)^-1 of a chain of sites with two orbitals, at several energies with one set-up.
 * Each of two sources sees only the four sites at its end of the chain. */
#include <bsrsolve.h>
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>

enum { SITES = 6, SOURCES = 2, N = 2 };

static const int32_t a_rows[] = {0, 2, 5, 8, 11, 14, 16};
static const int32_t a_columns[] = {0, 1, 0, 1, 2, 1, 2, 3, 2, 3, 4, 3, 4, 5, 4, 5};
static const int32_t x_rows[] = {0, 1, 2, 4, 6, 7, 8}, x_columns[] = {0, 0, 0, 1, 0, 1, 1, 1};
static const int32_t b_rows[] = {0, 1, 1, 1, 1, 1, 2}, b_columns[] = {0, 1};

static double complex a_values[16][N][N], x_values[8][N][N];
static const double complex b_values[2][N][N] = {{{1, 0}, {0, 1}}, {{1, 0}, {0, 1}}};

static void check(int32_t status) {
    if (status == BSRSOLVE_SUCCESS) return;
    fprintf(stderr, "%s\n", bsrsolve_last_error());
    exit(1);
}

static void fill_a(double complex energy) {
    for (int site = 0; site < SITES; ++site)
        for (int block = a_rows[site]; block < a_rows[site + 1]; ++block)
            for (int i = 0; i < N; ++i)
                for (int j = 0; j < N; ++j)
                    a_values[block][i][j] = i != j ? -0.2 : a_columns[block] == site ? energy - i : -1;
}

int main(void) {
    bsrsolve_matrix *a, *b, *x;
    check(bsrsolve_matrix_create_bsr(&a, BSRSOLVE_COMPLEX128, SITES, SITES, N, N, a_rows, a_columns, a_values));
    check(bsrsolve_matrix_create_bsr(&b, BSRSOLVE_COMPLEX128, SITES, SOURCES, N, N, b_rows, b_columns, b_values));
    check(bsrsolve_matrix_create_bsr(&x, BSRSOLVE_COMPLEX128, SITES, SOURCES, N, N, x_rows, x_columns, x_values));

    bsrsolve_solver *solver;
    check(bsrsolve_create(&solver));
    check(bsrsolve_set_real(solver, "rtol", 1e-10));
    for (int point = 0; point < 3; ++point) {
        double residual;
        fill_a(0.5 * point + 0.5 * I);
        check(point == 0 ? bsrsolve_setup(solver, a, x) : bsrsolve_update(solver, a));
        check(bsrsolve_solve(solver, b, NULL, x));
        check(bsrsolve_get_real(solver, "residual", &residual));
        printf("Im G = %.6f, residual %.1e\n", cimag(x_values[0][0][0]), residual);
    }
    bsrsolve_destroy(solver);
    bsrsolve_matrix_destroy(a);
    bsrsolve_matrix_destroy(b);
    bsrsolve_matrix_destroy(x);
    return 0;
}
