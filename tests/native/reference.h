/* Seeded problems with non-symmetric complex blocks, and their answers by dense elimination. */
#include <complex.h>
#include <stddef.h>
#include <stdint.h>

enum { ROWS = 5, COLUMNS = 3, A_BLOCKS = 14, X_BLOCKS = 11, B_BLOCKS = 4, LARGEST = 7 };
enum { ROOM = A_BLOCKS * LARGEST * LARGEST };
enum { INTERLEAVED = 0x55, SPLIT_BLOCKS = 0x0f, SPLIT_LINES = 0x33 };

/* Indices count from 0 and are unsorted; blocks are row-major. */
typedef struct {
    int blocks, height, width;
    int32_t starts[ROWS + 1], indices[ROWS * COLUMNS];
    double complex values[ROOM];
} Matrix;

/* x is the solution on its truncated pattern. B's last two block rows are empty. */
typedef struct {
    Matrix a, b, x;
} Problem;

/* How blocks lie in memory. */
typedef struct {
    int single, real, column_major, conjugate, parts;
} Storage;

/* A's and B's values are exact in single precision. */
Problem make_problem(int n, int m, int real, unsigned seed);

/* Fills the values of x, whose pattern and block shape are set. */
void solve_densely(const Matrix *a, const Matrix *b, Matrix *x);

/* A matrix as one dense block of COLUMNS block columns, or of ROWS for A. */
Matrix dense(const Matrix *matrix, int block_columns);

/* The dense B of a problem, and the dense X that solves it without truncation. */
void make_dense(const Problem *problem, Matrix *b, Matrix *x);

/* Both allocate exactly what they need, so that valgrind sees any overrun. */
void *pack(const Matrix *matrix, Storage storage);
void *pack_indices(const int32_t *indices, int count, int base, int wide);

/* The largest difference from `expected`, relative to its largest entry. NaN gives infinity. */
double error(const void *packed, Storage storage, const Matrix *expected);

/* Whether to run the long sweeps, which the simulator and valgrind are too slow for. */
int thorough(void);

void check(int holds, const char *text, const char *file, int line);
#define CHECK(condition) check(!!(condition), #condition, __FILE__, __LINE__)

/* Printed with a failed check. */
extern const char *(*explain)(void);
