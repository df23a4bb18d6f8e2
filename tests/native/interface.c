/* What bsrsolve.h promises for good input, judged by dense solves. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>

#include "fixture.h"

enum { POINTS = 40 };

static void one_call(int type, int flags, int n, int m) {
    int wide = !!(flags & BSRSOLVE_INDEX64), base = !!(flags & BSRSOLVE_ONE_BASED);
    Storage storage = {type % 2, type <= BSRSOLVE_FLOAT64, !!(flags & BSRSOLVE_COLUMN_MAJOR), 0, INTERLEAVED};
    const char *options = storage.single ? "rtol=1e-5" : "rtol=1e-11";
    double tolerance = storage.single ? 1e-4 : 1e-9, residual = -1;
    int64_t iterations = -1;
    Problem p = make_problem(n, m, storage.real, type + flags);
    Matrix blank = p.x, dense_b, dense_x;
    memset(blank.values, 0xff, sizeof blank.values);
    const Matrix *matrices[] = {&p.a, &p.b, &blank};
    void *starts[3], *indices[3], *values[3];
    for (int i = 0; i < 3; ++i) {
        starts[i] = pack_indices(matrices[i]->starts, ROWS + 1, base, wide);
        indices[i] = pack_indices(matrices[i]->indices, matrices[i]->blocks, base, wide);
        values[i] = pack(matrices[i], storage);
    }
    OK(bsrsolve_solve_bsr(type | flags, ROWS, n, starts[0], indices[0], values[0], COLUMNS, m, starts[1], indices[1],
                          values[1], starts[2], indices[2], values[2], options, &iterations, &residual));
    CHECK(error(values[2], storage, &p.x) < tolerance);
    CHECK(iterations >= 0 && residual >= 0 && residual < tolerance);

    /* X overwrites B. */
    make_dense(&p, &dense_b, &dense_x);
    void *both = pack(&dense_b, storage);
    OK(bsrsolve_solve_dense(type | flags, ROWS, n, starts[0], indices[0], values[0], COLUMNS * m, both, both, options,
                            NULL, NULL));
    CHECK(error(both, storage, &dense_x) < tolerance);
    free(both);
    for (int i = 0; i < 3; ++i) free(starts[i]), free(indices[i]), free(values[i]);
}

static void every_format(void) {
    static const int shapes[][2] = {{3, 2}, {1, 1}, {2, 5}};
    for (int type = BSRSOLVE_FLOAT32; type <= BSRSOLVE_COMPLEX128; ++type)
        for (int choice = 0; choice < 8; ++choice)
            for (int shape = 0; shape < 3; ++shape) {
                int flags = (choice & 1 ? BSRSOLVE_INDEX64 : 0) | (choice & 2 ? BSRSOLVE_ONE_BASED : 0) |
                            (choice & 4 ? BSRSOLVE_COLUMN_MAJOR : 0);
                one_call(type, flags, shapes[shape][0], shapes[shape][1]);
            }
}

/* Replaces A by A + A^T, or A + A^H, on a symmetric pattern: its block diagonal. */
static void symmetrise(Fixture *f, int conjugate) {
    Matrix *a = &f->problem.a, old = *a;
    for (int row = 0; row < ROWS; ++row)
        for (int block = a->starts[row]; block < a->starts[row + 1]; ++block)
            for (int k = 0; k < 9; ++k) {
                double complex own = old.values[9 * block + k], mirror = old.values[9 * block + k % 3 * 3 + k / 3];
                a->values[9 * block + k] = a->indices[block] == row ? own + (conjugate ? conj(mirror) : mirror) : 0;
            }
    solve_densely(a, &f->problem.b, &f->problem.x);
}

static void every_method(void) {
    static const char *const methods[] = {"cg",  "cocg",     "tfqmr", "gmres", "fgmres",
                                          "gcr", "bicgstab", "cgs",   "qmr",   "bicg", "direct"};
    for (unsigned i = 0; i < sizeof methods / sizeof *methods; ++i) {
        Fixture *f = open_fixture(i, "");
        if (i < 2) symmetrise(f, i == 0);
        OK(bsrsolve_set_text(f->solver, "method", methods[i]));
        OK(bsrsolve_setup(f->solver, f->a, f->x));
        CHECK(solves(f) && reports(f, "method", methods[i]));
        close_fixture(f);
    }
}

