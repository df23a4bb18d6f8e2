/* tfqmrgpu.h as its callers use it, judged by dense solves. */
#define _POSIX_C_SOURCE 200112L
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "reference.h"

typedef int64_t cudaStream_t;
#include <tfqmrgpu.h>

#define OK(call) CHECK((call) == TFQMRGPU_STATUS_SUCCESS)
#define FAILS(call, status, text) CHECK((call) == (status) && strstr(tfqmrgpuGetErrorString(status), text))

static const char TRANS[] = "ntch*NTCH";
static const int LAYOUTS[] = {TFQMRGPU_LAYOUT_RIRIRIRI, TFQMRGPU_LAYOUT_RRRRIIII, TFQMRGPU_LAYOUT_RRIIRRII};
static const Storage PLAIN = {0, 0, 0, 0, INTERLEAVED};

static const char *last_misuse(void) { return tfqmrgpuGetErrorString(TFQMRGPU_UNDOCUMENTED_ERROR); }

static Storage storage_of(int single, char trans, int layout) {
    return (Storage){single, 0, strchr("tchTCH", trans) != NULL, strchr("ch*CH", trans) != NULL, layout};
}

/* The row pointers and column indices of A, X and B. X's columns have gaps, and B's row pointers are short. */
typedef struct {
    int32_t *starts[3], *indices[3];
} Indices;

static Indices indices_of(const Problem *p, int base) {
    const Matrix *matrices[] = {&p->a, &p->x, &p->b};
    Indices result;
    for (int i = 0; i < 3; ++i) {
        result.starts[i] = pack_indices(matrices[i]->starts, i == 2 ? ROWS - 1 : ROWS + 1, base, 0);
        result.indices[i] = pack_indices(matrices[i]->indices, matrices[i]->blocks, base, 0);
        for (int k = 0; i > 0 && k < matrices[i]->blocks; ++k) result.indices[i][k] *= 100000007;
    }
    return result;
}

static void free_indices(Indices indices) {
    for (int i = 0; i < 3; ++i) free(indices.starts[i]), free(indices.indices[i]);
}

static tfqmrgpuStatus_t create(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t *plan, Indices i, int base) {
    return tfqmrgpu_bsrsv_createPlan(handle, plan, ROWS, i.starts[0], A_BLOCKS, i.indices[0], i.starts[1], X_BLOCKS,
                                     i.indices[1], i.starts[2], B_BLOCKS, i.indices[2], base, 0);
}

static void set(tfqmrgpuHandle_t handle, tfqmrgpuBsrsvPlan_t plan, char name, const Matrix *matrix, char precision,
                char trans, int layout) {
    void *values = pack(matrix, storage_of(strchr("cCf", precision) != NULL, trans, layout));
    OK(tfqmrgpu_bsrsv_setMatrix(handle, plan, name, values, precision, -1, -1, trans, layout));
    free(values);
}

