/* Nonlinear solves of x_i^3 + x_i - x_{i-1} = c_i, whose root is x_i = 1 + i / 4. */
#include <math.h>

#include "fixture.h"

enum { N = 6 };

typedef struct {
    int calls, fails_at;
    double at[N], values[2 * N];
    bsrsolve_matrix *jacobian;
} State;

static double left_side(const double *x, int i) { return x[i] * x[i] * x[i] + x[i] - (i ? x[i - 1] : 0); }

static const double ROOT[N] = {1, 1.25, 1.5, 1.75, 2, 2.25};

static int32_t function(void *context, int64_t rows, const void *x, void *f) {
    State *state = context;
    CHECK(rows == N);
    for (int i = 0; i < N; ++i) ((double *)f)[i] = left_side(x, i) - left_side(ROOT, i);
    return ++state->calls == state->fails_at ? 42 : 0;
}

static int32_t rootless(void *context, int64_t rows, const void *x, void *f) {
    for (int i = 0; i < rows; ++i) ((double *)f)[i] = pow(((const double *)x)[i], 2) + 1;
    (void)context;
    return 0;
}

static int32_t jacobian(void *context, int64_t rows, const void *x, bsrsolve_matrix **matrix) {
    State *state = context;
    memcpy(state->at, x, rows * sizeof(double));
    for (int i = 0; i < N; ++i) state->values[2 * i] = 3 * pow(state->at[i], 2) + 1, state->values[2 * i + 1] = -1;
    *matrix = state->jacobian;
    return 0;
}

static int32_t product(void *context, int64_t rows, int64_t columns, const void *in, void *out, void *stream) {
    const double *at = ((State *)context)->at, *v = in;
    CHECK(columns == 1);
    for (int i = 0; i < rows; ++i) ((double *)out)[i] = (3 * at[i] * at[i] + 1) * v[i] - (i ? v[i - 1] : 0);
    (void)stream;
    return 0;
}

static int32_t stop(void *context, int64_t iteration, double residual) {
    (void)context, (void)residual;
    return iteration == 2;
}

static double x[N];

static State *restarted(State *state, bsrsolve_matrix *jacobian) {
    for (int i = 0; i < N; ++i) x[i] = 1.5;
    state->calls = 0, state->jacobian = jacobian;
    return state;
}

int main(void) {
    const int32_t starts[] = {0, 1, 3, 5, 7, 9, 11}, indices[] = {0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5};
    Fixture *f = open_fixture(1, "");
    bsrsolve_solver *solver = f->solver;
    bsrsolve_matrix *unknowns, *stored, *applied, *small;
    State state = {0};
    OK(bsrsolve_matrix_create_dense(&unknowns, BSRSOLVE_FLOAT64, N, 1, 0, x));
    OK(bsrsolve_matrix_create_bsr(&stored, BSRSOLVE_FLOAT64, N, N, 1, 1, starts, indices, state.values));
    OK(bsrsolve_matrix_create_bsr(&small, BSRSOLVE_FLOAT64, 2, 2, 1, 1, starts, indices, state.values));
    OK(bsrsolve_matrix_create_operator(&applied, BSRSOLVE_FLOAT64, N, 1, product, NULL, &state));

    bsrsolve_matrix *kinds[] = {NULL, stored, applied, stored};
    for (int k = 0; k < 4; ++k) {
        const char *options = k == 3 ? "algorithm=bicgstab" : NULL;
        OK(bsrsolve_newton_krylov(solver, function, k ? jacobian : NULL, restarted(&state, kinds[k]), unknowns, options));
        for (int i = 0; i < N; ++i) CHECK(fabs(x[i] - ROOT[i]) < 1e-9);
        CHECK(get_integer(f, "converged") && get_integer(f, "evaluations") == state.calls);
        CHECK((get_integer(f, "linear_iterations") > 0) == (k < 3));
    }

#define NEWTON(derivative, matrix, options) \
    bsrsolve_newton_krylov(solver, function, derivative, restarted(&state, matrix), unknowns, options)
    FAILS(NEWTON(jacobian, NULL, ""), BSRSOLVE_ERROR_INVALID, "jacobian: matrix: is a null pointer");
    FAILS(NEWTON(jacobian, small, ""), BSRSOLVE_ERROR_INVALID, "but x has 6 entries");
    FAILS(NEWTON(NULL, NULL, "forcing=2"), BSRSOLVE_ERROR_INVALID, "forcing");
    FAILS(NEWTON(NULL, NULL, "magic=2"), BSRSOLVE_ERROR_INVALID, "magic");
    FAILS(bsrsolve_newton_krylov(solver, NULL, NULL, NULL, unknowns, NULL), BSRSOLVE_ERROR_POINTER, "function");
    FAILS(bsrsolve_newton_krylov(solver, function, NULL, &state, stored, NULL), BSRSOLVE_ERROR_INVALID, "one column");
    FAILS(bsrsolve_newton_krylov(solver, rootless, NULL, NULL, unknowns, NULL), BSRSOLVE_STAGNATION, "stagnation");
    state.fails_at = 12;
    FAILS(NEWTON(NULL, NULL, ""), BSRSOLVE_ERROR_CALLBACK, "returned 42");
    CHECK(x[0] == 1.5);
    state.fails_at = 0;
    OK(bsrsolve_set_monitor(solver, stop, NULL));
    CHECK(NEWTON(NULL, NULL, "") == BSRSOLVE_INTERRUPTED && get_integer(f, "iterations") == 2);
    OK(bsrsolve_set_text(solver, "preconditioner", "ilu"));
    FAILS(NEWTON(NULL, NULL, ""), BSRSOLVE_ERROR_INVALID, "give a jacobian");

    bsrsolve_matrix *all[] = {unknowns, stored, applied, small};
    for (int k = 0; k < 4; ++k) OK(bsrsolve_matrix_destroy(all[k]));
    close_fixture(f);
    return 0;
}