static void every_preconditioner(void) {
    static const char *const names[] = {"jacobi", "neumann", "chebyshev", "ilu", "ilut", "schur"};
    for (unsigned i = 0; i < sizeof names / sizeof *names; ++i) {
        Fixture *f = open_fixture(i, "method=gmres");
        OK(bsrsolve_set_text(f->solver, "preconditioner", names[i]));
        if (i == 1) OK(bsrsolve_set_integer(f->solver, "preconditioner.degree", 2));
        OK(bsrsolve_setup(f->solver, f->a, f->x));
        CHECK(solves(f) && reports(f, "preconditioner", names[i]));
        close_fixture(f);
    }
}

/* Multigrid on a line of points, with the array `value` or else `labels` as its option `name`. */
static int32_t multigrid(const char *name, const bsrsolve_matrix *value, const int64_t *labels, int64_t count,
                         int64_t *iterations) {
    int32_t starts[POINTS + 1] = {0}, indices[3 * POINTS];
    double values[3 * POINTS], x[POINTS];
    for (int i = 0, k = 0; i < POINTS; starts[++i] = k) {
        for (int j = i - (i > 0); j <= i + (i < POINTS - 1); ++j) indices[k] = j, values[k++] = i == j ? 2 : -1;
        x[i] = 2;
    }
    bsrsolve_matrix *a, *both;
    bsrsolve_solver *solver;
    OK(bsrsolve_matrix_create_bsr(&a, BSRSOLVE_FLOAT64, POINTS, POINTS, 1, 1, starts, indices, values));
    OK(bsrsolve_matrix_create_dense(&both, BSRSOLVE_FLOAT64, POINTS, 1, 0, x));
    OK(bsrsolve_create(&solver));
    OK(bsrsolve_set_options(solver, "method=gmres rtol=1e-10 preconditioner=amg preconditioner.max_levels=2 "
                                    "preconditioner.coarsest_size=2 preconditioner.precision=double"));
    OK(value ? bsrsolve_set_matrix(solver, name, value) : bsrsolve_set_integers(solver, name, labels, count));
    int32_t status = bsrsolve_setup(solver, a, NULL);
    if (status == BSRSOLVE_SUCCESS) {
        OK(bsrsolve_solve(solver, both, NULL, both) | bsrsolve_get_integer(solver, "iterations", iterations));
        for (int i = 0; i < POINTS; ++i) CHECK(fabs(x[i] - (i + 1) * (POINTS - i)) < 1e-6);
    }
    OK(bsrsolve_destroy(solver) | bsrsolve_matrix_destroy(a) | bsrsolve_matrix_destroy(both));
    return status;
}

static void array_options(void) {
    int32_t diagonal[POINTS + 1];
    int64_t labels[POINTS] = {0}, iterations;
    double ones[POINTS], modes[2][POINTS];
    for (int i = 0; i <= POINTS; ++i) diagonal[i] = i + 1;
    for (int i = 0; i < POINTS; ++i) ones[i] = modes[0][i] = 1, modes[1][i] = i;
    bsrsolve_matrix *identity, *space;
    OK(bsrsolve_matrix_create_bsr(&identity, BSRSOLVE_FLOAT64 | BSRSOLVE_ONE_BASED, POINTS, POINTS, 1, 1, diagonal,
                                  diagonal, ones));
    OK(bsrsolve_matrix_create_dense(&space, BSRSOLVE_FLOAT64 | BSRSOLVE_COLUMN_MAJOR, POINTS, 2, 0, modes));
    /* With the identity as the prolongation, the coarse solve is exact. */
    OK(multigrid("preconditioner.prolongations.0", identity, NULL, 0, &iterations));
    CHECK(iterations == 1);
    OK(multigrid("preconditioner.near_null_space", space, NULL, 0, &iterations));
    CHECK(iterations > 1);
    OK(multigrid("preconditioner.labels", NULL, labels, POINTS, &iterations));
    FAILS(multigrid("preconditioner.labels", NULL, labels, 7, &iterations), BSRSOLVE_ERROR_INVALID, "7");
    OK(bsrsolve_matrix_destroy(identity) | bsrsolve_matrix_destroy(space));
}

