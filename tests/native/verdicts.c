/* What a caller learns of a doubtful or failed solve, what a refused A leaves behind, and what else
 * the factors tell. */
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

/* The chain's determinant is N + 1, and its inverse is known too. */
static double inverse(int i, int j) { return (i < j ? (i + 1.0) * (N - j) : (j + 1.0) * (N - i)) / (N + 1); }

static void factors(void) {
    static double selected[3 * N];
    double sign[2], logarithm, flops, complement;
    int64_t entries, index = 7;
    bsrsolve_matrix *g, *s;
    chain(2, 2);
    Fixture *f = set_up(BSRSOLVE_FLOAT64, a, b, x, "");
    OK(bsrsolve_estimate(f->solver, &flops, &entries, NULL));
    CHECK(flops > N && entries >= 2 * N - 1);
    OK(bsrsolve_slogdet(f->solver, 1, sign, &logarithm));
    CHECK(sign[0] == 1 && sign[1] == 0 && fabs(logarithm - log(N + 1)) < 1e-10);
    FAILS(bsrsolve_slogdet(f->solver, 0, sign, &logarithm), BSRSOLVE_ERROR_INVALID, "views");
    OK(bsrsolve_matrix_create_bsr(&g, BSRSOLVE_FLOAT64, N, N, 1, 1, starts, columns, selected));
    OK(bsrsolve_selected_inverse(f->solver, g));
    for (int row = 0; row < N; ++row)
        for (int k = starts[row]; k < starts[row + 1]; ++k) CHECK(fabs(selected[k] - inverse(row, columns[k])) < 1e-8);
    OK(bsrsolve_matrix_create_dense(&s, BSRSOLVE_FLOAT64, 1, 1, 0, &complement));
    OK(bsrsolve_schur(f->solver, &index, 1, s));
    CHECK(fabs(complement * inverse(7, 7) - 1) < 1e-10);
    FAILS(bsrsolve_schur(f->solver, &index, 1, g), BSRSOLVE_ERROR_INVALID, "must be dense");

    /* Changes A(0, 1), and b so that the transposed system keeps its solution. */
    a[1] = -0.5, b[1] += 0.5 * exact(0);
    OK(bsrsolve_update(f->solver, f->a));
    OK(bsrsolve_set_text(f->solver, "transpose", "T"));
    OK(bsrsolve_solve(f->solver, f->b, NULL, f->x));
    CHECK(is_exact());
    OK(bsrsolve_matrix_destroy(g));
    OK(bsrsolve_matrix_destroy(s));
    close_fixture(f);
}

/* Two members, once dense with a gap after each row and once in compressed rows. */
static void batches(void) {
    const double spaced[] = {0, 2, NAN, 4, 0, NAN, 0, 1, NAN, 8, 0, NAN}, packed[] = {2, 4, 1, 8}, sides[] = {2, 8, 3, 32};
    const int32_t pointers[] = {0, 1, 2}, indices[] = {1, 0};
    for (int sparse = 0; sparse < 2; ++sparse) {
        double found[4] = {0};
        Fixture *f = calloc(1, sizeof *f);
        OK(sparse ? bsrsolve_matrix_create_bsr(&f->a, BSRSOLVE_FLOAT64, 2, 2, 1, 1, pointers, indices, packed)
                  : bsrsolve_matrix_create_dense(&f->a, BSRSOLVE_FLOAT64, 2, 2, 3, spaced));
        OK(bsrsolve_matrix_create_dense(&f->b, BSRSOLVE_FLOAT64, 2, 1, 0, sides));
        OK(bsrsolve_matrix_create_dense(&f->x, BSRSOLVE_FLOAT64, 2, 1, 0, found));
        OK(bsrsolve_create(&f->solver));
        OK(bsrsolve_solve_batch(f->solver, 2, f->a, f->b, f->x));
        CHECK(fabs(found[0] - 2) + fabs(found[1] - 1) + fabs(found[2] - 4) + fabs(found[3] - 3) < 1e-10);
        CHECK(get_integer(f, "columns") == 2);
        FAILS(bsrsolve_solve_batch(f->solver, 2, f->a, f->x, f->x), BSRSOLVE_ERROR_INVALID, "overlaps");
        close_fixture(f);
    }
}

int main(void) {
    explain = bsrsolve_last_error;
    penalty();
    singular();
    rounding_floor();
    factors();
    batches();
    refused("method=direct", NAN);
    refused("method=cg preconditioner=jacobi rtol=1e-11", 0);
    return 0;
}