/* One plan serves `rounds` problems, in which each matrix meets every trans with every layout. */
static void step_by_step(char planned, char precision, int n, int m, int base, int rounds) {
    int single = strchr("cCf", precision) != NULL;
    double threshold = single ? 1e-5 : 1e-11, residual, flops, all_flops, sum = 0;
    Problem p = make_problem(n, m, 0, 0);
    Indices indices = indices_of(&p, base);
    tfqmrgpuHandle_t handle = NULL;
    tfqmrgpuBsrsvPlan_t plan = NULL;
    cudaStream_t stream = 0;
    void *buffer, *registered;
    size_t bytes;
    int32_t iterations;
    OK(tfqmrgpuCreateHandle(&handle));
    OK(tfqmrgpuSetStream(handle, 7) | tfqmrgpuGetStream(handle, &stream));
    OK(create(handle, &plan, indices, base));
    free_indices(indices);
    OK(tfqmrgpu_bsrsv_bufferSize(handle, plan, n, n, m, m, planned, &bytes));
    OK(tfqmrgpuCreateWorkspace(&buffer, bytes, base ? 'm' : 'd'));
    OK(tfqmrgpu_bsrsv_setBuffer(handle, plan, buffer));
    OK(tfqmrgpu_bsrsv_getBuffer(handle, plan, &registered));
    CHECK(stream == 7 && bytes > 0 && registered == buffer);
    for (int round = 0; round < rounds; ++round) {
        int trans = round / 3, layout = LAYOUTS[(round + 2) % 3];
        Storage storage = storage_of(single, TRANS[(trans + 2) % 9], layout);
        p = make_problem(n, m, 0, round);
        set(handle, plan, 'A', &p.a, precision, TRANS[trans], LAYOUTS[round % 3]);
        set(handle, plan, 'b', &p.b, precision, TRANS[(trans + 1) % 9], LAYOUTS[(round + 1) % 3]);
        OK(tfqmrgpu_bsrsv_solve(handle, plan, threshold, 200));
        OK(tfqmrgpu_bsrsv_getInfo(handle, plan, &residual, &iterations, &flops, &all_flops));
        sum += flops;
        CHECK(residual <= threshold && iterations >= 0 && iterations <= 200 && flops > 0 && all_flops == sum);
        Matrix blank = p.x;
        memset(blank.values, 0xff, sizeof blank.values);
        void *x = pack(&blank, storage);
        OK(tfqmrgpu_bsrsv_getMatrix(handle, plan, 'X', x, precision, 0, 0, TRANS[(trans + 2) % 9], layout));
        CHECK(error(x, storage, &p.x) < 20 * threshold);
        free(x);
    }
    /* No iterations are needed from the answer, and a start serves one solve only. */
    set(handle, plan, 'X', &p.x, precision, 'h', TFQMRGPU_LAYOUT_RRIIRRII);
    OK(tfqmrgpu_bsrsv_solve(handle, plan, threshold, 0));
    CHECK(tfqmrgpu_bsrsv_solve(handle, plan, threshold, 0) == TFQMRGPU_STATUS_MAX_ITERATIONS);
    OK(tfqmrgpuDestroyWorkspace(buffer) | tfqmrgpu_bsrsv_destroyPlan(handle, plan) | tfqmrgpuDestroyHandle(handle));
}

static tfqmrgpuStatus_t solve(const Problem *p, int single, int base, const char trans[3], void *a, void *x, void *b,
                              int32_t *iterations, float *residual) {
    Indices i = indices_of(p, base);
#define ARGUMENTS ROWS, p->x.height, p->x.width, i.starts[0], A_BLOCKS, i.indices[0], a, trans[0], i.starts[1], X_BLOCKS, \
    i.indices[1], x, trans[1], i.starts[2], B_BLOCKS, i.indices[2], b, trans[2], iterations, residual, base, 0
    tfqmrgpuStatus_t status = single ? tfqmrgpu_bsrsv_c(ARGUMENTS) : tfqmrgpu_bsrsv_z(ARGUMENTS);
    free_indices(i);
    return status;
}

static void one_call(int single, int n, int m, int base, int choice) {
    const char trans[] = {TRANS[choice % 5], TRANS[choice / 5 % 5], TRANS[choice / 25]};
    Problem p = make_problem(n, m, 0, choice);
    Matrix blank = p.x;
    memset(blank.values, 0xff, sizeof blank.values);
    Storage storage = storage_of(single, trans[1], INTERLEAVED);
    void *a = pack(&p.a, storage_of(single, trans[0], INTERLEAVED)), *x = pack(&blank, storage);
    void *b = pack(&p.b, storage_of(single, trans[2], INTERLEAVED));
    float threshold = single ? 1e-5f : 1e-11f, residual = threshold;
    int32_t iterations = 200;
    OK(solve(&p, single, base, trans, a, x, b, &iterations, &residual));
    CHECK(error(x, storage, &p.x) < 20 * threshold && residual < threshold && iterations < 200);
    free(a), free(x), free(b);
}

