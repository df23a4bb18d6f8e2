/* bsrsolve: block-sparse linear systems A X = B, on CPUs and NVIDIA GPUs. Valid C99 and C++.
 *
 * Every int32_t that a function returns is a status. Separate solvers may be used from separate threads,
 * and may share matrices. Later versions add names, flags and codes, and change none.
 */
#ifndef BSRSOLVE_H
#define BSRSOLVE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Statuses ---- */

/* After a solve: every column has converged, or no rtol was given and X is as accurate as rounding allows.
 * See bsrsolve_last_warning before you trust X. */
#define BSRSOLVE_SUCCESS 0

/* Positive: the solve ran, but a column did not converge. X is finite and no worse than the start. */
#define BSRSOLVE_ITERATION_LIMIT 1
#define BSRSOLVE_STAGNATION 2
#define BSRSOLVE_BREAKDOWN 3
#define BSRSOLVE_SINGULAR 4
#define BSRSOLVE_INTERRUPTED 5

/* Negative: an error. */
#define BSRSOLVE_ERROR_INVALID (-1)     /* an argument or option holds a bad value */
#define BSRSOLVE_ERROR_POINTER (-2)     /* a null or misaligned pointer, or a destroyed handle */
#define BSRSOLVE_ERROR_ORDER (-3)       /* a call out of order, or on a solver that is in use */
#define BSRSOLVE_ERROR_UNSUPPORTED (-4) /* the arguments do not go together */
#define BSRSOLVE_ERROR_MEMORY (-5)
#define BSRSOLVE_ERROR_DEVICE (-6)   /* the GPU is missing or has failed */
#define BSRSOLVE_ERROR_CALLBACK (-7) /* a callback returned nonzero */
#define BSRSOLVE_ERROR_INTERNAL (-8) /* a fault of the library; destroy the solver */

/* Explains this thread's last nonzero status. Never null; valid until the thread's next nonzero status. */
const char *bsrsolve_last_error(void);

/* Why the X of this thread's last solve may be less accurate than was asked for, or "". It is set by each solve,
 * in one call or on a solver, whose status is not negative, and is valid until the next. The library prints nothing.
 * A solve warns if rounding keeps it from the default tolerance, and if rows of A differ so much in size that the
 * residual hides some of them, as with a Krylov method that the caller has named. */
const char *bsrsolve_last_warning(void);

/* For wrappers in other languages that make checks of their own: sets that text, and returns `status`. */
int32_t bsrsolve_set_last_error(int32_t status, const char *message);

/* Such as "0.1.0". */
const char *bsrsolve_version(void);

/* ---- Formats: one scalar type, and any flags joined to it with | ---- */

#define BSRSOLVE_FLOAT32 1
#define BSRSOLVE_FLOAT64 2
#define BSRSOLVE_COMPLEX64 3  /* float complex */
#define BSRSOLVE_COMPLEX128 4 /* double complex */

#define BSRSOLVE_INDEX64 0x100       /* indices are int64_t, not int32_t */
#define BSRSOLVE_ONE_BASED 0x200     /* row pointers and column indices count from 1, not 0 */
#define BSRSOLVE_COLUMN_MAJOR 0x400  /* blocks and dense matrices are column-major, not row-major */
#define BSRSOLVE_DEVICE_MEMORY 0x800 /* values are on the solver's GPU; indices are always on the host */
#define BSRSOLVE_NONLINEAR 0x1000    /* operators only: a preconditioner that needs a flexible method */

/* ---- One call ----
 *
 * A has block_rows + 1 row pointers, and square blocks. Columns may come in any order; repeats add up.
 * X may overlap A, and on the host B. `options` is as for bsrsolve_set_options. It, `iterations` (the
 * largest count) and `residual` (the largest true |b - A x| / |b|) may be null. bsrsolve_last_warning gives
 * any warning.
 */

/* B and X are dense, without gaps: block_rows * block_size rows of `columns` entries. */
int32_t bsrsolve_solve_dense(int32_t format, int64_t block_rows, int64_t block_size,
                             const void *a_row_pointers, const void *a_column_indices, const void *a_values,
                             int64_t columns, const void *b, void *x,
                             const char *options, int64_t *iterations, double *residual);

