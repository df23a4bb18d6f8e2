/* Times CG or GMRES(30) with hypre's BoomerAMG, for benches/multigrid.py.
 *
 * Usage: mpirun -n RANKS boomeramg PROBLEM SOLUTION AGGRESSIVE_LEVELS RTOL cg|gmres
 * PROBLEM holds the order and the entry count, the row pointers and the columns as int32, then the values
 * and b as float64. Prints the seconds of set-up and solve, and the iterations. Assembly is not timed.
 */
#include <HYPRE.h>
#include <HYPRE_krylov.h>
#include <HYPRE_parcsr_ls.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void fail(const char *what) {
    fprintf(stderr, "boomeramg: %s\n", what);
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static void *read_array(FILE *file, size_t count, size_t size) {
    void *array = malloc(count * size);
    if (!array || fread(array, size, count, file) != count) fail("cannot read the problem");
    return array;
}

static HYPRE_IJVector new_vector(int first, int count, const int *rows, const double *values) {
    HYPRE_IJVector vector;
    HYPRE_IJVectorCreate(MPI_COMM_WORLD, first, first + count - 1, &vector);
    HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
    HYPRE_IJVectorInitialize(vector);
    HYPRE_IJVectorSetValues(vector, count, rows, values);
    HYPRE_IJVectorAssemble(vector);
    return vector;
}

static double now(void) {
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Wtime();
}

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    HYPRE_Init();
    FILE *file = argc == 6 ? fopen(argv[1], "rb") : NULL;
    if (!file) fail("takes PROBLEM SOLUTION AGGRESSIVE_LEVELS RTOL");
    int *sizes = read_array(file, 2, sizeof(int)), order = sizes[0];
    int *starts = read_array(file, order + 1, sizeof(int)), *columns = read_array(file, sizes[1], sizeof(int));
    double *values = read_array(file, sizes[1], sizeof(double)), *b = read_array(file, order, sizeof(double));
    fclose(file);

    int first = (long)order * rank / ranks, count = (long)order * (rank + 1) / ranks - first;
    int *rows = malloc(count * sizeof(int)), *lengths = malloc(count * sizeof(int));
    double *x = calloc(count, sizeof(double));
    if (!rows || !lengths || !x) fail("out of memory");
    for (int i = 0; i < count; i++) {
        rows[i] = first + i;
        lengths[i] = starts[first + i + 1] - starts[first + i];
    }
    HYPRE_IJMatrix matrix;
    HYPRE_IJMatrixCreate(MPI_COMM_WORLD, first, first + count - 1, first, first + count - 1, &matrix);
    HYPRE_IJMatrixSetObjectType(matrix, HYPRE_PARCSR);
    HYPRE_IJMatrixInitialize(matrix);
    HYPRE_IJMatrixSetValues(matrix, count, lengths, rows, columns + starts[first], values + starts[first]);
    HYPRE_IJMatrixAssemble(matrix);
    HYPRE_IJVector right = new_vector(first, count, rows, b + first), left = new_vector(first, count, rows, x);
    HYPRE_ParCSRMatrix a;
    HYPRE_ParVector right_vector, left_vector;
    HYPRE_IJMatrixGetObject(matrix, (void **)&a);
    HYPRE_IJVectorGetObject(right, (void **)&right_vector);
    HYPRE_IJVectorGetObject(left, (void **)&left_vector);

    HYPRE_Solver amg, krylov;
    HYPRE_BoomerAMGCreate(&amg);
    HYPRE_BoomerAMGSetTol(amg, 0.0);
    HYPRE_BoomerAMGSetMaxIter(amg, 1);
    HYPRE_BoomerAMGSetAggNumLevels(amg, atoi(argv[3]));
    int is_cg = strcmp(argv[5], "cg") == 0;
    if (is_cg) {
        HYPRE_ParCSRPCGCreate(MPI_COMM_WORLD, &krylov);
        HYPRE_ParCSRPCGSetTwoNorm(krylov, 1);
    } else {
        HYPRE_ParCSRGMRESCreate(MPI_COMM_WORLD, &krylov);
        HYPRE_ParCSRGMRESSetKDim(krylov, 30);
    }
#define KRYLOV(name, ...) (is_cg ? HYPRE_ParCSRPCG##name : HYPRE_ParCSRGMRES##name)(krylov, __VA_ARGS__)
    KRYLOV(SetTol, atof(argv[4]));
    KRYLOV(SetMaxIter, 1000);
    KRYLOV(SetPrecond, HYPRE_BoomerAMGSolve, HYPRE_BoomerAMGSetup, amg);
    double started = now();
    KRYLOV(Setup, a, right_vector, left_vector);
    double ready = now();
    KRYLOV(Solve, a, right_vector, left_vector);
    double done = now();

    HYPRE_Int iterations;
    KRYLOV(GetNumIterations, &iterations);
    if (rank == 0) printf("%f %f %d\n", ready - started, done - ready, iterations);
    HYPRE_IJVectorGetValues(left, count, rows, x);
    for (int turn = 0; turn < ranks; turn++) {
        if (turn == rank) {
            file = fopen(argv[2], rank == 0 ? "wb" : "ab");
            if (!file || fwrite(x, sizeof(double), count, file) != (size_t)count || fclose(file))
                fail("cannot write the solution");
        }
        MPI_Barrier(MPI_COMM_WORLD);
    }
    HYPRE_Finalize();
    MPI_Finalize();
    return 0;
}
