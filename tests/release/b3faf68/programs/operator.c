/* Solves -u'' = 2 on a line, with an A that is never stored. */
#include <bsrsolve.h>
#include <stdio.h>

enum { POINTS = 19 };

static int32_t laplacian(void *context, int64_t rows, int64_t columns, const void *in, void *out, void *stream) {
    const double *x = in, h = *(double *)context;
    double *y = out;
    for (int64_t k = 0, count = rows * columns; k < count; ++k) {
        double left = k >= columns ? x[k - columns] : 0, right = k + columns < count ? x[k + columns] : 0;
        y[k] = (2 * x[k] - left - right) / (h * h);
    }
    (void)stream;
    return 0;
}

int main(void) {
    double h = 1.0 / (POINTS + 1), u[POINTS];
    for (int i = 0; i < POINTS; ++i) u[i] = 2;

    bsrsolve_matrix *a = NULL, *x = NULL;
    bsrsolve_solver *solver = NULL;
    int failed = bsrsolve_matrix_create_operator(&a, BSRSOLVE_FLOAT64, POINTS, 1, laplacian, NULL, &h) ||
                 bsrsolve_matrix_create_dense(&x, BSRSOLVE_FLOAT64, POINTS, 1, 0, u) ||
                 bsrsolve_create(&solver) || bsrsolve_set_options(solver, "method=cg rtol=1e-10") ||
                 bsrsolve_setup(solver, a, NULL) || bsrsolve_solve(solver, x, NULL, x);
    if (failed) fprintf(stderr, "%s\n", bsrsolve_last_error());
    else printf("u(1/2) = %g\n", u[POINTS / 2]);

    bsrsolve_destroy(solver);
    bsrsolve_matrix_destroy(a);
    bsrsolve_matrix_destroy(x);
    return failed || !(u[POINTS / 2] > 0.249999 && u[POINTS / 2] < 0.250001);
}
