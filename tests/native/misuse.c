/* Bad input and calls out of order give a status and a message that names the cause. */
#define _GNU_SOURCE
#include <fenv.h>
#include <math.h>

#include "fixture.h"

#define INVALID(call, text) FAILS(call, BSRSOLVE_ERROR_INVALID, text)
#define POINTER(call, text) FAILS(call, BSRSOLVE_ERROR_POINTER, text)
#define ORDER(call, text) FAILS(call, BSRSOLVE_ERROR_ORDER, text)

enum { Z = BSRSOLVE_COMPLEX128 };

static void bad_matrices(void) {
    const int32_t starts[] = {0, 1, 2}, falling[] = {0, 900, 2}, indices[] = {0, 1}, outside[] = {0, 2};
    bsrsolve_matrix *m = (bsrsolve_matrix *)&m;
    INVALID(bsrsolve_matrix_create_bsr(&m, 0, 2, 2, 1, 1, starts, indices, NULL), "format");
    CHECK(m == NULL);
    INVALID(bsrsolve_matrix_create_bsr(&m, Z | 1 << 20, 2, 2, 1, 1, starts, indices, NULL), "format");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z, -2, 2, 1, 1, starts, indices, NULL), "block_rows");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z, INT64_MAX, 2, 1, 1, starts, indices, NULL), "too many");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z, 2, 2, 0, 1, starts, indices, NULL), "block height");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z, 2, 2, INT64_MAX, INT64_MAX, starts, indices, NULL), "too large");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z, 2, 2, 1, 1, falling, indices, NULL), "fall from 900");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z, 2, 2, 1, 1, starts, outside, NULL), "index 2 in row 1");
    INVALID(bsrsolve_matrix_create_bsr(&m, Z | BSRSOLVE_ONE_BASED, 2, 2, 1, 1, starts, indices, NULL), "start at 0");
    INVALID(bsrsolve_matrix_create_dense(&m, Z, 4, 3, 2, NULL), "leading_dimension");
    POINTER(bsrsolve_matrix_create_bsr(NULL, Z, 2, 2, 1, 1, starts, indices, NULL), "matrix");
    POINTER(bsrsolve_matrix_create_bsr(&m, Z, 2, 2, 1, 1, NULL, indices, NULL), "row pointers");
    POINTER(bsrsolve_matrix_create_bsr(&m, Z, 2, 2, 1, 1, starts, NULL, NULL), "column indices");
    POINTER(bsrsolve_matrix_create_operator(&m, Z, 2, 1, NULL, NULL, NULL), "apply");
    POINTER(bsrsolve_matrix_set_values(NULL, starts), "matrix");

    double ones[] = {1, 1}, singular[] = {1, 0}, x[2];
    POINTER(bsrsolve_solve_dense(BSRSOLVE_FLOAT64, 2, 1, starts, indices, NULL, 1, ones, x, NULL, NULL, NULL), "A:");
    POINTER(bsrsolve_solve_dense(BSRSOLVE_FLOAT64, 2, 1, starts, indices, ones, 1, ones, NULL, NULL, NULL, NULL), "X:");
    INVALID(bsrsolve_solve_dense(BSRSOLVE_FLOAT64, 2, 1, starts, outside, ones, 1, ones, x, NULL, NULL, NULL), "A: col");
    CHECK(bsrsolve_solve_dense(BSRSOLVE_FLOAT64, 2, 1, starts, indices, singular, 1, ones, x, NULL, NULL, NULL) > 0);
    CHECK(isfinite(x[0]) && isfinite(x[1]));
}

