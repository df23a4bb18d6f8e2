/* A problem behind the handles of bsrsolve.h, in complex double precision with row-major blocks. */
#include <bsrsolve.h>
#include <stdlib.h>
#include <string.h>

#include "reference.h"

#define OK(call) CHECK((call) == BSRSOLVE_SUCCESS)
#define FAILS(call, status, text) CHECK((call) == (status) && strstr(bsrsolve_last_error(), text))

static const Storage PLAIN = {0, 0, 0, 0, INTERLEAVED};

typedef struct {
    Problem problem;
    double complex result[ROOM];
    bsrsolve_matrix *a, *b, *x;
    bsrsolve_solver *solver;
} Fixture;

static inline bsrsolve_matrix *describe(const Matrix *matrix, int columns, int format, const void *values) {
    bsrsolve_matrix *handle;
    OK(bsrsolve_matrix_create_bsr(&handle, format, ROWS, columns, matrix->height, matrix->width, matrix->starts,
                                  matrix->indices, values));
    return handle;
}

/* The solver has its options, and is not set up. */
static inline Fixture *open_fixture(unsigned seed, const char *options) {
    Fixture *f = calloc(1, sizeof *f);
    f->problem = make_problem(3, 2, 0, seed);
    f->a = describe(&f->problem.a, ROWS, BSRSOLVE_COMPLEX128, f->problem.a.values);
    f->b = describe(&f->problem.b, COLUMNS, BSRSOLVE_COMPLEX128, f->problem.b.values);
    f->x = describe(&f->problem.x, COLUMNS, BSRSOLVE_COMPLEX128, f->result);
    OK(bsrsolve_create(&f->solver));
    OK(bsrsolve_set_real(f->solver, "rtol", 1e-11));
    /* By itself, so small a problem would stay on the CPU. */
    if (getenv("BSRSOLVE_DEVICE")) OK(bsrsolve_set_text(f->solver, "device", getenv("BSRSOLVE_DEVICE")));
    OK(bsrsolve_set_options(f->solver, options));
    return f;
}

static inline void close_fixture(Fixture *f) {
    OK(bsrsolve_destroy(f->solver));
    OK(bsrsolve_matrix_destroy(f->a));
    OK(bsrsolve_matrix_destroy(f->b));
    OK(bsrsolve_matrix_destroy(f->x));
    free(f);
}

static inline int solves(Fixture *f) {
    memset(f->result, 0xff, sizeof f->result);
    return bsrsolve_solve(f->solver, f->b, NULL, f->x) == BSRSOLVE_SUCCESS &&
           error(f->result, PLAIN, &f->problem.x) < 1e-9;
}

static inline int64_t get_integer(Fixture *f, const char *name) {
    int64_t value;
    OK(bsrsolve_get_integer(f->solver, name, &value));
    return value;
}

static inline int reports(Fixture *f, const char *name, const char *expected) {
    char text[32];
    OK(bsrsolve_get_text(f->solver, name, text, sizeof text, NULL));
    return strcmp(text, expected) == 0;
}