static void aliased(void) {
    Problem p = make_problem(3, 3, 0, 1), copy = p;
    OK(solve(&p, 0, 0, "nnn", copy.a.values, copy.a.values, copy.b.values, NULL, NULL));
    CHECK(error(copy.a.values, PLAIN, &p.x) < 1e-7);
    copy = p;
    OK(solve(&p, 0, 0, "nnn", copy.a.values, copy.b.values, copy.b.values, NULL, NULL));
    CHECK(error(copy.b.values, PLAIN, &p.x) < 1e-7);
    /* One array for all three, so that B's blocks are the first of A. */
    memcpy(p.b.values, p.a.values, sizeof p.b.values);
    solve_densely(&p.a, &p.b, &p.x);
    OK(solve(&p, 0, 0, "nnn", copy.a.values, copy.a.values, copy.a.values, NULL, NULL));
    CHECK(error(copy.a.values, PLAIN, &p.x) < 1e-7);
}

/* So many block columns that they are solved in turns and on threads, with X one block further on than B. */
static void shifted_overlap(void) {
    enum { COUNT = 12, N = 3, M = 400 };
    static double complex a[COUNT][N][N], both[COUNT + 1][N * M];
    int32_t diagonal[COUNT + 1];
    for (int k = 0; k <= COUNT; ++k) diagonal[k] = k;
    for (int k = 0; k < COUNT; ++k) {
        for (int i = 0; i < N; ++i) a[k][i][i] = 2 * I;
        for (int i = 0; i < N * M; ++i) both[k][i] = 2 * I * (k + i);
    }
    OK(tfqmrgpu_bsrsv_z(COUNT, N, M, diagonal, COUNT, diagonal, (double *)a, 'n', diagonal, COUNT, diagonal,
                        (double *)both[1], 'n', diagonal, COUNT, diagonal, (double *)both, 'n', NULL, NULL, 0, 0));
    for (int k = 0; k < COUNT * N * M; ++k)
        CHECK(cabs(both[k / (N * M) + 1][k % (N * M)] - (k / (N * M) + k % (N * M))) < 1e-5);
}

/* The kept set-up must not outlive a change of any one pattern. */
static void changing_patterns(void) {
    Problem p = make_problem(2, 3, 0, 8);
    int32_t *changes[] = {&p.a.indices[0], &p.x.indices[10], &p.b.indices[3]};
    for (int round = 0; round < 4; ++round) {
        double complex x[ROOM];
        if (round > 0) *changes[round - 1] = round == 1 ? 3 : 1;
        solve_densely(&p.a, &p.b, &p.x);
        OK(solve(&p, 0, 1, "nnn", p.a.values, x, p.b.values, NULL, NULL));
        CHECK(error(x, PLAIN, &p.x) < 1e-7);
    }
    OK(tfqmrgpu_bsrsv_release());
}

static void environment(void) {
    Problem p = make_problem(3, 2, 0, 1);
    double complex x[ROOM];
    int32_t iterations = 2;
    float residual = 1e-12f;
    setenv("BSRSOLVE_METHOD", "gmres", 1);
    FAILS(solve(&p, 0, 0, "nnn", p.a.values, x, p.b.values, &iterations, &residual), TFQMRGPU_STATUS_MAX_ITERATIONS,
          "gmres did not converge");
    CHECK(iterations == 2 && residual > 1e-12f && residual < 1);
    setenv("BSRSOLVE_METHOD", "magic", 1);
    FAILS(solve(&p, 0, 0, "nnn", p.a.values, x, p.b.values, NULL, NULL), TFQMRGPU_UNDOCUMENTED_ERROR, "BSRSOLVE_METHOD");
    unsetenv("BSRSOLVE_METHOD");
    setenv("BSRSOLVE_DEVICE", "cuda:99", 1);
    CHECK(solve(&p, 0, 0, "nnn", p.a.values, x, p.b.values, NULL, NULL) == TFQMRGPU_STATUS_LAUNCH_FAILED);
    unsetenv("BSRSOLVE_DEVICE");
    setenv("BSRSOLVE_OPTIONS", "method=gmres restart=0", 1);
    FAILS(solve(&p, 0, 0, "nnn", p.a.values, x, p.b.values, NULL, NULL), TFQMRGPU_UNDOCUMENTED_ERROR, "restart");
    unsetenv("BSRSOLVE_OPTIONS");
}

