/* What a caller learns of a doubtful or failed solve, and what a refused A leaves behind. */
#include <math.h>

#include "fixture.h"

enum { N = 200 };

static int32_t starts[N + 1], columns[3 * N];
static double a[3 * N], b[N], x[N];

static double exact(int row) { return 1.5 + 0.5 * sin(0.1 * row); }

/* A chain with these diagonal entries at its ends, and the b that gives `exact`. */
static void chain(double first, double last) {
    int count = 0;
    for (int row = 0; row < N; starts[++row] = count) {
        b[row] = 0;
        for (int column = row - 1; column <= row + 1; ++column) {
            if (column < 0 || column == N) continue;
            a[count] = column != row ? -1 : row == 0 ? first : row == N - 1 ? last : 2;
            b[row] += a[count] * exact(column);
            columns[count++] = column;
        }
    }
}

static int is_exact(void) {
    for (int row = 0; row < N; ++row)
        if (!(fabs(x[row] - exact(row)) < 1e-5)) return 0;
    return 1;
}

static int32_t one_call(const char *options) {
    return bsrsolve_solve_dense(BSRSOLVE_FLOAT64, N, 1, starts, columns, a, 1, b, x, options, NULL, NULL);
}

static Fixture *set_up(int format, const void *values, const void *side, void *result, const char *options) {
    Fixture *f = calloc(1, sizeof *f);
    OK(bsrsolve_matrix_create_bsr(&f->a, format, N, N, 1, 1, starts, columns, values));
    OK(bsrsolve_matrix_create_dense(&f->b, format, N, 1, 0, side));
    OK(bsrsolve_matrix_create_dense(&f->x, format, N, 1, 0, result));
    OK(bsrsolve_create(&f->solver));
    OK(bsrsolve_set_options(f->solver, options));
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    return f;
}

static int warns(Fixture *f, const char *words) {
    char text[512];
    OK(bsrsolve_get_text(f->solver, "warning", text, sizeof text, NULL));
    return strstr(text, words) && strcmp(text, bsrsolve_last_warning()) == 0;
}

static void penalty(void) {
    CHECK(!*bsrsolve_last_warning());
    chain(1e30, 2);
    OK(one_call("method=gmres"));
    CHECK(!is_exact() && strstr(bsrsolve_last_warning(), "rows of A differ"));
    OK(one_call(NULL));
    CHECK(is_exact() && !*bsrsolve_last_warning());
    Fixture *f = set_up(BSRSOLVE_FLOAT64, a, b, x, "method=cg");
    OK(bsrsolve_solve(f->solver, f->b, NULL, f->x));
    CHECK(get_integer(f, "converged") && !get_integer(f, "rounding_limited") && warns(f, "rows of A differ"));
    close_fixture(f);
}

static void singular(void) {
    double condition;
    chain(1, 1);
    b[0] += 1;
    FAILS(one_call(NULL), BSRSOLVE_SINGULAR, "singular");
    Fixture *f = set_up(BSRSOLVE_FLOAT64, a, b, x, "method=direct");
    FAILS(bsrsolve_solve(f->solver, f->b, NULL, f->x), BSRSOLVE_SINGULAR, "condition estimate");
    OK(bsrsolve_get_real(f->solver, "condition", &condition));
    CHECK(condition > 1e14 && !get_integer(f, "rounding_limited"));
    close_fixture(f);
}

static void rounding_floor(void) {
    float values[3 * N], side[N], result[N];
    chain(2, 2);
    for (int k = 0; k < 3 * N; ++k) values[k] = (float)a[k];
    for (int row = 0; row < N; ++row) side[row] = 0.1f;
    OK(bsrsolve_solve_dense(BSRSOLVE_FLOAT32, N, 1, starts, columns, values, 1, side, result, NULL, NULL, NULL));
    CHECK(strstr(bsrsolve_last_warning(), "as accurate as rounding allows"));
    for (int row = 0; row < N; ++row) CHECK(fabs(result[row] / (0.05 * (row + 1) * (N - row)) - 1) < 1e-3);
    Fixture *f = set_up(BSRSOLVE_FLOAT32, values, side, result, "");
    OK(bsrsolve_solve(f->solver, f->b, NULL, f->x));
    CHECK(!get_integer(f, "converged") && get_integer(f, "rounding_limited") && warns(f, "rounding"));
    OK(bsrsolve_set_real(f->solver, "rtol", 1e-5));
    CHECK(bsrsolve_solve(f->solver, f->b, NULL, f->x) > 0);
    CHECK(get_integer(f, "rounding_limited") && !*bsrsolve_last_warning());
    close_fixture(f);
}

/* The first check refuses a NaN; only the preconditioner refuses a zero on the diagonal. */
static void refused(const char *options, double entry) {
    chain(2, 2);
    Fixture *f = set_up(BSRSOLVE_FLOAT64, a, b, x, options);
    for (int k = 0; k < 3 * N; ++k) a[k] *= 2;
    a[0] = entry;
    for (int again = 0; again < 2; ++again) {
        int32_t status = again ? bsrsolve_setup(f->solver, f->a, f->x) : bsrsolve_update(f->solver, f->a);
        CHECK(status == BSRSOLVE_ERROR_INVALID);
        memset(x, 0, sizeof x);
        OK(bsrsolve_solve(f->solver, f->b, NULL, f->x));
        CHECK(is_exact());
    }
    close_fixture(f);
}

int main(void) {
    explain = bsrsolve_last_error;
    penalty();
    singular();
    rounding_floor();
    refused("method=direct", NAN);
    refused("method=cg preconditioner=jacobi rtol=1e-11", 0);
    return 0;
}