static void updates_and_results(void) {
    Fixture *f = open_fixture(1, "method=gmres");
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    CHECK(solves(f));
    CHECK(!getenv("BSRSOLVE_DEVICE") || reports(f, "device", "cuda:0"));
    int64_t iterations = get_integer(f, "iterations"), length = 0, status[6];
    double residual, seconds, residuals[6], history[100], worst = 0;
    CHECK(iterations > 2 && get_integer(f, "converged") && get_integer(f, "columns") == 6);
    CHECK(get_integer(f, "flops") > 0 && get_integer(f, "workspace") > 0);
    OK(bsrsolve_get_real(f->solver, "residual", &residual));
    OK(bsrsolve_get_real(f->solver, "timings.solve", &seconds));
    OK(bsrsolve_get_reals(f->solver, "residuals", NULL, 0, &length));
    CHECK(length == 6 && seconds > 0);
    OK(bsrsolve_get_reals(f->solver, "residuals", residuals, 6, NULL));
    OK(bsrsolve_get_integers(f->solver, "status", status, 6, NULL));
    for (int i = 0; i < 6; ++i) CHECK(status[i] == BSRSOLVE_SUCCESS), worst = fmax(worst, residuals[i]);
    CHECK(worst == residual && residual <= 1e-11);
    OK(bsrsolve_get_reals(f->solver, "history", history, 100, &length));
    CHECK(length == iterations + 1 && fabs(history[0] - 1) < 1e-12);

    OK(bsrsolve_solve(f->solver, f->b, f->x, f->x));
    CHECK(get_integer(f, "iterations") == 0 && error(f->result, PLAIN, &f->problem.x) < 1e-9);

    /* A X, written over X, is B on the pattern of X. */
    OK(bsrsolve_multiply(f->solver, f->x, f->x));
    Matrix product = f->problem.x, b = dense(&f->problem.b, COLUMNS);
    memcpy(product.values, f->result, sizeof f->result);
    product = dense(&product, COLUMNS);
    CHECK(error(product.values, PLAIN, &b) < 1e-9);

    OK(bsrsolve_set_real(f->solver, "rtol", 1e-2));
    OK(bsrsolve_solve(f->solver, f->b, NULL, f->x));
    CHECK(get_integer(f, "iterations") < iterations);
    OK(bsrsolve_set_options(f->solver, "rtol=1e-11"));

    Problem other = make_problem(3, 2, 0, 99);
    solve_densely(&other.a, &f->problem.b, &f->problem.x);
    OK(bsrsolve_matrix_set_values(f->a, other.a.values));
    OK(bsrsolve_update(f->solver, f->a));
    memset(&other, 0xff, sizeof other);
    CHECK(solves(f));
    close_fixture(f);
}

/* With so many columns, the first are stored before the last are read. */
static void shifted_overlap(void) {
    enum { WIDTH = 100 };
    const int32_t starts[] = {0, 2, 3}, indices[] = {0, 1, 1};
    const double a[] = {2, 1, 4};
    double both[WIDTH + 1][2];
    for (int j = 0; j < WIDTH; ++j) both[j][0] = 2 * j + 1, both[j][1] = 4;
    OK(bsrsolve_solve_dense(BSRSOLVE_FLOAT64 | BSRSOLVE_COLUMN_MAJOR, 2, 1, starts, indices, a, WIDTH, both, both + 1,
                            "rtol=1e-12", NULL, NULL));
    for (int j = 0; j < WIDTH; ++j) CHECK(fabs(both[j + 1][0] - j) + fabs(both[j + 1][1] - 1) < 1e-9);
}

/* Also a leading dimension, whose gaps hold NaN and must stay so. */
static void real_a_with_complex_b(void) {
    enum { ORDER = ROWS * 3, WIDTH = COLUMNS * 2, PITCH = ORDER + 2 };
    Problem p = make_problem(3, 2, 0, 5);
    Matrix b, x;
    p.a = make_problem(3, 2, 1, 6).a;
    make_dense(&p, &b, &x);
    double complex padded[2][WIDTH][PITCH], found[ORDER][WIDTH];
    memset(padded, 0xff, sizeof padded);
    for (int k = 0; k < ORDER * WIDTH; ++k) padded[0][k % WIDTH][k / WIDTH] = b.values[k];
    void *values = pack(&p.a, (Storage){1, 1, 0, 0, INTERLEAVED});
    bsrsolve_matrix *a = describe(&p.a, ROWS, BSRSOLVE_FLOAT32, values), *sides[2];
    bsrsolve_solver *solver;
    for (int i = 0; i < 2; ++i)
        OK(bsrsolve_matrix_create_dense(&sides[i], BSRSOLVE_COMPLEX128 | BSRSOLVE_COLUMN_MAJOR, ORDER, WIDTH, PITCH,
                                        padded[i]));
    OK(bsrsolve_create(&solver));
    OK(bsrsolve_setup(solver, a, sides[1]));
    OK(bsrsolve_matrix_destroy(a));
    free(values);
    OK(bsrsolve_solve(solver, sides[0], NULL, sides[1]));
    for (int k = 0; k < ORDER * WIDTH; ++k) found[k / WIDTH][k % WIDTH] = padded[1][k % WIDTH][k / WIDTH];
    CHECK(error(found, PLAIN, &x) < 1e-7 && isnan(creal(padded[1][0][ORDER])));
    OK(bsrsolve_destroy(solver) | bsrsolve_matrix_destroy(sides[0]) | bsrsolve_matrix_destroy(sides[1]));
}