static void bad_options(void) {
    Fixture *f = open_fixture(0, "method=gmres");
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    INVALID(bsrsolve_set_text(f->solver, "method", "magic"), "tfqmr");
    INVALID(bsrsolve_set_real(f->solver, "rtol", NAN), "rtol");
    INVALID(bsrsolve_set_integer(f->solver, "maxiter", -1), "maxiter");
    INVALID(bsrsolve_set_options(f->solver, "method=cg restart"), "name=value");
    INVALID(bsrsolve_set_integers(f->solver, "restart", (int64_t[]){1, 2}, 2), "not an array");
    INVALID(bsrsolve_set_matrix(f->solver, "restart", f->a), "not an array");
    POINTER(bsrsolve_set_integers(f->solver, "restart", NULL, 2), "values");
    POINTER(bsrsolve_set_text(f->solver, NULL, "cg"), "name");
    POINTER(bsrsolve_set_text(f->solver, "method", NULL), "value");
    POINTER(bsrsolve_set_options(f->solver, NULL), "options");
    CHECK(solves(f) && reports(f, "method", "gmres"));

    double values[2];
    int64_t length;
    INVALID(bsrsolve_get_real(f->solver, "beauty", values), "beauty");
    INVALID(bsrsolve_get_real(f->solver, "method", values), "is text");
    INVALID(bsrsolve_get_reals(f->solver, "residuals", values, 2, &length), "at least 6");
    POINTER(bsrsolve_get_reals(f->solver, "residuals", NULL, 6, NULL), "values");
    POINTER(bsrsolve_get_integer(f->solver, "iterations", NULL), "value");

    OK(bsrsolve_set_text(f->solver, "device", "cuda:99"));
    CHECK(bsrsolve_setup(f->solver, f->a, f->x) == BSRSOLVE_ERROR_DEVICE);
    close_fixture(f);
}

static void bad_order(void) {
    Fixture *f = open_fixture(0, "");
    int64_t value;
    ORDER(bsrsolve_solve(f->solver, f->b, NULL, f->x), "bsrsolve_setup first");
    ORDER(bsrsolve_update(f->solver, f->a), "bsrsolve_setup first");
    ORDER(bsrsolve_multiply(f->solver, f->x, f->x), "bsrsolve_setup first");
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    ORDER(bsrsolve_get_integer(f->solver, "iterations", &value), "bsrsolve_solve first");
    OK(bsrsolve_set_text(f->solver, "method", "cgs"));
    ORDER(bsrsolve_solve(f->solver, f->b, NULL, f->x), "since method has changed");
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    CHECK(solves(f));

    POINTER(bsrsolve_create(NULL), "solver");
    POINTER(bsrsolve_solve(NULL, f->b, NULL, f->x), "solver: is a null");
    POINTER(bsrsolve_solve(f->solver, NULL, NULL, f->x), "B: is a null");
    POINTER(bsrsolve_solve(f->solver, f->b, NULL, NULL), "X: is a null");
    POINTER(bsrsolve_setup(f->solver, NULL, NULL), "A: is a null");
    POINTER(bsrsolve_destroy((bsrsolve_solver *)f->a), "no such handle");
    OK(bsrsolve_destroy(NULL) | bsrsolve_matrix_destroy(NULL));
    bsrsolve_solver *solver = f->solver;
    bsrsolve_matrix *a = f->a;
    close_fixture(f);
    POINTER(bsrsolve_set_integer(solver, "maxiter", 1), "destroyed");
    POINTER(bsrsolve_destroy(solver), "destroyed");
    POINTER(bsrsolve_matrix_destroy(a), "destroyed");
}

static void bad_values(void) {
    Fixture *f = open_fixture(0, "method=tfqmr device=cpu");
    bsrsolve_matrix *single = describe(&f->problem.x, COLUMNS, BSRSOLVE_COMPLEX64, f->result);
    bsrsolve_matrix *on_gpu = describe(&f->problem.x, COLUMNS, Z | BSRSOLVE_DEVICE_MEMORY, f->result);
    INVALID(bsrsolve_setup(f->solver, f->b, f->x), "square");
    OK(bsrsolve_setup(f->solver, f->a, f->b));
    INVALID(bsrsolve_solve(f->solver, f->x, NULL, f->b), "outside the pattern");
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    INVALID(bsrsolve_solve(f->solver, f->b, NULL, single), "X: is complex64");
    INVALID(bsrsolve_solve(f->solver, f->b, NULL, on_gpu), "GPU memory");
    OK(bsrsolve_matrix_set_values(single, (char *)f->result + 1));
    POINTER(bsrsolve_solve(f->solver, single, NULL, f->x), "aligned");

    f->problem.a.values[9] = NAN;
    INVALID(bsrsolve_update(f->solver, f->a), "A: entry (0, 0)");
    CHECK(solves(f));
    OK(bsrsolve_set_integer(f->solver, "maxiter", 1));
    FAILS(bsrsolve_solve(f->solver, f->b, NULL, f->x), BSRSOLVE_ITERATION_LIMIT, "raise maxiter");
    CHECK(get_integer(f, "iterations") == 1 && !get_integer(f, "converged"));
    f->problem.b.values[0] = INFINITY;
    INVALID(bsrsolve_solve(f->solver, f->b, NULL, f->x), "infinite");
    OK(bsrsolve_matrix_destroy(single) | bsrsolve_matrix_destroy(on_gpu));
    close_fixture(f);
}