/* B and X have blocks of block_size x block_width. B's lie inside X's pattern, to which A X is cut back. */
int32_t bsrsolve_solve_bsr(int32_t format, int64_t block_rows, int64_t block_size,
                           const void *a_row_pointers, const void *a_column_indices, const void *a_values,
                           int64_t block_columns, int64_t block_width,
                           const void *b_row_pointers, const void *b_column_indices, const void *b_values,
                           const void *x_row_pointers, const void *x_column_indices, void *x_values,
                           const char *options, int64_t *iterations, double *residual);

/* ---- Matrices ----
 *
 * A matrix describes A, B or X. It copies the indices and borrows `values`, which must be valid during each
 * call that is given the matrix, and writable if it is the result. Until then `values` may be null.
 * A failed creation sets *matrix to null.
 */
typedef struct bsrsolve_matrix bsrsolve_matrix;

/* Block compressed rows, with block_rows + 1 row pointers. CSR has blocks of 1 x 1. */
int32_t bsrsolve_matrix_create_bsr(bsrsolve_matrix **matrix, int32_t format,
                                   int64_t block_rows, int64_t block_columns,
                                   int64_t block_height, int64_t block_width,
                                   const void *row_pointers, const void *column_indices, const void *values);

/* A dense B or X. The leading dimension counts scalars; 0 means no gaps. */
int32_t bsrsolve_matrix_create_dense(bsrsolve_matrix **matrix, int32_t format, int64_t rows, int64_t columns,
                                     int64_t leading_dimension, const void *values);

/* Sets y = A x, or y = M^-1 x in a preconditioner, and returns 0; anything else ends the solve.
 *
 * x and y are rows x columns, without gaps, in the operator's format; `columns` varies from call to call.
 * On device memory, queue the work on `stream` (a CUstream) or finish it. The function runs on the thread
 * that called the solver, and must not throw or jump out.
 */
typedef int32_t (*bsrsolve_apply)(void *context, int64_t rows, int64_t columns, const void *x, void *y,
                                  void *stream);

/* An A or a preconditioner that the caller applies. Only qmr, bicg, craig and transposed solves need
 * `apply_transpose`, which conjugates nothing and may be null.
 * `context` must outlive the solvers that use the operator. */
int32_t bsrsolve_matrix_create_operator(bsrsolve_matrix **matrix, int32_t format, int64_t block_rows,
                                        int64_t block_size, bsrsolve_apply apply,
                                        bsrsolve_apply apply_transpose, void *context);

/* Points the matrix at other values. */
int32_t bsrsolve_matrix_set_values(bsrsolve_matrix *matrix, const void *values);

/* Solvers that were given the matrix do not need it any more. Null is allowed. */
int32_t bsrsolve_matrix_destroy(bsrsolve_matrix *matrix);

/* ---- Solvers: create, set options, set up, then update, solve and query at will, destroy ---- */
typedef struct bsrsolve_solver bsrsolve_solver;

int32_t bsrsolve_create(bsrsolve_solver **solver);

/* Null is allowed. */
int32_t bsrsolve_destroy(bsrsolve_solver *solver);

/* Options go by name, and are copied. A failure changes nothing. rtol, atol, maxiter, transpose (N, T or H)
 * and symmetriser may change between solves; setting any other option, or the stream, ends the set-up, and
 * bsrsolve_setup has to follow. */

/* Words name=value between blanks, such as "method=gmres restart=50 device=cuda:1". */
int32_t bsrsolve_set_options(bsrsolve_solver *solver, const char *options);
int32_t bsrsolve_set_text(bsrsolve_solver *solver, const char *name, const char *value);
int32_t bsrsolve_set_integer(bsrsolve_solver *solver, const char *name, int64_t value);
int32_t bsrsolve_set_real(bsrsolve_solver *solver, const char *name, double value);

/* Labels or indices, counted from 0; or for "preconditioner.cells" three integers for each block row. */
int32_t bsrsolve_set_integers(bsrsolve_solver *solver, const char *name, const int64_t *values, int64_t length);

/* A dense or sparse matrix on the host, or for the name "preconditioner" an operator. */
int32_t bsrsolve_set_matrix(bsrsolve_solver *solver, const char *name, const bsrsolve_matrix *value);

/* Queues GPU work on this cudaStream_t or CUstream of the device's primary context, which must outlive the
 * solver. Results are complete when a call returns. */
int32_t bsrsolve_set_stream(bsrsolve_solver *solver, void *stream);

/* Called after each iteration, on the thread that called the solver, with the estimated residual of the
 * group of columns at hand. Nonzero interrupts the solve. */
typedef int32_t (*bsrsolve_monitor)(void *context, int64_t iteration, double residual);