typedef struct {
    Matrix a;
    int column_major, calls, transposes;
    pthread_t thread;
} Context;

static int32_t product(Context *context, int transpose, int64_t rows, int64_t columns, const double complex *x,
                       double complex *y) {
    int64_t down = context->column_major ? 1 : columns, across = context->column_major ? rows : 1;
    CHECK(rows == context->a.height && pthread_equal(context->thread, pthread_self()));
    ++*(transpose ? &context->transposes : &context->calls);
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j) {
            double complex sum = 0;
            for (int k = 0; k < rows; ++k)
                sum += context->a.values[transpose ? k * rows + i : i * rows + k] * x[k * down + j * across];
            y[i * down + j * across] = sum;
        }
    return 0;
}

static int32_t apply(void *context, int64_t rows, int64_t columns, const void *x, void *y, void *stream) {
    (void)stream;
    return product(context, 0, rows, columns, x, y);
}

static int32_t apply_transpose(void *context, int64_t rows, int64_t columns, const void *x, void *y, void *stream) {
    (void)stream;
    return product(context, 1, rows, columns, x, y);
}

static void operators(int column_major) {
    Fixture *f = open_fixture(2, "method=qmr");
    Context context = {dense(&f->problem.a, ROWS), column_major, 0, 0, pthread_self()};
    int format = BSRSOLVE_COMPLEX128 | (column_major ? BSRSOLVE_COLUMN_MAJOR : 0);
    bsrsolve_matrix *a, *preconditioner;
    OK(bsrsolve_matrix_create_operator(&a, format, ROWS, 3, apply, apply_transpose, &context));
    OK(bsrsolve_setup(f->solver, a, f->x));
    CHECK(solves(f) && context.calls > 0 && context.transposes > 0);

    /* Any regular matrix will do as a preconditioner, even A. */
    context.calls = 0;
    OK(bsrsolve_matrix_create_operator(&preconditioner, format | BSRSOLVE_NONLINEAR, ROWS, 3, apply, NULL, &context));
    OK(bsrsolve_set_matrix(f->solver, "preconditioner", preconditioner));
    FAILS(bsrsolve_setup(f->solver, f->a, f->x), BSRSOLVE_ERROR_UNSUPPORTED, "fgmres");
    OK(bsrsolve_set_text(f->solver, "method", "fgmres"));
    OK(bsrsolve_setup(f->solver, f->a, f->x));
    CHECK(solves(f) && context.calls > 0);
    OK(bsrsolve_matrix_destroy(a) | bsrsolve_matrix_destroy(preconditioner));
    close_fixture(f);
}

/* Each thread has a solver and a last error of its own, and all share A. */
static void *work(void *shared) {
    char name[32];
    snprintf(name, sizeof name, "%p", (void *)name);
    for (int round = 0; round < 5; ++round) {
        Fixture *f = open_fixture(3, "");
        CHECK(bsrsolve_set_integer(f->solver, name, 1) == BSRSOLVE_ERROR_INVALID);
        OK(bsrsolve_setup(f->solver, ((Fixture *)shared)->a, f->x));
        CHECK(solves(f) && strstr(bsrsolve_last_error(), name));
        close_fixture(f);
    }
    return NULL;
}

static void threads(void) {
    Fixture *shared = open_fixture(3, "");
    pthread_t threads[4];
    for (int i = 0; i < 4; ++i) CHECK(pthread_create(&threads[i], NULL, work, shared) == 0);
    for (int i = 0; i < 4; ++i) CHECK(pthread_join(threads[i], NULL) == 0);
    close_fixture(shared);
}

int main(void) {
    explain = bsrsolve_last_error;
    one_call(BSRSOLVE_COMPLEX128, BSRSOLVE_INDEX64 | BSRSOLVE_ONE_BASED | BSRSOLVE_COLUMN_MAJOR, 3, 2);
    updates_and_results();
    operators(1);
    if (thorough()) {
        operators(0);
        every_format();
        every_method();
        every_preconditioner();
        array_options();
        real_a_with_complex_b();
        shifted_overlap();
        threads();
    }
    return 0;
}