/* A penalty on the first of three unknowns hides the other equations from a Krylov method. */
static const char *penalised(int verbosity, double *wrong_by) {
    const int32_t starts[] = {0, 2, 5, 7}, columns[] = {0, 1, 0, 1, 2, 1, 2}, each[] = {0, 1, 2, 3}, first[3] = {0};
    double complex a[] = {1e30, -1, -1, 2, -1, -1, 2}, b[] = {1e30, 0, 1}, x[3];
    OK(tfqmrgpu_bsrsv_z(3, 1, 1, starts, 7, columns, (double *)a, 'n', each, 3, first, (double *)x, 'n', each, 3, first,
                        (double *)b, 'n', NULL, NULL, 0, verbosity));
    *wrong_by = cabs(x[2] - 1);
    return tfqmrgpuGetErrorString(TFQMRGPU_STATUS_SUCCESS);
}

static void warnings(int verbosity) {
    double wrong_by;
    setenv("BSRSOLVE_METHOD", "gmres", 1);
    CHECK(strstr(penalised(verbosity, &wrong_by), "warning: x may be wrong") && wrong_by > 0.1);
    unsetenv("BSRSOLVE_METHOD");
    CHECK(strcmp(penalised(verbosity, &wrong_by), "success") == 0 && wrong_by < 1e-7);
}

static void misuse(void) {
    enum { OTHER = TFQMRGPU_UNDOCUMENTED_ERROR, LAYOUT = TFQMRGPU_LAYOUT_RIRIRIRI };
    Problem p = make_problem(3, 2, 0, 1);
    Indices good = indices_of(&p, 1), bad = indices_of(&p, 1);
    tfqmrgpuHandle_t h = NULL;
    tfqmrgpuBsrsvPlan_t plan = NULL;
    size_t bytes;
    int32_t count, sizes[200];
    void *a = p.a.values;
    FAILS(tfqmrgpuCreateHandle(NULL), TFQMRGPU_POINTER_INVALID, "null");
    FAILS(create(NULL, &plan, good, 1), TFQMRGPU_POINTER_INVALID, "handle");
    OK(tfqmrgpuCreateHandle(&h));
    FAILS(tfqmrgpuCreateHandle(&h), TFQMRGPU_POINTER_INVALID, "on entry");
    bad.indices[2][0] = 5;
    FAILS(create(h, &plan, bad, 1), TFQMRGPU_B_IS_NOT_SUBSET_OF_X, "row 1 and column 5");
    bad.indices[0][0] = 6;
    FAILS(create(h, &plan, bad, 1), OTHER, "A: column indices: index 6 in row 1");
    bad.starts[1][ROWS] = 99;
    FAILS(create(h, &plan, bad, 1), OTHER, "nnzbX");
    OK(create(h, &plan, good, 1));
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'A', a, 'z', 0, 0, 'n', LAYOUT), OTHER, "bufferSize first");
    FAILS(tfqmrgpu_bsrsv_bufferSize(h, plan, 0, 0, 2, 2, 'z', &bytes), TFQMRGPU_BLOCKSIZE_MISSING, "empty");
    FAILS(tfqmrgpu_bsrsv_bufferSize(h, plan, 3, 3, 2, 2, 'q', &bytes), TFQMRGPU_PRECISION_MISSMATCH, "'q'");
    OK(tfqmrgpu_bsrsv_bufferSize(h, plan, 3, 3, 2, 2, 'z', &bytes));
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'Y', a, 'z', 0, 0, 'n', LAYOUT), TFQMRGPU_VARIABLENAME_UNKNOWN, "'y'");
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'A', a, 'c', 0, 0, 'n', LAYOUT), TFQMRGPU_PRECISION_MISSMATCH, "'c'");
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'A', a, 'z', 0, 0, 'x', LAYOUT), TFQMRGPU_TANSPOSITION_UNKNOWN, "'x'");
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'A', a, 'z', 0, 0, 'n', 1), TFQMRGPU_DATALAYOUT_UNKNOWN, "0x1");
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'B', NULL, 'z', 0, 0, 'n', LAYOUT), TFQMRGPU_POINTER_INVALID, "B");
    FAILS(tfqmrgpu_bsrsv_getMatrix(h, plan, 'X', a, 'z', 0, 0, 'n', LAYOUT), OTHER, "before a solve");
    FAILS(tfqmrgpu_bsrsv_getMatrix(h, plan, 'A', a, 'z', 0, 0, 'n', LAYOUT), OTHER, "only X");
    FAILS(tfqmrgpu_bsrsv_getInfo(h, plan, NULL, NULL, NULL, NULL), TFQMRGPU_STATUS_NO_INFO_PASSED, "null");
    FAILS(tfqmrgpu_bsrsv_solve(h, plan, 1e-9, 10), OTHER, "B has not been set");
    set(h, plan, 'B', &p.b, 'z', 'n', LAYOUT);
    FAILS(tfqmrgpu_bsrsv_solve(h, plan, 1e-9, 10), OTHER, "A has not been set");
    set(h, plan, 'A', &p.a, 'z', 'n', LAYOUT);
    FAILS(tfqmrgpu_bsrsv_solve(h, plan, -1, 10), OTHER, "negative");
    /* A refused A leaves the one before. */
    p.a.values[0] = NAN;
    FAILS(tfqmrgpu_bsrsv_setMatrix(h, plan, 'A', a, 'z', 0, 0, 'n', LAYOUT), OTHER, "NaN");
    OK(tfqmrgpu_bsrsv_solve(h, plan, 1e-11, 200));
    OK(tfqmrgpu_bsrsv_getMatrix(h, plan, 'X', a, 'z', 0, 0, 'n', LAYOUT));
    CHECK(error(a, PLAIN, &p.x) < 1e-9);
    FAILS(tfqmrgpuDestroyWorkspace(a), TFQMRGPU_POINTER_INVALID, "no workspace");
    OK(tfqmrgpuDestroyHandle(h) | tfqmrgpu_bsrsv_destroyPlan(h, plan));
    FAILS(tfqmrgpu_bsrsv_destroyPlan(h, plan), TFQMRGPU_POINTER_INVALID, "destroyed");
    free_indices(good), free_indices(bad);

    CHECK(tfqmrgpu_bsrsv_allowedBlockSizes(&count, sizes, 3) == OTHER);
    OK(tfqmrgpu_bsrsv_allowedBlockSizes(&count, sizes, 200));
    CHECK(count > 0 && tfqmrgpu_bsrsv_blockSizeMissing(sizes[2 * count - 2], sizes[2 * count - 1]) == 0);
    CHECK(tfqmrgpu_bsrsv_blockSizeMissing(37, 5) == 0 && tfqmrgpu_bsrsv_blockSizeMissing(0, 5) != 0);
    CHECK(strstr(tfqmrgpuGetErrorString(17 + 55 * TFQMRGPU_CODE_LINE + 'x' * TFQMRGPU_CODE_CHAR), "transposition"));
}