/* A null monitor removes it. */
int32_t bsrsolve_set_monitor(bsrsolve_solver *solver, bsrsolve_monitor monitor, void *context);

/* Copies A, and builds plans and the preconditioner. A block-sparse x gives X its pattern; with a dense or
 * null one X is dense. The values of x are not read. The arithmetic is complex if a or x is, and in double
 * precision if a or x is. A failure leaves the solver as it was, with any earlier set-up. */
int32_t bsrsolve_setup(bsrsolve_solver *solver, const bsrsolve_matrix *a, const bsrsolve_matrix *x);

/* Copies new values of A, on its pattern or a part of it, and keeps the set-up. If they are refused, the
 * solver goes on with the old ones. */
int32_t bsrsolve_update(bsrsolve_solver *solver, const bsrsolve_matrix *a);

/* Solves A X = B. The start x0 may be null or x itself; on the host, b and x0 may overlap x in any way.
 * A block-sparse x may be any part of X's pattern, and gets those blocks. */
int32_t bsrsolve_solve(bsrsolve_solver *solver, const bsrsolve_matrix *b, const bsrsolve_matrix *x0,
                       bsrsolve_matrix *x);

/* Y = A X, cut back to the pattern. */
int32_t bsrsolve_multiply(bsrsolve_solver *solver, const bsrsolve_matrix *x, bsrsolve_matrix *y);

/* Solves A X = B for several matrices on one pattern, with the solver's options but without its set-up.
 * a, b and x describe the first member; the values of each next one start where those of the last one end,
 * after its last leading dimension. A may be dense. The arithmetic is that of x, which must not overlap a
 * or b. The results list the columns of one member after those of the other. It sends no message. */
int32_t bsrsolve_solve_batch(bsrsolve_solver *solver, int64_t members, const bsrsolve_matrix *a,
                             const bsrsolve_matrix *b, bsrsolve_matrix *x);

/* ---- From the factors of a solver that is set up for a stored A. These send no message. ---- */

/* The operations, the scalars and the bytes that the direct method's factors will take. It analyses A, but
 * does not factor it. Each pointer may be null. */
int32_t bsrsolve_estimate(bsrsolve_solver *solver, double *flops, int64_t *entries, int64_t *memory);

/* The determinant of each view, as a sign of modulus one and the logarithm of its modulus. `views` is the
 * number of X's block columns, or 1 if X is dense. `signs` takes a real and an imaginary part for each.
 * A singular view gives 0 and minus infinity, if rounding does not hide that. */
int32_t bsrsolve_slogdet(bsrsolve_solver *solver, int64_t views, double *signs, double *logarithms);

/* Sets the dense s to the Schur complement on these scalar unknowns, counted from 0. X must be dense. */
int32_t bsrsolve_schur(bsrsolve_solver *solver, const int64_t *indices, int64_t length, bsrsolve_matrix *s);

/* Sets the blocks of g to those of the inverse of A. That is quick on A's pattern or a part of it. X must be
 * dense. */
int32_t bsrsolve_selected_inverse(bsrsolve_solver *solver, bsrsolve_matrix *g);

/* ---- Nonlinear systems F(x) = 0 ----
 *
 * Both callbacks get the `rows` scalars of x, on the host and in the type of the start. They return 0; anything
 * else ends the solve. They run on the thread that called the solver, and must not throw or jump out.
 */

/* Sets f = F(x). Outside F's domain, set a NaN: the solver then takes a shorter step. */
typedef int32_t (*bsrsolve_function)(void *context, int64_t rows, const void *x, void *f);

/* Sets *matrix to the Jacobian at x: block-sparse, on any pattern, or an operator. The matrix stays the caller's,
 * and its values must last until the next call of this function or the end of the solve. */
typedef int32_t (*bsrsolve_jacobian)(void *context, int64_t rows, const void *x, bsrsolve_matrix **matrix);

/* Seeks an x with |F(x)| <= max(rtol |F(x0)|, atol) by inexact Newton steps. x is one dense column on the host. It
 * holds the start, and unless the status is negative gets the best point found. With a null `jacobian`, its
 * products are differences of F, and a preconditioner must be an operator.
 *
 * It takes the solver's options and monitor, but not its set-up, and sends no message. rtol, atol and maxiter are
 * those of the nonlinear iteration. `options` may be null, or has words name=value for algorithm (newton or
 * bicgstab), forcing, linear_maxiter and reuse. The results by name are those of one column. */
