/* A solve by rows on simulated GPUs, under cuda_aware.c as MPICH: the library's own calls of MPI. */
#define _GNU_SOURCE
#include <bsrsolve.h>
#include <dlfcn.h>
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                                                       \
    if (!(condition)) {                                                                                        \
        fprintf(stderr, "rank %d, line %d: %s (%s)\n", rank, __LINE__, #condition, bsrsolve_last_error());     \
        MPI_Abort(MPI_COMM_WORLD, 1);                                                                          \
    }

enum { ROWS = 4 };
static int rank, size;

/* Solves a ring of unknowns whose solution is 0, 1, 2, ..., and returns whether MPI has seen GPU memory. */
static int sends_from_gpu(void) {
    int starts[ROWS + 1] = {0}, columns[3 * ROWS], order = ROWS * size;
    int *messages = dlsym(RTLD_DEFAULT, "mock_gpu_messages");
    double values[3 * ROWS], b[ROWS] = {0}, x[ROWS];
    bsrsolve_solver *solver;
    bsrsolve_matrix *a, *rhs, *solution;
    for (int entry = 0; entry < 3 * ROWS; starts[entry / 3 + 1] = entry + 1, entry++) {
        columns[entry] = (rank * ROWS + entry / 3 + entry % 3 - 1 + order) % order;
        values[entry] = entry % 3 == 1 ? 4 : -1;
        b[entry / 3] += values[entry] * columns[entry];
    }
    CHECK(bsrsolve_matrix_create_bsr(&a, BSRSOLVE_FLOAT64, ROWS, order, 1, 1, starts, columns, values) == 0);
    CHECK(bsrsolve_matrix_create_dense(&rhs, BSRSOLVE_FLOAT64, ROWS, 1, 0, b) == 0);
    CHECK(bsrsolve_matrix_create_dense(&solution, BSRSOLVE_FLOAT64, ROWS, 1, 0, x) == 0);
    CHECK(bsrsolve_create(&solver) == 0 && bsrsolve_set_options(solver, "method=cg device=cuda") == 0);
    CHECK(bsrsolve_set_communicator(solver, MPI_Comm_c2f(MPI_COMM_WORLD)) == 0);
    *messages = 0;
    CHECK(bsrsolve_setup(solver, a, NULL) == 0 && bsrsolve_solve(solver, rhs, NULL, solution) == 0);
    for (int row = 0; row < ROWS; row++) CHECK(fabs(x[row] - (rank * ROWS + row)) < 1e-6);
    bsrsolve_matrix_destroy(a), bsrsolve_matrix_destroy(rhs), bsrsolve_matrix_destroy(solution);
    bsrsolve_destroy(solver);
    return *messages > 0;
}

int main(void) {
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    setenv("MOCK_MPI_VERSION", "MPICH Version: 3.4.3", 1);
    CHECK(sends_from_gpu());
    setenv("MOCK_MPI_VERSION", "MPI VERSION    : CRAY MPICH version 8.1.28.29 (ANL base 3.4a2)", 1);
    CHECK(!sends_from_gpu());
    setenv("MPICH_GPU_SUPPORT_ENABLED", "1", 1);
    CHECK(sends_from_gpu());
    setenv("MOCK_MPI_DENIES", "1", 1);
    CHECK(!sends_from_gpu());
    return MPI_Finalize();
}