static void *work(void *width) {
    for (int choice = 0; choice < 10; ++choice) one_call(0, 3, *(int *)width, 0, choice);
    return NULL;
}

static void threads(void) {
    pthread_t threads[4];
    int widths[] = {2, 2, 3, 4};
    for (int i = 0; i < 4; ++i) CHECK(pthread_create(&threads[i], NULL, work, &widths[i]) == 0);
    for (int i = 0; i < 4; ++i) CHECK(pthread_join(threads[i], NULL) == 0);
}

int main(int count, char **arguments) {
    static const int shapes[][2] = {{3, 2}, {4, 4}, {2, 7}, {1, 1}};
    explain = last_misuse;
    if (count > 1) return warnings(strcmp(arguments[1], "verbose") == 0), 0;
    step_by_step('z', 'z', 3, 2, 1, 3);
    one_call(0, 3, 2, 0, 1 + 5 * 2 + 25 * 4);
    misuse();
    if (!getenv("BSRSOLVE_DEVICE")) shifted_overlap();
    if (!thorough()) return 0;
    for (int base = 0; base < 2; ++base)
        for (int shape = 0; shape < 4; ++shape) {
            int n = shapes[shape][0], m = shapes[shape][1];
            for (const char *pair = "zzDZccfCmzMc"; *pair; pair += 2) step_by_step(pair[0], pair[1], n, m, base, 27);
            for (int choice = 0; choice < 250; ++choice) one_call(choice / 125, n, m, base, choice % 125);
        }
    aliased();
    changing_patterns();
    environment();
    warnings(0);
    threads();
    return 0;
}