int32_t bsrsolve_newton_krylov(bsrsolve_solver *solver, bsrsolve_function function, bsrsolve_jacobian jacobian,
                               void *context, bsrsolve_matrix *x, const char *options);

/* ---- Green functions G(E) = (E S - H - Sigma)^-1 ----
 *
 * These take the solver's options, but not its set-up, and send no message. All matrices are on the host, dense
 * or block-sparse. Where one is given for several k-points or energies, it describes the first, and the others
 * follow as in a batch. An array of complex numbers has the real and the imaginary part of each in turn.
 *
 * `algorithm` is "auto" (or null), "selected_inversion", "lanczos", "diagonalisation", "inversion" or "columns".
 * h, and s unless that is null for the identity, are given at each of the `kpoints`. Results are sums over these
 * with the `weights`, which may be null for the mean.
 */

/* Sets g to blocks of G at each of the `points` complex energies.
 *
 * `orbitals` has the count of each atom, or is null if each has as many as a block of g has rows. Blocks of g are
 * complex and n x n for the largest count n, with zeros where an atom has fewer. Block column c is that of atom
 * sources[c], counted from 0. A block-sparse g, of atoms by sources, gets those blocks. A dense n x n one stands for
 * the sources' own blocks, which follow each other.
 *
 * These may be null: `self_energy`, given at each energy; `views`, of atoms by sources, whose blocks are the
 * cluster to which each block column is truncated, and whose values are not read; `traces`, which gets for each
 * energy and source the complex trace of the own block of S G; and `truncation_errors`, which likewise gets a bound
 * on that block's error in G. bsrsolve_last_warning tells where this exceeds the block, or where far blocks are
 * too small to be trusted. The status and the results by name are those of the worst energy. */
int32_t bsrsolve_green(bsrsolve_solver *solver, const char *algorithm, int64_t kpoints, const double *weights,
                       const bsrsolve_matrix *h, const bsrsolve_matrix *s, const bsrsolve_matrix *self_energy,
                       int64_t atoms, const int64_t *orbitals, int64_t source_count, const int64_t *sources,
                       const bsrsolve_matrix *views, int64_t points, const double *energies,
                       bsrsolve_matrix *g, double *traces, double *truncation_errors);

/* Sets the entries of rho to those of the density matrix of one spin. That is quick on the pattern of H and S,
 * which must be Hermitian. The temperature is k_B T in the unit of H. */
int32_t bsrsolve_density_matrix(bsrsolve_solver *solver, const char *algorithm, int64_t kpoints,
                                const double *weights, const bsrsolve_matrix *h, const bsrsolve_matrix *s,
                                double fermi, double temperature, bsrsolve_matrix *rho);

/* Sets *fermi to a level at which the trace of S rho is `charge`. */
int32_t bsrsolve_fermi_level(bsrsolve_solver *solver, const char *algorithm, int64_t kpoints, const double *weights,
                             const bsrsolve_matrix *h, const bsrsolve_matrix *s, double charge, double temperature,
                             double *fermi);

/* Complex energies and weights such that a charge is -Im sum(weight * trace) / pi, with an error of `rtol` (0 for
 * 1e-8) in the occupation of any level. At zero temperature they lie on an arc from `lowest` to `fermi`; levels
 * must keep 2% of its width from the first, and `gap` (0 for 1e-8 of the width) from the second. Otherwise all
 * levels must lie from `lowest` to `highest`. Sets *length, unless that is null; a capacity of 0 asks for that
 * alone. */
int32_t bsrsolve_contour(double lowest, double highest, double fermi, double temperature, double gap, double rtol,
                         double *energies, double *weights, int64_t capacity, int64_t *length);

/* Sets sigma at each energy to the self-energy of a semi-infinite lead, on the layer that it continues. h00 is H
 * within a layer, and h01 from a layer to the next one further from the device. s00 and s01 may be null. All are
 * dense. Energies keep `eta` from the real axis; 0 means 1e-9 of the coupling. */
int32_t bsrsolve_lead_self_energy(bsrsolve_solver *solver, const bsrsolve_matrix *h00, const bsrsolve_matrix *h01,
                                  const bsrsolve_matrix *s00, const bsrsolve_matrix *s01, int64_t points,
                                  const double *energies, double eta, bsrsolve_matrix *sigma);

/* The transmission of one spin at each energy, for which `left` and `right` are the dense self-energies on the
 * first and on the last orbitals. */
