/* Solves the nonlinear problem -u'' = exp(u) on (0, 1), with u = 0 at both ends. */
#include <bsrsolve.h>
#include <math.h>
#include <stdio.h>

enum { N = 99 };
static const double H = 1.0 / (N + 1);

typedef struct {
    double values[3 * N];
    int diagonal[N];
    bsrsolve_matrix *matrix;
} Jacobian;

static int32_t function(void *context, int64_t rows, const void *x, void *out) {
    const double *u = x;
    double *f = out;
    for (int64_t i = 0; i < rows; ++i)
        f[i] = 2 * u[i] - (i > 0 ? u[i - 1] : 0) - (i + 1 < rows ? u[i + 1] : 0) - H * H * exp(u[i]);
    (void)context;
    return 0;
}

static int32_t jacobian(void *context, int64_t rows, const void *x, bsrsolve_matrix **matrix) {
    Jacobian *j = context;
    for (int64_t i = 0; i < rows; ++i) j->values[j->diagonal[i]] = 2 - H * H * exp(((const double *)x)[i]);
    *matrix = j->matrix;
    return 0;
}

int main(void) {
    Jacobian j;
    int32_t starts[N + 1] = {0}, indices[3 * N], count = 0, status = 0;
    for (int i = 0; i < N; starts[++i] = count)
        for (int k = i > 0 ? i - 1 : 0; k <= i + 1 && k < N; ++k) {
            if (k == i) j.diagonal[i] = count;
            j.values[count] = -1;
            indices[count++] = k;
        }

    double u[N] = {0};
    bsrsolve_matrix *x;
    bsrsolve_solver *solver;
    status |= bsrsolve_create(&solver);
    status |= bsrsolve_matrix_create_bsr(&j.matrix, BSRSOLVE_FLOAT64, N, N, 1, 1, starts, indices, j.values);
    status |= bsrsolve_matrix_create_dense(&x, BSRSOLVE_FLOAT64, N, 1, 0, u);
    status |= bsrsolve_newton_krylov(solver, function, jacobian, &j, x, NULL);
    if (status) fprintf(stderr, "%s\n", bsrsolve_last_error());
    printf("u(1/2) = %.5f\n", u[N / 2]);

    bsrsolve_destroy(solver);
    bsrsolve_matrix_destroy(x);
    bsrsolve_matrix_destroy(j.matrix);
    /* The exact solution has 0.14054 there. */
    return status || fabs(u[N / 2] - 0.14054) > 1e-5;
}
