/* Device pointers, a stream and an operator on device memory. Needs a GPU or the simulator. */
#include <dlfcn.h>

#include "fixture.h"

static void *driver;

/* The driver's functions, without its headers. All of them return 0 for success. */
#define CUDA(name, types, arguments)                 \
    do {                                             \
        int(*function) types;                        \
        *(void **)&function = dlsym(driver, name);   \
        CHECK(function && function arguments == 0);  \
    } while (0)

enum { FORMAT = BSRSOLVE_COMPLEX128 | BSRSOLVE_DEVICE_MEMORY, BYTES = ROOM * sizeof(double complex) };

/* Nothing but the order of the stream makes the solver see these values. */
static void *upload(const void *values, void *stream) {
    void *address;
    CUDA("cuMemAlloc_v2", (void **, size_t), (&address, BYTES));
    CUDA("cuMemcpyHtoDAsync_v2", (void *, const void *, size_t, void *), (address, values, BYTES, stream));
    return address;
}

static int32_t identity(void *context, int64_t rows, int64_t columns, const void *x, void *y, void *stream) {
    size_t bytes = rows * columns * sizeof(double complex);
    *(void **)context = stream;
    CUDA("cuMemcpyDtoDAsync_v2", (void *, const void *, size_t, void *), (y, x, bytes, stream));
    return 0;
}

int main(void) {
    void *context, *stream, *seen = NULL;
    explain = bsrsolve_last_error;
    CHECK((driver = dlopen("libcuda.so.1", RTLD_NOW)) != NULL);
    CUDA("cuInit", (unsigned), (0));
    CUDA("cuDevicePrimaryCtxRetain", (void **, int), (&context, 0));
    CUDA("cuCtxSetCurrent", (void *), (context));
    CUDA("cuStreamCreate", (void **, unsigned), (&stream, 1));

    Fixture *f = open_fixture(4, "device=cuda method=tfqmr");
    void *values[] = {upload(f->problem.a.values, stream), upload(f->problem.b.values, stream), upload(f->result, stream)};
    bsrsolve_matrix *a = describe(&f->problem.a, ROWS, FORMAT, values[0]), *preconditioner;
    bsrsolve_matrix *b = describe(&f->problem.b, COLUMNS, FORMAT, values[1]);
    bsrsolve_matrix *x = describe(&f->problem.x, COLUMNS, FORMAT, values[2]);
    OK(bsrsolve_matrix_create_operator(&preconditioner, FORMAT, ROWS, 3, identity, NULL, &seen));
    OK(bsrsolve_set_matrix(f->solver, "preconditioner", preconditioner));
    OK(bsrsolve_set_stream(f->solver, stream));
    OK(bsrsolve_setup(f->solver, a, x));
    OK(bsrsolve_solve(f->solver, b, NULL, x));
    CUDA("cuMemcpyDtoH_v2", (void *, const void *, size_t), (f->result, values[2], BYTES));
    CHECK(error(f->result, PLAIN, &f->problem.x) < 1e-9 && reports(f, "device", "cuda:0") && seen == stream);

    OK(bsrsolve_solve(f->solver, b, x, x));
    CHECK(get_integer(f, "iterations") == 0);
    FAILS(bsrsolve_solve(f->solver, x, NULL, x), BSRSOLVE_ERROR_INVALID, "overlaps");
    OK(bsrsolve_matrix_destroy(a) | bsrsolve_matrix_destroy(b) | bsrsolve_matrix_destroy(x));
    OK(bsrsolve_matrix_destroy(preconditioner));
    close_fixture(f);

    /* The stream is still the caller's. */
    CUDA("cuStreamSynchronize", (void *), (stream));
    CUDA("cuStreamDestroy_v2", (void *), (stream));
    return 0;
}
