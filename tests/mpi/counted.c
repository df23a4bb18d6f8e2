/* The C interface under mpirun. MPI's profiling interface counts the calls that the library really makes. */
#include <bsrsolve.h>
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <string.h>

#define CHECK(condition)                                                                                       \
    if (!(condition)) {                                                                                        \
        fprintf(stderr, "rank %d, line %d: %s (%s)\n", rank, __LINE__, #condition, bsrsolve_last_error());     \
        MPI_Abort(MPI_COMM_WORLD, 1);                                                                          \
    }

enum { ORDER = 120, VIEW = 70 };
static int rank, size, all_reduces, others;

int MPI_Allreduce(const void *from, void *to, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm) {
    all_reduces++;
    CHECK(comm != MPI_COMM_WORLD);
    return PMPI_Allreduce(from, to, count, type, op, comm);
}

int MPI_Alltoall(const void *from, int sent, MPI_Datatype from_type, void *to, int received, MPI_Datatype to_type,
                 MPI_Comm comm) {
    others++;
    return PMPI_Alltoall(from, sent, from_type, to, received, to_type, comm);
}

int MPI_Isend(const void *from, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm, MPI_Request *request) {
    others++;
    return PMPI_Isend(from, count, type, peer, tag, comm, request);
}

/* This rank's rows of a tridiagonal matrix. Of three or more ranks, the last has no work. */
static int first, rows, starts[ORDER + 1], columns[3 * ORDER];
static double values[3 * ORDER], b[ORDER], x[ORDER];

static double entry(int row, int column) { return row == column ? 2.2 : row < column ? -0.9 : -1.1; }

static void make_rows(void) {
    int busy = size > 2 ? size - 1 : size, count = 0;
    first = rank < busy ? ORDER * rank / busy : ORDER;
    rows = rank < busy ? ORDER * (rank + 1) / busy - first : 0;
    for (int row = first; row < first + rows; starts[++row - first] = count)
        for (int column = row - 1; column <= row + 1; column++)
            if (column >= 0 && column < ORDER) columns[count] = column, values[count++] = entry(row, column);
    for (int row = 0; row < ORDER; row++) b[row] = 1;
}

/* The relative residual of `whole` on the first `order` rows and columns, where b is all ones. */
static double residual(const double *whole, int order) {
    double sum = 0;
    for (int row = 0; row < order; row++) {
        double r = 1;
        for (int column = row - 1; column <= row + 1; column++)
            if (column >= 0 && column < order) r -= entry(row, column) * whole[column];
        sum += r * r;
    }
    return sqrt(sum / order);
}

static int32_t describe_a(bsrsolve_matrix **a) {
    return bsrsolve_matrix_create_bsr(a, BSRSOLVE_FLOAT64, rows, ORDER, 1, 1, starts, columns, values);
}

static bsrsolve_solver *create(const char *options) {
    bsrsolve_solver *solver;
    CHECK(bsrsolve_create(&solver) == 0 && bsrsolve_set_options(solver, options) == 0);
    CHECK(bsrsolve_set_communicator(solver, MPI_Comm_c2f(MPI_COMM_WORLD)) == 0);
    return solver;
}

static int says(const char *words) { return strstr(bsrsolve_last_error(), words) != NULL; }

static void by_rows(bsrsolve_matrix *a) {
    bsrsolve_solver *solver = create("method=gmres rtol=1e-10 device=cpu");
    bsrsolve_matrix *rhs, *solution;
    double whole[ORDER] = {0};
    int counted[2];
    CHECK(bsrsolve_matrix_create_dense(&rhs, BSRSOLVE_FLOAT64, rows, 1, 0, b) == 0);
    CHECK(bsrsolve_matrix_create_dense(&solution, BSRSOLVE_FLOAT64, rows, 1, 0, x) == 0);
    CHECK(bsrsolve_setup(solver, a, NULL) == 0);

    CHECK(bsrsolve_solve(solver, rank ? rhs : NULL, NULL, solution) == BSRSOLVE_ERROR_INVALID);
    CHECK(says("rank 0: B: is a null pointer"));
    b[3] = rank ? 1 : NAN;
    CHECK(bsrsolve_solve(solver, rhs, NULL, solution) == BSRSOLVE_ERROR_INVALID);
    CHECK(says("rank 0: B: entry (3, 0) is NaN"));
    b[3] = 1;

    CHECK(bsrsolve_solve(solver, rhs, NULL, solution) == 0);
    memcpy(whole + first, x, rows * sizeof *x);
    PMPI_Allreduce(MPI_IN_PLACE, whole, ORDER, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    CHECK(residual(whole, ORDER) <= 1e-10);

    for (int turn = 0; turn < 2; turn++) {
        CHECK(bsrsolve_set_integer(solver, "maxiter", 5 + 20 * turn) == 0);
        all_reduces = 0;
        CHECK(bsrsolve_solve(solver, rhs, NULL, solution) == BSRSOLVE_ITERATION_LIMIT);
        counted[turn] = all_reduces;
    }
    if (rank == 0) printf("all-reduces: %d in 5 GMRES steps, %d in 25\n", counted[0], counted[1]);
    CHECK(counted[1] - counted[0] == 20);
    bsrsolve_matrix_destroy(rhs), bsrsolve_matrix_destroy(solution), bsrsolve_destroy(solver);
}

static void by_columns(bsrsolve_matrix *a, int independent) {
    bsrsolve_solver *solver = create("method=tfqmr rtol=1e-10 device=cpu");
    bsrsolve_matrix *rhs, *solution;
    int sources = rows > 0, view = sources ? VIEW + rank : 0, x_starts[ORDER + 1], zeros[ORDER] = {0};
    for (int row = 0; row <= ORDER; row++) x_starts[row] = row < view ? row : view;
    CHECK(bsrsolve_matrix_create_bsr(&rhs, BSRSOLVE_FLOAT64, ORDER, sources, 1, 1, x_starts, zeros, b) == 0);
    CHECK(bsrsolve_matrix_create_bsr(&solution, BSRSOLVE_FLOAT64, ORDER, sources, 1, 1, x_starts, zeros, x) == 0);
    CHECK(bsrsolve_set_integer(solver, "threads", 1) == 0);
    CHECK(bsrsolve_set_text(solver, "independent", independent ? "true" : "false") == 0);
    CHECK(bsrsolve_setup(solver, a, solution) == 0);

    all_reduces = others = 0;
    CHECK(bsrsolve_solve(solver, rhs, NULL, solution) == 0);
    CHECK(others == 0 && all_reduces == !independent);
    CHECK(!sources || residual(x, view) <= 1e-10);

    CHECK(bsrsolve_set_integer(solver, "maxiter", rank ? 1000 : 1) == 0);
    CHECK(bsrsolve_solve(solver, rhs, NULL, solution) == (independent && rank ? 0 : BSRSOLVE_ITERATION_LIMIT));
    values[0] = rank ? values[0] : NAN;
    CHECK(bsrsolve_update(solver, a) == BSRSOLVE_ERROR_INVALID && says("rank 0: A: entry (0, 0) is NaN"));
    values[0] = rank ? values[0] : entry(0, 0);
    others = 0;
    CHECK(bsrsolve_update(solver, a) == 0 && (rank > 0 || size == 1 || others > 0));
    bsrsolve_matrix_destroy(rhs), bsrsolve_matrix_destroy(solution), bsrsolve_destroy(solver);
}

int main(void) {
    bsrsolve_solver *solver;
    bsrsolve_matrix *a;
    CHECK(bsrsolve_create(&solver) == 0);
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    CHECK(bsrsolve_set_communicator(solver, MPI_Comm_c2f(MPI_COMM_NULL)) < 0 && says("MPI_COMM_NULL"));
    CHECK(bsrsolve_set_communicator(solver, MPI_Comm_c2f(MPI_COMM_WORLD)) == 0);
    make_rows();

    columns[1] += rank ? 0 : ORDER;
    CHECK(bsrsolve_agree(solver, describe_a(&a)) == BSRSOLVE_ERROR_INVALID);
    CHECK(says("rank 0: column indices: index 121 in row 0 is out of the range"));
    columns[1] -= rank ? 0 : ORDER;
    CHECK(bsrsolve_matrix_destroy(a) == 0 && bsrsolve_agree(solver, describe_a(&a)) == 0);

    by_rows(a);
    by_columns(a, 0);
    by_columns(a, 1);
    MPI_Finalize();
    /* A solver may outlive MPI. */
    return bsrsolve_destroy(solver) || bsrsolve_matrix_destroy(a);
}