int32_t bsrsolve_transmission(bsrsolve_solver *solver, const bsrsolve_matrix *h, const bsrsolve_matrix *s,
                              int64_t points, const double *energies, const bsrsolve_matrix *left,
                              const bsrsolve_matrix *right, double *transmissions);

/* Reads Wannier90's seedname_hr.dat. With null `cells` and `hoppings` it sets the two counts. Given those, it sets
 * three integers for each cell, and a complex row-major matrix, divided by the cell's degeneracy. */
int32_t bsrsolve_read_wannier90(const char *path, int64_t *orbitals, int64_t *cell_count, int64_t *cells,
                                double *hoppings);

/* Sets h to the sum of exp(2 pi i k . R) H(R) for each k, of three components, in the layout of the hoppings. */
int32_t bsrsolve_bloch_sum(int64_t orbitals, int64_t cell_count, const int64_t *cells, const double *hoppings,
                           int64_t kpoints, const double *k, double *h);

/* ---- Geometry ---- */

/* Finds the lattice of these atoms, and sets three integers for each: its cell, as the preconditioner "circulant"
 * takes it in the option "preconditioner.cells". `positions` has `dimensions` coordinates for each atom, at most
 * three. `lattice` has as many for each of `vectors` lattice vectors; with none the shortest are found. */
int32_t bsrsolve_cells_from_positions(int64_t atoms, int64_t dimensions, const double *positions, int64_t vectors,
                                      const double *lattice, int64_t *cells);

/* ---- MPI ---- */

/* Has the solver span the ranks of a communicator, given as MPI_Comm_c2f(comm), which is duplicated. This
 * ends the set-up, and is BSRSOLVE_ERROR_UNSUPPORTED in a library built without MPI.
 *
 * All ranks then make this call, and each set-up, update, solve, product and destruction; a status other
 * than success on one is returned on all. A is this rank's block rows, which follow those of the rank
 * before, with all of A's block columns. A block-sparse B or X has all block rows, and this rank's own block
 * columns; a dense one has this rank's rows. */
int32_t bsrsolve_set_communicator(bsrsolve_solver *solver, int32_t communicator);

/* For calls that only one rank makes, such as the creation of a matrix. If `status` is negative on any rank,
 * returns on all the error of the lowest such rank, with its bsrsolve_last_error. Otherwise returns `status`.
 * All ranks call this, or one calls it with an error in place of a call that the others make together. */
int32_t bsrsolve_agree(bsrsolve_solver *solver, int32_t status);

/* Sets owners[s] to a rank from 0 to ranks - 1, such that each rank's sources lie close together and cost
 * about the same. `positions` has `dimensions` coordinates for each source. `costs` may be null. It sends no
 * message, and gives every rank the same answer. */
int32_t bsrsolve_deal_sources(int64_t sources, int64_t dimensions, const double *positions, const double *costs,
                              int32_t ranks, int32_t *owners);

/* ---- Results of the last solve, by name ---- */

/* "converged", "rounding_limited" (only rounding keeps columns from converging), "iterations", "columns", "flops",
 * "workspace" (bytes), "evaluations" and "linear_iterations" (of a nonlinear solve); at any time "ranks" (in a solve) */
int32_t bsrsolve_get_integer(bsrsolve_solver *solver, const char *name, int64_t *value);

/* "residual", "condition" (a lower bound for the scaled A; 0 if there is none), "timings.setup", "timings.solve"
 * (seconds), and any integer */
int32_t bsrsolve_get_real(bsrsolve_solver *solver, const char *name, double *value);

/* These three fail if `capacity` is too small. They set *length, unless that is null, to the entries needed,
 * a text's closing NUL included. A capacity of 0 asks for that alone. */

/* "method", "preconditioner", "device", "warning" (empty if there is none); at any time "algorithm" (of the last
 * Green function, density matrix or Fermi level) */
int32_t bsrsolve_get_text(bsrsolve_solver *solver, const char *name, char *text, int64_t capacity,
                          int64_t *length);

/* "status" (of each column) */
int32_t bsrsolve_get_integers(bsrsolve_solver *solver, const char *name, int64_t *values, int64_t capacity,
                              int64_t *length);

/* "residuals", "backward_errors" (of each column), "history" */
int32_t bsrsolve_get_reals(bsrsolve_solver *solver, const char *name, double *values, int64_t capacity,
                           int64_t *length);

#ifdef __cplusplus
}
#endif

#endif