static int32_t refuse(void *context, int64_t rows, int64_t columns, const void *x, void *y, void *stream) {
    (void)rows, (void)columns, (void)x, (void)y, (void)stream;
    ORDER(bsrsolve_set_integer(((Fixture *)context)->solver, "maxiter", 1), "in use");
    return 42;
}

static int32_t stop_at_two(void *context, int64_t iteration, double residual) {
    *(double *)context = residual;
    return iteration == 2;
}

static void failing_callbacks(void) {
    Fixture *f = open_fixture(0, "method=gmres");
    bsrsolve_matrix *a;
    double residual = -1;
    OK(bsrsolve_matrix_create_operator(&a, Z, ROWS, 3, refuse, NULL, f));
    OK(bsrsolve_setup(f->solver, a, f->x));
    FAILS(bsrsolve_solve(f->solver, f->b, NULL, f->x), BSRSOLVE_ERROR_CALLBACK, "returned 42");
    INVALID(bsrsolve_solve(f->solver, a, NULL, f->x), "operator");

    OK(bsrsolve_setup(f->solver, f->a, f->x));
    OK(bsrsolve_set_monitor(f->solver, stop_at_two, &residual));
    FAILS(bsrsolve_solve(f->solver, f->b, NULL, f->x), BSRSOLVE_INTERRUPTED, "interrupted");
    CHECK(residual > 0 && residual < 1);
    OK(bsrsolve_set_monitor(f->solver, NULL, NULL));
    CHECK(solves(f));
    OK(bsrsolve_matrix_destroy(a));
    close_fixture(f);
}

/* Fortran codes are often built to trap these. The solver meets them where a recurrence breaks down. */
static void floating_point_traps(void) {
    enum { TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW };
    const int32_t starts[] = {0, 1, 2}, indices[] = {1, 0};
    const double a[] = {1, 1}, b[] = {1, 0, 0, 0};
    double x[4];
    feclearexcept(FE_ALL_EXCEPT);
    feenableexcept(TRAPS);
    int enabled = fegetexcept();
    CHECK(bsrsolve_solve_dense(BSRSOLVE_FLOAT64, 2, 1, starts, indices, a, 2, b, x, "method=cg", NULL, NULL) >= 0);
    CHECK(fegetexcept() == enabled && fetestexcept(FE_ALL_EXCEPT) == 0);
    fedisableexcept(TRAPS);
}

/* The default build has no MPI, and its solvers are alone. */
static void without_mpi(void) {
    const double positions[] = {0, 9, 1, 8}, costs[] = {1, 1, -1, 1};
    int32_t owners[4];
    bsrsolve_solver *solver;
    CHECK(bsrsolve_create(&solver) == 0);
    FAILS(bsrsolve_set_communicator(solver, 0), BSRSOLVE_ERROR_UNSUPPORTED, "without MPI");
    INVALID(bsrsolve_agree(solver, bsrsolve_deal_sources(4, 1, positions, costs, 2, owners)), "costs");
    CHECK(bsrsolve_agree(solver, bsrsolve_deal_sources(4, 1, positions, NULL, 2, owners)) == 0);
    CHECK(owners[0] == 0 && owners[1] == 1 && owners[2] == 0 && owners[3] == 1);
    CHECK(bsrsolve_destroy(solver) == 0);
}

int main(void) {
    explain = bsrsolve_last_error;
    CHECK(strcmp(bsrsolve_last_error(), "") == 0);
    bad_matrices();
    bad_options();
    bad_order();
    bad_values();
    failing_callbacks();
    floating_point_traps();
    without_mpi();
    return 0;
}
