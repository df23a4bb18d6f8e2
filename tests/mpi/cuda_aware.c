/* Preloaded, this makes an MPI library CUDA-aware on the GPU simulator. Like a real one it copies in the current
 * context and on a stream of its own, so the simulator reports a caller that has not waited for its kernels.
 * It poses as Open MPI, or with -DAS_MPICH as MPICH 3; MOCK_MPI_VERSION is its version. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MEMORY_TYPE = 2, DEVICE_MEMORY = 2, NON_BLOCKING = 1, MOST_MESSAGES = 64 };

/* Those sent from GPU memory or received into it. */
int mock_gpu_messages;

static struct { void *host, *target; size_t bytes; } pending[MOST_MESSAGES];
static int pending_count;

static int driver(const char *name, size_t a, size_t b, size_t c, size_t d) {
    int (*function)(size_t, size_t, size_t, size_t);
    void *library = dlopen("libcuda.so.1", RTLD_LAZY | RTLD_NOLOAD);
    if (!library) return -1;
    *(void **)&function = dlsym(library, name);
    return function(a, b, c, d);
}

static void require(int holds, const char *what) {
    if (holds) return;
    fprintf(stderr, "the mock of MPI fails at %s\n", what);
    PMPI_Abort(MPI_COMM_WORLD, 1);
}

static void copy(const char *name, void *to, const void *from, size_t bytes) {
    size_t stream;
    require(driver("cuStreamCreate", (size_t)&stream, NON_BLOCKING, 0, 0) == 0, "cuStreamCreate");
    require(driver(name, (size_t)to, (size_t)from, bytes, stream) == 0, name);
    require(driver("cuStreamSynchronize", stream, 0, 0, 0) == 0, "cuStreamSynchronize");
    driver("cuStreamDestroy_v2", stream, 0, 0, 0);
}

/* Host memory that stands for a message in GPU memory until the wait, which then fills `target`; else null. */
static void *staged(const void *address, int count, MPI_Datatype type, void *target) {
    int kind = 0, size;
    if (driver("cuPointerGetAttribute", (size_t)&kind, MEMORY_TYPE, (size_t)address, 0) || kind != DEVICE_MEMORY)
        return NULL;
    require(pending_count < MOST_MESSAGES, "so many messages");
    mock_gpu_messages++;
    PMPI_Type_size(type, &size);
    pending[pending_count].target = target, pending[pending_count].bytes = (size_t)count * size;
    return pending[pending_count++].host = malloc((size_t)count * size);
}

int MPI_Isend(const void *from, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm, MPI_Request *request) {
    void *host = staged(from, count, type, NULL);
    if (host) copy("cuMemcpyDtoHAsync_v2", host, from, pending[pending_count - 1].bytes);
    return PMPI_Isend(host ? host : from, count, type, peer, tag, comm, request);
}

int MPI_Irecv(void *to, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm, MPI_Request *request) {
    void *host = staged(to, count, type, to);
    return PMPI_Irecv(host ? host : to, count, type, peer, tag, comm, request);
}

int MPI_Waitall(int count, MPI_Request *requests, MPI_Status *statuses) {
    int status = PMPI_Waitall(count, requests, statuses);
    for (int i = 0; i < pending_count; free(pending[i++].host))
        if (pending[i].target) copy("cuMemcpyHtoDAsync_v2", pending[i].target, pending[i].host, pending[i].bytes);
    pending_count = 0;
    return status;
}

int MPI_Get_library_version(char *version, int *length) {
    if (!getenv("MOCK_MPI_VERSION")) return PMPI_Get_library_version(version, length);
    *length = (int)strlen(strcpy(version, getenv("MOCK_MPI_VERSION")));
    return MPI_SUCCESS;
}

/* MOCK_MPI_DENIES makes the answer no. */
#ifdef AS_MPICH
int MPIX_GPU_query_support(int kind, int *is_supported) {
    *is_supported = kind == 0 && !getenv("MOCK_MPI_DENIES");
    return MPI_SUCCESS;
}

int MPIX_Query_cuda_support(void) { abort(); }
#else
int MPIX_Query_cuda_support(void) { return !getenv("MOCK_MPI_DENIES"); }
#endif
